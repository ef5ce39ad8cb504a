"""The particle filter."""

import copy
import math
import numbers
from typing import Self

import numpy as np

from ..._arguments import choice, floats, generator, listed, show, vector, whole
from ..._kernels.core import sizes_of
from ..._kernels.particle import RESAMPLERS, ParticleEstimate, parents, record_size, weigh
from ..._stateful import State
from ..._types import Array, Floats, Numbers, Observations, Seed, Times
from ...errors import ImpossibleObservationError, InvalidValueError, NumericalError
from ...models.functions import Context, bind, drawn, require_finite, returned
from ...models.gaussian.linear import LinearGaussian
from ...models.gaussian.maps import System, system_of
from ...models.nonlinear import Nonlinear, NonlinearGaussian, Samplers
from ..functional import FunctionalFilter
from .proposals import optimal_proposal
from .results import Ancestry, ParticleEstimates, ParticleForecast

MAX_PARTICLES = 10**8
_KEPT_BYTES = 2**27


class ParticleFilter(FunctionalFilter[ParticleEstimate, ParticleEstimates]):
    """p(z[t] | y[0..t]) as weighted draws. The exponential of `log_likelihood` is an unbiased estimate.

    By default it is the bootstrap filter, which draws each particle's next state blindly and then weighs it by
    the observation. For another sensor, `step` and `update` take `log_emission`, or for a Gaussian model
    `emission`, `emission_cov` and `emission_angles`. Quantiles and expectations of the results of `step_many` need
    the particles of every step, which are kept if they fit in 128 MiB, unless its `keep_particles` says otherwise.

    Parameters
    ----------
    model : Nonlinear, NonlinearGaussian or LinearGaussian
        A Gaussian one needs a finite `initial_cov` and a positive definite `emission_cov`.
    n_particles : int
    seed : int or numpy.random.Generator
    resampler : {"systematic", "stratified", "residual", "multinomial"}
    resample_below : float
        A step begins by resampling if the effective sample size is under this share of `n_particles`.
    impossible : {"error", "missing"}
        What an observation is that leaves every weight zero. As missing, it is flagged as an outlier.
    proposal : {"optimal"}, optional
        For a Gaussian model with a sharp sensor: `step` draws each next state given the observation too. A
        `Nonlinear` model brings its own `proposal`. After `predict` the states are drawn already, so an `update`
        only weighs them.

    Raises
    ------
    InvalidValueError
        If particles cannot be drawn from the model or weighed by it.

    References
    ----------
    Gordon, Salmond and Smith (1993), "Novel approach to nonlinear/non-Gaussian Bayesian state estimation".
    Doucet, Godsill and Andrieu (2000), "On sequential Monte Carlo sampling methods for Bayesian filtering".

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.local_level(process_var=1, measurement_var=1, initial_cov=1)
    >>> e = ParticleFilter(model, n_particles=10_000).step(2)
    >>> e.mean.round(1), e.quantile(0.5).round(1), e.expectation(lambda z: z > 1).round(1)
    (array([1.]), array([1.]), array([0.5]))
    """

    _VARYING = ("keep_particles",)
    _n: int
    _share: float
    _rng: "np.random.Generator"

    def __init__(
        self,
        model: Nonlinear | NonlinearGaussian | LinearGaussian,
        n_particles: int = 1000,
        seed: Seed = 0,
        *,
        resampler: str = "systematic",
        resample_below: float = 0.5,
        impossible: str = "error",
        proposal: str | None = None,
    ) -> None:
        self._parts = samplers_of(model)
        if callable(proposal) or (proposal is not None and not isinstance(self._parts, System)):
            raise InvalidValueError(
                "proposal='optimal' is for a Gaussian model; give any other proposal to the model, as "
                "Nonlinear(..., proposal=, log_transition=)"
            )
        self._proposal = None if proposal is None else choice("proposal", proposal, ["optimal"])
        self._guided = not isinstance(self._parts, System) and self._parts.proposal is not None
        super().__init__(model, impossible)
        self._count = whole("n_particles", n_particles, 1, MAX_PARTICLES)
        self._resampler = choice("resampler", resampler, RESAMPLERS)
        if not isinstance(resample_below, numbers.Real) or not 0 <= float(resample_below) <= 1:
            raise InvalidValueError(
                f"resample_below must be a number from 0 to 1, got {show(resample_below)}"
            )
        self._share = float(resample_below)
        # Of numpy's generators this is the fastest, and a caller's own is not kept.
        self._rng = np.random.Generator(np.random.SFC64(generator(seed).integers(2**63, size=4)))
        z = drawn("sample_initial", self._parts.sample_initial(self._rng, self._count), self._count)
        require_finite("sample_initial", z)
        self._n = z.size // self._count
        first = weigh(None, -1, z, None, None, self._parts.state_angles, False)
        self._last = _finite(first, z, None)

    @property
    def n_particles(self) -> int:
        """How many particles there are."""
        return self._count

    def _step_rows(
        self, Y: Observations, dt: Times, u: Numbers, keep_particles: bool | None = None
    ) -> ParticleEstimates:
        ys, contexts = self._rows(Y, dt, u)
        if keep_particles is None:
            keep_particles = 8 * len(ys) * record_size(self._n, self._count) <= _KEPT_BYTES
        kept = self._count if keep_particles or self._linked else 0
        records = np.empty((len(ys), record_size(self._n, kept) + self._linked * kept))
        before = self._rng.bit_generator.state
        try:
            for row, result in enumerate(self._run(ys.tolist() if ys.ndim == 1 else ys.copy(), contexts)):
                result._write(records, row)
        except BaseException:
            self._rng.bit_generator.state = before
            raise
        if contexts:
            self._last, self._context = result, contexts[-1]
        return ParticleEstimates(records, self._n, kept)

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> ParticleForecast:
        """The distribution of each of the next `steps` observations. The filter does not move.

        Parameters
        ----------
        steps : int
            How many steps to look ahead.
        dt : float or array of shape (steps,), optional
            The time before each, 1 by default.
        u : array of shape (steps, p) or (p,), optional
            The input of each.

        Returns
        -------
        ParticleForecast
            With `mean`, `cov`, `quantile` and `interval`, from one draw for each particle.
        """
        ahead, draw, size, n = copy.copy(self), self._parts.sample_emission, self._n_observed, self._n
        means, covs, weights, ys = [], [], [], []
        for state, context in ahead._future(steps, dt, u):
            means.append(state.mean)
            covs.append(state.cov)
            if draw is not None:
                y = drawn("sample_emission", draw(ahead._rng, state.particles, context), self._count, size)
                require_finite("sample_emission", y)
                size = y.size // self._count
                weights.append(state.weights)
                ys.append(y.astype(float))
        return ParticleForecast(
            np.reshape(means, (steps, n)),
            np.reshape(covs, (steps, n, n)),
            np.reshape(weights, (len(ys), self._count)),
            None if draw is None else np.reshape(ys, (steps, self._count, size or 1)),
            self._parts.emission.angles if isinstance(self._parts, System) else [],
        )

    def _take(self, y: Observations, context: Context, sensor: dict[str, object]) -> ParticleEstimate:
        parts, size = self._sensor(sensor) if sensor else (None, self._n_observed)
        if y is not None and not (isinstance(y, float) and size in (None, 1)):
            y = _observation(y, size)
        before = self._rng.bit_generator.state
        try:
            self._last = self._advance(self._last, y, context, parts)
        except BaseException:
            self._rng.bit_generator.state = before
            raise
        self._context = context
        return self._last

    def _sensor(self, sensor: dict[str, object]) -> tuple[Samplers | System | None, int | None]:
        """The model under another sensor, and how many numbers that gives, if it is known."""
        if isinstance(self._parts, System):
            system = self._with_sensor(self._parts, sensor)
            return system, len(system.whitening[0])
        if self._given(sensor, ("log_emission",)):
            score = bind("log_emission", sensor["log_emission"], "y", "z")[0]
            return self._parts._replace(log_emission=score, proposal=None), None
        return None, self._n_observed

    def _advance(
        self,
        last: ParticleEstimate,
        y: Observations,
        context: Context,
        parts: Samplers | System | None = None,
    ) -> ParticleEstimate:
        parts, count, step = parts or self._parts, self._count, context.step
        if y is None or isinstance(y, float):
            observed = y is not None and y == y
            infinite = y is not None and math.isinf(y)
        else:
            observed, infinite = not np.isnan(y).all(), bool(np.isinf(y).any())

        moves, ancestors = step > last.step >= 0 and context.dt > 0, None
        if moves and last.ess < self._share * count:
            z, ancestors = parents(last, self._resampler, self._rng)
        else:
            z = last.particles
        before, ratios = z, None
        if observed and not infinite and (moves or last.step < 0) and (self._proposal or self._guided):
            z, ratios = self._proposed(parts, z, y, context)
        if moves and ratios is None:
            z = drawn("sample_transition", parts.sample_transition(self._rng, z, context), count, self._n)

        densities = result = None
        if observed and not infinite:
            densities = returned("log_emission", parts.log_emission(y, z.copy(order="K"), context), (count,))
            densities = densities if ratios is None else densities + ratios
        if not infinite:
            result = weigh(last, step, z, ancestors, densities, parts.state_angles, self._linked)
        if result is None:
            _check(z, densities)
            if not self._lenient:
                cause = "it is infinite" if infinite else f"every weight is zero, for all {count:,} particles"
                raise ImpossibleObservationError(f"y = {show(y)} is impossible under the model: {cause}")
            if ratios is not None:  # these were drawn for an observation that does not count
                blind = parts.sample_transition(self._rng, before, context) if moves else before
                z = drawn("sample_transition", blind, count, self._n)
            result = weigh(last, step, z, ancestors, None, parts.state_angles, self._linked, True)
        return _finite(result, z, densities)

    def _proposed(
        self, parts: Samplers | System, z: Array, y: Observations, context: Context
    ) -> tuple[Array, Floats | None]:
        """The next states, and the log of the move's density over the proposal's. `z` and None if there is none."""
        if isinstance(parts, System):
            with np.errstate(all="ignore"):
                new, ratios = optimal_proposal(parts, self._rng, z, y, context)
            return (new, ratios) if np.isfinite(ratios).all() else (z, None)
        if not (
            parts.proposal
            and parts.log_transition
            and context.step
            and (context.dt == 1 or parts.any_interval)
        ):
            return z, None
        pair = parts.proposal(self._rng, z.copy(order="K"), copy.copy(y), context)
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InvalidValueError(
                "proposal must return a tuple of the next states and the log density of each"
            )
        new, own = (
            drawn("proposal", pair[0], self._count, self._n),
            returned("proposal", pair[1], (self._count,)),
        )
        prior = returned(
            "log_transition", parts.log_transition(new.copy(), z.copy(), context), (self._count,)
        )
        for name, values in (("proposal", new), ("proposal", own), ("log_transition", np.maximum(prior, 0))):
            require_finite(name, values)
        return new, prior - own

    def _linked_pass(self, Y: Observations, dt: Times, u: Numbers) -> tuple[ParticleEstimates, list[Context]]:
        self._linked, dt, u = True, listed(dt), listed(u)
        contexts = self._rows(Y, dt, u)[1]
        return self.step_many(Y, dt, u), contexts

    def _window(self, lag: int) -> Ancestry:
        """What a fixed-lag smoother puts this filter's results in. From now on they carry links."""
        self._linked = True
        return Ancestry(lag, self._last, self._parts.state_angles)

    def _options(self) -> State:
        ours = {"n_particles": self._count, "resampler": self._resampler, "resample_below": self._share}
        return super()._options() | ours | ({"proposal": self._proposal} if self._proposal else {})

    def _fits(self, estimate: ParticleEstimate) -> bool:
        return sizes_of(estimate) == sizes_of(self._last)

    def _state(self) -> State:
        return super()._state() | {"generator": self._rng.bit_generator.state}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = super()._from_state(state)
        f._reseed(state["generator"])
        return f

    def _copy(self, memo: dict[int, object]) -> Self:
        f = super()._copy(memo)
        f._reseed(dict(self._rng.bit_generator.state))
        return f

    def _reseed(self, state: State) -> None:
        self._rng = np.random.Generator(np.random.SFC64(0))
        self._rng.bit_generator.state = state


