"""EM over chunks of data that do not fit in memory together."""

from collections.abc import Hashable
from typing import Generic, Self

from ..._arguments import show
from ..._stateful import State, Stateful
from ..._types import Floats, Numbers, Observations, Times
from ...errors import InvalidValueError
from .api import Names
from .base import ModelT, family_of
from .statistics import Statistics

_FRESH = object()


class IncrementalEM(Stateful, Generic[ModelT]):
    """Keeps each chunk's statistics in place of its data, and improves the model after every chunk.

    Go over the chunks again and again, in any order, until `log_likelihood` settles.

    >>> import streamssm as ssm
    >>> em = IncrementalEM(ssm.HMM(transition=1, emission=ssm.emissions.Poisson(rates=[1])))
    >>> for key, chunk in [("a", [2, 4]), ("b", [9]), ("a", [1, 2])]:
    ...     _ = em.update(key, chunk)
    >>> em.model.emission.rates.round(6)
    array([4.])
    """

    def __init__(
        self, model: ModelT, learn: Names = None, *, diagonal: Names | bool = False, keep_zeros: bool = True
    ) -> None:
        self._model, self._family = model, family_of(model)
        self._plan = self._family.plan(model, learn, diagonal, keep_zeros)
        self._places: dict[Hashable, int] = {}
        self._ends: list[Floats] = []
        # Level 0 holds the chunks, and each further one the sums of pairs. Subtracting would cancel.
        self._sums: list[list[Statistics]] = [[]]

    @property
    def model(self) -> ModelT:
        return self._model

    @property
    def statistics(self) -> Statistics | None:
        """The sum over all chunks, or None before the first."""
        return self._sums[-1][0] if self._places else None

    @property
    def log_likelihood(self) -> float:
        """The sum over the chunks, each under the model of its latest visit."""
        return self.statistics.log_likelihood if self.statistics else 0.0

    def update(
        self, key: Hashable, Y: Observations, dt: Times = None, u: Numbers = None, *, after: Hashable = _FRESH
    ) -> ModelT:
        """Take in the chunk called `key`, in place of its earlier statistics, and return the new model.

        A chunk is a sequence of its own, unless it goes on where the chunk `after` ended.
        """
        if not isinstance(key, Hashable) or not isinstance(after, Hashable):
            raise InvalidValueError(f"a chunk's key must be hashable, got {show(key)}")
        if after is not _FRESH and after not in self._places:
            raise InvalidValueError(f"after must be the key of an earlier chunk, got {show(after)}")
        family, model = self._family, self._model
        start = None if after is _FRESH else self._ends[self._places[after]]
        statistics, end = family.expect(model, family.series(model, Y, dt, u), self._plan.learn, start=start)
        place = self._places.get(key, len(self._places))
        sums = _replaced(self._sums, place, statistics)
        # Chunks that are still to come may hold what none has shown so far.
        plan = self._plan._replace(caution=1e-9 if key in self._places else 1)
        self._model = family.maximize(model, sums[-1][0], plan)
        self._sums, self._places[key], self._ends[place : place + 1] = sums, place, [end]
        return self._model

    def _state(self) -> State:
        plan = self._plan
        return {
            "model": self._model,
            "options": {
                "learn": sorted(plan.learn),
                "diagonal": sorted(plan.diagonal),
                "keep_zeros": plan.keep_zeros,
            },
            "chunks": list(zip(self._places, self._sums[0], self._ends, strict=True)),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        em = cls(state["model"], **state["options"])
        em._restore(state["chunks"])
        return em

    def _restore(self, chunks: list[tuple[Hashable, Statistics, Floats]]) -> None:
        for place, (key, statistics, end) in enumerate(chunks):
            self._sums, self._places[key] = _replaced(self._sums, place, statistics), place
            self._ends.append(end)

    def __repr__(self) -> str:
        return f"<IncrementalEM of {len(self._places):,} chunks, now {self._model!r}>"


def _replaced(sums: list[list[Statistics]], place: int, value: Statistics) -> list[list[Statistics]]:
    levels: list[list[Statistics]] = []
    while not levels or len(levels[-1]) > 1:
        level = sums[len(levels)][:] if len(levels) < len(sums) else []
        level[place : place + 1] = [value]
        levels.append(level)
        place //= 2
        first, *second = level[2 * place : 2 * place + 2]
        value = first + second[0] if second else first
    return levels
