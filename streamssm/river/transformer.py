"""Denoised features for the next stage of a pipeline."""

from river import base

from .._arguments import is_missing, show
from .._types import Observations, Times
from ..errors import InvalidValueError
from .common import Kept, Sample, Values, flag, read
from .tracks import Tracks, sees


class KalmanTransformer(Kept, base.Transformer):
    """Replaces each numeric feature by its filtered value, and fills in those that are absent.

    With `rates`, each also has `NAME_rate`, its change in a step. Features that are not numbers pass
    through. `time` names a feature that holds the time, of which `period` is one step. `gate` and `memory`
    are those of `SelfTuningFilter`.

    >>> smooth = KalmanTransformer(rates=True)
    >>> for t in range(100):
    ...     smooth.learn_one({"depth": 2 * t + (-1) ** t})
    >>> {name: round(value) for name, value in smooth.transform_one({}).items()}
    {'depth': 200, 'depth_rate': 2}
    """

    _KEPT = ("tracks",)

    def __init__(
        self,
        rates: bool = False,
        *,
        gate: float | None = None,
        memory: int = 1024,
        time: Times = None,
        period: float = 1,
    ) -> None:
        model = "constant_velocity" if flag("rates", rates) else "local_level"
        self._tracks = Tracks(model, gate, memory, time, period)
        self.rates, self.gate, self.memory = rates, gate, memory
        self.time, self.period = time, period if isinstance(period, int) else self._tracks.period

    def learn_one(self, x: Sample, y: Observations = None) -> None:
        self._tracks.answer_and_learn(x, read(x, skip=self.time, strict=False), self._estimates)

    def transform_one(self, x: Sample) -> Sample:
        """The estimates given the samples learned so far and `x`, which is not learned."""
        values = read(x, skip=self.time, strict=False)
        others = {name: value for name, value in x.items() if name not in values and not is_missing(value)}
        return self._tracks.answer(x, values, self._estimates) | others

    def _estimates(self, values: Values, now: float) -> Sample:
        found, filters = {}, self._tracks.filters
        for name in filters | values:
            f, value = filters.get(name), values.get(name)
            if f is None or not sees(f):
                mean = [f.estimate.mean[0].item() if value is None and f else value, 0.0]
            else:
                mean = self._tracks.peek(name, value, now).mean.tolist()
            found[name] = mean[0]
            if self.rates:
                if f"{name}_rate" in filters or f"{name}_rate" in values:
                    raise InvalidValueError(
                        f"the rate of {show(name)} would replace the feature '{name}_rate'"
                    )
                found[f"{name}_rate"] = mean[1]
        return found
