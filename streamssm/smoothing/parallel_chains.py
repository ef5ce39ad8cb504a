"""Structured variational inference for parallel chains (Ghahramani and Hinton 2000).

The posterior is taken to be a product: a Markov chain of regimes, and a Gaussian for each linear chain.
In turn, each chain takes in the observations by its responsibility for them, and the Markov chain
takes each chain's expected log density as its likelihood. Neither step can lower the bound.
"""

import itertools
import math
import numbers
from typing import NamedTuple

import numpy as np

from .._arguments import show
from .._kernels.core import FIELDS, HEADER_SIZE, sweep
from .._kernels.hmm import ChainBackward, Density, Forward
from .._kernels.hmm_smoothing import pair_probabilities
from .._kernels.kalman import GaussianBackward
from .._kernels.switching import expected_log_densities, filter_tempered
from .._types import Booleans, Floats
from ..errors import InvalidValueError, NumericalError
from ..filters.gaussian.kalman import KalmanFilter
from ..filters.results import records_of
from ..models.gaussian.linear import KernelForm
from ..models.switching import Switching, linear_regimes


class Approximation(NamedTuple):
    """The regimes' `probs` and `forward` records, and each chain's `filtered` and `smoothed` ones."""

    bound: float
    probs: Floats
    forward: Floats
    filtered: list[Floats]
    smoothed: list[Floats]


def temperatures(anneal: object) -> list[float]:
    """From `anneal`, halving the distance to one."""
    if anneal is None:
        return []
    if isinstance(anneal, bool) or not isinstance(anneal, numbers.Real) or not 1 <= float(anneal) < math.inf:
        raise InvalidValueError(
            f"anneal must be a starting temperature from 1 up, such as 100, got {show(anneal)}"
        )
    found, excess = [], float(anneal) - 1
    while excess > 0.01:
        found.append(1 + excess)
        excess /= 2
    return found


class ParallelChains:
    """One sequence under one model. The caller has checked the arrays.

    `first` may replace the model's start, by the regimes' probabilities and a flat belief for each chain.
    """

    def __init__(
        self,
        model: Switching,
        ys: Floats,
        dts: Floats | None,
        us: Floats | None,
        first: tuple[Floats, list[Floats]] | None = None,
    ) -> None:
        self.regimes = linear_regimes(model, "variational inference")
        for index, regime in enumerate(self.regimes):
            if not KernelForm(regime).measurement_noise.reshape(-1, model.n_observed)[1].all():
                raise InvalidValueError(
                    f"variational inference needs measurement noise, and that of regimes[{index}] is singular"
                )
        self.model, self._ys, self._dts = model, ys, dts
        self._initial, self._beliefs = first or (
            model.initial,
            [KernelForm(it).first_belief for it in self.regimes],
        )
        self.inputs = [us if regime.n_inputs else None for regime in self.regimes]
        self._steps = [
            (KernelForm(regime).dynamics(), KernelForm(regime).sensor()) for regime in self.regimes
        ]
        self._forward = Forward(model._chain(), Density(model.n_regimes, model.n_regimes), False, True)
        self._pins = np.column_stack([self._pinning(index) for index in range(model.n_regimes)])
        self.scored: Booleans = np.asarray(~self._pins.any(axis=1) & ~np.isnan(ys).all(axis=1))

    def _pinning(self, index: int) -> Booleans:
        """The steps that pin down a diffuse direction of this chain. They go to it whichever regime holds."""
        regime = self.regimes[index]
        if not (self._beliefs[index][regime.n_states : 2 * regime.n_states] < 0).any():
            return np.zeros(len(self._ys), dtype=bool)
        records = records_of(KalmanFilter(regime).step_many(self._ys, self._dts, self.inputs[index]))
        return records[:, FIELDS["scored"]] < (~np.isnan(self._ys)).sum(axis=1)

    def weights(self, probs: Floats) -> Floats:
        """How much each observation counts for each chain, shape (K, T)."""
        return np.where(self.scored[:, None], probs, self._pins).T.copy()

    def improve(self, probs: Floats, temperature: float = 1) -> Approximation:
        """Update the chains from these responsibilities, and then the regimes."""
        ys, weights = self._ys, self.weights(probs / temperature)
        filtered, smoothed, densities, bound = [], [], np.empty(probs.shape), 0.0
        for index, (dynamics, sensor) in enumerate(self._steps):
            regime = self.regimes[index]
            first, us = self._beliefs[index], self.inputs[index]
            records = filter_tempered(dynamics, sensor, first, ys, self._dts, us, weights[index])
            filtered.append(records)
            smoothed.append(sweep(GaussianBackward(regime.n_states), records))
            densities[:, index] = np.where(self.scored, expected_log_densities(sensor, smoothed[-1], ys), 0)
            if not np.isfinite(densities[:, index]).all():
                raise NumericalError(f"the squared errors of regimes[{index}] overflow floating point")
            # Less the divergence of the chain's posterior from its prior.
            bound += (records[:, FIELDS["log_c"]] - weights[index] * densities[:, index]) @ self.scored
        forward = self._weigh_regimes(densities / temperature)
        probs = sweep(ChainBackward(self._forward.chain), forward)[:, HEADER_SIZE:]
        bound += forward[:, FIELDS["log_c"]].sum() + (1 - 1 / temperature) * (probs * densities).sum()
        return Approximation(float(bound), probs, forward, filtered, smoothed)

    def _weigh_regimes(self, densities: Floats) -> Floats:
        start = np.concatenate([np.zeros(HEADER_SIZE), self._initial])
        start[FIELDS["step"]] = -1
        engine = self._forward
        return engine.run(engine.estimate(start), len(densities), densities, self._dts, None, True)[0]

    def solve(
        self, probs: Floats, cooling: list[float], max_iter: int, tol: float
    ) -> tuple[Approximation, list[float], bool]:
        """An iteration at each temperature, then up to `max_iter`: the last, every bound, and if it converged."""
        bounds: list[float] = []
        for temperature in itertools.chain(cooling, itertools.repeat(1, max_iter)):
            found = self.improve(probs, temperature)
            probs = found.probs
            bounds.append(found.bound)
            if len(bounds) > len(cooling) + 1 and bounds[-1] - bounds[-2] <= tol:
                return found, bounds, True
        return found, bounds, False

    def pair_probs(self, found: Approximation) -> Floats:
        return pair_probabilities(self._forward.chain, found.forward, np.ascontiguousarray(found.probs))
