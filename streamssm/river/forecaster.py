"""Forecasts from an average of structural models."""

from typing import Self

from river.time_series.base import Forecaster

from .._arguments import fraction, rows, whole
from .._stateful import State
from ..errors import InvalidValueError
from ..filters.averaging.average import ModelAverage
from ..filters.averaging.family import for_forecasts, seasons_of
from ..filters.averaging.leader import leading_model
from ..filters.averaging.quantiles import quantiles
from ..models.gaussian.structural import Structural
from .common import Kept, Sample, Seasons, Values, flag, number, periods, read
from .migration import DriftingRegression


class StateSpaceForecaster(Kept, Forecaster):
    """Forecasts a series by a weighted average of structural models, which sets spikes aside.

    Each model is a level, a slope, a pattern for each season and a coefficient for each feature, with fixed
    variances. Each is run on the series and on its logarithm, and weighed by how well it has predicted.

    Parameters
    ----------
    season : float or tuple of floats, optional
        The steps after which a pattern repeats, such as 12 for months. A pattern that the data lack shrinks to
        none. If the season is a day of 24, 48, 96, 144, 288 or 1,440 steps, a week is tried as well.
    log : bool, optional
        Whether the models describe the logarithm of the series. By default the data choose, a series that has never
        been negative is not forecast to be, and exponential growth goes on in a straight line after a while.
    trend : bool, optional
        Whether the models have a slope, which lasts unless there is `damping`. By default the data choose
        between none, a lasting one and one that fades.
    damping : float, optional
        The share of the slope that a step keeps.
    harmonics : int, optional
        The most waves in a pattern. Half the season's worth can make any shape, and that is the default up to
        a season of 53. Longer ones, and that of 48, have 12.
    sparse : bool
        Whether an absent feature is 0, as suits one-hot features. Otherwise it is guessed from its past.
    memory : int
        About how many of the latest steps the weights and the noise rest on.

    Raises
    ------
    InvalidValueError
        If an argument is out of range, or `damping` comes without a trend, or `harmonics` without a season.

    References
    ----------
    Harvey, "Forecasting, Structural Time Series Models and the Kalman Filter", 1989.
    West and Harrison, "Bayesian Forecasting and Dynamic Models", 1997, chapters 11 and 12.

    Examples
    --------
    >>> model = StateSpaceForecaster(season=3)
    >>> for t in range(30):
    ...     model.learn_one(t + [0, 5, 1][t % 3])
    >>> [round(y) for y in model.forecast(3)]
    [30, 36, 33]
    """

    _KEPT = ("average",)

    def __init__(
        self,
        season: Seasons = None,
        log: bool | None = None,
        *,
        trend: bool | None = None,
        damping: float | None = None,
        harmonics: int | None = None,
        sparse: bool = False,
        memory: int = 1024,
    ) -> None:
        if damping is not None and trend is False:
            raise InvalidValueError("damping needs a trend")
        if harmonics is not None and season is None:
            raise InvalidValueError("harmonics needs a season")
        members = for_forecasts(
            seasons_of(season),
            None if trend is None else flag("trend", trend),
            None if damping is None else fraction("damping", damping),
            None if harmonics is None else whole("harmonics", harmonics, 1),
        )
        scale = None if log is None else flag("log", log)
        self._average = ModelAverage(members, scale, memory, flag("sparse", sparse), screening=True)
        self.season, self.log, self.trend, self.damping = periods(season), log, trend, damping
        self.harmonics, self.sparse, self.memory = harmonics, sparse, memory

    @property
    def model(self) -> Structural:
        """The model that has the most weight, with its variances as they stand."""
        return leading_model(self._average)

    def learn_one(self, y: float | None, x: Sample | None = None) -> None:
        """Take the next step.

        Parameters
        ----------
        y : float or None
            The value. None or NaN is missing, and keeps its place in the season.
        x : dict, optional
            The features of this step.

        Raises
        ------
        InvalidValueError
            If a value is not a number, or with `log=True` is not positive. Nothing is then learned.
        """
        self._average.learn(number("y", y), {} if x is None else read(x))

    def forecast(self, horizon: int, xs: list[Sample] | None = None) -> list[float]:
        """The median of each of the next values.

        Parameters
        ----------
        horizon : int
            How many steps to forecast.
        xs : list of dicts, optional
            The features of each of those steps.

        Returns
        -------
        list of floats
        """
        medians: list[float] = quantiles(self._average, _samples(horizon, xs), [0.5])[0].tolist()
        return medians

    def forecast_interval(
        self, horizon: int, xs: list[Sample] | None = None, probability: float = 0.95
    ) -> list[tuple[float, float]]:
        """The central interval of each of the next values.

        Parameters
        ----------
        horizon : int
            How many steps to forecast.
        xs : list of dicts, optional
            The features of each of those steps.
        probability : float
            How likely a value is to lie in its interval.

        Returns
        -------
        list of (lower, upper)
            They are unbounded while a series is too short and too constant to have a scale.
        """
        tail = (1 - fraction("probability", probability)) / 2
        lower, upper = quantiles(self._average, _samples(horizon, xs), [tail, 1 - tail]).tolist()
        return list(zip(lower, upper, strict=True))

    @classmethod
    def _from_state(cls, state: State) -> Self:
        if not isinstance(old := state.get("committee"), DriftingRegression):
            return super()._from_state(state)
        # A trend was the default then, and was averaged with none.
        new = cls(**state["options"] | {"trend": state["options"]["trend"] and None})
        old.teach(new._average)
        return new


def _samples(horizon: int, xs: list[Sample] | None) -> list[Values]:
    horizon = whole("horizon", horizon)
    samples = [{}] * horizon if xs is None else [{} if x is None else read(x) for x in rows("xs", xs)]
    if len(samples) != horizon:
        raise InvalidValueError(f"xs must have a dict for each of {horizon} steps, got {len(samples)}")
    return samples
