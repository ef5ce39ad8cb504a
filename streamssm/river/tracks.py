"""A self-tuning filter for each feature of a stream."""

from collections.abc import Callable, Hashable
from typing import Any, Self, TypeVar

from .._arguments import duration, seconds, show
from .._kernels.kalman import GaussianEstimate
from .._stateful import CLASSES, State
from .._types import Times
from ..errors import InvalidValueError, OutOfOrderError
from ..learning.streaming.self_tuning import SelfTuningFilter
from ..models.gaussian.structural import Structural
from .common import Kept, Sample, Values, in_order
from .repeats import LastSample

AnswerT = TypeVar("AnswerT")


class FeatureFilters(Kept):
    """A feature's filter steps only when the feature is present, over all the time since it last was.

    `time` names the feature that holds the time, of which `period` is one step. Without it a sample is one step.
    """

    _KEPT = ("filters", "times", "now", "last")

    def __init__(
        self, model: Structural | str, gate: float | None, memory: int, time: Times = None, period: Times = 1
    ) -> None:
        self.model, self.gate, self.memory, self.time = model, gate, memory, time
        self.period = duration("period", period)
        if time is None and self.period != 1:
            raise InvalidValueError("period needs time, the name of the feature that holds the time")
        self._fresh()  # refuses bad options now
        self.filters: dict[Hashable, SelfTuningFilter] = {}
        self._times: Values = {}
        self._now: float | None = None
        self._last: LastSample[Any] = LastSample()

    def _fresh(self) -> SelfTuningFilter:
        return SelfTuningFilter(self.model, self.gate, memory=self.memory, impossible="missing")

    def when(self, x: Sample) -> float:
        if self.time is None:
            return self.after(1)
        now = seconds(f"feature {show(self.time)}", x.get(self.time))
        if now.ndim or not abs(now) < float("inf"):
            raise InvalidValueError(
                f"feature {show(self.time)} must hold the time, got {show(x.get(self.time))}"
            )
        if self._now is not None and now < self._now:
            raise OutOfOrderError(f"the time {show(x[self.time])} is before that of the last sample")
        return float(now)

    def after(self, steps: int) -> float:
        return (self._now or 0.0) + steps

    def learn(self, values: Values, now: float) -> None:
        for name in in_order(values.keys() - self.filters.keys()):
            self.filters[name], self._times[name] = self._fresh(), now
        for name, value in values.items():
            self.filters[name].step(value, (now - self._times[name]) / self.period)
            self._times[name] = now
        self._now = now

    def peek(self, name: Hashable, value: float | None, now: float) -> GaussianEstimate:
        """The result that a known feature's next step would have."""
        return self.filters[name]._peek(value, (now - self._times[name]) / self.period)

    def answer(self, x: Sample, values: Values, respond: Callable[[Values, float], AnswerT]) -> AnswerT:
        """`respond(values, time)`, or if the question is about the sample just learned, what that was beforehand."""
        now = self.when(x)
        found: AnswerT | None = self._last.recall(values, None if self.time is None else now)
        return respond(values, now) if found is None else found

    def answer_and_learn(self, x: Sample, values: Values, respond: Callable[[Values, float], object]) -> None:
        now = self.when(x)
        answer = respond(values, now)
        self.learn(values, now)
        self._last.remember(values, None if self.time is None else now, answer)

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return super()._from_state({"last": LastSample()} | state)


# Its name in the pickles and checkpoints of the first release.
Tracks = CLASSES["Tracks"] = FeatureFilters


def sees(f: SelfTuningFilter) -> bool:
    """Whether its values have varied, so that it knows their scale."""
    return f._sees
