"""Linear Gaussian models, of which a Markov chain picks one at each step."""

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._arguments import inputs, intervals, show
from .._kernels.hmm import Chain, MatrixChain, TimedChain
from .._kernels.kalman import Dynamics
from .._kernels.switching import BlockDynamics
from .._types import Floats, Integers, Numbers, Times
from ..errors import InvalidValueError, NumericalError
from . import checks, markov
from . import markov_time as timing
from .base import Model
from .gaussian.linear import KernelForm, LinearGaussian
from .sampling import whole_intervals

MAX_REGIMES = 100


class Switching(Model):
    """A regime that is one of K, with `transition[i, j]` = p(next is j | now is i), and a model for each.

    By default the `regimes` run side by side as independent chains, and the regime picks the one that is
    observed. The state is theirs, one after another. With `shared_state=True` there is one state, which
    moves into each step and is observed there by the model of that step's regime.

    `initial` is the distribution of the first regime, uniform if left out. If every regime is a named
    model then `dt` may be any number, and `transition` is for one unit of time.

    >>> import streamssm as ssm
    >>> regimes = [ssm.constant_velocity(process_var=q, measurement_var=1) for q in (0.01, 10)]
    >>> Switching(transition=[[0.9, 0.1], [0.3, 0.7]], regimes=regimes, shared_state=True).stationary()
    array([0.75, 0.25])
    """

    kind = "switching"
    _KEYWORDS = ("initial", "transition", "regimes", "shared_state")

    initial: Floats
    transition: Floats
    regimes: tuple[LinearGaussian, ...]
    shared_state: bool

    def __init__(
        self,
        *,
        transition: Numbers,
        regimes: Iterable[LinearGaussian],
        initial: Numbers = None,
        shared_state: bool = False,
    ) -> None:
        if not isinstance(shared_state, bool | np.bool_):
            raise InvalidValueError(f"shared_state must be True or False, got {show(shared_state)}")
        transition = checks.square("transition", transition, MAX_REGIMES)
        count = len(transition)
        initial = np.full(count, 1 / count) if initial is None else initial
        regimes = _regimes(regimes, count, shared_state)
        self._set(
            initial=checks.probabilities(
                "initial", checks.vector("initial", initial, count, "as transition does")
            ),
            transition=checks.probabilities("transition", transition),
            regimes=regimes,
            shared_state=bool(shared_state),
            _continuous=all(regime._continuous for regime in regimes),
        )
        checks.limit("regimes", self.n_states, checks.MAX_LINEAR_SIZE, "states")

    @property
    def n_regimes(self) -> int:
        return len(self.regimes)

    @property
    def n_states(self) -> int:
        """The size of the continuous state."""
        return self.state_slices[-1].stop

    @property
    def n_observed(self) -> int:
        return self.regimes[0].n_observed

    @property
    def n_inputs(self) -> int:
        return max(regime.n_inputs for regime in self.regimes)

    @cached_property
    def state_slices(self) -> tuple[slice, ...]:
        """For each regime, which components of the state are its own."""
        if self.shared_state:
            return (slice(0, self.regimes[0].n_states),) * self.n_regimes
        edges = itertools.accumulate((regime.n_states for regime in self.regimes), initial=0)
        return tuple(itertools.starmap(slice, itertools.pairwise(edges)))

    def stationary(self) -> Floats:
        """The long-run share of time in each regime. An error if that depends on the start."""
        return markov.stationary(self.transition)

    @cached_property
    def _events(self) -> tuple[Floats | None, float]:
        return timing.events(self.transition)

    def _chain(self) -> Chain:
        return (
            TimedChain(self.transition, *self._events) if self._continuous else MatrixChain(self.transition)
        )

    def _intervals(self, dt: Times, count: int) -> Floats | None:
        return (intervals if self._continuous else whole_intervals)(dt, count)

    def _dynamics(self) -> list[Dynamics]:
        """How the whole state moves in each regime."""
        own = [KernelForm(regime).dynamics() for regime in self.regimes]
        return own if self.shared_state else [BlockDynamics(own)] * len(own)

    def _side_by_side(self, beliefs: list[Floats]) -> Floats:
        """Rows of flat beliefs about the whole state, from those of the chains."""
        n, count = self.n_states, len(beliefs[0])
        whole = np.zeros((count, n + 2, n))
        for own, belief in zip(self.state_slices, beliefs, strict=True):
            size = own.stop - own.start
            rows = belief[:, : size * (size + 2)].reshape(count, size + 2, size)
            whole[:, :2, own], whole[:, 2:][:, own, own] = rows[:, :2], rows[:, 2:]
        return whole.reshape(count, n * (n + 2))

    @cached_property
    def _first_belief(self) -> Floats:
        """The regimes' probabilities, and the belief about the state in each."""
        beliefs = [KernelForm(regime).first_belief for regime in self.regimes]
        if not self.shared_state:
            beliefs = [self._side_by_side([belief[None] for belief in beliefs])[0]] * self.n_regimes
        return np.concatenate([self.initial, *beliefs])

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        if self.shared_state:
            return max(self.regimes, key=lambda regime: regime._continuous)._state_names(columns)
        return [
            f"chain{index}_{name}"
            for index, regime in enumerate(self.regimes)
            for name in regime._state_names(columns)
        ]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """A row of the states ends with the regime."""
        dts, us, n = self._intervals(dt, steps), inputs(u, steps, self.n_inputs), self.n_states
        path = self._chain().simulate(
            self.initial, -1 if after is None else int(after[n]), rng.random(steps), dts
        )
        states = self._sample_states(path, rng, dts, us, None if after is None else after[:n].copy())
        if not np.isfinite(states).all():
            raise NumericalError(f"the state overflows within {steps:,} steps: a transition is explosive")
        ys = rng.standard_normal((steps, self.n_observed))
        for index, (regime, own) in enumerate(zip(self.regimes, self.state_slices, strict=True)):
            rows = path == index
            offset, variances, *loadings = KernelForm(regime).measurement_noise.reshape(-1, self.n_observed)
            noise = (ys[rows] * np.sqrt(variances)) @ np.transpose(loadings)
            ys[rows] = states[rows, own] @ regime.emission.T + offset + noise
        return np.column_stack([states, path]), ys

    def _sample_states(
        self,
        path: Integers,
        rng: "np.random.Generator",
        dts: Floats | None,
        us: Floats | None,
        before: Numbers,
    ) -> Floats:
        states, dynamics = rng.standard_normal((len(path), self.n_states)), self._dynamics()
        firsts = self._first_belief[self.n_regimes :].reshape(self.n_regimes, -1)
        for start, stop in itertools.pairwise([*np.flatnonzero(np.diff(path, prepend=-1)), len(path)]):
            rows, moving = slice(start, stop), dynamics[path[start]]
            states[rows] = moving.simulate(
                firsts[path[start]],
                before,
                states[rows],
                None if dts is None else dts[rows],
                us[rows] if us is not None and moving.n_inputs else None,
            )
            before = states[stop - 1]
        return states


