"""The most probable sequences of states."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._arguments import inputs, intervals, listed, show, whole
from .._kernels.core import HEADER_SIZE, Engine, Estimate, record_of
from .._kernels.hmm_smoothing import Survivors, ViterbiForward, ranked, trace
from .._stateful import State, Stateful
from .._types import Floats, Integers, Numbers, Observations, Times
from ..errors import InvalidValueError
from ..filters.compiled import Driver
from ..filters.hmm import DiscreteFilter
from ..filters.results import Estimates
from ..models import checks
from ..models.factorial import FactorialHMM
from ..models.hmm import HMM

Label = int | tuple[int, ...]  # a state, or that of each chain

MAX_RANKED = 2**31  # bytes for the table of `best_paths`
# A path that contradicts a forced decision is followed only if no other is possible.
_PENALTY = 1e12


@dataclass(frozen=True, eq=False)
class StatePath:
    """`states` has shape (T,), or (T, M) for a factorial model, and `log_prob` is log p(states, y)."""

    states: Integers
    log_prob: float


class _BestFilter(DiscreteFilter[HMM | FactorialHMM, Estimate, Estimates]):
    """The forward pass of Viterbi's algorithm. Its belief is the score of the best path to each state."""

    def __init__(self, model: HMM | FactorialHMM, *, impossible: str = "error") -> None:
        if not isinstance(model, HMM | FactorialHMM):
            raise InvalidValueError(f"model must be an HMM to have a most probable path, got {show(model)}")
        self.chain, self.label, held = model._chain(), model._label, model._first_belief
        with np.errstate(divide="ignore"):
            scores = np.log(held, out=held.copy(), where=held >= 0)
        super().__init__(model, self._with_memory(model, scores), impossible)

    def _build_engine(self, matrices: dict[str, Numbers]) -> Engine:
        return ViterbiForward(self.chain, self._density(), self._lenient)

    def scores(self) -> Floats:
        return record_of(self._last)[HEADER_SIZE : HEADER_SIZE + self._engine.n]

    def set_scores(self, scores: Floats) -> None:
        record = record_of(self._last)
        record[HEADER_SIZE : HEADER_SIZE + len(scores)] = scores
        self._last = self._engine.estimate(record)

    def link(self) -> Self:
        self._linked = True
        return self

    def over(
        self, Y: Observations, dt: Times, u: Numbers
    ) -> tuple[Floats, Floats | None, Floats | None, Floats]:
        """The observations, intervals, inputs and records of a whole sequence. The filter does not move."""
        ys = self._encode_many(Y := listed(Y))
        dts, us = intervals(dt, len(ys)), inputs(u, len(ys), self._engine.n_inputs)
        if isinstance(self._model, FactorialHMM):
            self._model._check_length(len(ys))
        return ys, dts, us if self.chain.n_inputs else None, self._run(len(ys), ys, dts, us, Y)


def viterbi(
    model: HMM | FactorialHMM,
    Y: Observations,
    dt: Times = None,
    u: Numbers = None,
    *,
    impossible: str = "error",
) -> StatePath:
    """The most probable sequence of states, given all the observations.

    Parameters
    ----------
    model : HMM, InputOutputHMM or FactorialHMM
        The model whose states are wanted.
    Y : array of shape (T, m) or (T,), or a DataFrame
        An observation for each step, with None or NaN for what is missing.
    dt : float or array of shape (T,), optional
        The time before each step, 1 by default.
    u : array of shape (T, p), optional
        The input of each step.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    Returns
    -------
    StatePath
        The `states`, and their `log_prob`.

    References
    ----------
    Viterbi (1967), "Error bounds for convolutional codes and an asymptotically optimum decoding algorithm",
    IEEE Transactions on Information Theory 13.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.HMM(transition=[[0.9, 0.1], [0.1, 0.9]], emission=ssm.emissions.Poisson(rates=[1, 6]))
    >>> viterbi(model, [0, 4, 1, 7, 5]).states
    array([0, 0, 0, 1, 1])
    """
    f = _BestFilter(model, impossible=impossible)
    _, dts, us, records = f.over(Y, dt, u)
    if not len(records):
        return StatePath(f.label(np.empty(0, np.intp)), 0.0)
    Driver(f).resume(records[-1])
    states = f.label(trace(f.chain, records, dts, us))
    return StatePath(states, float(f.log_likelihood + f.scores().max()))


