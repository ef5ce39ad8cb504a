"""Regression with drifting coefficients."""

import math
import sys
from statistics import NormalDist
from typing import Any, Self

from river import base

from .._arguments import fraction
from .._stateful import State
from .._types import Observations
from ..filters.averaging.average import ModelAverage
from ..filters.averaging.family import for_regression
from .common import Kept, Sample, Values, flag, number, read
from .migration import DriftingRegression


class KalmanRegressor(Kept, base.Regressor):
    """A linear regression whose intercept and coefficients are random walks, each at a pace that it learns.

    It averages Kalman filters that differ in how fast they let the intercept and the coefficients drift, by how
    well each has predicted. The features need no scaling, and an isolated outlier moves it little.

    Parameters
    ----------
    sparse : bool
        Whether an absent feature is 0, as suits one-hot features. Otherwise it is guessed from its past.
    memory : int
        About how many of the latest samples the weights of the filters and the noise rest on.

    References
    ----------
    Raftery, Kárný and Ettler, "Online prediction under model uncertainty via dynamic model averaging", 2010.

    Examples
    --------
    >>> model = KalmanRegressor()
    >>> for t in range(200):
    ...     model.learn_one({"x": t % 7}, 3 * (t % 7) + 0.1 * (-1) ** t)
    >>> round(model.predict_one({"x": 10})), round(model.weights["x"], 1)
    (30, 3.0)
    """

    _KEPT = ("average",)

    def __init__(self, *, sparse: bool = False, memory: int = 1024) -> None:
        self._average = ModelAverage(for_regression(), False, memory, flag("sparse", sparse), screening=False)
        self.sparse, self.memory = sparse, memory

    @property
    def weights(self) -> Values:
        """The present coefficient of each feature."""
        return self._average.coefficients()[1]

    @property
    def intercept(self) -> float:
        """The present prediction when every feature is 0."""
        return self._average.coefficients()[0]

    def learn_one(self, x: Sample, y: Observations) -> None:
        """Take the next sample.

        Parameters
        ----------
        x : dict
            The features, as numbers.
        y : float or None
            The target. If it is None or NaN, time only moves on.

        Raises
        ------
        InvalidValueError
            If a value is not a number. Nothing is then learned.
        """
        self._average.learn(number("y", y), read(x))

    def predict_one(self, x: Sample, with_dist: bool = False) -> Any:
        """Predict the next target.

        Parameters
        ----------
        x : dict
            The features, as numbers.
        with_dist : bool
            Whether to give the whole distribution.

        Returns
        -------
        float or river.proba.Gaussian
            The mean, or the distribution.
        """
        mean, variance = self._average.kernel.predict(read(x))
        if not with_dist:
            return mean
        from river import proba

        return proba.Gaussian._from_state(1, mean, min(variance, sys.float_info.max), 0)

    def predict_interval_one(self, x: Sample, probability: float = 0.95) -> tuple[float, float]:
        """The central interval of the next target.

        Parameters
        ----------
        x : dict
            The features, as numbers.
        probability : float
            How likely the target is to lie in the interval.

        Returns
        -------
        lower, upper : float
            They are infinite until the target has varied.
        """
        mean, variance = self._average.kernel.predict(read(x))
        reach = -NormalDist().inv_cdf((1 - fraction("probability", probability)) / 2) * math.sqrt(variance)
        return mean - reach, mean + reach

    @classmethod
    def _from_state(cls, state: State) -> Self:
        if not isinstance(old := state.get("regression"), DriftingRegression):
            return super()._from_state(state)
        new = cls(**state["options"])
        old.teach(new._average)
        return new
