"""A forecast from a model and its simpler forms, weighed by how well each has forecast so far."""

import numpy as np

from .._types import Floats
from ..models.gaussian.linear import KernelForm
from ..models.gaussian.structural import Structural
from ..models.gaussian.variance_scaled import Variances
from .common import Kept, Values
from .regression import DriftingRegression, RegressionForecast

_SHORTEST, _LONGEST = 8, 48  # the record covers the steps of a season, within these limits
_TRUST = 8  # how much more the full model weighs than a simpler one, before there is a record


class Committee(Kept):
    """The likelihood judges one step ahead, so a few steep ramps can teach a slope that is ruinous further on.

    The members are the `models` and a plain level. A member weighs its mean absolute error, over all steps of
    the horizon, to the power of minus the number of independent forecasts: a Laplace likelihood.
    """

    _KEPT = ("regression", "paths", "coefficients", "errors", "count")

    def __init__(self, models: list[Structural], memory: int, sparse: bool) -> None:
        self.models, self.memory, self.sparse = models, memory, sparse
        self.regression = DriftingRegression(models, memory, sparse)
        horizon, size = int(np.clip(self.regression.longest, _SHORTEST, _LONGEST)), len(models) + 1
        self._lags = np.arange(horizon)
        motions = [KernelForm(Variances(model).filled()).dynamics() for model in models]
        self._rows = [np.array([it.over(lag + 1)[0][0] for lag in range(horizon)]) for it in motions]  # type: ignore[index]
        # Rings of what each member forecast at the latest steps, without the features, and its coefficients then.
        self._paths: Floats = np.full((horizon, horizon, size), np.nan)
        self._coefficients: Floats = np.zeros((horizon, size, 0))
        self._errors: Floats = np.zeros(size)
        self._count = 0.0

    def learn(self, y: float | None, values: Values) -> None:
        regression, horizon = self.regression, len(self._lags)
        working, u = regression.learn(y, values)
        if more := len(u) - self._coefficients.shape[2]:
            self._coefficients = np.pad(self._coefficients, ((0, 0), (0, 0), (0, more)))
        now, ready = regression.level.estimate.step, regression.were_ready(working)
        then = (now - 1 - self._lags) % horizon
        errors = np.abs(self._paths[then, self._lags] + self._coefficients[then] @ u - working)
        errors = errors[np.isfinite(errors).all(axis=1)]
        if ready and len(errors):
            kept = 1 - 1 / self.memory
            self._errors = kept * self._errors + errors.sum(axis=0)
            self._count = kept * self._count + 2 * len(errors) / horizon**2
        paths, coefficients = self._paths[now % horizon], self._coefficients[now % horizon]
        paths[:, -1] = regression.level.estimate.mean[0] if ready else np.nan
        for member, (f, rows) in enumerate(zip(regression.filters, self._rows, strict=True)):
            mean, n = f.estimate.mean, rows.shape[1]
            paths[:, member], coefficients[member] = rows @ mean[:n], mean[n:]

    @property
    def weights(self) -> Floats:
        least = self._errors.min()
        ratios = np.divide(least, self._errors, out=np.ones(len(self._errors)), where=self._errors > least)
        weights = ratios**self._count
        weights[0] *= _TRUST
        return weights / weights.sum()

    @np.errstate(over="ignore")
    def predict(self, samples: list[Values]) -> RegressionForecast:
        """The Gaussian with the moments of the members' mixture."""
        members, weights = self.regression.predict(samples), self.weights[:, None]
        means, variances = np.array([it.mean for it in members]), np.array([it.variance for it in members])
        mean = means[0] + (weights * (means - means[0])).sum(axis=0)
        spread = weights * np.where(weights > 0, variances + (means - mean) ** 2, 0)
        return RegressionForecast(mean, spread.sum(axis=0), members[0].log)