def samplers_of(model: object) -> Samplers | System:
    if isinstance(model, Nonlinear):
        return model._samplers()
    if not isinstance(model, NonlinearGaussian | LinearGaussian):
        raise InvalidValueError(
            f"model must be a Nonlinear, NonlinearGaussian or LinearGaussian for a ParticleFilter, got {show(model)}"
        )
    if np.isinf(model.initial_cov).any():
        raise InvalidValueError(
            "particles cannot be drawn from a diffuse start; give the model an initial_mean and a finite initial_cov"
        )
    system = system_of(model)
    _ = system.whitening  # refuses an emission with no noise now, rather than at every step
    return system


def linked_pass(
    f: ParticleFilter, Y: Observations, dt: Times, u: Numbers
) -> tuple[ParticleEstimates, list[Context]]:
    """The results of `step_many`, each of whose records ends with its particles' ancestors, and their contexts."""
    return f._linked_pass(Y, dt, u)


def _observation(y: Numbers, size: int | None) -> float | Floats:
    array = floats("y", y)
    if array.ndim == 0 and size in (None, 1):
        return float(array)
    if size is None and array.ndim > 1:
        raise InvalidValueError(f"y must be a number or a vector, got shape {array.shape}")
    return np.array(array if size is None else vector("y", array, size))


def _check(z: Array, densities: Floats | None) -> None:
    require_finite("sample_transition", z)
    if densities is not None:
        require_finite("log_emission", np.maximum(densities, 0))


def _finite(result: ParticleEstimate | None, z: Array, densities: Floats | None) -> ParticleEstimate:
    """Looking for the cause only when a result is not finite saves a pass over the particles at every step."""
    if result is not None and result._finite:
        return result
    _check(z, densities)
    raise NumericalError("the covariance of the particles overflows floating point")
