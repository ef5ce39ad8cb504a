"""An anomaly score that is calibrated on the stream's own history."""

import math
from collections.abc import Hashable
from typing import Self

import numpy as np
from river import base

from .._arguments import duration, seconds, show
from .._kernels.adaptive import plain_sample
from .._stateful import State
from .._types import Floats, Numbers, Times
from ..errors import InvalidValueError, OutOfOrderError
from ..filters.adaptive.alarms import AlarmScorer
from ..filters.averaging.average import LARGEST
from ..learning.streaming.self_tuning import SelfTuningFilter
from .common import Kept, Sample, Values, in_order, periods, read
from .repeats import LastSample


class SurpriseDetector(Kept, base.AnomalyDetector):
    """Scores a sample from 0 to just under 1, by how rare it is in the stream's own history.

    A score of 0.99 is passed by about one ordinary sample in a hundred. The threshold for an alarm is 0.9999. To reach
    it, a feature must be further out than Gaussian noise would go, and be among the most extreme that it has been: in a
    state unlike any before, or far from its prediction or its season. One incident raises one alarm.

    Parameters
    ----------
    season : "auto", None, float or tuple of floats
        The length of each season, up to three, in samples, or with `time` in periods. "auto" searches for them.
    gate : float or None
        The score at which an incident begins. Until 20 samples have passed without another such score, later ones
        stay below it, unless things get much worse. With None every sample is scored on its own.
    memory : int
        How many distinct states each feature remembers.
    time : hashable, optional
        The name of the feature that holds the time. Without it the samples are evenly spaced.
    period : float or timedelta
        The time that counts as one step.

    Raises
    ------
    InvalidValueError
        If an argument is not one of those above.

    Examples
    --------
    >>> detector = SurpriseDetector()
    >>> for t in range(100):
    ...     detector.learn_one({"load": 50 + math.sin(t * t)})
    >>> detector.score_one({"load": 50}) < 0.5, detector.score_one({"load": 60}) > 0.9999
    (True, True)
    """

    _KEPT = ("scorer", "names", "now", "last")

    def __init__(
        self,
        season: Numbers = "auto",
        *,
        gate: float | None = 0.9999,
        memory: int = 1024,
        time: Hashable = None,
        period: Times = 1,
    ) -> None:
        self._scorer = AlarmScorer(season=season, gate=gate, memory=memory)
        self.season, self.gate, self.memory = (
            season if isinstance(season, str) else periods(season),
            gate,
            memory,
        )
        length = duration("period", period)
        self.time, self.period = time, period if isinstance(period, int) else length
        if time is None and length != 1:
            raise InvalidValueError("period needs time, the name of the feature that holds the time")
        self._names: dict[Hashable, int] = {}  # each feature's column
        self._engine = self._scorer.engine
        self._now: float | None = None
        self._last: LastSample[float] = LastSample()

    def learn_one(self, x: Sample) -> None:
        """Take in a sample, whatever its score.

        Parameters
        ----------
        x : dict
            Numbers by name. A feature may be absent, None or NaN, and a new one may appear at any time.
        """
        plain = plain_sample(x, self._names, LARGEST)
        values = plain or read(x, skip=self.time)
        now = None if self.time is None else self._when(x)
        if not plain:
            self._make_room(values)
        score = self._engine.score(values, self._names, 1.0 if now is None else self._since(now), True)
        self._now = now
        self._last.remember(values, now, score)

    def score_one(self, x: Sample) -> float:
        """How surprising a sample is. Nothing is learned.

        Parameters
        ----------
        x : dict
            As for `learn_one`.

        Returns
        -------
        float
            From 0 to just under 1.
        """
        values = plain_sample(x, self._names, LARGEST) or read(x, skip=self.time)
        now = None if self.time is None else self._when(x)
        if (found := self._last.recall(values, now)) is not None:
            return found
        return self._engine.score(values, self._names, 1.0 if now is None else self._since(now), False)

    def _make_room(self, values: Values) -> None:
        if new := in_order(values.keys() - self._names.keys()):
            self._scorer.widen(len(self._names) + len(new))
            self._names |= {name: place for place, name in enumerate(new, len(self._names))}
            self._engine = self._scorer.engine

    def _since(self, now: float) -> float:
        return 1.0 if self._now is None else (now - self._now) / self.period

    def _when(self, x: Sample) -> float:
        given = x.get(self.time)
        now = given if type(given) is float else seconds(f"feature {show(self.time)}", given)
        if getattr(now, "ndim", 0) or not math.isfinite(now):
            raise InvalidValueError(f"feature {show(self.time)} must hold the time, got {show(given)}")
        if self._now is not None and now < self._now:
            raise OutOfOrderError(f"the time {show(given)} is before that of the last sample")
        return float(now)

    @classmethod
    def _from_state(cls, state: State) -> Self:
        if "tracks" not in state:
            detector = super()._from_state(state)
            detector._engine = state["scorer"].engine
            return detector
        # The first release kept a self-tuning filter for each feature. Their pasts are gone over again.
        options, old = state["options"], state["tracks"]._state()
        detector = cls(**options | {"season": options["season"] or "auto"})
        samples = [
            (old["times"][name] + offset * detector.period, name, value)
            for name, f in old["filters"].items()
            for offset, value in _past(f, np.max(options["season"] or 0)).tolist()
        ]
        detector._make_room(old["times"])
        for now, name, value in [*sorted(samples, key=lambda it: it[0]), (old["now"] or 0, None, math.nan)]:
            detector._engine.score({name: value}, detector._names, detector._since(now), True)
            detector._now = now
        detector._now = None if detector.time is None else old["now"]
        return detector


def _past(f: SelfTuningFilter, season: float) -> Floats:
    """Rows of a time, which ends at 0, and a value: those that the filter still holds.

    If they span less than three seasons, the pattern and noise that it had learned stand in for those before.
    """
    dts, values = f._state()["buffer"]["rows"][:, :2].T
    times, spacing = dts.cumsum() - dts.sum(), np.median(dts[1:]) if len(dts) > 1 else 0
    span = min(3 * season, f.estimate.step * spacing) // (season or 1) * season
    if spacing and (count := int((span + times[0]) / spacing) - 1) > 0:
        earlier = times[0] - spacing * np.arange(count, 0, -1)
        pattern = f.forecast(count, np.diff(earlier + span, prepend=0))
        noise = np.random.default_rng(0).normal(size=count) * np.sqrt(f.model.measurement_var)
        times, values = np.r_[earlier, times], np.r_[pattern.mean[:, 0] + noise, values]
    return np.column_stack([times, values])