def widened(model: Switching, index: int, emission: Floats) -> Floats:
    """A regime's emission matrix, with a column for each component of the whole state."""
    wide = np.zeros((len(emission), model.n_states))
    wide[:, model.state_slices[index]] = emission
    return wide


def _regimes(given: object, count: int, shared: bool) -> tuple[LinearGaussian, ...]:
    if not isinstance(given, Iterable) or isinstance(given, str | dict):
        raise InvalidValueError(f"regimes must be a list of linear Gaussian models, got {show(given)}")
    regimes = tuple(given)
    if len(regimes) != count:
        raise InvalidValueError(
            f"regimes must have {count} models, as transition has rows, got {len(regimes)}"
        )
    for index, regime in enumerate(regimes):
        if not isinstance(regime, LinearGaussian):
            raise InvalidValueError(f"regimes[{index}] must be a linear Gaussian model, got {show(regime)}")
        if KernelForm(regime).logarithmic or (KernelForm(regime).patterned and regime.n_inputs):
            raise InvalidValueError(
                f"regimes[{index}] cannot be a structural model with regressors or in logarithms"
            )
    _require_alike([it.n_observed for it in regimes], "observe the same number of components")
    _require_alike([it.n_inputs for it in regimes if it.n_inputs], "take the same number of inputs, or none")
    if shared:
        _require_alike([it.n_states for it in regimes], "have the same number of states, to share them")
    return regimes


def _require_alike(sizes: list[int], need: str) -> None:
    if len(set(sizes)) > 1:
        raise InvalidValueError(f"all regimes must {need}, got {', '.join(map(str, sizes))}")
