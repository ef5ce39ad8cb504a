"""The forecast of a model on a log scale."""

import numpy as np

from ..._types import Floats
from .base import GaussianForecast


class LogNormalForecast(GaussianForecast):
    """`mean`, `median`, `cov` and the intervals are on the data's scale. `log` is the logarithm's forecast."""

    def __init__(self, log: GaussianForecast) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.exp(log.mean + log.cov[:, 0] / 2)
            super().__init__(mean, np.expm1(log.cov) * mean[:, None] ** 2, log.state_mean, log.state_cov)
            self.log, self.median = log, np.exp(log.mean)

    @np.errstate(over="ignore")
    def _quantiles(self, levels: Floats) -> Floats:
        return np.exp(self.log.quantile(levels))

    def __repr__(self) -> str:
        return f"<LogNormalForecast: {len(self.mean):,} steps>"
