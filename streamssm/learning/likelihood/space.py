"""Named parameters as one vector within bounds."""

from collections.abc import Mapping

import numpy as np

from ..._arguments import floats, show
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ...models import checks
from ..parameters.transforms import Values

Bounds = Mapping[str, tuple[Numbers, Numbers]]


class Space:
    """A box of points. A search moves each bounded coordinate by the logarithm of its distance from the bounds."""

    def __init__(self, start: Floats, lower: Floats, upper: Floats) -> None:
        self.start, self.lower, self.upper = start, lower, upper
        self.bounded = np.isfinite(lower) | np.isfinite(upper)

    def values(self, point: Floats) -> Values:
        """The parameters by name."""
        raise NotImplementedError

    def moved(self, point: Floats, step: Floats) -> Floats:
        """After a step that is in logarithms beside one bound, in log odds between two, and else as it is."""
        below, above = point - self.lower, self.upper - point
        with np.errstate(all="ignore"):
            up, down = below * np.expm1(step), -above * np.expm1(-step)
            between = up * (above / (above + below * np.exp(step)))
        change = np.select(
            [~self.bounded, np.isinf(above), np.isinf(below), below + above > 0], [step, up, down, between]
        )
        return np.clip(point + change, self.lower, self.upper)

    def stretch(self, point: Floats) -> Floats:
        """How far each coordinate goes for a small step of `moved`."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(self.bounded, 1 / (1 / (point - self.lower) + 1 / (self.upper - point)), 1)

    def nearest_bound(self, point: Floats, index: int) -> tuple[float, int]:
        """Of a bounded coordinate, with the sign of the way from it into the box."""
        lower, upper = float(self.lower[index]), float(self.upper[index])
        return (lower, 1) if point[index] - lower <= upper - point[index] else (upper, -1)


def with_entry(point: Floats, index: int, value: float) -> Floats:
    changed = point.copy()
    changed[index] = value
    return changed


def flattened(values: Values) -> Floats:
    """Every number, in order. A value may be a list of arrays of different shapes."""
    each = (it for value in values.values() for it in (value if isinstance(value, list | tuple) else [value]))
    return np.concatenate([[], *each], axis=None, dtype=float)


def shaped_like(values: Values, flat: Floats) -> Values:
    """The inverse of `flattened`. A single number becomes a float."""
    found, start = {}, 0
    for name, value in values.items():
        part = flat[start : start + np.size(value)]
        found[name] = part.reshape(np.shape(value)).copy() if np.ndim(value) else float(part[0])
        start += len(part)
    return found


class BuilderSpace(Space):
    """The arguments of a function that builds a model. One whose bounds are equal stays as it is."""

    def __init__(self, start: object, bounds: object) -> None:
        if not isinstance(start, Mapping) or not start or not all(isinstance(name, str) for name in start):
            raise InvalidValueError(
                f"to fit a function that builds a model, start must be a dict with a value for each of its "
                f"parameters, got {show(start)}"
            )
        bounds = {} if bounds is None else bounds
        if not isinstance(bounds, Mapping):
            raise InvalidValueError(f"bounds must be a dict of (lower, upper) by name, got {show(bounds)}")
        for name in bounds:
            if name not in start:
                raise InvalidValueError(f"bounds names {show(name)}, but start has only {', '.join(start)}")
        self._like = {name: checks.numbers(f"start[{name!r}]", value) for name, value in start.items()}
        ends = [_ends(name, value, bounds.get(name)) for name, value in self._like.items()]
        lower, upper = np.hstack(ends)
        self._all, self._free = flattened(self._like), lower < upper
        super().__init__(self._all[self._free], lower[self._free], upper[self._free])

    def values(self, point: Floats) -> Values:
        flat = self._all.copy()
        flat[self._free] = point
        return shaped_like(self._like, flat)


def _ends(name: str, value: Floats, given: Numbers) -> Floats:
    """The lower and the upper bound of each entry, shape (2, size)."""
    label = f"bounds[{name!r}]"
    try:
        lower, upper = (floats(label, it) for it in ((None, None) if given is None else given))
        lower, upper = (np.broadcast_to(it, value.shape).ravel() for it in (lower, upper))
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"{label} must be (lower, upper), each None, a number or in the shape of the start, got {show(given)}"
        ) from None
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    if (lower > upper).any():
        raise InvalidValueError(f"{label} has its lower end above its upper one: {show(given)}")
    if ((value.ravel() < lower) | (value.ravel() > upper)).any():
        raise InvalidValueError(
            f"start[{name!r}] is {show(value)}, which is outside its bounds {show(given)}"
        )
    return np.array([lower, upper])
