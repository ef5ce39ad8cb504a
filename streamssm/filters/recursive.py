"""The Python half of a compiled filter whose state grows, and is changed in place."""

from typing import ClassVar, Self

import numpy as np

from .._arguments import floats, inputs, intervals, rows, show
from .._kernels.bank import KnownNoise, Memory, Recursive
from .._kernels.core import STATUSES, Engine
from .._stateful import State
from .._types import Floats, Numbers, Observations, Times
from ..errors import ImpossibleObservationError, InvalidValueError, StreamSSMError
from .base import ManyT, ModelFilter, ModelT, OneT, at_row
from .compiled import CompiledFilter
from .results import many_like


class RecursiveFilter(CompiledFilter[ModelT, OneT, ManyT]):
    """Its state is its engine's memory, and its last result is only a view of that."""

    _engine: Recursive
    _VARYING: ClassVar[tuple[str, ...]] = ()

    def _start(self, model: ModelT, engine: Recursive, impossible: str) -> None:
        self._begin(model, impossible)
        self._engine, self._last = engine, engine.latest()

    def _resume(self, memory: Memory) -> None:
        """Go on from this memory, which is the filter's from now on."""
        self._engine.memory = memory
        self._last = self._engine.latest()

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers, **keywords: Numbers) -> ManyT:
        ys = self._encode_many(Y)
        dts, _ = intervals(dt, len(ys)), inputs(u, len(ys), 0)
        variances = self._variances(keywords, len(ys))
        if (row := self._engine.first_refused(ys)) is not None:
            raise at_row(row, self._impossible(rows("Y", Y)[row]))
        records = self._engine.take(ys, dts, variances, self._linked)
        if len(records):
            self._last = self._engine.estimate(records[-1])
        results: ManyT = many_like(self._last, records)
        return results

    def _variances(self, keywords: dict[str, Numbers], count: int | None) -> Floats | None:
        """The measurement variances of `count` steps, shape (count, m), or if that is None of one, shape (m,)."""
        for name in keywords.keys() - set(self._VARYING):
            raise InvalidValueError(f"{type(self).__name__} has no keyword {name!r}")
        if (given := keywords.get("emission_cov")) is None:
            return None
        width, steps = self._engine.width, () if count is None else (count,)
        array = floats("emission_cov", given)
        if array.shape == (*steps, width, width) and not (array * (1 - np.eye(width))).any():
            array = array.diagonal(axis1=-2, axis2=-1)
        if array.shape not in ((), steps, (*steps, width)):
            each = "" if count is None else f" for each of {count} steps"
            raise InvalidValueError(
                f"emission_cov must be one variance or {width}{each}, since the columns are independent, "
                f"got shape {array.shape}"
            )
        if ((array <= 0) | (array == np.inf)).any():
            raise InvalidValueError(
                f"emission_cov must be positive and finite, or missing, got {show(given)}"
            )
        return np.full((*steps, width), array[..., None] if array.shape == steps else array)

    def _engine_with(self, matrices: dict[str, Numbers], verb: str) -> Engine:
        if verb == "predict":
            raise InvalidValueError(f"{type(self).__name__}.predict has no keyword {next(iter(matrices))!r}")
        variances = self._variances(matrices, None)
        return self._engine if variances is None else KnownNoise(self._engine, variances)

    def _impossible(self, y: Observations) -> ImpossibleObservationError:
        return ImpossibleObservationError(f"y = {show(y)} is impossible: {self._why_impossible(y)}")

    def _error(self, status: int, y: Observations, dt: float) -> StreamSSMError:
        if STATUSES[status] == "overflow":
            raise MemoryError
        return self._impossible(y)

    def _state(self) -> State:
        return {"options": self._options(), "memory": self._engine.memory.numbers(), "linked": self._linked}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls(**state["options"])
        f._resume(restored(f._engine, state["memory"]))
        f._linked = state["linked"]
        return f

    def _become(self, other: Self) -> None:
        ModelFilter._become(self, other)
        self._engine = other._engine

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options().items())
        return f"<{type(self).__name__}({options}) after {self._last.step + 1:,} steps>"


def restored(engine: Recursive, numbers: Numbers) -> Memory:
    """A kernel reads a memory unchecked, so one from outside must be known to fit."""
    array = floats("memory", numbers)
    if array.ndim != 1 or (memory := engine.restored(array)) is None:
        raise InvalidValueError("a stored state does not fit its filter")
    return memory
