"""EM over chunks of data that do not fit in memory together."""

from collections.abc import Hashable
from typing import Generic, Self

from ..._arguments import show
from ..._stateful import State, Stateful
from ..._types import Floats, Numbers, Observations, Times
from ...errors import InvalidValueError
from ..collapse import with_resolution
from .api import Names
from .base import ModelT, family_of
from .statistics import Statistics

_FRESH = object()


class IncrementalEM(Stateful, Generic[ModelT]):
    """Keeps each chunk's statistics in place of its data, and improves the model after every chunk.

    Go over the chunks again and again, in any order, until `log_likelihood` settles.

    Parameters
    ----------
    model : Model
        The start: a linear Gaussian model or an HMM.
    learn, diagonal, keep_zeros, shared_cov
        As for `fit`.

    Raises
    ------
    InvalidValueError
        If EM cannot learn the model, or it has no such keywords.

    References
    ----------
    Neal and Hinton (1998), "A view of the EM algorithm that justifies incremental, sparse, and other variants".

    Examples
    --------
    >>> import streamssm as ssm
    >>> em = IncrementalEM(ssm.HMM(transition=1, emission=ssm.emissions.Poisson(rates=[1])))
    >>> for key, chunk in [("a", [2, 4]), ("b", [9]), ("a", [1, 2])]:
    ...     _ = em.update(key, chunk)
    >>> em.model.emission.rates.round(6)
    array([4.])
    """

    def __init__(
        self,
        model: ModelT,
        learn: Names = None,
        *,
        diagonal: Names | bool = False,
        keep_zeros: bool = True,
        shared_cov: bool = False,
    ) -> None:
        self._model, self._family = model, family_of(model)
        self._plan = self._family.sharing(
            model, self._family.plan(model, learn, diagonal, keep_zeros), shared_cov
        )
        self._places: dict[Hashable, int] = {}
        self._ends: list[Floats] = []
        # Level 0 holds the chunks, and each further one the sums of pairs. Subtracting would cancel.
        self._sums: list[list[Statistics]] = [[]]

    @property
    def model(self) -> ModelT:
        """The current estimate."""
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

        Parameters
        ----------
        key : hashable
            The chunk's name.
        Y, dt, u
            Its observations, intervals and inputs, as for `step_many`.
        after : hashable, optional
            The chunk whose end it goes on from. By default it is a sequence of its own.

        Returns
        -------
        Model
        """
        if not isinstance(key, Hashable) or not isinstance(after, Hashable):
            raise InvalidValueError(f"a chunk's key must be hashable, got {show(key)}")
        if after is not _FRESH and after not in self._places:
            raise InvalidValueError(f"after must be the key of an earlier chunk, got {show(after)}")
        family, model = self._family, self._model
        start = None if after is _FRESH else self._ends[self._places[after]]
        series = family.series(model, Y, dt, u)
        statistics, end = family.expect(model, series, self._plan.learn, start=start)
        plan = with_resolution(self._plan, series.ys) if family.can_collapse(model) else self._plan
        place = self._places.get(key, len(self._places))
        sums = _replaced(self._sums, place, statistics)
        # Chunks that are still to come may hold what none has shown so far.
        caution = 1e-9 if key in self._places else 1
        self._model, self._plan = family.maximize(model, sums[-1][0], plan._replace(caution=caution)), plan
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
                "shared_cov": plan.shared_cov,
            },
            "resolution": plan.resolution,
            "chunks": list(zip(self._places, self._sums[0], self._ends, strict=True)),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        em = cls(state["model"], **state["options"])
        em._restore(state["chunks"], state.get("resolution"))
        return em

    def _restore(self, chunks: list[tuple[Hashable, Statistics, Floats]], resolution: Floats | None) -> None:
        self._plan = self._plan._replace(resolution=resolution)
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
