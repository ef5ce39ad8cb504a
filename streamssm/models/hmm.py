"""The hidden Markov model."""

from collections.abc import Hashable
from functools import cached_property
from typing import Self

import numpy as np

from .._arguments import fraction, inputs, show, whole
from .._kernels.hmm import Chain, MatrixChain
from .._types import Array, Floats, Integers, Numbers, Times
from ..errors import InvalidValueError
from . import checks, lags, markov
from .base import Model
from .emissions import Autoregressive, Categorical, Emission, Independent, Regression
from .emissions.independent import layout
from .emissions.regression import RegressionForm
from .sampling import whole_intervals

After = int | tuple[int, Floats] | None  # the state that a sample follows, with any earlier values


class HMM(Model):
    """A hidden Markov model: a state that is one of K, and is seen only through what it emits.

    Parameters
    ----------
    transition : array of shape (K, K)
        `transition[i, j]` is the probability that state j follows state i, so rows sum to one.
    emission : Emission
        How each state is observed; see `streamssm.emissions`.
    initial : array of shape (K,), optional
        The distribution of the first state, uniform if left out.

    Raises
    ------
    InvalidValueError
        If the sizes disagree, or probabilities do not sum to one.

    References
    ----------
    Rabiner (1989), "A tutorial on hidden Markov models and selected applications in speech recognition".

    Examples
    --------
    >>> from streamssm import emissions
    >>> HMM(transition=[[0.9, 0.1], [0.3, 0.7]], emission=emissions.Poisson(rates=[2, 9])).stationary()
    array([0.75, 0.25])
    """

    kind = "hmm"
    _KEYWORDS = ("initial", "transition", "emission")

    initial: Floats
    transition: Floats
    emission: Emission

    def __init__(self, *, transition: Numbers, emission: Emission, initial: Numbers = None) -> None:
        transition = checks.square("transition", transition, checks.MAX_DISCRETE_STATES)
        n = len(transition)
        if _count_states(emission) != n:
            raise InvalidValueError(
                f"emission must have {n} states, as transition does, got {emission.n_states}"
            )
        initial = np.full(n, 1 / n) if initial is None else initial
        self._set(
            initial=checks.probabilities(
                "initial", checks.vector("initial", initial, n, "as transition does")
            ),
            transition=checks.probabilities("transition", transition),
            emission=emission,
        )

    @classmethod
    def left_to_right(cls, emission: Emission, *, stay: float = 0.9, max_jump: int = 1) -> Self:
        """Starts in state 0, and moves only forward, by up to `max_jump` states. The last state is kept.

        Parameters
        ----------
        emission : Emission
            It sets the number of states.
        stay : float
            The probability of staying. The states in reach share the rest equally.
        max_jump : int
            How far one move may go.

        Returns
        -------
        HMM
        """
        n = _count_states(emission)
        transition = _band(n, stay, 0, whole("max_jump", max_jump, 1))
        return cls(initial=np.eye(1, n)[0], transition=transition, emission=emission)

    @classmethod
    def banded(cls, emission: Emission, *, stay: float = 0.9, max_jump: int = 1) -> Self:
        """Starts anywhere, and moves by up to `max_jump` states in either direction.

        Parameters
        ----------
        emission : Emission
            It sets the number of states.
        stay : float
            The probability of staying. The states in reach share the rest equally.
        max_jump : int
            How far one move may go.

        Returns
        -------
        HMM
        """
        reach = whole("max_jump", max_jump, 1)
        return cls(transition=_band(_count_states(emission), stay, reach, reach), emission=emission)

    @property
    def n_states(self) -> int:
        """The number of states, K."""
        return len(self.initial)

    def stationary(self) -> Floats:
        """The long-run share of time in each state. An error if that depends on the start."""
        return markov.stationary(self.transition)

    @property
    def n_observed(self) -> int:
        """The size of an observation. An emission of one's own need not have it."""
        return self.emission.n_observed  # type: ignore[attr-defined]

    @property
    def n_inputs(self) -> int:
        """The size of the input `u`, which is 0 if the model takes none."""
        return self.emission.n_inputs if isinstance(self.emission, Regression) else 0

    @property
    def _symbols(self) -> tuple[Hashable, ...] | dict[int, tuple[Hashable, ...]] | None:
        """The alphabet of the observation, or of each of its columns that has one."""
        if isinstance(self.emission, Independent):
            parts = layout(self.emission)
            return {at.start: part.symbols for part, at in parts if isinstance(part, Categorical)} or None
        return getattr(self.emission, "symbols", None)

    @cached_property
    def _has_impossible_moves(self) -> bool:
        return not self.transition.all()

    def _chain(self) -> Chain:
        return MatrixChain(self.transition)

    def _transition_under(self, u: Floats) -> Floats:
        return self.transition

    @property
    def _first_belief(self) -> Floats:
        return self.initial

    def _label(self, states: Integers) -> Integers:
        """The states of the chain, as the user knows them."""
        return states

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return ["state"]

    def _path(
        self, steps: int, rng: "np.random.Generator", dts: Floats | None, us: Floats | None, after: int | None
    ) -> Integers:
        chain, before = self._chain(), -1 if after is None else int(after)
        return chain.simulate(self.initial, before, rng.random(steps), dts, us if chain.n_inputs else None)

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: After = None
    ) -> tuple[Array, Array]:
        us, dts, emission = inputs(u, steps, self.n_inputs), whole_intervals(dt, steps), self.emission
        if isinstance(emission, Autoregressive):
            return self._sample_lagged(emission, steps, rng, dts, us, after)
        assert not isinstance(after, tuple)
        states = self._path(steps, rng, dts, us, after)
        if not isinstance(emission, Regression):
            return states, emission.sample(states, rng)
        form = RegressionForm(emission)
        ys = form.noise.sample(states, rng)
        return states, ys if us is None else ys + (form.slopes[states] @ us[:, :, None]).reshape(ys.shape)

    def _sample_lagged(
        self,
        emission: Autoregressive,
        steps: int,
        rng: "np.random.Generator",
        dts: Floats | None,
        us: Floats | None,
        after: After,
    ) -> tuple[Array, Array]:
        state, row = after if isinstance(after, tuple) else (after, None)
        (moves, spans), form = lags.unit_steps(dts, steps, state is None), RegressionForm(emission)
        states = self._path(len(moves), rng, moves, None if us is None else us.repeat(spans, axis=0), state)
        shocks = form.noise.sample(states, rng)
        row = self._resting_row(emission, states[0] if steps else 0) if row is None else row.copy()
        ys = lags.run(form.slopes, states, shocks.reshape(-1, emission.n_observed), moves, row)
        return states[spans.cumsum() - 1], ys.reshape(shocks.shape)[spans.cumsum() - 1]

    def _resting_row(self, emission: Autoregressive, state: int) -> Floats:
        """Values to start from: the long-run mean of the states that soon follow this one, taken together."""
        shares, form = np.eye(1, self.n_states, state)[0], RegressionForm(emission)
        for _ in range(20):
            shares = (shares + shares @ self.transition) / 2
        return lags.resting_row(np.tensordot(shares, form.slopes, 1), shares @ form.intercepts)

    def _resume(self, states: Array, ys: Array, after: After) -> After:
        """The `after` with which `_sample` goes on from these draws, which were one step apart."""
        if not isinstance(self.emission, Autoregressive):
            return states[-1]
        row = after[1] if isinstance(after, tuple) else self._resting_row(self.emission, states[0])
        return states[-1], np.concatenate([ys[::-1].ravel(), row])[: len(row)]


def _count_states(emission: object) -> int:
    if not isinstance(emission, Emission):
        raise InvalidValueError(f"emission must be a streamssm.emissions.Emission, got {show(emission)}")
    return whole("emission.n_states", getattr(emission, "n_states", None), 1, checks.MAX_DISCRETE_STATES)


def _band(n: int, stay: float, back: int, forward: int) -> Floats:
    """Stay with the given probability, and otherwise go to any state in reach."""
    stay = fraction("stay", stay)
    jump = np.arange(n) - np.arange(n)[:, None]
    moves = (jump >= -back) & (jump <= forward) & (jump != 0)
    count = moves.sum(axis=1)
    return moves * ((1 - stay) / np.maximum(count, 1))[:, None] + np.diag(np.where(count, stay, 1))
