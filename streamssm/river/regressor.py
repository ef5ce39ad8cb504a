"""Regression with drifting coefficients."""

import sys
from typing import Any

from river import base

from .._types import Observations
from ..models.gaussian.structural import usual
from .common import Kept, Sample, Values, flag, read
from .regression import DriftingRegression
from .tracks import sees


class KalmanRegressor(Kept, base.Regressor):
    """A linear regression whose intercept and coefficients are random walks, each at a pace that it learns.

    The features need no scaling. One that is absent is filled in from its past, or with `sparse` is 0, as
    suits one-hot features. The paces are fitted to the latest `memory` samples.

    >>> model = KalmanRegressor()
    >>> for t in range(200):
    ...     model.learn_one({"x": t % 7}, 3 * (t % 7) + 0.1 * (-1) ** t)
    >>> round(model.predict_one({"x": 10})), round(model.weights["x"], 1)
    (30, 3.0)
    """

    _KEPT = ("regression",)

    def __init__(self, *, sparse: bool = False, memory: int = 1024) -> None:
        self._regression = DriftingRegression([usual(trend=False)], memory, flag("sparse", sparse))
        self.sparse, self.memory = sparse, memory

    @property
    def weights(self) -> Values:
        """The present coefficient of each feature."""
        return self._regression.coefficients

    @property
    def intercept(self) -> float:
        origins, f = self._regression.origins, self._regression.filters[0]
        level = f.estimate.mean[1 if sees(f) else 0].item()
        return float(level - sum(weight * origins.get(name, 0) for name, weight in self.weights.items()))

    def learn_one(self, x: Sample, y: Observations) -> None:
        self._regression.learn(y, read(x))

    def predict_one(self, x: Sample, with_dist: bool = False) -> Any:
        """The mean, or `with_dist` the whole distribution as a `river.proba.Gaussian`."""
        mean, variance, _ = self._regression.predict([read(x)])[0]
        if not with_dist:
            return mean.item()
        from river import proba

        return proba.Gaussian._from_state(1, mean.item(), min(variance.item(), sys.float_info.max), 0)

    def predict_interval_one(self, x: Sample, probability: float = 0.95) -> tuple[float, float]:
        """The central interval of the target. It is infinite until the target has varied."""
        return self._regression.predict([read(x)])[0].intervals(probability)[0]
