"""What every filter is."""

import copy
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, overload

from .._arguments import choice, intervals, listed, rows, show
from .._exports import is_ours
from .._kernels.core import Estimate, sizes_of
from .._registry import kind_of, serving
from .._stateful import State, Stateful
from .._types import Numbers, Observations, Times
from ..errors import InvalidValueError, StreamSSMError
from ..models.base import Model
from .labels import Labels, labels_of
from .results import labelled, stack

if TYPE_CHECKING:
    from ..models.gaussian.linear import LinearGaussian
    from ..models.hmm import HMM
    from .gaussian.kalman import KalmanFilter
    from .hmm import HMMFilter

ModelT = TypeVar("ModelT")
OneT = TypeVar("OneT", bound=Estimate)
ManyT = TypeVar("ManyT")


class Filter(Stateful, Generic[ManyT]):
    """The base of all filters: an object that takes one observation at a time, and keeps bounded state.

    A subclass defines `step`, and gets `step_many`, banks, pipelines, copying and checkpoints. Its state is its
    attributes, which a checkpoint can hold if they are numbers, text, arrays, streamssm's own objects, or lists,
    tuples and dicts of those. To store something else, define `__getstate__` and `__setstate__`, as for pickling.
    `load` imports nothing, so the subclass must be defined before its checkpoint is opened.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> class Average(Filter):
    ...     count = total = 0
    ...
    ...     def step(self, y, dt=None, u=None):
    ...         self.count, self.total = self.count + 1, self.total + y
    ...         return SimpleNamespace(mean=self.total / self.count)
    >>> Average().step_many([1, 3, 8]).mean
    array([1., 2., 4.])
    """

    _VARYING: ClassVar[tuple[str, ...]] = ()  # the further keywords of `step_many`

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if not is_ours(cls) and "step" in vars(cls) and cls.step_many is Filter.step_many:
            cls._step_rows = Filter._step_rows  # type: ignore[method-assign]

    def step_many(self, Y: Observations, dt: Times = None, u: Numbers = None, **matrices: Numbers) -> ManyT:
        """Take a step for each row of `Y`. If a row is refused, no step is taken.

        Parameters
        ----------
        Y : array of shape (T, m) or (T,), DataFrame or iterable
            An observation for each step, with None or NaN for what is missing.
        dt : float or array of shape (T,), optional
            The time before each step, 1 by default. `dt[t]` and `u[t]` belong to the move into step t.
        u : array of shape (T, p) or (p,), optional
            The input of each step, or one for all.
        **matrices
            Where the filter's `step` takes matrices in place of the model's, their value at each step.

        Returns
        -------
        results
            The fields of the results of `step`, each with a leading time axis.
        """
        for name in matrices.keys() - set(self._VARYING):
            raise InvalidValueError(f"{type(self).__name__}.step_many has no keyword {name!r}")
        Y = listed(Y)
        results = self._step_rows(Y, dt, u, **matrices)
        return labelled(results, self._label_rows(Y, results))

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers) -> Any:
        """All of the steps or none. A subclass may have a quicker way than this."""
        ys = rows("Y", Y)
        dts, us = intervals(dt, len(ys)), None if u is None else rows("u", u)
        if us is not None and len(us) != len(ys):
            raise InvalidValueError(f"u must have a row for each of {len(ys)} steps, got {len(us)}")
        given = {
            name: it
            for name, it in (("dt", None if dts is None else dts.tolist()), ("u", us))
            if it is not None
        }
        results: list[object] = []
        before = copy.deepcopy(self)
        try:
            for row, y in enumerate(ys):
                results.append(self.step(y, **{name: values[row] for name, values in given.items()}))
        except BaseException as error:
            self._become(before)
            raise (at_row(row, error) if isinstance(error, StreamSSMError) else error) from error.__cause__
        return stack([result for result in results if result is not None])

    if TYPE_CHECKING:
        step: Any

    def _label_rows(self, Y: Observations, results: Any) -> Labels:
        return labels_of(Y, getattr(self, "model", None))

    def _become(self, other: Self) -> None:
        """Take the state of a copy, to undo some steps."""
        vars(self).clear()
        vars(self).update(vars(other))

    def _state(self) -> State:
        return {}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls.__new__(cls)

    def _copy(self, memo: dict[int, object]) -> Self:
        return super().__deepcopy__(memo)

    def __getstate__(self) -> object:
        """What a user's subclass adds to the state of the class of ours that it extends."""
        base = _base_of(type(self))
        if base not in _ATTRIBUTES:
            _ATTRIBUTES[base] = set(vars(base._from_state(self._state())))
        return {name: value for name, value in vars(self).items() if name not in _ATTRIBUTES[base]}

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state)

    def __reduce__(self) -> tuple[object, ...]:
        if is_ours(type(self)):
            return super().__reduce__()
        return rebuilt, (type(self), self._state(), self.__getstate__())

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        if is_ours(type(self)):
            return self._copy(memo)
        return rebuilt(type(self), copy.deepcopy(self._state(), memo), _copied(self.__getstate__(), memo))


