"""The Gaussian process dynamical model of Wang, Fleet and Hertzmann (2005)."""

import math
from functools import cached_property

import numpy as np

from .._arguments import finite, floats, show, whole
from .._types import Floats, Integers, Numbers, Observations
from ..errors import InvalidValueError
from . import checks
from .nonlinear import Nonlinear

MAX_FRAMES = 3_000
_BLOCK = 2**20  # kernel entries at a time, so that memory does not grow with particles times frames


def squared_distances(a: Floats, b: Floats) -> Floats:
    total = np.zeros((len(a), len(b)))
    for ours, theirs in zip(a.T, b.T, strict=True):
        total += np.square(ours[:, None] - theirs)
    return total


def bell(a: Floats, b: Floats) -> Floats:
    with np.errstate(under="ignore"):
        return np.exp(-0.5 * squared_distances(a, b))


def transitions(lengths: tuple[int, ...], order: int) -> tuple[Integers, Integers]:
    """The frames that have `order` others before them in their sequence, and those others, latest first."""
    later = np.flatnonzero(np.concatenate([np.arange(length) for length in lengths]) >= order)
    return later, later[:, None] - np.arange(1, order + 1)


class _Regression:
    """A Gaussian process given its values at `inputs`, with the kernel var bell + linear + noise."""

    def __init__(
        self,
        name: str,
        inputs: Floats,
        values: Floats,
        var: float,
        length: float | Floats,
        linear: float | Floats,
        noise: float,
    ) -> None:
        self._inputs, self._var, self._length, self._linear, self._noise = inputs, var, length, linear, noise
        try:
            root = np.linalg.cholesky(self._kernel(inputs) + noise * np.eye(len(inputs)))
        except np.linalg.LinAlgError:
            raise InvalidValueError(
                f"{name} = {noise:g} is too small beside its kernel for floating point"
            ) from None
        self._whitener = np.linalg.inv(root).T
        self._whitened = self._whitener.T @ values

    def _kernel(self, z: Floats) -> Floats:
        smooth = self._var * bell(z / self._length, self._inputs / self._length)
        return smooth + (z * self._linear) @ self._inputs.T if np.any(self._linear) else smooth

    def predict(self, z: Floats) -> tuple[Floats, Floats]:
        """The mean for each row of `z`, and the variance, noise included, that all its components share."""
        mean, explained = np.empty((len(z), self._whitened.shape[1])), np.empty(len(z))
        size = _BLOCK // len(self._inputs)
        for start in range(0, len(z), size):
            rows = slice(start, start + size)
            whitened = self._kernel(z[rows]) @ self._whitener
            mean[rows], explained[rows] = whitened @ self._whitened, np.einsum("ij,ij->i", whitened, whitened)
        prior = self._var + (z * z * self._linear).sum(axis=1)
        return mean, self._noise + np.maximum(prior - explained, 0)


