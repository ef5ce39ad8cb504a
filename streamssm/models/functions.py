"""Functions that a user gives to a model: what they are passed, and what they must return."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arguments import finite, floats, inputs, listed, one_input, series, show, whole
from .._kernels.linearised import CalledMap, LinearMap, StateMap
from .._kernels.varying import Calls
from .._types import Array, Booleans, Floats, Numbers
from ..errors import InvalidValueError
from . import checks

Function = Callable[..., Any]


class Context(NamedTuple):
    """The step that a function is called for, the time since the step before, and the input or None."""

    step: int
    dt: float
    u: Numbers


def bind(name: str, function: object, *leading: str) -> tuple[Function, set[str]]:
    """`function` as one of the `leading` arguments and a context, and the parts of the context that it can see.

    After the leading arguments it may take nothing, or the context, or any of `step`, `dt` and `u` by name.
    """
    form = f"({', '.join((*leading, 'context'))})"
    if not callable(function):
        raise InvalidValueError(f"{name} must be a function of {form}, got {show(function)}")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return lambda *arguments: function(*arguments[:-1]), set()
    try:
        taken = signature.bind_partial(*leading).arguments
    except TypeError:
        taken = None
    rest = [
        it
        for it in signature.parameters.values()
        if it.name not in (taken or ())
        and it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)
        and (it.default is it.empty or it.name == "context")
    ]
    parts = [it.name for it in rest if it.name in Context._fields]
    if taken is None or len(rest) - len(parts) > 1:
        raise InvalidValueError(
            f"{name} must be a function of {form}, where the context may be left out or replaced by any of "
            f"step, dt and u; got one of {signature}"
        )
    if len(rest) == 1 and not parts and _is_next(signature, rest[0], len(leading)):
        return function, set(Context._fields)

    if not rest:
        return lambda *arguments: function(*arguments[:-1]), set()

    def call(*arguments: object) -> object:
        context = arguments[-1]
        wanted = {it.name: getattr(context, it.name) if it.name in parts else context for it in rest}
        return function(*arguments[:-1], **wanted)

    return call, set(parts if len(parts) == len(rest) else Context._fields)


def _is_next(signature: inspect.Signature, parameter: inspect.Parameter, place: int) -> bool:
    return (
        parameter.kind != parameter.KEYWORD_ONLY and list(signature.parameters).index(parameter.name) == place
    )


def returned(name: str, value: Numbers, shape: tuple[int, ...]) -> Floats:
    """What a function returned, in this shape. Axes of length one may be left out or added."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype == float and _is_packed(value):
        return value
    if value is None:
        raise InvalidValueError(f"{name} must return an array of shape {shape}, got None")
    array = floats(f"what {name} returns", value)
    if array.shape != shape and array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InvalidValueError(f"{name} must return an array of shape {shape}, got shape {array.shape}")
    return array.reshape(shape)


def _is_packed(array: Array) -> bool:
    return array.flags.c_contiguous and array.flags.aligned


def drawn(name: str, value: Numbers, count: int, size: int | None = None) -> Array:
    """A number or a vector for each of `count` particles. Whole numbers stay whole."""
    array = value
    if not (type(value) is np.ndarray and value.dtype.kind in "fiub"):
        array = floats(f"what {name} returns", value)
    fits = 1 <= array.ndim <= 2 and len(array) == count and array.size > 0
    if not fits or (size is not None and array.size != count * size):
        sizes = f"({count},) or ({count}, {size or 'n'})" if size in (None, 1) else f"({count}, {size})"
        got = "None" if value is None else f"shape {array.shape}"
        raise InvalidValueError(f"{name} must return an array of shape {sizes}, got {got}")
    return array


def require_finite(name: str, values: Array, what: str = "particles") -> None:
    bad = ~np.isfinite(values.reshape(len(values), -1))
    if bad.any():
        value = "NaN" if np.isnan(values).any() else "an infinite value"
        raise InvalidValueError(
            f"{name} returned {value} for {bad.any(axis=1).sum():,} of {len(values):,} {what}"
        )


def wrapped(angles: Floats) -> Floats:
    """Between -pi and pi. What is there already does not change in any digit."""
    return angles - math.tau * np.rint(angles / math.tau)


def components(name: str, value: Numbers, size: int) -> tuple[int, ...] | None:
    if value is None:
        return None
    given = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    return tuple(sorted({whole(f"each of {name}", index, 0, size - 1) for index in given})) or None


