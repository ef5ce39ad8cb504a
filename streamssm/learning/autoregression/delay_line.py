"""A nonlinear autoregression from any River regressor."""

import copy
import math
import numbers
from typing import Any, Self

import numpy as np

from ..._arguments import fraction, generator, series, show, vector, whole
from ..._kernels.autoregression import student
from ..._kernels.core import FIELDS, HEADER_SIZE
from ..._stateful import State
from ..._types import Floats, Numbers, Observations, Seed, Times
from ...errors import InvalidValueError, NumericalError
from ...filters.forecasts.base import SampledForecast
from ...filters.predictions import Prediction, Predictions
from ...filters.stepwise import IMPOSSIBLE, Stepwise
from ...models.lags import unit_steps
from . import river_state

MAX_ORDER = 2_000
_KEPT = ("values", "real", "weight", "squares", "taught", "record")
_LONGEST_FILL = 1_000  # in steps; past it, the earlier values are forgotten


class TappedDelayLine(Stepwise[Prediction, Predictions]):
    """Predicts a number from the last few with any River regressor, scores it, and then learns from it.

    The features are `lag_1` (the latest value) to `lag_p`. The noise level is learned from the errors of the
    predictions, and the score is Student's t. A gap is filled with its prediction, and nothing is scored or learned
    until `order` real values follow.

    Parameters
    ----------
    regressor : River regressor
        Anything with `learn_one` and `predict_one`. The filter works on a copy.
    order : int
        How many earlier values a prediction uses.
    forgetting : float or None
        The factor, from 0.75 to 1, by which each new error shrinks the weight of the earlier ones in the noise
        level.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    Examples
    --------
    >>> from river import linear_model
    >>> f = TappedDelayLine(linear_model.BayesianLinearRegression(), order=1)
    >>> f.step_many([1, -1] * 50).mean[-1].round(1)
    array([-1.])
    """

    _RESULT = Prediction

    def __init__(
        self, regressor: Any, order: int = 1, *, forgetting: float | None = 0.99, impossible: str = "error"
    ) -> None:
        methods = all(callable(getattr(regressor, name, None)) for name in ("learn_one", "predict_one"))
        if isinstance(regressor, type) or not methods:
            raise InvalidValueError(
                f"regressor must be a River regressor, with learn_one and predict_one, got {show(regressor)}"
            )
        self._configure(order, forgetting, impossible)
        self._regressor = copy.deepcopy(regressor)

    def _configure(self, order: int, forgetting: float | None, impossible: str) -> None:
        self._names = [f"lag_{lag + 1}" for lag in range(whole("order", order, 1, MAX_ORDER))]
        self._forgetting = (
            1.0 if forgetting is None or forgetting == 1 else fraction("forgetting", forgetting)
        )
        if self._forgetting < 0.75:
            raise InvalidValueError(
                f"forgetting must be from 0.75 up, to keep enough errors, got {forgetting}"
            )
        self._values = [math.nan] * (len(self._names) + 1)  # the current step's first
        self._real = [False] * len(self._values)
        self._weight = self._squares = 0.0
        self._taught = False
        self._begin(impossible, [math.nan] * 3)

    @property
    def order(self) -> int:
        """How many earlier values a prediction uses."""
        return len(self._names)

    @property
    def regressor(self) -> Any:
        """The copy that has been learning."""
        return self._regressor

    @property
    def noise_var(self) -> float:
        """The weighted mean of the squared errors, or NaN before the first."""
        return self._squares / self._weight if self._weight else math.nan

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers) -> Predictions:
        """If the regressor fails, no step is taken."""
        before = vars(self) | {"_regressor": copy.deepcopy(self._regressor)}
        try:
            return super()._step_rows(Y, dt, u)
        except BaseException:
            vars(self).update(before)
            raise

    def forecast(
        self, steps: int, dt: Times = None, u: Numbers = None, *, paths: int = 200, seed: Seed = 0
    ) -> SampledForecast:
        """The distribution of the next values, by simulation. It is NaN while too little is known.

        Parameters
        ----------
        steps : int
            How many steps to look ahead.
        dt : float or array of shape (steps,), optional
            The whole number of steps before each one, 1 by default.
        u : None
            This filter takes no input.
        paths : int
            How many futures to simulate.
        seed : int or Generator, optional
            For the simulation.

        Returns
        -------
        SampledForecast
            With `mean` of shape (steps, 1), `cov`, `interval` and `quantile`.
        """
        spans, rng = self._spans(steps, dt, u), generator(seed)
        draws = [self._simulate(spans, rng, self._values) for _ in range(whole("paths", paths, 2))]
        means, values = np.moveaxis(np.array(draws), 1, 0)[..., None]
        # The last shock of a path has a known mean and variance, so those need not be drawn.
        return SampledForecast(means.mean(axis=0), (means.var(axis=0) + self._variance())[..., None], values)

    def _variance(self) -> float:
        return self._squares / (self._weight - 2) if self._weight > 2 else math.nan

    def _predict(self, earlier: list[float]) -> float:
        if not self._taught or any(map(math.isnan, earlier)):
            return math.nan
        mean = self._regressor.predict_one(dict(zip(self._names, earlier, strict=True)))
        if mean is None:
            return math.nan
        if not isinstance(mean, numbers.Real):
            raise InvalidValueError(f"the regressor must predict a number, got {show(mean)}")
        if not abs(float(mean)) < 1e150:
            raise NumericalError(
                f"the regressor has diverged, and predicts {mean}; scale its features, as with "
                "preprocessing.StandardScaler() | regressor, or lower its learning rate"
            )
        return float(mean)

    def _take(self, value: Observations, dt: float, record: list[float]) -> None:
        values, real = self._values, self._real
        if dt > _LONGEST_FILL:
            values, real, dt = [math.nan] * len(values), [False] * len(values), 1
        for _ in range(int(dt)):
            values, real = [self._predict(values[:-1]), *values[:-1]], [False, *real[:-1]]
        mean = self._predict(values[1:]) if real[0] else values[0]
        complete = all(real[1:])
        variance = self._variance() if complete and mean == mean else math.nan
        error = math.nan if value is None else value - mean
        record[HEADER_SIZE:] = mean, variance, error
        if value is not None:
            if complete:
                self._regressor.learn_one(dict(zip(self._names, values[1:], strict=True)), value)
                self._taught = True
            if variance > 0:
                nis = min(error * error / variance, 1e308)
                record[FIELDS["log_c"]] = student(nis, math.log(variance), 1, self._weight)
                record[FIELDS["nis"]], record[FIELDS["scored"]] = nis, 1.0
            if complete and error == error:
                self._weight = self._forgetting * self._weight + 1
                self._squares = self._forgetting * self._squares + error * error
            values, real = [value, *values[1:]], [True, *real[1:]]
        self._values, self._real = values, real

    def _read(self, y: Observations) -> Observations:
        value = y if type(y) is float else float(vector("y", y, 1)[0])
        return None if value != value else value if abs(value) < 1e150 else IMPOSSIBLE

    def _rows(self, Y: Observations) -> list[Observations]:
        return series("Y", Y, 1)[:, 0].tolist()

    def _why_impossible(self) -> str:
        return "it is infinite, or too far out for floating point"

    def _simulate(self, spans: list[float], rng: "np.random.Generator", values: list[float]) -> Floats:
        """Rows of each step's mean and value."""
        moves, lengths = unit_steps(np.array(spans), len(spans), False)
        shocks = rng.standard_t(max(self._weight, 2), len(moves)) * math.sqrt(self.noise_var)
        path = np.empty((2, len(moves)))
        for step, (move, shock) in enumerate(zip(moves, shocks.tolist(), strict=True)):
            earlier = values[:-1] if move else values[1:]
            mean = self._predict(earlier)
            values = [mean + shock, *earlier]
            path[:, step] = mean, values[0]
        return path[:, lengths.cumsum() - 1]

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"{column}_predicted" for column in columns]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: list[float] | None = None
    ) -> tuple[Floats, Floats]:
        """It goes on from the latest values. A step's state is the mean of its value."""
        means, ys = self._simulate(self._spans(steps, dt, u), rng, after or self._values)
        if np.isnan(ys).any():
            raise InvalidValueError("cannot sample: the delay line has not yet seen enough values to predict")
        return means[:, None], ys

    def _resume(self, states: Floats, ys: Floats, after: list[float] | None) -> list[float]:
        return [*ys[::-1].tolist(), *(after or self._values)][: len(self._values)]

    def _state(self) -> State:
        options = {"order": self.order, "forgetting": self._forgetting, "impossible": self._impossible}
        return {"regressor": self._regressor, "options": options} | {
            name: getattr(self, f"_{name}") for name in _KEPT
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls.__new__(cls)
        f._configure(**state["options"])
        if not len(state["values"]) == len(state["real"]) == f.order + 1 or len(state["record"]) != len(
            f._record
        ):
            raise InvalidValueError("the values do not fit the order")
        vars(f).update({f"_{name}": state[name] for name in ("regressor", *_KEPT)})
        return f

    def _stored_state(self) -> State:
        return self._state() | {"regressor": river_state.flatten(self._regressor)}

    @classmethod
    def _from_stored_state(cls, state: State) -> Self:
        return cls._from_state(state | {"regressor": river_state.rebuild(state["regressor"])})

    def __repr__(self) -> str:
        return (
            f"<TappedDelayLine of order {self.order} after {self.estimate.step + 1:,} steps, "
            f"log_likelihood={self.log_likelihood:.6g}, of {type(self._regressor).__name__}>"
        )
