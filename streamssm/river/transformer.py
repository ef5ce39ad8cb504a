"""Denoised features for the next stage of a pipeline."""

from river import base

from .._arguments import is_missing, show
from .._types import Observations, Times
from ..errors import InvalidValueError
from .common import Kept, Sample, Values, flag, read
from .tracks import FeatureFilters, sees


class KalmanTransformer(Kept, base.Transformer):
    """Replaces each numeric feature by its filtered value, and fills in those that are absent.

    Each feature has a `SelfTuningFilter` of its own. Features that are not numbers pass through.

    Parameters
    ----------
    rates : bool
        Whether each feature also gets `NAME_rate`, its change in a step.
    gate : float, optional
        Values outside this share of the prediction, such as 0.9999, are ignored.
    memory : int
        How many of the latest samples the noise is fitted to.
    time : hashable, optional
        The name of a feature that holds the time, as a number or a datetime. Without it, a sample is one step.
    period : float
        How much of that time is one step. For datetimes it is in seconds.

    Raises
    ------
    InvalidValueError
        If an argument is out of range, or `period` comes without `time`.

    Examples
    --------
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
        self._tracks = FeatureFilters(model, gate, memory, time, period)
        self.rates, self.gate, self.memory = rates, gate, memory
        self.time, self.period = time, period if isinstance(period, int) else self._tracks.period

    def learn_one(self, x: Sample, y: Observations = None) -> None:
        """Take the next sample.

        Parameters
        ----------
        x : dict
            The features.
        y : optional
            It is ignored.

        Raises
        ------
        OutOfOrderError
            If the sample's time is before that of the last.
        """
        self._tracks.answer_and_learn(x, read(x, skip=self.time, strict=False), self._estimates)

    def transform_one(self, x: Sample) -> Sample:
        """The estimates given the samples learned so far and `x`, which is not learned and never counts twice.

        Parameters
        ----------
        x : dict
            The features.

        Returns
        -------
        dict
            The estimate of every feature seen so far, and the values that are not numbers.
        """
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
