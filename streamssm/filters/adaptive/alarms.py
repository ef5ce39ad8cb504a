"""A score for how surprising each row is, by the stream's own history."""

from functools import cached_property

from ..._arguments import fraction, whole
from ..._kernels.adaptive import THRESHOLD, Surprise, SurpriseEngine
from ..._kernels.core import HEADER_SIZE
from ..._stateful import State
from ..._types import Booleans, Floats, Numbers
from ..recursive import RecursiveFilter
from ..results import Estimates
from .filter import Levels, given_seasons, levels


class Surprises(Estimates):
    """`surprise` and `alarm` have shape (T,)."""

    _single = Surprise
    _COLUMNS = ("surprise", "alarm")

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        return HEADER_SIZE + 1

    @cached_property
    def surprise(self) -> Floats:
        """Each row's score, from 0 to just under 1."""
        return self._records[:, HEADER_SIZE].copy()

    @property
    def alarm(self) -> Booleans:
        """Whether each reaches the threshold."""
        return self.outlier


class AlarmScorer(RecursiveFilter[Levels, Surprise, Surprises]):
    """What `run --alarms` keeps for each key, and `SurpriseDetector` for its features.

    The arguments are those of `SurpriseDetector`, and `dims` and `rates` those of `AdaptiveFilter`. A `season` is in
    the units of `dt`. An infinite value counts as missing.
    """

    _engine: SurpriseEngine
    _ALL_ENGINE = True

    def __init__(
        self,
        dims: int = 1,
        rates: bool = False,
        season: Numbers = "auto",
        gate: float | None = THRESHOLD,
        memory: int = 1024,
    ) -> None:
        self._given, self._memory = given_seasons(season, in_rows=False), whole("memory", memory, 16)
        self._gate = None if gate is None else fraction("gate", gate)
        model = levels(dims, rates)
        self._start(model, self._new_engine(model), "missing")

    def _new_engine(self, model: Levels) -> SurpriseEngine:
        return SurpriseEngine(model.dims, model.rates, self._given, self._memory, self._gate or 0)

    @property
    def engine(self) -> SurpriseEngine:
        """For an owner that scores one row at a time, and has no use for results. `widen` replaces it."""
        return self._engine

    def widen(self, dims: int) -> None:
        """Add new columns after the others, so that there are `dims`."""
        engine = self._new_engine(model := levels(dims, self._model.rates))
        engine.take_over(self._engine)
        self._model, self._engine = model, engine

    def _options(self) -> State:
        season = "auto" if self._given is None else self._given or None
        own = {"season": season, "gate": self._gate, "memory": self._memory}
        return {"dims": self._model.dims, "rates": self._model.rates} | own
