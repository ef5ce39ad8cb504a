"""The filter of a switching model."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._arguments import inputs, intervals, show, whole
from .._kernels.core import HEADER_SIZE, Backward, Engine, sizes_of
from .._kernels.switching import IMM, BlockDynamics, Regimes, SwitchingBackward, SwitchingEstimate, merged
from .._kernels.ud import covariances, deviations
from .._kernels.varying import Calls
from .._stateful import State
from .._types import Floats, Integers, Numbers, Times
from ..errors import InvalidValueError
from ..models.functions import Context
from ..models.gaussian.linear import KernelForm, LinearGaussian
from ..models.gaussian.maps import Observer, Transition, system_of
from ..models.switching import Regime, Switching
from .forecasts.base import GaussianForecast
from .functional import contexts_from
from .gaussian.assembly import MEASUREMENT, Assembly, OutlierRule, Shapes, Spread
from .gaussian.base import GaussianFilter
from .gaussian.linearised import expected
from .results import DiscreteEstimates, Estimates, records_of


class SwitchingEstimates(Estimates):
    """`probs` has shape (T, K), `state` (T,), `mean` and `sd` (T, n), and `cov` (T, n, n).

    These are the results of a `SwitchingFilter`'s `step_many`. Index them to get one step.

    Examples
    --------
    >>> import streamssm as ssm
    >>> regimes = [ssm.local_level(process_var=q, measurement_var=1) for q in (0.01, 100)]
    >>> model = ssm.Switching(transition=[[0.9, 0.1], [0.5, 0.5]], regimes=regimes, shared_state=True)
    >>> ssm.SwitchingFilter(model).step_many([0, 1, 20]).probs.shape
    (3, 2)
    """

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
        """The probability of each regime, shape (T, K)."""
        return DiscreteEstimates(self._records, self._m, 0).probs

    @cached_property
    def state(self) -> Integers:
        """The most probable regime, shape (T,)."""
        return DiscreteEstimates(self._records, self._m, 0).probs.argmax(axis=1)

    @cached_property
    def mean(self) -> Floats:
        """The state's mean over all regimes, shape (T, n)."""
        return self._merged[:, : self._n].copy()

    @cached_property
    def cov(self) -> Floats:
        """The state's covariance, with the disagreement of the regimes, shape (T, n, n)."""
        return covariances(self._merged, 0, self._n)

    @cached_property
    def sd(self) -> Floats:
        """The standard deviation of each component of the state, shape (T, n)."""
        return deviations(self._merged, 0, self._n)

    def _column(self, regime: int) -> int:
        """Where in a record the Gaussian of this regime begins."""
        return HEADER_SIZE + self._m + regime * self._n * (self._n + 2)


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

    def _quantiles(self, levels: Floats) -> Floats:
        means = self._means
        found = [self._quantile(means, q) if q <= 0.5 else -self._quantile(-means, 1 - q) for q in levels]
        return np.reshape(found, (len(levels), *self.mean.shape))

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


