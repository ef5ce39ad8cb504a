"""Smoothing a whole sequence by sampling backwards through a particle filter's results."""

from collections.abc import Callable

import numpy as np

from .._arguments import generator, listed
from .._kernels.core import record_of
from .._kernels.particle import record_size, reweigh
from .._types import Array, Floats, Integers, Numbers, Observations, Seed, Times
from ..errors import InvalidValueError
from ..filters.particle.filter import ParticleFilter, linked_pass, samplers_of
from ..filters.particle.results import ParticleEstimates
from ..filters.results import records_of
from ..models.base import Model
from ..models.functions import Context, require_finite, returned, wrapped
from ..models.gaussian.maps import System
from .sequence import _count, _Smoothed

_TRIES = 16  # other ancestors that are proposed to each path at each step
Density = Callable[
    [Array, Integers], Floats
]  # of later states, each given the earlier particle of that index


class SmoothedParticles(_Smoothed, ParticleEstimates):
    """p(z[t] | all of y) for each t: the filter's particles, weighed by how many backward paths pass through each.

    `filtered` holds the causal results. `ess` tells how many different particles the paths have at each step.
    """

    def __init__(self, sampler: "BackwardSampler", rng: "np.random.Generator") -> None:
        filtered, count = sampler.filtered, sampler.n_particles
        shares = (np.bincount(indices, minlength=count) / count for indices in sampler.indices(count, rng))
        records = [record_of(reweigh(*pair, sampler.angles)) for pair in zip(filtered, shares, strict=True)]
        super().__init__(
            np.reshape(records, (len(filtered), record_size(filtered.mean.shape[1], count))), filtered
        )
        self._sampler = sampler

    def sample(self, paths: int | None = None, *, seed: Seed = None) -> Array:
        """Draw whole paths of the state, given all the observations.

        Parameters
        ----------
        paths : int, optional
            How many. By default one, with no axis for it.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray of shape (T, n) or (paths, T, n)
        """
        count, n = _count(paths), self.mean.shape[1]
        indices = self._sampler.indices(count, generator(seed))
        steps = [result.particles[chosen] for result, chosen in zip(self.filtered, indices, strict=True)]
        found = np.reshape(steps, (len(self), count, n)).transpose(1, 0, 2)
        return found[0] if paths is None else found


class BackwardSampler:
    """A path ends at a particle of the last step, and goes back to its ancestor, or to another that suits it.

    The other is found by Metropolis steps, so the cost is linear in the number of particles (Bunch and Godsill
    2013). Over an interval whose move has no density, such as one that is repeated, a path keeps to its ancestor.
    """

    def __init__(self, f: ParticleFilter, Y: Observations, dt: Times, u: Numbers) -> None:
        self._model, self.n_particles, parts = f.model, f.n_particles, samplers_of(f.model)
        if not isinstance(parts, System) and parts.log_transition is None:
            raise InvalidValueError(
                f"this {f.model.kind} model has no log_transition, which smoothing by backward sampling needs; "
                "a FixedLagSmoother of its ParticleFilter does without"
            )
        self.angles = parts.state_angles
        self.filtered, self._contexts = linked_pass(f, listed(Y), dt, u)

    def indices(self, count: int, rng: "np.random.Generator") -> Integers:
        """Which particle each of `count` paths takes at each step, shape (T, count)."""
        filtered, found = self.filtered, np.empty((len(self.filtered), count), np.intp)
        ancestors = records_of(filtered)[:, -self.n_particles :]
        if not found.size:
            return found
        found[-1] = _drawn(filtered[-1].weights, count, rng)
        for step in range(len(found) - 1, 0, -1):
            earlier, chosen = filtered[step - 1], ancestors[step, found[step]].astype(np.intp)
            context = self._contexts[step]
            density = self._density(earlier.particles, context) if context.dt > 0 else None
            if density is not None:
                others = _drawn(earlier.weights, _TRIES * count, rng).reshape(_TRIES, count)
                later = filtered[step].particles[np.tile(found[step], _TRIES + 1)]
                current, *scores = density(later, np.vstack([chosen, others]).ravel()).reshape(-1, count)
                for other, score, luck in zip(
                    others, scores, rng.standard_exponential(others.shape), strict=True
                ):
                    accepted = score + luck > current
                    chosen, current = np.where(accepted, other, chosen), np.where(accepted, score, current)
            found[step - 1] = chosen
        return found

    def _density(self, z: Array, context: Context) -> Density | None:
        parts = samplers_of(self._model)
        if isinstance(parts, System):
            return _gaussian_density(parts, z, context)
        if parts.log_transition is None or not (context.dt == 1 or parts.any_interval):
            return None
        log_transition = parts.log_transition

        def density(later: Array, indices: Integers) -> Floats:
            scores = returned("log_transition", log_transition(later, z[indices], context), indices.shape)
            require_finite("log_transition", np.maximum(scores, 0))
            return scores

        return density


def _gaussian_density(system: System, z: Floats, context: Context) -> Density | None:
    (move, *more), n = system.moves(context), system.n
    offset, variances, loadings = np.split(move.noise, [n, 2 * n])
    if not (variances > 0).all():
        raise InvalidValueError(
            "transition_cov must be positive definite to smooth by backward sampling: without noise, a state "
            "can follow only its own ancestor"
        )
    if more:
        return None
    centres, whitener = (
        move.map(z, move.context) + offset,
        np.linalg.inv(loadings.reshape(n, n)).T / np.sqrt(variances),
    )

    def density(later: Floats, indices: Integers) -> Floats:
        errors = later - centres[indices]
        errors[:, system.state_angles] = wrapped(errors[:, system.state_angles])
        scaled = errors @ whitener
        return -np.einsum("ki,ki->k", scaled, scaled) / 2

    return density


def _drawn(weights: Floats, count: int, rng: "np.random.Generator") -> Integers:
    """Independent draws. Shuffling their counts is quicker than a search for each."""
    return rng.permutation(np.arange(len(weights)).repeat(rng.multinomial(count, weights / weights.sum())))


def smooth_particles(
    model: Model, Y: Observations, dt: Times, u: Numbers, *, seed: Seed = 0, **options: Numbers
) -> SmoothedParticles:
    """`options` go to the `ParticleFilter`. There are as many paths as particles."""
    rng = generator(seed)
    return SmoothedParticles(BackwardSampler(ParticleFilter(model, seed=rng, **options), Y, dt, u), rng)  # type: ignore[arg-type]
