"""Smoothing a whole sequence."""

import functools
from typing import Any

import numpy as np

from .._arguments import generator, show, whole
from .._kernels.core import sweep
from .._kernels.hmm import Chain, ChainBackward
from .._kernels.hmm_smoothing import discrete_paths, pair_probabilities, posteriors
from .._kernels.kalman import cross_covariances, gaussian_paths
from .._registry import kind_of, serving
from .._types import Floats, Integers, Numbers, Observations, Seed, Times
from ..errors import InvalidValueError
from ..filters.hmm import HMMFilter
from ..filters.kalman import KalmanFilter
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
    """The belief about every step, given all of `Y`. `options`, such as `gate`, go to the model's filter.

    >>> import streamssm as ssm
    >>> smooth(ssm.local_level(process_var=1, measurement_var=2), [10, None, 16]).mean.ravel()
    array([12., 13., 14.])
    """
    smoother = serving("smoother", kind_of(model))
    if smoother is None:
        raise InvalidValueError(f"model must be a streamssm model that can be smoothed, got {show(model)}")
    return smoother(model, Y, dt, u, **options)


def smooth_linked(f: Any, Y: Observations, dt: Times, u: Numbers) -> SmoothedGaussian:
    """Rauch-Tung-Striebel, for any filter with Gaussian links."""
    f._linked = True
    filtered = f.step_many(Y, dt, u)
    return SmoothedGaussian(sweep(f._backward(), records_of(filtered)), filtered)


def smooth_linear(
    model: LinearGaussian, Y: Observations, dt: Times, u: Numbers, **options: Numbers
) -> SmoothedGaussian:
    return smooth_linked(KalmanFilter(model, **options), Y, dt, u)


def smooth_autoregressive(
    model: Autoregressive, Y: Observations, dt: Times, u: Numbers, **options: Numbers
) -> SmoothedGaussian:
    return smooth_linear(model.to_linear_gaussian(), Y, dt, u, **options)


def smooth_hmm(model: HMM, Y: Observations, dt: Times, u: Numbers, **options: Numbers) -> SmoothedDiscrete:
    f = HMMFilter(model, **options)
    f._link_briefly()
    return SmoothedDiscrete(model, f.step_many(Y, dt, u))