class SwitchingFilter(GaussianFilter[Switching, SwitchingEstimate, SwitchingEstimates]):
    """p(regime[t], z[t] | y[0..t]), approximately: the interacting multiple model filter.

    It keeps one Gaussian for each regime, and starts each step by merging those that may lead to it.
    A nonlinear regime takes an unscented step.

    `step` and `update` take `emission`, `emission_cov` and `emission_offset` to replace those of every regime for
    one call. `step_many` takes them with a first axis for time.

    Parameters
    ----------
    model : Switching
    gate : float, optional
        As for `KalmanFilter`.
    order : {1, 2}
        With 2 it merges only after the observation, which costs K times as much and tells parallel chains apart
        much better.
    patience, impossible, bounds
        As for `KalmanFilter`.

    Raises
    ------
    InvalidValueError
        If the model is not a switching one, or an option is out of range.

    References
    ----------
    Blom and Bar-Shalom, "The interacting multiple model algorithm for systems with Markovian switching
    coefficients", IEEE Trans. Automatic Control 33, 1988.

    Examples
    --------
    >>> import streamssm as ssm
    >>> regimes = [ssm.local_level(process_var=q, measurement_var=1) for q in (0.01, 100)]
    >>> model = ssm.Switching(transition=[[0.9, 0.1], [0.5, 0.5]], regimes=regimes, shared_state=True)
    >>> SwitchingFilter(model).step_many([0, 1, 0, 20, 21, 20]).state
    array([0, 0, 0, 1, 0, 0])
    """

    _MEASUREMENT = _VARYING = MEASUREMENT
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
        bounds: object = None,
    ) -> None:
        if not isinstance(model, Switching):
            raise InvalidValueError(
                f"model must be a Switching model for a SwitchingFilter, got {show(model)}"
            )
        self._configure(model.n_states, model.n_inputs, gate, patience, bounds)
        self._spread = usual_spread(model.n_states)
        self._order = whole("order", order, 1, 2)
        self._each = count = model.n_regimes ** (self._order - 1)
        belief = model._first_belief
        if count > 1:  # the first branches stay in their regimes
            gaussians = belief[count:].reshape(count, -1).repeat(count, axis=0)
            belief = np.concatenate([belief, np.diag(model.initial).ravel(), gaussians.ravel()])
        self._start(model, belief, impossible)

    if TYPE_CHECKING:

        def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> SwitchingForecast: ...

    def _forecast(self, steps: int, dt: Times, u: Numbers) -> SwitchingForecast:
        model, n = self._model, self._model.n_states
        dts, us = intervals(dt, whole("steps", steps)), inputs(u, steps, model.n_inputs)
        states, parts = self._ahead(steps, dts, us), Assembly(Calls(Context), self._spread)
        parts.calls.expect(contexts_from(self._last.step + 1, steps, dts, us, model.n_inputs))
        seen = [
            expected(parts, _parts_of(regime)[1], places, n, records_of(states), start=start)
            for regime, places, start in zip(model.regimes, model.state_indices, self._starts(), strict=False)
        ]
        return SwitchingForecast(states, *(np.stack(it, axis=1) for it in zip(*seen, strict=True)))

    def _starts(self) -> list[int]:
        count, size = self._model.n_regimes, self._model.n_states * (self._model.n_states + 2)
        own = [HEADER_SIZE + count + index * size for index in range(count)]
        branches = count * count if self._each > 1 else 0
        return own + [own[-1] + size + branches + index * size for index in range(branches)]

    def _assemble(self, parts: Assembly, gating: OutlierRule, observer: Observer | None = None) -> Engine:
        widen = not all(np.isinf(regime.initial_cov.diagonal()).all() for regime in self._model.regimes)
        regimes = _regimes(self._model, self._each, parts, _engines(self._model, parts, observer))
        return IMM(
            regimes, 0 if gating.gate is None else 1 - gating.gate, gating.patience, gating.lenient, widen
        )

    def _backward(self) -> Backward:
        return SwitchingBackward(self._model.n_states, self._model.n_regimes)

    def _fits(self, estimate: SwitchingEstimate) -> bool:
        return super()._fits(estimate) and sizes_of(estimate) == sizes_of(self._last)

    def _options(self) -> State:
        return super()._options() | {"order": self._order}


def usual_spread(n: int) -> Spread:
    """That of an `UnscentedKalmanFilter` with its defaults."""
    return Spread(math.sqrt(n), 2)


def _parts_of(regime: Regime) -> tuple[LinearGaussian | Transition, Observer]:
    if isinstance(regime, LinearGaussian):
        return regime, Observer(regime.emission, KernelForm(regime).measurement_noise)
    system = system_of(regime)
    return system.motion, system.observer


def _engines(model: Switching, parts: Assembly, observer: Observer | None = None) -> list[Engine]:
    """The step of each regime, on the whole state."""
    n, own, engines = model.n_states, list(map(_parts_of, model.regimes)), []
    if model.shared_state:
        moving = [
            parts.dynamics(it, places, n) for (it, _), places in zip(own, model.state_indices, strict=True)
        ]
    else:
        chains = [KernelForm(it).dynamics() for it, _ in own if isinstance(it, LinearGaussian)]
        moving = [BlockDynamics(chains)] * len(own)
    whole_state = observer is not None or (model.shared_state and "emission" in parts.shapes)
    for dynamics, (_, seen), places in zip(moving, own, model.state_indices, strict=True):
        engines.append(
            parts.step(
                dynamics, observer or seen, OutlierRule(lenient=True), range(n) if whole_state else places
            )
        )
    return engines


def _regimes(model: Switching, each: int, parts: Assembly, engines: list[Engine]) -> Regimes:
    return Regimes(model._chain(), engines, not model.shared_state and model.n_regimes > 1, each, parts.calls)


def regimes_of(model: Switching, each: int, shapes: Shapes | None = None) -> Regimes:
    """The steps of the regimes, for `each` hypotheses to a regime. Matrices of these `shapes` follow each input."""
    calls = Calls(Context)
    calls.n_inputs = model.n_inputs
    parts = Assembly(calls, usual_spread(model.n_states), None, shapes)
    engines = _engines(model, parts)
    return _regimes(
        model, each, parts, [parts.varying(it, model.n_inputs) for it in engines] if shapes else engines
    )