class Map:
    """From states to `size` numbers each: a matrix, or a function with or without its Jacobian."""

    def __init__(
        self,
        name: str,
        given: Function | Numbers,
        shape: tuple[int, int],
        jacobian: Function | None = None,
        angles: tuple[int, ...] | None = None,
        vectorized: bool = False,
    ) -> None:
        self.name, self.shape, self.angles, self.vectorized = name, shape, list(angles or ()), vectorized
        self.matrix: Floats | None = None
        self.sees: set[str] = set()
        self._given: tuple[Function, Function | None] = given, jacobian
        self._jacobian: Function | None = None
        self._jacobian_sees: set[str] = set()
        if jacobian is not None:
            self._jacobian, self._jacobian_sees = bind(f"{name}_jacobian", jacobian, "z")
        if callable(given):
            self._function, self.sees = bind(name, given, "z")
        elif jacobian is not None:
            raise InvalidValueError(f"{name} is a matrix, so it takes no {name}_jacobian")
        else:
            self.matrix = checks.shaped(name, checks.numbers(name, given), shape, "or be a function")

    def __call__(self, states: Floats, context: Context) -> Floats:
        """A row for each row of `states`, which the function is free to change."""
        if self.matrix is not None:
            return states @ self.matrix.T
        shape = (len(states), self.shape[0])
        if self.vectorized:
            values = returned(self.name, self._function(states.copy(order="K"), context), shape).copy()
        else:
            values = np.empty(shape)
            for index, z in enumerate(states.copy()):
                values[index] = returned(self.name, self._function(z, context), shape[1:])
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).all(axis=1).argmin())
            raise self.not_finite("", values[row], states[row])
        return values

    def kernel(self, calls: Calls, places: Sequence[int], n: int, whole_steps: bool = False) -> StateMap:
        """For the engine of a state with n components, of which this map's own are at `places`."""
        wide = self if len(places) == n else self._within(list(places), n)
        if wide.matrix is not None:
            return LinearMap(wide.matrix, wide.angles, calls)
        return CalledMap(wide, calls, whole_steps)

    def _within(self, places: list[int], n: int) -> "Map":
        """A transition gives zero for the states that are not its own."""
        rows = places if self.name == "transition" else list(range(self.shape[0]))
        size = n if self.name == "transition" else len(rows)

        def spread(matrix: Floats) -> Floats:
            return widened(widened(matrix, places, n).T, rows, size).T

        def function(states: Floats, context: Context) -> Floats:
            return widened(self(states[:, places], context), rows, size)

        def jacobian(z: Floats, context: Context) -> Floats:
            assert self._jacobian is not None
            return spread(self.read("_jacobian", self._jacobian(z[places], context), self.shape))

        given = function if self.matrix is None else spread(self.matrix)
        angles = tuple(rows[index] for index in self.angles)
        return Map(self.name, given, (size, n), self._jacobian and jacobian, angles, True)

    def callables(self) -> tuple[Function, Function | None, bool]:
        """The function and its Jacobian, and whether they are to be given a context."""
        if self.sees or self._jacobian_sees:
            return self._function, self._jacobian, True
        return *self._given, False

    def read(self, suffix: str, value: Numbers, shape: tuple[int, ...]) -> Floats:
        return returned(self.name + suffix, value, shape)

    def not_finite(self, suffix: str, value: Floats, z: Floats) -> InvalidValueError:
        what = "NaN" if np.isnan(value).any() else "an infinite value"
        return InvalidValueError(f"{self.name}{suffix} returned {what} at z = {show(z)}")

    def dependence(self, near: Floats, u: Numbers) -> Booleans:
        """Which values depend on which states, as tried at one point `near` this one. All do if that fails."""
        if self.matrix is not None:
            return self.matrix != 0
        steps = (1 + np.abs(near)) / (7 + np.sqrt(np.arange(2, len(near) + 2)))
        points = near + steps + np.vstack([np.zeros(len(near)), np.diag(steps / 3)])
        try:
            with np.errstate(all="ignore"):
                values = self(points, Context(1, 1.0, u))
        except Exception:
            return np.ones(self.shape, bool)
        return (values[1:] != values[0]).T


def widened(matrix: Floats, places: Sequence[int], n: int) -> Floats:
    """With its columns at `places` among n, and zeros in the rest."""
    wide = np.zeros((len(matrix), n))
    wide[:, places] = matrix
    return wide


def read_input(u: Numbers, size: int | None) -> Numbers:
    """What the context holds for `u`. If the model states no `size`, a number stays a number."""
    if u is None:
        return np.zeros(size) if size else None
    _require_inputs(size)
    if size is not None:
        return one_input(u, size).copy()
    array = finite("u", floats("u", u))
    if array.ndim > 1:
        raise InvalidValueError(f"u must be a number or a vector, got shape {array.shape}")
    return array.copy() if array.ndim else float(array)


def read_inputs(u: Numbers, count: int, size: int | None) -> list[Numbers]:
    """One input for all steps, or one for each."""
    if u is None:
        return [read_input(None, size) for _ in range(count)] if size else [None] * count
    _require_inputs(size)
    if size is not None:
        return list(np.array(inputs(u, count, size)))
    array = finite("u", floats("u", listed(u)))
    if array.ndim > 2 or (array.ndim == 2 and len(array) != count):
        raise InvalidValueError(f"u must have a row for each of {count} steps, got shape {array.shape}")
    if array.shape[:1] != (count,):
        array = np.broadcast_to(array, (count, *array.shape))
    return array.tolist() if array.ndim == 1 else list(array.copy())


def _require_inputs(size: int | None) -> None:
    if size == 0:
        raise InvalidValueError("u was given, but the model takes no input")


def read_observations(Y: Numbers, size: int | None) -> Floats:
    """Shape (steps,) or (steps, m), as they came."""
    array = floats("Y", listed(Y))
    if size is not None and not (array.ndim == 1 and size == 1):
        return series("Y", array, size)
    if not 1 <= array.ndim <= 2:
        raise InvalidValueError(f"Y must have shape (steps,) or (steps, m), got shape {array.shape}")
    return array
