"""Models that are given by functions."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._arguments import intervals, show, whole
from .._kernels.ud import factor
from .._types import Array, Floats, Numbers, Times
from ..errors import InvalidValueError
from . import checks
from .base import Model
from .functions import Context, Function, Map, bind, components, drawn, read_inputs, require_finite, wrapped
from .gaussian.linear import for_states, initial_covariance
from .gaussian.maps import Move, System

MAX_REPEATS = 10_000
After = tuple[int, Array] | None
StateNames = str | Sequence[str] | None


class Samplers(NamedTuple):
    """All that a particle filter or a simulation asks of a model. A `System` has the same attributes."""

    sample_initial: Function
    sample_transition: Function
    log_emission: Function
    sample_emission: Function | None
    state_angles: tuple[int, ...] = ()
    log_transition: Function | None = None
    proposal: Function | None = None
    any_interval: bool = False  # whether those two can see dt; if not, they are for dt = 1


class _Functional(Model):
    """A size that the model does not state is not an attribute."""

    _continuous = True
    state_names: tuple[str, ...] | None = None

    def _all_keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name, None) for name in self._KEYWORDS}

    def _set_sizes(self, **sizes: int | None) -> None:
        for name, size in sizes.items():
            if size is not None:
                self._set(**{name: whole(name, size, int(name == "n_observed"))})

    def _set_names(self, names: StateNames, size: int | None = None) -> None:
        if names is None:
            return
        names = (names,) if isinstance(names, str) else names
        good = isinstance(names, list | tuple) and all(isinstance(name, str) and name for name in names)
        if not good or len(set(names)) != (size or len(names)):
            raise InvalidValueError(
                f"state_names must be a different name for each component of the state, got {show(names)}"
            )
        self._set(state_names=tuple(names))

    def _samplers(self) -> Samplers | System:
        raise NotImplementedError

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        size = np.size(self._samplers().sample_initial(np.random.default_rng(0), 1))
        given = self.state_names or ()
        return list(given) if len(given) == size else [f"z{index}" for index in range(size)]

    def _resume(self, states: Array, ys: Array, after: After) -> tuple[int, Array]:
        """What a sample that follows this one comes `after`: the count of steps so far, and the last state."""
        return len(states) + (0 if after is None else after[0]), states[-1].copy()

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: After = None
    ) -> tuple[Array, Array]:
        parts = self._samplers()
        if parts.sample_emission is None:
            raise InvalidValueError("observations cannot be drawn from a model that has no sample_emission")
        dts, us = intervals(dt, steps), read_inputs(u, steps, getattr(self, "n_inputs", None))
        z = drawn("sample_initial", parts.sample_initial(rng, 1), 1)
        require_finite("sample_initial", z)
        first, z = (0, z) if after is None else (after[0], np.reshape(after[1], z.shape))
        states: list[Array] = []
        ys: list[Array] = []
        for step in range(steps):
            context = Context(first + step, 1.0 if dts is None else float(dts[step]), us[step])
            if context.dt > 0 and context.step:
                z = drawn("sample_transition", parts.sample_transition(rng, z.copy(), context), 1, z.size)
                require_finite("sample_transition", z)
            size = np.size(ys[0]) if ys else getattr(self, "n_observed", None)
            ys.append(
                drawn("sample_emission", parts.sample_emission(rng, z.copy(), context), 1, size)[0].copy()
            )
            states.append(z.flatten())
        path = np.array(states).reshape(steps, z.size)
        for index in parts.state_angles:
            path[:, index] = wrapped(path[:, index])
        return path, np.array(ys) if steps else np.empty((0, getattr(self, "n_observed", 1)))


class Nonlinear(_Functional):
    """Any model that can be simulated forwards and scored, by functions of all N particles at once:

        sample_initial(rng, N)                 the first states, of shape (N,) or (N, n)
        sample_transition(rng, z, context)     the next states, in the same shape
        log_emission(y, z, context)            log p(y | z), of shape (N,)
        sample_emission(rng, z, context)       an observation for each; only to sample and to forecast

    `context` has `step`, `dt` and `u`. A function may leave it out, or take those by name instead. All randomness
    must come from `rng`.

    Parameters
    ----------
    sample_initial : callable
        Draws the first states.
    sample_transition : callable
        Draws the next states. One that cannot see `dt` is applied `dt` times.
    log_emission : callable
        Scores `y`, which is a float or a vector, as it was given, with NaN for a missing component.
    sample_emission : callable, optional
        Draws observations.
    log_transition : callable, optional
        `log_transition(new, z, context)` is log p(new | z) for each pair of rows, with its constants. `smooth`
        needs it, and so does a proposal.
    proposal : callable, optional
        `proposal(rng, z, y, context)` draws the next states with the observation in view, and returns them and
        the log density of each draw. A `ParticleFilter` then uses it in place of `sample_transition`.
    n_observed, n_inputs : int, optional
        If stated, a `y` or `u` of another size is refused.
    state_names : list of str, optional
        What tables of results call the components of the state.

    Raises
    ------
    InvalidValueError
        If a function does not take these arguments, or there is a `proposal` and no `log_transition`.

    Examples
    --------
    >>> import streamssm as ssm
    >>> walk = Nonlinear(
    ...     sample_initial=lambda rng, n: rng.normal(size=n),
    ...     sample_transition=lambda rng, z, dt: rng.normal(z, dt**0.5),
    ...     log_emission=lambda y, z: -abs(y - z) - np.log(2),
    ... )
    >>> ssm.ParticleFilter(walk).step_many([1, 2, 3, 3, 3]).mean[-1].round()
    array([3.])
    """

    kind = "nonlinear"
    _KEYWORDS: ClassVar[tuple[str, ...]] = (
        *("sample_initial", "sample_transition", "log_emission", "sample_emission"),
        *("log_transition", "proposal"),
        *("n_observed", "n_inputs", "state_names"),
    )

    sample_initial: Function
    sample_transition: Function
    log_emission: Function
    sample_emission: Function | None
    log_transition: Function | None
    proposal: Function | None
    n_observed: int
    n_inputs: int
    _bound: Samplers

    def __init__(
        self,
        *,
        sample_initial: Function,
        sample_transition: Function,
        log_emission: Function,
        sample_emission: Function | None = None,
        log_transition: Function | None = None,
        proposal: Function | None = None,
        n_observed: int | None = None,
        n_inputs: int | None = None,
        state_names: StateNames = None,
    ) -> None:
        start = bind("sample_initial", sample_initial, "rng", "n")
        if start[1]:
            raise InvalidValueError("sample_initial must be a function of (rng, n), with no context")
        move, moving = bind("sample_transition", sample_transition, "rng", "z")
        score, scoring = bind("log_emission", log_emission, "y", "z")
        draw = None if sample_emission is None else bind("sample_emission", sample_emission, "rng", "z")[0]
        if proposal is not None and log_transition is None:
            raise InvalidValueError("a proposal needs log_transition, to weigh its draws")
        density, seen = (
            (None, set()) if log_transition is None else bind("log_transition", log_transition, "new", "z")
        )
        guide, guiding = (None, seen) if proposal is None else bind("proposal", proposal, "rng", "z", "y")
        move = move if "dt" in moving else _repeated(move)
        self._set(
            log_transition=log_transition,
            proposal=proposal,
            sample_initial=sample_initial,
            sample_transition=sample_transition,
            log_emission=log_emission,
            sample_emission=sample_emission,
            _bound=Samplers(sample_initial, move, score, draw, (), density, guide, "dt" in seen & guiding),
            _continuous=self._continuous and "dt" in moving,
        )
        self._set_sizes(n_observed=n_observed, n_inputs=_inputs(n_inputs, moving | scoring))
        self._set_names(state_names)

    def _samplers(self) -> Samplers:
        return self._bound


def _repeats(dt: float, remedy: str) -> int:
    if dt % 1 or dt > MAX_REPEATS:
        raise InvalidValueError(
            f"dt must be a whole number up to {MAX_REPEATS:,} for a model that moves in steps, got {show(dt)}; "
            f"for any other, {remedy}"
        )
    return int(dt)


def _repeated(move: Function) -> Function:
    def sample_transition(rng: "np.random.Generator", z: Array, context: Context) -> Array:
        for _ in range(_repeats(context.dt, "let sample_transition take dt")):
            z = move(rng, z, context)
        return z

    return sample_transition


def _inputs(stated: int | None, seen: set[str]) -> int | None:
    """An input that no function can see is refused rather than ignored."""
    return 0 if stated is None and "u" not in seen else stated


class NonlinearGaussian(_Functional):
    """A state z and an observation y, with n and m components:

        z[0] ~ N(initial_mean, initial_cov)
        z[t] = transition(z[t-1]) + N(0, transition_cov)
        y[t] = emission(z[t]) + N(0, emission_cov)

    After z, any function may take a `context`, which has `step`, `dt` and `u`, or those by name.

    Parameters
    ----------
    transition : callable or array of shape (n, n)
        A function of one state, of shape (n,), or a matrix.
    transition_cov : array of shape (n, n) or callable
        With a matrix the model moves in whole steps, and `dt=3` applies it three times. With a function of `dt`
        or the context, one move covers any `dt`.
    emission : callable or array of shape (m, n)
        A function of one state, or a matrix.
    emission_cov : array of shape (m, m)
    initial_mean : array of shape (n,)
    initial_cov : array of shape (n, n) or "diffuse"
    transition_jacobian, emission_jacobian : callable, optional
        Functions of one state, of shapes (n, n) and (m, n). Differences serve where they are not given.
    state_angles, emission_angles : int or list of int, optional
        The components that are angles in radians.
    vectorized : bool
        Whether `transition` and `emission` take a state in each row and return a row for each, which a particle
        filter needs to be fast.
    n_inputs : int, optional
        If stated, a `u` of another size is refused.
    state_names : list of str, optional
        What tables of results call the components of the state.

    Raises
    ------
    InvalidValueError
        If the shapes disagree, a covariance is not one, or a function does not take these arguments.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = NonlinearGaussian(
    ...     transition=1, transition_cov=0, emission=np.exp, emission_cov=1, initial_mean=0, initial_cov=1
    ... )
    >>> ssm.ExtendedKalmanFilter(model).step(2).mean.round(6)
    array([0.5])
    """

    kind = "nonlinear_gaussian"
    _KEYWORDS: ClassVar[tuple[str, ...]] = (
        *("transition", "transition_cov", "emission", "emission_cov", "initial_mean", "initial_cov"),
        *("transition_jacobian", "emission_jacobian", "state_angles", "emission_angles"),
        *("vectorized", "n_inputs", "state_names"),
    )

    transition: Function | Numbers
    transition_cov: Function | Numbers
    emission: Function | Numbers
    emission_cov: Floats
    initial_mean: Floats
    initial_cov: Floats
    transition_jacobian: Function | None
    emission_jacobian: Function | None
    state_angles: tuple[int, ...] | None
    emission_angles: tuple[int, ...] | None
    vectorized: bool
    n_states: int
    n_observed: int
    n_inputs: int
    _maps: tuple[Map, Map]
    _noise: Any  # a flat belief, or a function of the context that returns a covariance

    def __init__(
        self,
        *,
        transition: Function | Numbers,
        transition_cov: Function | Numbers,
        emission: Function | Numbers,
        emission_cov: Numbers,
        initial_mean: Numbers,
        initial_cov: Numbers,
        transition_jacobian: Function | None = None,
        emission_jacobian: Function | None = None,
        state_angles: int | Sequence[int] | None = None,
        emission_angles: int | Sequence[int] | None = None,
        vectorized: bool = False,
        n_inputs: int | None = None,
        state_names: StateNames = None,
    ) -> None:
        n = checks.numbers("initial_mean", initial_mean).size
        checks.limit("initial_mean", n, checks.MAX_LINEAR_SIZE, "components")
        m = len(checks.square("emission_cov", emission_cov, checks.MAX_LINEAR_SIZE))
        state_angles = components("state_angles", state_angles, n)
        emission_angles = components("emission_angles", emission_angles, m)
        move = Map("transition", transition, (n, n), transition_jacobian, state_angles, bool(vectorized))
        sense = Map("emission", emission, (m, n), emission_jacobian, emission_angles, bool(vectorized))
        seen = move.sees | sense.sees
        noise: Function | Floats
        if callable(transition_cov):
            noise, more = bind("transition_cov", transition_cov)
            seen |= more
        else:
            transition_cov = checks.covariance("transition_cov", transition_cov, n, for_states(n))
            noise = factor(0, transition_cov)
        self._set(
            transition=transition if move.matrix is None else move.matrix,
            transition_cov=transition_cov,
            emission=emission if sense.matrix is None else sense.matrix,
            emission_cov=checks.covariance("emission_cov", emission_cov, m, ""),
            initial_mean=checks.vector("initial_mean", initial_mean, n, "as a vector"),
            initial_cov=initial_covariance(initial_cov, n),
            transition_jacobian=transition_jacobian,
            emission_jacobian=emission_jacobian,
            state_angles=state_angles,
            emission_angles=emission_angles,
            vectorized=bool(vectorized),
            _continuous=callable(noise),
            _maps=(move, sense),
            _noise=noise,
        )
        self._set_sizes(n_states=n, n_observed=m, n_inputs=_inputs(n_inputs, seen))
        self._set_names(state_names, n)

    def _moves(self, context: Context) -> Iterator[Move]:
        if self._continuous:
            n = self.n_states
            cov = checks.covariance("what transition_cov returns", self._noise(context), n, for_states(n))
            yield Move(self._maps[0], factor(0, cov), context)
            return
        count = _repeats(context.dt, "make transition_cov a function of dt")
        yield from [Move(self._maps[0], self._noise, context._replace(dt=1.0))] * count

    def _system(self) -> System:
        first, noise = factor(self.initial_mean, self.initial_cov), factor(0, self.emission_cov)
        return System(first, self._moves, self._maps[1], noise, self.state_angles or ())

    def _samplers(self) -> System:
        return self._system()
