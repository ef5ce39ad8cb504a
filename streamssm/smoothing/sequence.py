"""Smoothing a whole sequence."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import generator, show, whole
from .._exports import imported
from .._kernels.core import sweep
from .._kernels.hmm import Chain, ChainBackward
from .._kernels.hmm_smoothing import discrete_paths, pair_probabilities, posteriors
from .._kernels.kalman import GaussianEstimate, cross_covariances, gaussian_paths
from .._registry import kind_of, serving
from .._types import Floats, Integers, Numbers, Observations, Seed, Times
from ..errors import InvalidValueError
from ..filters.base import ModelT
from ..filters.gaussian.assembly import MEASUREMENT, MOVE
from ..filters.gaussian.base import GaussianDriver, GaussianFilter
from ..filters.gaussian.kalman import KalmanFilter
from ..filters.hmm import HMMFilter
from ..filters.results import DiscreteEstimates, Estimates, GaussianEstimates, records_of
from ..models.autoregressive import Autoregressive
from ..models.base import Model
from ..models.gaussian.linear import LinearGaussian
from ..models.hmm import HMM


class _Smoothed(Estimates):
    def __init__(self, records: Floats, filtered: Any) -> None:
        super().__init__(records, filtered._n, filtered._m)
        self.filtered = filtered

    @property
    def log_likelihood(self) -> float:  # type: ignore[override]
        """Of the whole sequence."""
        return float(self[-1].log_likelihood) if len(self) else 0.0


class SmoothedGaussian(_Smoothed, GaussianEstimates):
    """p(z[t] | all of y) for each t. `filtered` holds the causal results."""

    @functools.cached_property
    def cross_cov(self) -> Floats:
        """Cov(z[t + 1], z[t]), shape (T - 1, n, n)."""
        return cross_covariances(records_of(self.filtered), self._n)

    def sample(self, paths: int | None = None, *, seed: Seed = None) -> Floats:
        """One path from the posterior, shape (T, n), or so many of them, shape (paths, T, n)."""
        if np.isinf(self.sd).any():
            raise InvalidValueError("cannot draw a path: the data leave a diffuse direction unknown")
        draws = generator(seed).standard_normal((_count(paths), len(self), self._n))
        gaussian_paths(records_of(self.filtered), draws)
        return draws[0] if paths is None else draws


class SmoothedDiscrete(_Smoothed, DiscreteEstimates):
    """p(state[t] | all of y) for each t. `filtered` holds the causal results."""

    def __init__(self, model: HMM, filtered: DiscreteEstimates) -> None:
        self._model, self.filtered, self._n, self._m = model, filtered, model.n_states, 0
        self.probs = posteriors(self._chain, records_of(filtered))

    @functools.cached_property
    def _records(self) -> Floats:  # type: ignore[override]
        """Whole records take as much memory again as `probs`, and only indexing needs them."""
        return sweep(ChainBackward(self._chain), records_of(self.filtered))

    def __len__(self) -> int:
        return len(self.filtered)

    @property
    def log_likelihood(self) -> float:  # type: ignore[override]
        """Of the whole sequence."""
        return float(self.filtered[-1].log_likelihood) if len(self) else 0.0

    def _field(self, name: str) -> Floats:
        return self.filtered._field(name)

    @functools.cached_property
    def state(self) -> Integers:
        return self.probs.argmax(axis=1)

    @property
    def _chain(self) -> Chain:
        return self._model._chain()

    @functools.cached_property
    def pair_probs(self) -> Floats:
        """p(state[t] = i, state[t + 1] = j | all of y) at [t, i, j], shape (T - 1, K, K)."""
        return pair_probabilities(self._chain, records_of(self.filtered), self.probs)

    def sample(self, paths: int | None = None, *, seed: Seed = None) -> Integers:
        """One path from the posterior, shape (T,), or so many of them, shape (paths, T)."""
        draws = generator(seed).random((_count(paths), len(self)))
        states = discrete_paths(self._chain, records_of(self.filtered), draws)
        return states[0] if paths is None else states


def _count(paths: int | None) -> int:
    return 1 if paths is None else whole("paths", paths)


def smooth(model: Model, Y: Observations, dt: Times = None, u: Numbers = None, **options: Numbers) -> Any:
    """The belief about every step, given all of `Y`.

    Parameters
    ----------
    model : Model
    Y : array of shape (T, m) or (T,), DataFrame or iterable
        An observation for each step, with None or NaN for what is missing.
    dt : float or array of shape (T,), optional
        The time before each step, 1 by default.
    u : array of shape (T, p) or (p,), optional
        The input of each step, or one for all.
    **options
        Keywords of the model's filter, such as `gate`, and the matrices that its `step_many` takes for each step,
        such as `emission_cov`. For a nonlinear Gaussian model, `filter` is "unscented", "extended" or "particle".

    Returns
    -------
    results
        The fields of the filter's results, with a leading time axis. `filtered` holds the filter's own.

    Raises
    ------
    InvalidValueError
        If the model has no smoother, or the filter refuses a row.

    References
    ----------
    Rauch, Tung and Striebel, "Maximum likelihood estimates of linear dynamic systems", AIAA Journal 3, 1965.

    Examples
    --------
    >>> import streamssm as ssm
    >>> smooth(ssm.local_level(process_var=1, measurement_var=2), [10, None, 16]).mean.ravel()
    array([12., 13., 14.])
    """
    smoother = serving("smoother", kind_of(model))
    if smoother is None:
        raise InvalidValueError(f"model must be a streamssm model that can be smoothed, got {show(model)}")
    if options.get("filter") == "particle":
        smoother = imported("smoothing.particle:smooth_particles")  # type: ignore[assignment]
        del options["filter"]
    return smoother(model, Y, dt, u, **options)


def smooth_linked(
    kind: Callable[..., GaussianFilter[ModelT, GaussianEstimate, GaussianEstimates]],
    model: ModelT,
    Y: Observations,
    dt: Times,
    u: Numbers,
    options: dict[str, Numbers],
) -> SmoothedGaussian:
    """Rauch-Tung-Striebel, by a filter of this kind. `options` are its own, and the matrices of each step."""
    matrices = {name: options.pop(name) for name in MOVE + MEASUREMENT if name in options}
    driver = GaussianDriver(kind(model, **options))
    driver.window(0)
    filtered = driver.filter.step_many(Y, dt, u, **matrices)
    return SmoothedGaussian(driver.tidy(sweep(driver.backward(), records_of(filtered))), filtered)


def smooth_linear(
    model: LinearGaussian, Y: Observations, dt: Times, u: Numbers, **options: Numbers
) -> SmoothedGaussian:
    return smooth_linked(KalmanFilter, model, Y, dt, u, options)


def smooth_autoregressive(
    model: Autoregressive, Y: Observations, dt: Times, u: Numbers, **options: Numbers
) -> SmoothedGaussian:
    return smooth_linear(model.to_linear_gaussian(), Y, dt, u, **options)


def smooth_hmm(model: HMM, Y: Observations, dt: Times, u: Numbers, **options: Numbers) -> SmoothedDiscrete:
    f = HMMFilter(model, **options)
    f._link_briefly()
    return SmoothedDiscrete(model, f.step_many(Y, dt, u))
