"""The results of filters that have no hidden state: what they expected of each value."""

from functools import cached_property

import numpy as np

from .._kernels.autoregression import Prediction
from .._kernels.core import HEADER_SIZE
from .._types import Floats
from .results import Estimates

__all__ = ["Prediction", "Predictions"]


class Predictions(Estimates):
    """What a filter with no hidden state expected of each of T values, before it saw them.

    The fields are NaN while too little is known. An index gives one `Prediction`.
    """

    _single = Prediction
    _COLUMNS = ("mean", "sd", "innovation", "nis")

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        return HEADER_SIZE + n * (n + 2)

    def _columns(self, start: int, count: int) -> Floats:
        return self._records[:, HEADER_SIZE + start * self._n :][:, : count * self._n].copy()

    @cached_property
    def mean(self) -> Floats:
        """The expected value. Shape (T, m)."""
        return self._columns(0, 1)

    @cached_property
    def cov(self) -> Floats:
        """The covariance of the prediction's error. Shape (T, m, m)."""
        return self._columns(1, self._n).reshape(-1, self._n, self._n)

    @cached_property
    def sd(self) -> Floats:
        """The standard deviation of the prediction's error. Shape (T, m)."""
        return np.sqrt(self.cov.diagonal(axis1=1, axis2=2))

    @cached_property
    def innovation(self) -> Floats:
        """Each value minus `mean`. Shape (T, m)."""
        return self._columns(1 + self._n, 1)

    @cached_property
    def nis(self) -> Floats:
        """The innovation's squared Mahalanobis length. Shape (T,)."""
        return self._field("nis")

    def __repr__(self) -> str:
        return f"<Predictions: {len(self):,} steps, {int(self.outlier.sum()):,} outliers>"
