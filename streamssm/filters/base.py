"""What a filter is, and the Python half that the compiled filters share."""

from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from .._arguments import choice, inputs, interval, intervals, one_input, rows, show, whole
from .._kernels.core import FIELDS, HEADER_SIZE, STATUSES, Backward, Engine, Estimate, Stepper, Window
from .._stateful import Stateful
from .._types import Floats, Numbers
from ..errors import ImpossibleObservationError, InvalidValueError, NumericalError, StreamSSMError
from ..models.base import Model
from ..models.sampling import fractional_interval
from .labels import Labels, labels_of
from .results import Estimates, many_like

ModelT = TypeVar("ModelT", bound=Model)
OneT = TypeVar("OneT", bound=Estimate)
ManyT = TypeVar("ManyT", bound=Estimates)

_CACHED_ENGINES = 8


class Filter(Protocol):
    """Anything that takes one observation at a time, keeps bounded state, and can be deep-copied."""

    def step(self, y: Any, dt: Any = None, u: Numbers = None) -> Any: ...


class CompiledFilter(Stateful, Stepper[OneT], Generic[ModelT, OneT, ManyT]):
    """A filter whose step is an engine's, and whose whole state is its last result."""

    # The matrices that a call may replace: those of the move, and those of the measurement.
    _MOVE: ClassVar[tuple[str, ...]] = ()
    _MEASUREMENT: ClassVar[tuple[str, ...]] = ()
    _MEAN_IN_FRONT: ClassVar[bool] = False  # whether a belief begins with the results' `mean`

    def __init__(self, model: ModelT, belief: Floats, impossible: str) -> None:
        self._lenient = choice("impossible", impossible, ("error", "missing")) == "missing"
        self._use(model)
        record = np.zeros(self._engine.record_size)
        record[FIELDS["step"]] = -1
        record[HEADER_SIZE : self._engine.state_size] = belief
        self._last = self._engine.estimate(record)

    def _use(self, model: ModelT) -> None:
        """Go on from the present belief under this model."""
        self._model, self._labels = model, Labels(model)
        self._engine = self._build_engine({})
        self._engines: dict[Any, Engine] = {}

    @property
    def model(self) -> ModelT:
        return self._model

    @property
    def log_likelihood(self) -> float:
        """The sum of every `log_c` returned so far."""
        return self._last.log_likelihood

    @property
    def estimate(self) -> OneT:
        """The latest result. Before the first step it is the initial distribution, with `step` -1."""
        return self._last  # type: ignore[return-value]

    def step_many(self, Y: Any, dt: Any = None, u: Numbers = None) -> ManyT:
        """Take a step for each row of `Y`. `dt` and `u` hold one value for all steps, or one for each.

        `dt[t]` and `u[t]` belong to the move into step t. If a row is refused, no step is taken.
        """
        Y = list(Y) if hasattr(Y, "__next__") else Y
        ys = self._encode_many(Y)
        means = np.empty((len(ys), self._engine.n)) if self._MEAN_IN_FRONT and not self._linked else None
        records = self._run(len(ys), ys, dt, u, Y, means)
        if len(records):
            self._last = self._engine.estimate(records[-1])
        result: ManyT = many_like(self._last, records)
        if means is not None:
            vars(result)["mean"] = means
        result._labels = self._labels if type(Y) is np.ndarray else labels_of(Y, self._model)
        return result

    def _run(
        self,
        count: int,
        ys: Floats | None,
        dt: Any,
        u: Numbers,
        given: Any = None,
        fronts: Floats | None = None,
    ) -> Floats:
        """The records of the next steps, with the filter left as it is."""
        dts, us = intervals(dt, count), inputs(u, count, self._engine.n_inputs)
        records, done, status = self._engine.run(
            self._last, count, ys, dts, us, self._linked and ys is not None, fronts
        )
        if done < count:
            y = None if ys is None else rows("Y", given)[done]
            raise at_row(done, self._error(status, y, 1 if dts is None else dts[done]))
        return records

    def _ahead(self, steps: int, dt: Any, u: Numbers) -> Any:
        return many_like(self._last, self._run(whole("steps", steps), None, dt, u))

    def _engine_with(self, matrices: dict[str, Any], verb: str) -> Engine:
        allowed = self._MOVE * (verb != "update") + self._MEASUREMENT * (verb != "predict")
        for name in matrices:
            if name not in allowed:
                known = f"; the matrices it takes are {', '.join(allowed)}" if allowed else ""
                raise InvalidValueError(f"{type(self).__name__}.{verb} has no keyword {name!r}{known}")
        matrices = {name: value for name, value in matrices.items() if value is not None}
        key = tuple((name, _fingerprint(value)) for name, value in matrices.items())
        if key not in self._engines:
            engine = self._build_engine(matrices)
            if len(self._engines) == _CACHED_ENGINES:
                del self._engines[next(iter(self._engines))]
            self._engines[key] = engine
        return self._engines[key]

    def _interval(self, dt: Any) -> float:
        return interval(dt)

    def _input(self, u: Numbers) -> Floats:
        return one_input(u, self._engine.n_inputs)

    def _error(self, status: int, y: Any, dt: float) -> StreamSSMError:
        match STATUSES[status]:
            case "bad dt":
                return fractional_interval(dt)
            case "overflow":
                return NumericalError(f"the prediction over dt = {dt:g} overflows floating point")
            case _:
                return ImpossibleObservationError(
                    f"y = {show(y)} is impossible under the model: {self._why_impossible(y)}"
                )

    def _build_engine(self, matrices: dict[str, Any]) -> Engine:
        raise NotImplementedError

    def _encode_many(self, Y: Any) -> Floats:
        raise NotImplementedError

    def _why_impossible(self, y: Any) -> str:
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        """The constructor's keywords, after the model."""
        return {"impossible": "missing" if self._lenient else "error"}

    def _backward(self) -> Backward:
        raise NotImplementedError

    def _window(self, lag: int) -> Any:
        """What a fixed-lag smoother puts this filter's results in. From now on they carry links."""
        self._linked = True
        return Window(self._backward(), lag)

    def _state(self) -> dict[str, Any]:
        return {"model": self._model, "options": self._options(), "last": self._last, "linked": self._linked}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        f = cls(state["model"], **state["options"])
        f._last, f._linked = f._checked(state["last"]), state["linked"]
        return f

    def _checked(self, estimate: Any) -> Any:
        """A kernel reads a record unchecked, so one from outside must be known to fit."""
        fits = type(estimate) is type(self._last) and estimate._sizes[0] == self._engine.n
        if not fits or len(estimate._record) < self._engine.state_size:
            raise InvalidValueError("a belief does not fit the model")
        return estimate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._from_state(self._state())

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} after {self._last.step + 1:,} steps, "
            f"log_likelihood={self.log_likelihood:.6g}, of {self._model!r}>"
        )


def _fingerprint(value: Any) -> Any:
    """Equal for equal matrices, and cheap beside validating one."""
    if type(value) is np.ndarray and value.dtype.kind in "fiu":
        return value.shape, value.dtype.char, value.tobytes()
    if type(value) in (list, tuple):
        return tuple(map(_fingerprint, value))
    return value if type(value) in (float, int) else object()


def is_continuous(f: Any) -> bool:
    """Whether a filter takes any dt, rather than whole steps."""
    return bool(getattr(getattr(f, "model", None), "_continuous", True))


def at_row(row: int, error: StreamSSMError) -> StreamSSMError:
    return type(error)(f"row {row}: {error}")
