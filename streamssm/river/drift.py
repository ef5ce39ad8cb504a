"""Drift detection, by a test of the mean and a test of a filter's log c."""

import copy
import math
from typing import Self

from river import base

from .._arguments import floats, show
from .._stateful import State
from .._types import Observations
from ..errors import InvalidValueError
from ..filters.protocols import Steps
from ..learning.streaming.self_tuning import SelfTuningFilter
from ..models.gaussian.components import positive
from .common import Kept
from .mean_shift import MeanShiftTest

_WARM_UP = 30  # scored values, to learn what log c is usually like
_ALLOWANCE = 0.25  # a change in log c of less than this many deviations is not looked for
_MOST = 4  # the deviations that one value may count for, so that an outlier is not a drift
_FORGIVEN = 10  # scored values after a start, which say more about the start than about the stream
_LEARNING = 90  # over the count of values, the further allowance for a change for the better
_SHIFT_EVIDENCE = 0.425  # the log odds that a shift needs, for each unit of the threshold


class SurpriseDriftDetector(Kept, base.DriftDetector):
    """Reports a lasting change in a stream's mean, or in how well a filter predicts it.

    Two cumulative tests run side by side. One looks for a shift in the values, or with a filter of your own in its
    innovations. The other looks for a change either way in the filter's `log_c`, as when the noise grows or fades.
    Both clip each value, so a spike is no drift. After a drift, all starts afresh.

    Parameters
    ----------
    f : filter, optional
        Any streamssm filter, of which a copy is stepped. By default it is a `SelfTuningFilter`.
    threshold : float
        The evidence that makes a drift. A lower one is quicker, and gives more false alarms.

    Raises
    ------
    InvalidValueError
        If `f` is not a filter, or `threshold` is not positive.

    References
    ----------
    Page, "Continuous inspection schemes", 1954.
    Roberts, "A comparison of some control chart procedures", 1966.

    Examples
    --------
    >>> detector = SurpriseDriftDetector()
    >>> for t in range(1000):
    ...     detector.update(math.sin(t * t) * (1 if t < 500 else 5))
    ...     if detector.drift_detected:
    ...         print(500 < t < 520)
    True
    """

    _KEPT = ("filter", "count", "mean", "squares", "worse", "better", "shifts", "drift_detected")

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
        self._shifts: list[MeanShiftTest] = []  # one for each component

    def update(self, x: Observations) -> None:
        """Take the next observation. `drift_detected` then says whether it completed a drift.

        Parameters
        ----------
        x : observation
            In any form that the filter takes: by default a number, or None if it is missing.
        """
        if self._drift_detected:
            fresh = type(self)(self.f, self.threshold)
            fresh.update(x)  # if it is refused, nothing has changed
            vars(self).update(vars(fresh))
            return
        result = self._filter.step(x)
        if self.f is None:
            values = [x] if type(x) is float else floats("x", x).ravel().tolist()
        else:
            values = (
                floats("innovation", getattr(result, "innovation", ()) if result.log_c else ())
                .ravel()
                .tolist()
            )
        self._drift_detected = self._has_shifted(values) | self._fits_otherwise(result.log_c)

    def _has_shifted(self, values: list[float]) -> bool:
        self._shifts += [MeanShiftTest() for _ in values[len(self._shifts) :]]
        found = [
            test.update(value)
            for test, value in zip(self._shifts, values, strict=False)
            if abs(value) < 1e150
        ]
        return bool(found) and max(found) - math.log(len(values)) > _SHIFT_EVIDENCE * self.threshold

    def _fits_otherwise(self, log_c: float) -> bool:
        if log_c == 0:  # missing, or not scored
            return False
        self._count += 1
        if self._count <= 0:
            return False
        apart = log_c - self._mean
        if self._count > _WARM_UP:
            spread = math.sqrt(self._squares / (self._count - 1))
            size = apart / spread if spread else math.copysign(_MOST * bool(apart), apart)
            size = max(-_MOST, min(size, _MOST))
            self._worse = max(0.0, self._worse - size - _ALLOWANCE)
            # A filter that is still learning gets better by itself.
            self._better = max(0.0, self._better + size - _ALLOWANCE - _LEARNING / self._count)
            # An outlier must not blunt the test for long.
            apart = max(-3 * _MOST * spread, min(apart, 3 * _MOST * spread))
        self._mean += apart / self._count
        self._squares += apart * apart * (1 - 1 / self._count)
        return bool(max(self._worse, self._better) > self.threshold)

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return super()._from_state({"shifts": []} | state)
