"""Tells a question about the sample that was just learned from one about a new sample with the same values."""

import math
from typing import Generic, Self, TypeVar

from .._stateful import State, Stateful

AnswerT = TypeVar("AnswerT")


class LastSample(Stateful, Generic[AnswerT]):
    """The sample that was learned last, and the answer that it had just before.

    River's compositions learn a sample and then ask about it, so such a question gets that answer, and the sample
    does not count twice. A loop that asks and then learns puts the very same question when a value repeats. Only
    the pattern of calls differs: each caller asks a fixed number of times after learning, which shows whenever
    two samples differ. Questions beyond that number are about a new sample.
    """

    _IMMUTABLE = True  # it needs no lock of its own, since its estimator holds one

    def __init__(self) -> None:
        self._sample: tuple[object, object] | None = None
        self._answer: AnswerT | None = None
        self._questions = 0  # about the sample, since it was learned
        self._habit = [math.inf, math.inf]  # that count, for the last two samples whose successors differed
        self._asked_first = False  # whether any other question came before the sample was learned
        self._asked = False  # and whether one has since

    def recall(self, values: object, time: object) -> AnswerT | None:
        """The earlier answer, or None if the question is about a new sample."""
        if (values, time) == self._sample:
            self._questions += 1
            if not self._asked_first or self._questions <= min(self._habit):
                return self._answer
        self._asked = True
        return None

    def remember(self, values: object, time: object, answer: AnswerT) -> None:
        """`values` must not be changed afterwards."""
        if self._sample is not None and (values, time) != self._sample:
            self._habit = [self._habit[1], self._questions]
        self._sample, self._answer, self._questions = (values, time), answer, 0
        self._asked_first, self._asked = self._asked, False

    def _state(self) -> State:
        """A question about a new sample leaves no trace here: a copy takes its caller to go on as before."""
        return {name: getattr(self, f"_{name}") for name in _STORED}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        last = cls()
        vars(last).update({f"_{name}": state[name] for name in _STORED}, _asked=state["asked_first"])
        return last


_STORED = ("sample", "answer", "questions", "habit", "asked_first")
