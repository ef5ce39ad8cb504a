"""The Python half of a compiled filter, and the handle by which smoothers and learners drive one."""

from typing import Any, ClassVar, Generic, Self

import numpy as np

from .._arguments import floats, inputs, interval, intervals, one_input, rows, series, show, vector, whole
from .._kernels.core import (
    FIELDS,
    HEADER_SIZE,
    STATUSES,
    Backward,
    Engine,
    Estimate,
    Stepper,
    Window,
    record_of,
)
from .._types import Floats, Numbers, Observations, Times
from ..errors import ImpossibleObservationError, InvalidValueError, NumericalError, StreamSSMError
from ..models.sampling import fractional_interval
from .base import ManyT, ModelFilter, ModelT, OneT, at_row
from .protocols import SmoothingWindow
from .results import many_like

CACHED_ENGINES = 8


class CompiledFilter(ModelFilter[ModelT, OneT, ManyT], Stepper[OneT]):
    """A filter whose step is an engine's, and whose whole state is its last result."""

    # The matrices that a call may replace: those of the move, and those of the measurement.
    _MOVE: ClassVar[tuple[str, ...]] = ()
    _MEASUREMENT: ClassVar[tuple[str, ...]] = ()
    _MEAN_IN_FRONT: ClassVar[bool] = False  # whether a belief begins with the results' `mean`
    _ALL_ENGINE: ClassVar[bool] = False  # whether a bank may keep just a record for each key; not inherited
    _IMPOSSIBLE = "it is too far out for floating point"

    def __init__(self, model: ModelT, belief: Floats, impossible: str) -> None:
        self._begin(model, impossible)
        self._use(model)
        record = np.zeros(self._engine.record_size)
        record[FIELDS["step"]] = -1
        record[HEADER_SIZE : self._engine.state_size] = belief
        self._last = self._engine.estimate(record)

    def _use(self, model: ModelT) -> None:
        """Go on from the present belief under this model."""
        self._model = model
        self._engine = self._build_engine({})
        self._engines: dict[object, Engine] = {}

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers, **matrices: Numbers) -> ManyT:
        engine, ys, us = self._varying(Y, u, matrices)
        means = np.empty((len(ys), engine.n)) if self._MEAN_IN_FRONT and not self._linked else None
        records = self._run_on(engine, len(ys), ys, dt, us, Y, means)
        last = engine.estimate(records[-1] if len(records) else np.zeros(engine.record_size))
        if len(records):
            self._last = last
        result: ManyT = many_like(last, records)
        if means is not None:
            vars(result)["mean"] = means
        return result

    def _varying(
        self, Y: Observations, u: Numbers, matrices: dict[str, Numbers]
    ) -> tuple[Engine, Floats, Floats | None]:
        """The engine for these steps, with their observations and inputs. Any matrices ride in the inputs."""
        for name in matrices and self._allowed(matrices, "step"):
            raise InvalidValueError(f"a {type(self).__name__} takes {name} only for one step at a time")
        engine, ys = self._private_engine(), self._encode_many(Y)
        return engine, ys, inputs(u, len(ys), engine.n_inputs)

    def _private_engine(self) -> Engine:
        """The engine, for use without the GIL."""
        return self._engine

    def _run(
        self, count: int, ys: Floats | None, dt: Times, u: Numbers, given: Observations = None
    ) -> Floats:
        """The records of the next steps, with the filter left as it is."""
        engine = self._private_engine()
        return self._run_on(engine, count, ys, dt, inputs(u, count, engine.n_inputs), given)

    def _run_on(
        self,
        engine: Engine,
        count: int,
        ys: Floats | None,
        dt: Times,
        us: Floats | None,
        given: Observations,
        fronts: Floats | None = None,
    ) -> Floats:
        dts = intervals(dt, count)
        records, done, status = engine.run(
            self._last, count, ys, dts, us, self._linked and ys is not None, fronts
        )
        if done < count:
            y = None if ys is None else rows("Y", given)[done]
            raise at_row(done, self._error(status, y, 1 if dts is None else dts[done]))
        return records

    def _ahead(self, steps: int, dt: Times, u: Numbers) -> Any:
        return many_like(self._last, self._run(whole("steps", steps), None, dt, u))

    def _allowed(self, matrices: dict[str, Numbers], verb: str) -> dict[str, Numbers]:
        """Those that are not None."""
        allowed = self._MOVE * (verb != "update") + self._MEASUREMENT * (verb != "predict")
        for name in matrices:
            if name not in allowed:
                known = f"; the matrices it takes are {', '.join(allowed)}" if allowed else ""
                raise InvalidValueError(f"{type(self).__name__}.{verb} has no keyword {name!r}{known}")
        return {name: value for name, value in matrices.items() if value is not None}

    def _engine_with(self, matrices: dict[str, Numbers], verb: str) -> Engine:
        matrices = self._allowed(matrices, verb)
        key = tuple((name, _fingerprint(value)) for name, value in matrices.items())
        if key not in self._engines:
            engine = self._build_engine(matrices)
            if len(self._engines) == CACHED_ENGINES:
                del self._engines[next(iter(self._engines))]
            self._engines[key] = engine
        return self._engines[key]

    def _interval(self, dt: Times) -> float:
        return interval(dt)

    def _input(self, u: Numbers, size: int) -> Floats:
        return one_input(u, size)

    def _error(self, status: int, y: Observations, dt: float) -> StreamSSMError:
        match STATUSES[status]:
            case "bad dt":
                return fractional_interval(dt)
            case "overflow":
                return NumericalError(f"the prediction over dt = {dt:g} overflows floating point")
            case _:
                return ImpossibleObservationError(
                    f"y = {show(y)} is impossible under the model: {self._why_impossible(y)}"
                )

    def _build_engine(self, matrices: dict[str, Numbers]) -> Engine:
        raise NotImplementedError

    def _encode(self, y: Numbers, width: int) -> Floats:
        return vector("y", y, width)

    def _encode_many(self, Y: Observations) -> Floats:
        return series("Y", Y, self._engine.width)

    def _why_impossible(self, y: Numbers) -> str:
        return "it is infinite" if np.isinf(floats("y", y)).any() else self._IMPOSSIBLE

    def _backward(self) -> Backward:
        raise NotImplementedError

    def _window(self, lag: int) -> SmoothingWindow[Estimate]:
        """What a fixed-lag smoother puts this filter's results in. From now on they carry links."""
        self._linked = True
        return Window(self._backward(), lag)

    def _fits(self, estimate: OneT) -> bool:
        return super()._fits(estimate) and len(record_of(estimate)) >= self._engine.state_size

    def _copy(self, memo: dict[int, object]) -> Self:
        return self._from_state(self._state())

    def _become(self, other: Self) -> None:
        super()._become(other)
        self._engine = other._engine


