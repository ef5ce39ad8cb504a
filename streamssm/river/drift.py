"""Drift detection on a filter's log c."""

import copy
import math

from river import base

from .._arguments import show
from .._types import Observations
from ..errors import InvalidValueError
from ..filters.protocols import Steps
from ..learning.streaming.self_tuning import SelfTuningFilter
from ..models.gaussian.components import positive
from .common import Kept

_WARM_UP = 30  # scored values, to learn what log c is usually like
_ALLOWANCE = 0.25  # a change in log c of less than this many deviations is not looked for
_MOST = 4  # the deviations that one value may count for, so that an outlier is not a drift
_FORGIVEN = 10  # scored values after a start, which say more about the start than about the stream


class SurpriseDriftDetector(Kept, base.DriftDetector):
    """Reports a lasting change in how well a filter predicts: Page's test, both ways, on its `log_c`.

    `f` is any streamssm filter, of which a copy is stepped. By default it is a `SelfTuningFilter`. A drift is
    reported once the evidence, in deviations of `log_c`, adds up to `threshold`. All then starts afresh.

    >>> detector = SurpriseDriftDetector()
    >>> for t in range(1000):
    ...     detector.update(math.sin(t * t) * (1 if t < 500 else 5))
    ...     if detector.drift_detected:
    ...         print(500 < t < 520)
    True
    """

    _KEPT = ("filter", "count", "mean", "squares", "worse", "better", "drift_detected")

    def __init__(self, f: Steps | None = None, threshold: float = 30.0) -> None:
        if f is not None and (isinstance(f, type) or not hasattr(f, "step") or hasattr(f, "flush")):
            raise InvalidValueError(f"f must be a streamssm filter, got {show(f)}")
        self.f, self.threshold = copy.deepcopy(f), positive("threshold", threshold)
        self._reset()

    def _reset(self) -> None:
        super()._reset()
        self._filter = SelfTuningFilter() if self.f is None else copy.deepcopy(self.f)
        self._count, self._mean, self._squares = -_FORGIVEN, 0.0, 0.0
        self._worse = self._better = 0.0

    def update(self, x: Observations) -> None:
        """Take the next observation, in any form that the filter does."""
        if self._drift_detected:
            fresh = type(self)(self.f, self.threshold)
            fresh.update(x)  # if it is refused, nothing has changed
            vars(self).update(vars(fresh))
            return
        log_c = self._filter.step(x).log_c
        if log_c == 0:  # missing, or not scored
            return
        self._count += 1
        if self._count <= 0:
            return
        apart = log_c - self._mean
        if self._count > _WARM_UP:
            spread = math.sqrt(self._squares / (self._count - 1))
            size = apart / spread if spread else math.copysign(_MOST * bool(apart), apart)
            size = max(-_MOST, min(size, _MOST))
            self._worse = max(0.0, self._worse - size - _ALLOWANCE)
            self._better = max(0.0, self._better + size - _ALLOWANCE)
            self._drift_detected = max(self._worse, self._better) > self.threshold
            # An outlier must not blunt the test for long.
            apart = max(-3 * _MOST * spread, min(apart, 3 * _MOST * spread))
        self._mean += apart / self._count
        self._squares += apart * apart * (1 - 1 / self._count)