def best_paths(
    model: HMM | FactorialHMM,
    Y: Observations,
    count: int,
    dt: Times = None,
    u: Numbers = None,
    *,
    impossible: str = "error",
) -> list[StatePath]:
    """The several most probable sequences of states.

    Parameters
    ----------
    model : HMM, InputOutputHMM or FactorialHMM
        The model whose states are wanted.
    Y : array of shape (T, m) or (T,), or a DataFrame
        An observation for each step, with None or NaN for what is missing.
    count : int
        How many paths to find.
    dt : float or array of shape (T,), optional
        The time before each step, 1 by default.
    u : array of shape (T, p), optional
        The input of each step.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    Returns
    -------
    list of StatePath
        Best first. It has all the possible paths if there are fewer than `count`.

    Raises
    ------
    InvalidValueError
        If the table of paths would take more than 2 GiB.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.HMM(transition=[[0.9, 0.1], [0.1, 0.9]], emission=ssm.emissions.Poisson(rates=[1, 6]))
    >>> [path.states.tolist() for path in best_paths(model, [0, 3, 7], 2)]
    [[0, 1, 1], [0, 0, 1]]
    """
    count, f = whole("count", count, 1), _BestFilter(model, impossible=impossible)
    checks.limit("for best_paths, the model", model.n_states, checks.MAX_DISCRETE_STATES, "states")
    ys, dts, us, records = f.over(Y, dt, u)
    steps, n = len(ys), model.n_states
    if not steps:
        return [StatePath(f.label(np.empty(0, np.intp)), 0.0)]
    if steps * math.log2(n) < 62:
        count = min(count, n**steps)
    if 4 * (steps + 4) * n * count > MAX_RANKED:
        raise InvalidValueError(
            f"{count:,} paths through {steps:,} steps of {n} states need more than {MAX_RANKED // 2**30} GiB"
        )
    densities = f._log_densities(ys, records)
    paths, scores = ranked(f.chain, f.scores(), densities, dts, us, count)
    return list(map(StatePath, f.label(paths), scores.tolist()))


class OnlineViterbi(Stateful):
    """Gives each state of the most probable path as soon as the best paths to all states agree on it.

    A state of a factorial model is a tuple, with an entry for each chain.

    Parameters
    ----------
    model : HMM, InputOutputHMM or FactorialHMM
        The model whose states are wanted.
    max_lag : int, optional
        A step that is still undecided this many steps later is decided by the best path so far. Without it,
        memory grows for as long as the paths disagree.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.HMM(transition=[[0.9, 0.1], [0.1, 0.9]], emission=ssm.emissions.Poisson(rates=[1, 6]))
    >>> v = OnlineViterbi(model)
    >>> [v.step(y) for y in [0, 4, 1, 7, 5]], v.flush()
    ([[], [0], [], [0, 0], [1]], [1])
    """

    def __init__(
        self, model: HMM | FactorialHMM, max_lag: int | None = None, *, impossible: str = "error"
    ) -> None:
        self._filter = _BestFilter(model, impossible=impossible).link()
        self._max_lag = None if max_lag is None else whole("max_lag", max_lag)
        self._survivors = Survivors(model.n_states)

    @property
    def model(self) -> HMM | FactorialHMM:
        """The model whose states are decoded."""
        return self._filter.model

    @property
    def pending(self) -> int:
        """How many steps are undecided."""
        return len(self._survivors)

    def step(self, y: Observations, dt: Times = None, u: Numbers = None) -> list[Label]:
        """Take in an observation.

        Parameters
        ----------
        y : float, symbol or array of shape (m,)
            The observation, or None if it is missing.
        dt : int, optional
            How many steps to move on, 1 by default.
        u : array of shape (p,), optional
            The input of this step.

        Returns
        -------
        list
            The next states of the path that are now decided. There may be none.
        """
        decided = self._survivors.grow(self._filter.step(y, dt, u))
        if self._max_lag is not None and len(self._survivors) > self._max_lag:
            decided += self._force(self._survivors.roots(), 1)
        return self._labelled(decided)

    def flush(self) -> list[Label]:
        """The rest of the best path so far. The stream may then go on."""
        return self._labelled(
            self._force(np.arange(self.model.n_states), self.pending) if self.pending else []
        )

    def _labelled(self, states: list[int]) -> list[Label]:
        if not states or isinstance(self.model, HMM):
            return list(states)
        return list(map(tuple, self._filter.label(np.array(states)).tolist()))

    def _force(self, roots: Integers, count: int) -> list[int]:
        scores = self._filter.scores()
        best = int(scores.argmax())
        # Where some moves are impossible, what follows must follow on from what was given out.
        if self.model._has_impossible_moves:
            self._filter.set_scores(np.where(roots == roots[best], scores, scores - _PENALTY))
        return self._survivors.take(best, count)

    def _state(self) -> State:
        return {
            "filter": self._filter._state(),
            "max_lag": self._max_lag,
            "levels": self._survivors.contents(),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = _BestFilter._from_state(state["filter"])
        decoder = cls(f.model, state["max_lag"], **Driver(f).options())
        decoder._filter = f.link()
        decoder._survivors.fill(state["levels"])
        return decoder

    def __repr__(self) -> str:
        steps = self._filter.estimate.step + 1
        return f"<OnlineViterbi after {steps:,} steps, {self.pending:,} undecided, of {self.model!r}>"
