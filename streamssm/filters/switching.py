"""The filter of a switching model."""

from functools import cached_property

import numpy as np

from .._arguments import fraction, show, whole
from .._kernels.core import HEADER_SIZE, Backward, Engine, sizes_of
from .._kernels.kalman import Kalman, Measurement
from .._kernels.switching import IMM, Regimes, SwitchingBackward, SwitchingEstimate, merged
from .._kernels.ud import covariances, deviations
from .._stateful import State
from .._types import Floats, Integers, Numbers, Times
from ..errors import InvalidValueError
from ..models.gaussian.linear import KernelForm
from ..models.switching import Switching, widened
from .compiled import CompiledFilter
from .forecasts.base import GaussianForecast
from .kalman import MEASUREMENT, _with_matrices
from .results import DiscreteEstimates, Estimates, records_of


class SwitchingEstimates(Estimates):
    """`probs` has shape (T, K), `state` (T,), `mean` and `sd` (T, n), and `cov` (T, n, n)."""

    _single = SwitchingEstimate
    _COLUMNS = ("mean", "sd", "state", "probs")

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        """`m` is the number of regimes."""
        return HEADER_SIZE + max(m, 1) * (1 + n * (n + 2))

    @cached_property
    def _merged(self) -> Floats:
        return merged(self._records, self._n, self._m)

    @cached_property
    def probs(self) -> Floats:
        return DiscreteEstimates(self._records, self._m, 0).probs

    @cached_property
    def state(self) -> Integers:
        return DiscreteEstimates(self._records, self._m, 0).probs.argmax(axis=1)

    @cached_property
    def mean(self) -> Floats:
        return self._merged[:, : self._n].copy()

    @cached_property
    def cov(self) -> Floats:
        return covariances(self._merged, 0, self._n)

    @cached_property
    def sd(self) -> Floats:
        return deviations(self._merged, 0, self._n)


class SwitchingForecast(GaussianForecast):
    """As a Gaussian forecast, with the regimes' `probs` (h, K). The observation is a mixture over them."""

    def __init__(self, states: SwitchingEstimates, means: Floats, covs: Floats) -> None:
        """`means` (h, K, m) and `covs` (h, K, m, m) are the observation's in each regime."""
        self.probs = states.probs
        weights = self.probs[:, :, None]
        mean = (weights * means).sum(axis=1)
        apart = means - mean[:, None]
        covs = np.where(weights[..., None] > 0, covs, 0)
        with np.errstate(
            invalid="ignore"
        ):  # diffuse regimes may disagree on the sign of an infinite covariance
            cov = (weights[..., None] * (covs + apart[..., :, None] * apart[..., None, :])).sum(axis=1)
        super().__init__(mean, cov, states.mean, states.cov)
        self._means, self._sds = means, np.sqrt(covs.diagonal(axis1=2, axis2=3))

    def interval(self, probability: float = 0.95) -> tuple[Floats, Floats]:
        """The mixture's own quantiles around the central `probability`, each of shape (h, m)."""
        tail = (1 - fraction("probability", probability)) / 2
        return self._quantile(self._means, tail), -self._quantile(-self._means, tail)

    def _quantile(self, means: Floats, level: float) -> Floats:
        from scipy.special import ndtr, ndtri

        diffuse = np.isinf(self._sds)
        sds = np.where(diffuse, 0, self._sds)
        # It lies among the regimes' own quantiles.
        own = means + ndtri(level) * sds
        low, high = own.min(axis=1), own.max(axis=1)
        for _ in range(80):
            middle = (low + high) / 2
            apart = middle[:, None] - means
            below = np.where(sds > 0, ndtr(apart / np.where(sds > 0, sds, 1)), apart >= 0)
            reached = (self.probs[:, :, None] * below).sum(axis=1) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(diffuse.any(axis=1), -np.inf, high)

    def __repr__(self) -> str:
        return f"<SwitchingForecast: {len(self.mean):,} steps>"