class Driver(Generic[ModelT, OneT]):
    """All that a smoother or a learner may do with a compiled filter, beyond its public verbs."""

    def __init__(self, f: CompiledFilter[ModelT, OneT, Any]) -> None:
        self.filter, self.encode, self.options, self.error = f, f._encode_many, f._options, f._error
        self.use, self.backward, self.checked, self.ahead = f._use, f._backward, f._checked, f._run
        self.varying, self._private = f._varying, f._private_engine

    @property
    def engine(self) -> Engine:
        return self._private()

    @property
    def linked(self) -> bool:
        return self.filter._linked

    def resume(self, belief: Floats | Estimate) -> OneT:
        """Go on from this record or result."""
        self.filter._last = belief if isinstance(belief, Estimate) else self.engine.estimate(belief)
        return self.filter.estimate

    def run(
        self, ys: Floats, dts: Floats | None, us: Floats | None, linked: bool, start: Floats | None = None
    ) -> tuple[Floats, int, int]:
        """As `Engine.run`, after the record `start` or the filter's own. The filter does not move."""
        first = self.filter.estimate if start is None else self.engine.estimate(start)
        return self.engine.run(first, len(ys), ys, dts, us, linked)


def _fingerprint(value: Numbers) -> object:
    """Equal for equal matrices, and cheap beside validating one."""
    if type(value) is np.ndarray and value.dtype.kind in "fiu":
        return value.shape, value.dtype.char, value.tobytes()
    if type(value) in (list, tuple):
        return tuple(map(_fingerprint, value))
    return value if type(value) in (float, int) else object()
