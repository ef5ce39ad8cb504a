"""Forecasts of a hidden Markov model whose emission depends on earlier values or on an input."""

import numpy as np

from ..._types import Floats
from ...errors import NumericalError
from ...models import lags
from ...models.emissions import Emission
from ...models.emissions.gaussian import normal_cdf
from ...models.emissions.mixture import mixture_moments
from ...models.emissions.regression import Conditional, RegressionForm
from ...models.hmm import HMM


class Ahead(Emission):
    """The observation's mean (h, K, m) and covariance (h, K, m, m) in each state, at each step ahead."""

    def __init__(self, means: Floats, covs: Floats) -> None:
        self._means, self._covs = means, covs

    def moments(self) -> tuple[Floats, Floats]:
        return self._means, self._covs

    def cdf(self, values: Floats) -> Floats:
        return normal_cdf(values, self._means, self._covs.diagonal(axis1=2, axis2=3))


def regression_ahead(emission: Conditional, us: Floats) -> Ahead:
    form = RegressionForm(emission)
    covs = np.broadcast_to(form.covs, (len(us), *form.covs.shape))
    return Ahead(form.intercepts + np.inner(us, form.slopes), covs)


def autoregression_ahead(
    model: HMM, emission: Conditional, probs: Floats, row: Floats, dts: Floats | None, us: Floats
) -> Ahead:
    """The next state depends on the values only through this one, so their moments in each state are exact."""
    n, m = model.n_states, emission.n_observed
    form = RegressionForm(emission)
    slopes, intercepts, noise = form.slopes, form.intercepts, form.covs
    means, covs = np.tile(row, (n, 1)), np.zeros((n, len(row), len(row)))
    found_means, found_covs = np.full((len(us), n, m), np.nan), np.full((len(us), n, m, m), np.nan)
    moves, spans = lags.unit_steps(dts, len(us), False)
    for move, step in zip(moves, np.arange(len(us)).repeat(spans), strict=True):
        with np.errstate(all="ignore"):
            if move:
                pairs = probs * model._transition_under(us[step]).T
                probs = pairs.sum(axis=1)
                origins = np.where(probs[:, None] > 0, pairs / probs[:, None], 1 / n)
                means[:, m:], covs[:, m:, m:] = mixture_moments(origins, means[:, :-m], covs[:, :-m, :-m])
            if np.isnan(means[:, m:]).any():
                break
            means[:, :m] = (slopes @ means[:, m:, None])[..., 0] + intercepts
            covs[:, :m, m:] = slopes @ covs[:, m:, m:]
            covs[:, m:, :m] = covs[:, :m, m:].mT
            covs[:, :m, :m] = covs[:, :m, m:] @ slopes.mT + noise
        if not (np.isfinite(means).all() and np.isfinite(covs).all()):
            raise NumericalError(f"the forecast overflows floating point at step {step}")
        found_means[step], found_covs[step] = means[:, :m], covs[:, :m, :m]
    return Ahead(found_means, found_covs)
