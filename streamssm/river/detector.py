"""An anomaly score from the predictive distribution."""

from collections.abc import Hashable

from river import base
from scipy.special import chdtr

from .._types import Times
from ..learning.streaming.self_tuning import GATED_AFTER
from ..models.gaussian.structural import usual
from .common import Kept, Sample, periods, read
from .tracks import Tracks


class SurpriseDetector(Kept, base.AnomalyDetector):
    """The score is the probability that a sample would have been nearer to its prediction than this one.

    So a threshold of 0.999 flags one ordinary sample in a thousand, as far as the model holds. Each feature
    is a drifting level of its own, with a pattern if there is a `season`, and counts once it has varied for
    20 samples. Values outside the `gate` do not move the model. The rest is as in `KalmanTransformer`.

    >>> detector = SurpriseDetector()
    >>> for t in range(100):
    ...     detector.learn_one({"load": 50 + t % 3})
    >>> detector.score_one({"load": 51}) < 0.5, detector.score_one({"load": 60}) > 0.999
    (True, True)
    """

    _KEPT = ("tracks",)

    def __init__(
        self,
        season: float | tuple[float, ...] | None = None,
        *,
        gate: float | None = 0.9999,
        memory: int = 1024,
        time: Times = None,
        period: float = 1,
    ) -> None:
        model = "local_level" if season is None else usual(season, trend=False)
        self._tracks = Tracks(model, gate, memory, time, period)
        self.season, self.gate, self.memory = periods(season), gate, memory
        self.time, self.period = time, period if isinstance(period, int) else self._tracks.period

    def learn_one(self, x: Sample) -> None:
        self._tracks.answer_and_learn(x, read(x, skip=self.time), self._score)

    def score_one(self, x: Sample) -> float:
        return float(self._tracks.answer(x, read(x, skip=self.time), self._score))

    def _score(self, values: dict[Hashable, float], now: float) -> float:
        squares, count, novelty = 0.0, 0, 0.0
        for name, f in self._tracks.filters.items():
            if name not in values:
                continue
            if f._settled:
                squares, count = squares + self._tracks.peek(name, values[name], now).nis, count + 1
            elif (
                not f._sees and values[name] != f._latest[0] and (same := f.estimate.step + 1) >= GATED_AFTER
            ):
                # A constant has no scale, but the chance of its first change follows from how long it has held.
                novelty = max(novelty, same / (same + 1))
        return max(novelty, chdtr(count, squares) if count else 0)
