"""Gaussian models, of which a Markov chain picks one at each step."""

import itertools
from collections.abc import Iterable, Sequence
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
from .functions import Context
from .gaussian.linear import KernelForm, LinearGaussian
from .gaussian.maps import system_of
from .nonlinear import NonlinearGaussian
from .sampling import whole_intervals

MAX_REGIMES = 100
Regime = LinearGaussian | NonlinearGaussian


class Switching(Model):
    """A regime that is one of K, with `transition[i, j]` = p(next is j | now is i), and a model for each.

    By default the `regimes` run side by side as independent chains, and the regime picks the one that is
    observed. The state is theirs, one after another. With `shared_state=True` there is one state, which
    moves into each step and is observed there by the model of that step's regime.

    Regimes that share the state may be nonlinear, and may differ in size. The shared state then has every
    component that any of them has, and a regime's move sets those that it lacks to zero. Components are matched by
    their place, except that one beyond the smallest regime's is matched by its name if the model has `state_names`.

    Parameters
    ----------
    transition : array of shape (K, K)
        Its rows sum to one. If every regime takes any `dt`, so does the model, and this is for one unit of time.
    regimes : list of K models
        Linear Gaussian ones, or with a shared state also nonlinear Gaussian ones. All observe m components.
    initial : array of shape (K,), optional
        The distribution of the first regime, uniform if left out.
    shared_state : bool

    Raises
    ------
    InvalidValueError
        If the regimes do not go together, or a distribution is not one.

    Examples
    --------
    >>> import streamssm as ssm
    >>> regimes = [ssm.constant_velocity(process_var=q, measurement_var=1) for q in (0.01, 10)]
    >>> Switching(transition=[[0.9, 0.1], [0.3, 0.7]], regimes=regimes, shared_state=True).stationary()
    array([0.75, 0.25])
    """

    kind = "switching"
    _KEYWORDS = ("initial", "transition", "regimes", "shared_state")

    initial: Floats
    transition: Floats
    regimes: tuple[Regime, ...]
    shared_state: bool

    def __init__(
        self,
        *,
        transition: Numbers,
        regimes: Iterable[Regime],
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
        """K."""
        return len(self.regimes)

    @property
    def n_states(self) -> int:
        """The size of the continuous state."""
        return self.state_slices[-1].stop

    @property
    def n_observed(self) -> int:
        """The size of an observation."""
        return self.regimes[0].n_observed

    @property
    def n_inputs(self) -> int:
        """The size of `u`, which is 0 if no regime takes one."""
        return max(map(_inputs_of, self.regimes))

    @cached_property
    def state_slices(self) -> tuple[slice, ...]:
        """For each regime, which components of the state it moves. With a shared state that is all of them."""
        if self.shared_state:
            return (slice(0, max(places[-1] for places in self.state_indices) + 1),) * self.n_regimes
        edges = itertools.accumulate((regime.n_states for regime in self.regimes), initial=0)
        return tuple(itertools.starmap(slice, itertools.pairwise(edges)))

    @cached_property
    def state_indices(self) -> tuple[tuple[int, ...], ...]:
        """For each regime, where its own components lie in the state."""
        if self.shared_state:
            return _shared_places(self.regimes)
        return tuple(tuple(range(own.start, own.stop)) for own in self.state_slices)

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
        """How the whole state moves in each regime, if they are linear and alike."""
        own = [KernelForm(regime).dynamics() for regime in linear_regimes(self, "this")]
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
        beliefs = [
            KernelForm(it).first_belief if isinstance(it, LinearGaussian) else system_of(it).first
            for it in self.regimes
        ]
        if self.shared_state:
            beliefs = [_padded(*it, self.n_states) for it in zip(beliefs, self.state_indices, strict=True)]
        else:
            beliefs = [self._side_by_side([belief[None] for belief in beliefs])[0]] * self.n_regimes
        return np.concatenate([self.initial, *beliefs])

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        if self.shared_state:
            names: dict[int, str] = {}
            for index in sorted(range(self.n_regimes), key=lambda it: not self.regimes[it]._continuous):
                own = self.regimes[index]._state_names(columns)
                names = dict(zip(self.state_indices[index], own, strict=True)) | names
            return [names[place] for place in range(self.n_states)]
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
        if not is_uniform(self):
            return self._sample_unlike(path, rng, dts, us, None if after is None else after[:n])
        states = self._sample_states(path, rng, dts, us, None if after is None else after[:n].copy())
        if not np.isfinite(states).all():
            raise NumericalError(f"the state overflows within {steps:,} steps: a transition is explosive")
        ys = rng.standard_normal((steps, self.n_observed))
        for index, (regime, own) in enumerate(zip(self.regimes, self.state_slices, strict=True)):
            assert isinstance(regime, LinearGaussian)
            rows = path == index
            offset, variances, *loadings = KernelForm(regime).measurement_noise.reshape(-1, self.n_observed)
            noise = (ys[rows] * np.sqrt(variances)) @ np.transpose(loadings)
            ys[rows] = states[rows, own] @ regime.emission.T + offset + noise
        return np.column_stack([states, path]), ys

    def _sample_unlike(
        self,
        path: Integers,
        rng: "np.random.Generator",
        dts: Floats | None,
        us: Floats | None,
        before: Numbers,
    ) -> tuple[Floats, Floats]:
        systems = list(map(system_of, self.regimes))
        states, ys = np.zeros((len(path), self.n_states)), np.empty((len(path), self.n_observed))
        for step, index in enumerate(path):
            system, places = systems[index], list(self.state_indices[index])
            size = _inputs_of(self.regimes[index])
            u = None if not size else np.zeros(size) if us is None else us[step]
            context = Context(step, 1.0 if dts is None else float(dts[step]), u)
            if before is None:
                states[step, places] = system.sample_initial(rng, 1)
            elif context.dt > 0:
                states[step, places] = system.sample_transition(rng, before[None, places], context)
            else:
                states[step] = before
            before = states[step]
            ys[step] = system.sample_emission(rng, before[None, places], context)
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


def is_uniform(model: Switching) -> bool:
    """Whether all regimes are linear, and all of one size if they share the state."""
    alike = not model.shared_state or len({regime.n_states for regime in model.regimes}) == 1
    return alike and all(isinstance(regime, LinearGaussian) for regime in model.regimes)


def linear_regimes(model: Switching, purpose: str) -> tuple[LinearGaussian, ...]:
    """The regimes, for a `purpose` that needs them to be linear and alike."""
    if not is_uniform(model):
        raise InvalidValueError(f"{purpose} needs linear regimes, all of one size if they share the state")
    return tuple(regime for regime in model.regimes if isinstance(regime, LinearGaussian))


def _inputs_of(regime: Regime) -> int:
    return getattr(regime, "n_inputs", 0)


def _padded(belief: Floats, places: Sequence[int], n: int) -> Floats:
    """A flat belief about the components at `places`, as one about all n, with the rest at zero."""
    size = len(places)
    rows, whole = belief.reshape(size + 2, size), np.vstack([np.zeros((2, n)), np.eye(n)])
    whole[np.ix_([0, 1, *(2 + place for place in places)], places)] = rows
    return whole.ravel()


def _shared_places(regimes: Sequence[Regime]) -> tuple[tuple[int, ...], ...]:
    least = min(regime.n_states for regime in regimes)
    keys: list[list[int | str]] = []
    for regime in regimes:
        names = getattr(regime, "state_names", None)
        keys.append([names[it] if names and it >= least else it for it in range(regime.n_states)])
    found = list(dict.fromkeys(itertools.chain(*keys)))
    order = sorted(found, key=lambda key: key if isinstance(key, int) else len(found))
    places = tuple(tuple(map(order.index, own)) for own in keys)
    if any(list(own) != sorted(own) for own in places):
        raise InvalidValueError("regimes must list the components that they share in the same order")
    return places


def _regimes(given: object, count: int, shared: bool) -> tuple[Regime, ...]:
    if not isinstance(given, Iterable) or isinstance(given, str | dict):
        raise InvalidValueError(f"regimes must be a list of linear Gaussian models, got {show(given)}")
    regimes = tuple(given)
    if len(regimes) != count:
        raise InvalidValueError(
            f"regimes must have {count} models, as transition has rows, got {len(regimes)}"
        )
    for index, regime in enumerate(regimes):
        if shared and isinstance(regime, NonlinearGaussian):
            if regime.state_angles:
                raise InvalidValueError(f"regimes[{index}] cannot have state_angles, which cannot be merged")
        elif not isinstance(regime, LinearGaussian):
            raise InvalidValueError(
                f"regimes[{index}] must be a linear Gaussian model, got {show(regime)}; with shared_state=True it may "
                "be a nonlinear Gaussian one"
            )
        elif KernelForm(regime).logarithmic or (KernelForm(regime).patterned and regime.n_inputs):
            raise InvalidValueError(
                f"regimes[{index}] cannot be a structural model with regressors or in logarithms"
            )
    _require_alike([it.n_observed for it in regimes], "observe the same number of components")
    _require_alike([it for it in map(_inputs_of, regimes) if it], "take the same number of inputs, or none")
    patterned = any(isinstance(it, LinearGaussian) and KernelForm(it).patterned for it in regimes)
    if shared and patterned:
        _require_alike(
            [it.n_states for it in regimes], "have the same number of states, if one is structural"
        )
    return regimes


def _require_alike(sizes: list[int], need: str) -> None:
    if len(set(sizes)) > 1:
        raise InvalidValueError(f"all regimes must {need}, got {', '.join(map(str, sizes))}")
