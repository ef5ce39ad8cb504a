"""EM in one pass over a stream."""

import copy
import math
from typing import Any, Self

import numpy as np

from ..._arguments import fraction, show, whole
from ..._kernels.core import record_of
from ..._stateful import State
from ..._types import Floats, Numbers, Observations
from ...errors import InvalidValueError, StreamSSMError
from ...filters.compiled import CompiledFilter
from ...models.base import Model
from ...models.emissions.base import BuiltIn
from ...models.hmm import HMM
from ...models.switching import Switching
from ..collapse import with_resolution
from ..em.api import Names
from ..em.base import EMModel, as_names, family_of
from ..em.statistics import Statistics, sums_of
from ..switching.e_step import BlockEM
from .base import Learner

SHORTEST_BLOCK, LONGEST_BLOCK = 30, 1000
LONGEST_GAP = 100  # in steps; a longer move says little, and is left out


class OnlineEM(Learner):
    """A filter that improves its own model as the stream goes by, in one pass and in bounded memory.

    After each block of steps, the block is smoothed with the `lag` steps that follow it, its statistics join
    those of the past, and an M-step follows. At step t the past weighs t^0.6 steps, or t / 30 once that is more,
    so the estimate settles; a switching model forgets sooner, and averages the results. Each `log_c` uses only
    what was learned before its observation. The first state's distribution is not learned.

    Parameters
    ----------
    f : KalmanFilter, HMMFilter, FactorialFilter or SwitchingFilter
        The filter to step, whose model is the start. From now on only the learner may step it.
    learn : str or list of str, optional
        The model's keywords to learn, as for `fit`.
    lag : int
        How many later steps are taken into account. It should cover the time over which they say anything.
    forgetting : float, optional
        The share of the past that one step keeps, from 0.5 to 1. With 0.999 the past weighs at most 1,000 steps,
        and the estimate follows a drift.
    diagonal : bool, str or list of str
        Which covariances to keep diagonal.
    keep_zeros : bool
        Whether a zero among the coefficients stays zero.
    shared_cov : bool
        For an HMM whose states all have one covariance: whether they keep it in common.

    Raises
    ------
    InvalidValueError
        If EM cannot learn the filter's model, or `learn` names the first state's distribution.

    Examples
    --------
    >>> import streamssm as ssm
    >>> _, ys = ssm.sample(ssm.local_level(process_var=1, measurement_var=4), 20_000, seed=0)
    >>> em = OnlineEM(ssm.KalmanFilter(ssm.local_level(process_var=2, measurement_var=2)))
    >>> _ = em.step_many(ys)
    >>> round(em.model.process_var), round(em.model.measurement_var)
    (1, 4)

    References
    ----------
    Le Corff and Fort (2013), "Online expectation maximization based algorithms for inference in hidden Markov
    models".
    """

    def __init__(
        self,
        f: object,
        learn: Names = None,
        lag: int = 20,
        forgetting: float | None = None,
        *,
        diagonal: Names | bool = False,
        keep_zeros: bool = True,
        shared_cov: bool = False,
    ) -> None:
        self._configure(f, learn, lag, forgetting, diagonal, keep_zeros, shared_cov)
        if self._plan.diagonal:  # refuse now what no M-step could do
            self._family.parts(self.model, sums_of(self._expect(0)[0]), self._plan)

    def _configure(
        self,
        f: object,
        learn: Names,
        lag: int,
        forgetting: float | None,
        diagonal: Names | bool,
        keep_zeros: bool,
        shared_cov: bool = False,
    ) -> None:
        if not isinstance(f, CompiledFilter):
            raise InvalidValueError(
                f"f must be a KalmanFilter, an HMMFilter or a SwitchingFilter, got {show(f)}"
            )
        self._family: EMModel[Any] = BlockEM() if isinstance(f.model, Switching) else family_of(f.model)
        plan = self._family.plan(f.model, learn, diagonal, keep_zeros)
        once = {name for name in plan.learn if name.rpartition(".")[2] in self._family.starting}
        if once and learn is not None and "regimes" not in as_names(learn):
            raise InvalidValueError(f"a stream has one first state, so OnlineEM cannot learn {min(once)}")
        self._plan = self._family.sharing(f.model, plan, shared_cov)._replace(
            learn=plan.learn - once, caution=1
        )
        self._lag = whole("lag", lag)
        self._forgetting = (
            None if forgetting is None or forgetting == 1 else fraction("forgetting", forgetting)
        )
        if self._forgetting is not None and self._forgetting < 0.5:
            raise InvalidValueError(
                f"forgetting is the share of the past that a step keeps, such as 0.999, got {show(forgetting)}"
            )
        self._wrap(f)
        self._start: Floats = record_of(f.estimate)[: self._driver.engine.record_size]
        self._statistics: Statistics | None = None
        self._steps = 0
        # EM is too slow for a switching model unless the past is soon forgotten, which makes it noisy. So a
        # scout takes the quick steps, and the filter's model rests on a long average of the scout's statistics.
        self._scout: Model | None = (
            f.model if isinstance(f.model, Switching) and self._forgetting is None else None
        )
        self._average: Statistics | None = None
        # An emission written in Python needs the observations themselves.
        self._plain = not isinstance(f.model, HMM) or isinstance(f.model.emission, BuiltIn)
        self._given: list[Observations] = []
        self._due = self._lag + self._block()

    def _memory(self) -> float:
        if self._scout is not None:
            return max(SHORTEST_BLOCK, self._steps**0.5, self._steps / 120)
        settling = max(SHORTEST_BLOCK, self._steps**0.6, self._steps / 30)
        return settling if self._forgetting is None else min(settling * 2, 1 / (1 - self._forgetting))

    def _block(self) -> int:
        share = 1 if self._forgetting is None else 0.25
        return int(
            min(max(share * self._memory(), self._lag, SHORTEST_BLOCK * share), max(LONGEST_BLOCK, self._lag))
        )

    def _take(self, y: Observations, dt: float, u: Numbers) -> None:
        kept = None if self._plain else copy.deepcopy(y)
        super()._take(y, dt, u)
        if not self._plain:
            self._given = [*self._given, kept]

    def _merge_last(self, pending: Floats) -> None:
        super()._merge_last(pending)
        self._given = self._given[:-2] + self._given[-1:]

    def _expect(self, used: int) -> tuple[Statistics, Floats]:
        series = self._split(self._rows[: self._count])._replace(given=None if self._plain else self._given)
        options = self._driver.options() | {"impossible": "missing"}
        return self._family.expect(
            self._scout or self.model,
            series,
            self._plan.learn,
            options,
            start=self._start,
            used=used,
            longest=LONGEST_GAP,
        )

    def _learn(self, overdue: bool) -> None:
        used = self._count - self._lag
        try:
            with np.errstate(all="ignore"):
                statistics, self._start = self._expect(used)
                self._absorb(statistics, used)
        except (StreamSSMError, np.linalg.LinAlgError):
            # These rows overflow. The model stands, and the buffer starts again from the present belief.
            used, self._start = self._count, record_of(self.estimate)[: self._driver.engine.record_size]
        self._keep(self._rows[used : self._count])
        self._given = self._given[used:]
        self._due = self._lag + self._block()

    def _absorb(self, statistics: Statistics, used: int) -> None:
        if not statistics.n_observations:
            return
        self._steps += used
        average = None
        if self._scout is not None:
            average = _joined(self._average, statistics, used / max(self._memory(), self._steps / 4))
        statistics = _joined(self._statistics, statistics, used / self._memory())
        if self._family.can_collapse(self.model):
            self._plan = with_resolution(
                self._plan, self._rows[: self._count, 1 : 1 + self._driver.engine.width]
            )
        # Until a value has changed, the data have no scale to learn a variance from.
        sums = sums_of(statistics)
        changes = [sums.array(name)[1].any() for name in sums if name.endswith("roughness")]
        if any(changes) or not changes:
            scout = self._scout and self._family.maximize(
                self._scout, statistics, self._plan._replace(caution=0.1)
            )
            self._driver.use(self._family.maximize(scout or self.model, average or statistics, self._plan))
            self._scout = scout
        self._statistics, self._average = statistics, average

    def _state(self) -> State:
        self._check({})
        plan = self._plan
        return {
            "filter": self._filter,
            "options": {
                "learn": sorted(plan.learn),
                "lag": self._lag,
                "forgetting": self._forgetting,
                "diagonal": sorted(plan.diagonal),
                "keep_zeros": plan.keep_zeros,
                "shared_cov": plan.shared_cov,
            },
            "resolution": plan.resolution,
            "buffer": self._buffer(),
            "given": self._given,
            "start": self._start,
            "statistics": self._statistics,
            "steps": self._steps,
            "scout": self._scout,
            "average": self._average,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        em = cls.__new__(cls)
        em._restore(state)
        return em

    def _restore(self, state: State) -> None:
        self._configure(state["filter"], **state["options"])
        self._refill(state["buffer"])
        self._plan = self._plan._replace(resolution=state.get("resolution"))
        self._given, self._start = state["given"], state["start"]
        self._statistics, self._steps = state["statistics"], state["steps"]
        self._scout, self._average = state.get("scout"), state.get("average")


def _joined(past: Statistics | None, latest: Statistics, decay: float) -> Statistics:
    return latest if past is None else past * math.exp(-decay) + latest