class SwitchingFilter(CompiledFilter[Switching, SwitchingEstimate, SwitchingEstimates]):
    """p(regime[t], z[t] | y[0..t]), approximately: the interacting multiple model filter.

    It keeps one Gaussian for each regime, and starts each step by merging those that may lead to it.
    With `order=2` it merges only after the observation, which costs K times as much and tells parallel
    chains apart much better.

    `gate`, `patience` and `impossible` are as for `KalmanFilter`. `step` and `update` take `emission`,
    `emission_cov` and `emission_offset` to replace those of every regime for one call.

    >>> import streamssm as ssm
    >>> regimes = [ssm.local_level(process_var=q, measurement_var=1) for q in (0.01, 100)]
    >>> model = ssm.Switching(transition=[[0.9, 0.1], [0.5, 0.5]], regimes=regimes, shared_state=True)
    >>> SwitchingFilter(model).step_many([0, 1, 0, 20, 21, 20]).state
    array([0, 0, 0, 1, 0, 0])
    """

    _MEASUREMENT = MEASUREMENT
    _ALL_ENGINE = True
    _IMPOSSIBLE = "in every regime it differs from a prediction that has no variance, or is too far out"

    def __init__(
        self,
        model: Switching,
        gate: float | None = None,
        *,
        order: int = 1,
        patience: int = 5,
        impossible: str = "error",
    ) -> None:
        if not isinstance(model, Switching):
            raise InvalidValueError(
                f"model must be a Switching model for a SwitchingFilter, got {show(model)}"
            )
        self._gate = None if gate is None else fraction("gate", gate)
        self._patience = whole("patience", patience, 1)
        self._order = whole("order", order, 1, 2)
        self._each = count = model.n_regimes ** (self._order - 1)
        belief = model._first_belief
        if count > 1:  # the first branches stay in their regimes
            gaussians = belief[count:].reshape(count, -1).repeat(count, axis=0)
            belief = np.concatenate([belief, np.diag(model.initial).ravel(), gaussians.ravel()])
        super().__init__(model, belief, impossible)

    @property
    def gate(self) -> float | None:
        return self._gate

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> SwitchingForecast:
        """The distribution of each of the next `steps` observations. The filter does not move."""
        states, model, means, covs = self._ahead(steps, dt, u), self._model, [], []
        n, first = model.n_states, HEADER_SIZE + model.n_regimes
        for index, regime in enumerate(model.regimes):
            emission, start = widened(model, index, regime.emission), first + index * n * (n + 2)
            offset = KernelForm(regime).measurement_noise[: model.n_observed]
            means.append(records_of(states)[:, start : start + n] @ emission.T + offset)
            covs.append(covariances(records_of(states), start, n, emission) + regime.emission_cov)
        return SwitchingForecast(states, np.stack(means, axis=1), np.stack(covs, axis=1))

    def _build_engine(self, matrices: dict[str, Numbers]) -> Engine:
        tail = 0 if self._gate is None else 1 - self._gate
        widen = not all(KernelForm(regime).diffuse.all() for regime in self._model.regimes)
        return IMM(regimes_of(self._model, self._each, matrices), tail, self._patience, self._lenient, widen)

    def _backward(self) -> Backward:
        return SwitchingBackward(self._model.n_states, self._model.n_regimes)

    def _fits(self, estimate: SwitchingEstimate) -> bool:
        return super()._fits(estimate) and sizes_of(estimate) == sizes_of(self._last)

    def _options(self) -> State:
        return super()._options() | {"gate": self._gate, "order": self._order, "patience": self._patience}


def regimes_of(model: Switching, each: int, matrices: dict[str, Numbers] | None = None) -> Regimes:
    """The Kalman steps of the regimes, for `each` hypotheses to a regime."""
    engines: list[Engine] = []
    for index, (regime, dynamics) in enumerate(zip(model.regimes, model._dynamics(), strict=True)):
        seen = _with_matrices(regime, matrices) if matrices else regime
        sensor = Measurement(widened(model, index, seen.emission), KernelForm(seen).measurement_noise)
        engines.append(Kalman(dynamics, sensor, lenient=True))
    return Regimes(model._chain(), engines, not model.shared_state and model.n_regimes > 1, each)