class GPDynamics(Nonlinear):
    """Frames y that lie near a smooth surface, and a latent point x that moves smoothly over it::

        x[t] = f(x[t-1], ..., x[t-order]) + N(0, transition_noise I)
        y[t] = mean of observations + scales (g(x[t]) + N(0, emission_noise I))

    Each component of f and g is a Gaussian process, conditioned on the path `latents` (T, q) of the
    `observations` (T, m), which are sequences of the given `lengths` end to end. g has the kernel
    exp(-‖x - x'‖² / 2), which sets the unit of x. f has, summing over the lags, the kernel::

        transition_var exp(-sum ‖x - x'‖² / (2 transition_length²)) + sum transition_linear x·x'

    The state is x[t], and with `order=2` x[t-1] after it. It starts anywhere along the latent path.
    `ssm.fit("gp_dynamics", Y, n_states=q)` learns all of this.

    Parameters
    ----------
    latents : array of shape (T, q)
        The latent point of each frame.
    observations : array of shape (T, m)
        The frames.
    emission_noise, transition_noise : float
        The two noise variances, which have no units.
    transition_var : float
        The height of the smooth part of f's kernel.
    transition_length, transition_linear : float or array of shape (order,)
        Its length, and the weight of the linear part, for each lag.
    scales : float or array of shape (m,)
        The unit of each column.
    order : {1, 2}
        How many earlier points a move depends on.
    lengths : list of int, optional
        Of the sequences, by default one.

    Raises
    ------
    InvalidValueError
        If the shapes disagree, a number is not positive, or there are more than 3,000 frames.

    References
    ----------
    Wang, Fleet and Hertzmann (2005), "Gaussian process dynamical models".

    Examples
    --------
    >>> path = np.linspace(-2, 2, 9)
    >>> model = GPDynamics(latents=path, observations=path**2, emission_noise=1e-4, transition_noise=0.01)
    >>> model.emission_mean([1]).round(1)
    array([1.])
    """

    kind = "gp_dynamics"
    _KEYWORDS = (
        *("order", "emission_noise", "transition_noise", "transition_var", "transition_length"),
        *("transition_linear", "lengths", "scales", "latents", "observations"),
    )

    latents: Floats
    observations: Floats
    scales: Floats
    lengths: tuple[int, ...]
    order: int
    emission_noise: float
    transition_noise: float
    transition_var: float
    transition_length: Floats
    transition_linear: Floats
    _centre: Floats
    _dynamics: _Regression
    _surface: _Regression

    def __init__(
        self,
        *,
        latents: Numbers,
        observations: Numbers,
        emission_noise: float,
        transition_noise: float,
        transition_var: float = 1.0,
        transition_length: Numbers = 1.0,
        transition_linear: Numbers = 1.0,
        scales: Numbers = 1.0,
        order: int = 1,
        lengths: Numbers = None,
    ) -> None:
        latents, observations = table("latents", latents), table("observations", observations)
        if len(latents) != len(observations):
            raise InvalidValueError(
                f"latents must have a row for each of the {len(observations):,} observations, got {len(latents):,}"
            )
        order, (count, q) = whole("order", order, 1, 2), latents.shape
        self._set(
            latents=latents,
            observations=observations,
            order=order,
            lengths=checked_lengths(lengths, count, order),
            scales=_positive("scales", scales, observations.shape[1]),
            emission_noise=float(_positive("emission_noise", emission_noise, 1)[0]),
            transition_noise=float(_positive("transition_noise", transition_noise, 1)[0]),
            transition_var=float(_positive("transition_var", transition_var, 1)[0]),
            transition_length=_positive("transition_length", transition_length, order),
            transition_linear=_positive("transition_linear", transition_linear, order),
            _centre=observations.mean(axis=0),
        )
        later, earlier = transitions(self.lengths, order)
        before, shape = latents[earlier].reshape(len(later), -1), (observations - self._centre) / self.scales
        kernel = self.transition_var, self.transition_length.repeat(q), self.transition_linear.repeat(q)
        self._set(
            _dynamics=_Regression("transition_noise", before, latents[later], *kernel, self.transition_noise),
            _surface=_Regression("emission_noise", latents, shape, 1, 1, 0, self.emission_noise),
        )
        super().__init__(
            sample_initial=self._start,
            sample_transition=self._move,
            log_emission=self._score,
            sample_emission=self._draw,
            log_transition=self._move_density if order == 1 else None,
            n_observed=observations.shape[1],
            n_inputs=0,
            state_names=[f"z{index}{lag}" for lag in ("", "_before")[:order] for index in range(q)],
        )

    def emission_mean(self, z: Numbers) -> Floats:
        """The expected frame for a state or a latent point, or for each row of them.

        `estimate.expectation(model.emission_mean)` is a tracked frame, with its gaps filled in.

        Parameters
        ----------
        z : array of shape (n,) or (N, n)
            A state or a latent point, or a row for each.

        Returns
        -------
        ndarray of shape (m,) or (N, m)
        """
        q = self.latents.shape[1]
        states = self._states(z, {q, q * self.order})
        frames = self._frames(states.reshape(-1, states.shape[-1]))[0]
        return frames.reshape(*states.shape[:-1], self.n_observed)

    def transition_mean(self, z: Numbers) -> Floats:
        """The expected next state for a state, or for each row of them.

        Parameters
        ----------
        z : array of shape (n,) or (N, n)
            A state, or a row for each.

        Returns
        -------
        ndarray in the shape of `z`
        """
        states = self._states(z, {self.latents.shape[1] * self.order})
        rows = states.reshape(-1, states.shape[-1])
        return self._shifted(self._dynamics.predict(rows)[0], rows).reshape(states.shape)

    @staticmethod
    def _states(z: Numbers, sizes: set[int]) -> Floats:
        states = np.atleast_1d(finite("z", floats("z", z)))
        if states.shape[-1] not in sizes:
            raise InvalidValueError(
                f"z must have {max(sizes)} components on its last axis, got shape {states.shape}"
            )
        return states

    @cached_property
    def _segments(self) -> tuple[Floats, Floats]:
        """The state before and after each step of the latent path."""
        later, earlier = transitions(self.lengths, self.order)
        before = self.latents[earlier].reshape(len(later), -1)
        return before, self._shifted(self.latents[later], before)

    def _shifted(self, newest: Floats, z: Floats) -> Floats:
        return np.hstack([newest, z[:, : z.shape[1] - newest.shape[1]]])

    def _frames(self, z: Floats) -> tuple[Floats, Floats]:
        mean, variance = self._surface.predict(z[:, : self.latents.shape[1]])
        return self._centre + self.scales * mean, variance

    def _start(self, rng: "np.random.Generator", count: int) -> Floats:
        before, after = self._segments
        chosen, along = rng.integers(len(before), size=count), rng.random((count, 1))
        return rng.normal(before[chosen] + along * (after - before)[chosen], math.sqrt(self.transition_noise))

    def _move(self, rng: "np.random.Generator", z: Floats) -> Floats:
        mean, variance = self._dynamics.predict(z)
        return self._shifted(mean + np.sqrt(variance)[:, None] * rng.standard_normal(mean.shape), z)

    def _move_density(self, new: Floats, z: Floats) -> Floats:
        mean, variance = self._dynamics.predict(z)
        return -(np.square(new - mean).sum(axis=1) / variance + z.shape[1] * np.log(math.tau * variance)) / 2

    def _score(self, y: Observations, z: Floats) -> Floats:
        present = ~np.isnan(np.atleast_1d(y))
        mean, variance = self._surface.predict(z[:, : self.latents.shape[1]])
        with np.errstate(over="ignore"):
            errors = ((y - self._centre) / self.scales - mean)[:, present]
            scores = np.einsum("ij,ij->i", errors, errors) / variance + present.sum() * np.log(
                math.tau * variance
            )
        return -0.5 * scores - np.log(self.scales[present]).sum()

    def _draw(self, rng: "np.random.Generator", z: Floats) -> Floats:
        mean, variance = self._frames(z)
        return mean + np.sqrt(variance)[:, None] * self.scales * rng.standard_normal(mean.shape)


def table(name: str, value: Numbers) -> Floats:
    array = checks.numbers(name, value)
    if not 1 <= array.ndim <= 2:
        raise InvalidValueError(f"{name} must have a row for each frame, got shape {array.shape}")
    checks.limit(name, len(array), MAX_FRAMES, "frames")
    return array.reshape(len(array), -1)


def checked_lengths(lengths: Numbers, count: int, order: int) -> tuple[int, ...]:
    given = [count] if lengths is None else np.ravel(np.array(lengths, dtype=object)).tolist()
    found = tuple(whole("each of lengths", length, 1) for length in given)
    if sum(found) != count:
        raise InvalidValueError(f"lengths must add up to the {count:,} frames, got {show(lengths)}")
    if max(found) <= order:
        raise InvalidValueError(f"dynamics of order {order} need a sequence of at least {order + 1} frames")
    return found


def _positive(name: str, value: Numbers, size: int) -> Floats:
    array = checks.numbers(name, value)
    array = checks.shaped(
        name, np.full(size, array) if array.ndim == 0 else array, (size,), "or be one number"
    )
    if (array <= 0).any():
        raise InvalidValueError(f"{name} must be positive, got {array.min()}")
    return checks.frozen(array)
