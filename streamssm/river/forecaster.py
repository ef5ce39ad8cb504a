"""Forecasts from a structural model."""

from river.time_series.base import Forecaster

from .._arguments import rows, whole
from ..errors import InvalidValueError
from ..models.gaussian.structural import Structural, usual
from .committee import Committee
from .common import Kept, Sample, flag, periods, read
from .regression import RegressionForecast


class StateSpaceForecaster(Kept, Forecaster):
    """A level, a trend, a pattern for each `season`, and a coefficient for each feature, all of which drift.

    With `log` they describe the logarithm of the series. `damping` is the share of the slope that a step
    keeps, and `harmonics` the most waves in a pattern. The rest is as in `KalmanRegressor`.
    The forecast is averaged with those of the model without its trend and of a plain level, by their records.

    >>> model = StateSpaceForecaster(season=3)
    >>> for t in range(30):
    ...     model.learn_one(t + [0, 5, 1][t % 3])
    >>> [round(y) for y in model.forecast(3)]
    [30, 36, 33]
    """

    _KEPT = ("committee",)

    def __init__(
        self,
        season: float | tuple[float, ...] | None = None,
        log: bool = False,
        *,
        trend: bool = True,
        damping: float | None = None,
        harmonics: int | None = None,
        sparse: bool = False,
        memory: int = 1024,
    ) -> None:
        model = usual(season, trend=flag("trend", trend), damping=damping, harmonics=harmonics, log=log)
        simpler = [usual(season, trend=False, harmonics=harmonics, log=log)] if trend else []
        self._committee = Committee([model, *simpler], memory, flag("sparse", sparse))
        self.season, self.log, self.trend, self.damping = periods(season), log, trend, damping
        self.harmonics, self.sparse, self.memory = harmonics, sparse, memory

    @property
    def model(self) -> Structural:
        """The full model, with the variances as they stand."""
        return self._committee.regression.filters[0].model

    def learn_one(self, y: float | None, x: Sample | None = None) -> None:
        """Take the next step. A `y` of None keeps its place in the season."""
        self._committee.learn(y, {} if x is None else read(x))

    def forecast(self, horizon: int, xs: list[Sample] | None = None) -> list[float]:
        """The median of each of the next `horizon` values, which without `log` is the mean too."""
        return self._predict(horizon, xs).medians()

    def forecast_interval(
        self, horizon: int, xs: list[Sample] | None = None, probability: float = 0.95
    ) -> list[tuple[float, float]]:
        """The central interval of each of the next `horizon` values."""
        return self._predict(horizon, xs).intervals(probability)

    def _predict(self, horizon: int, xs: list[Sample] | None) -> RegressionForecast:
        horizon = whole("horizon", horizon)
        samples = [{}] * horizon if xs is None else [{} if x is None else read(x) for x in rows("xs", xs)]
        if len(samples) != horizon:
            raise InvalidValueError(f"xs must have a dict for each of {horizon} steps, got {len(samples)}")
        return self._committee.predict(samples)