FilterT = TypeVar("FilterT", bound=Filter[Any])
_ATTRIBUTES: dict[type, set[str]] = {}  # that each of our classes gives its instances


def _base_of(kind: type) -> type[Filter[Any]]:
    return next(it for it in kind.__mro__ if is_ours(it))


def _copied(state: object, memo: dict[int, object]) -> object:
    """An attribute that cannot be copied, such as an open file, is shared."""
    try:
        return copy.deepcopy(state, memo)
    except TypeError:
        return {name: _copied(it, {}) for name, it in state.items()} if type(state) is dict else state


def rebuilt(kind: type[FilterT], state: State, own: object, stored: bool = False) -> FilterT:
    """An instance of a user's subclass, made without its constructor."""
    base, f = _base_of(kind), kind.__new__(kind)
    f._become((base._from_stored_state if stored else base._from_state)(state))  # type: ignore[arg-type]
    f.__setstate__(own)
    return f


def own_class(module: str, name: str) -> type[Filter[Any]]:
    """The user's subclass of this name, among those that are already defined. Its module may have been renamed."""
    found = [it for it in _subclasses(Filter) if it.__qualname__ == name and not is_ours(it)]
    found = [it for it in found if it.__module__ == module] or found
    if len({it.__module__ for it in found}) != 1:
        raise InvalidValueError(
            f"it holds a filter of your own, {module}.{name}; define or import that first"
        )
    return found[-1]


def _subclasses(kind: type) -> Iterator[type]:
    direct: list[type] = kind.__subclasses__()
    for it in direct:
        yield it
        yield from _subclasses(it)


class ModelFilter(Filter[ManyT], Generic[ModelT, OneT, ManyT]):
    """A filter of a given model, whose belief is its last result."""

    _model: ModelT
    _lenient: bool
    if TYPE_CHECKING:
        _last: Any
        _linked: bool  # whether results carry the links that a smoother needs

    def _begin(self, model: ModelT, impossible: str) -> None:
        self._lenient = choice("impossible", impossible, ("error", "missing")) == "missing"
        self._model, self._linked = model, False

    @property
    def model(self) -> ModelT:
        """The model that is filtered."""
        return self._model

    @property
    def log_likelihood(self) -> float:
        """The sum of every `log_c` returned so far."""
        return self._last.log_likelihood

    @property
    def estimate(self) -> OneT:
        """The latest result. Before the first step it is the initial distribution, with `step` -1."""
        return self._last

    def _options(self) -> State:
        """The constructor's keywords, after the model."""
        return {"impossible": "missing" if self._lenient else "error"}

    def _state(self) -> State:
        return {"model": self._model, "options": self._options(), "last": self._last, "linked": self._linked}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls(state["model"], **state["options"])  # type: ignore[call-arg]
        f._last, f._linked = f._checked(state["last"]), state["linked"]
        return f

    def _checked(self, estimate: OneT) -> OneT:
        """A kernel reads a record unchecked, so one from outside must be known to fit."""
        if type(estimate) is not type(self._last) or not self._fits(estimate):
            raise InvalidValueError("a belief does not fit the model")
        return estimate

    def _fits(self, estimate: OneT) -> bool:
        return sizes_of(estimate)[0] == sizes_of(self._last)[0]

    def _become(self, other: Self) -> None:
        super()._become(other)
        self._last, self._linked = other._last, other._linked

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} after {self._last.step + 1:,} steps, "
            f"log_likelihood={self.log_likelihood:.6g}, of {self._model!r}>"
        )


@overload
def filter_for(model: "LinearGaussian", **options: object) -> "KalmanFilter": ...
@overload
def filter_for(model: "HMM", **options: object) -> "HMMFilter": ...
@overload
def filter_for(model: Model, **options: object) -> Any: ...
def filter_for(model: Model, **options: object) -> object:
    """A new filter of the usual kind for a model.

    Parameters
    ----------
    model : Model
        Any of streamssm's models.
    **options
        Keywords of the filter's constructor, such as `gate`.

    Returns
    -------
    Filter
        Kalman for a linear model, unscented for a nonlinear Gaussian one, and so on.

    Examples
    --------
    >>> import streamssm as ssm
    >>> type(filter_for(ssm.stochastic_volatility(mean=0, persistence=0.9, process_var=1))).__name__
    'ParticleFilter'
    """
    if (kind := serving("filter", kind_of(model))) is None:
        raise InvalidValueError(f"model must be a streamssm model, got {show(model)}")
    return kind(model, **options)


def is_continuous(f: object) -> bool:
    """Whether a filter takes any dt, rather than whole steps."""
    return bool(getattr(getattr(f, "model", None), "_continuous", True))


def at_row(row: int, error: StreamSSMError) -> StreamSSMError:
    return type(error)(f"row {row}: {error}")
