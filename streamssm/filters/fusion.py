"""One belief from several sensors, whose readings come at any rates and in any order."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np

from .._arguments import finite, floats, fraction, listed, one_input, rows, seconds, show, whole
from .._kernels.core import FIELDS, HEADER_SIZE, Estimate, Holding, record_of
from .._kernels.fusion import SUSPICIONS, TOO_LATE_STATUS, Fuser, History
from .._kernels.kalman import GaussianEstimate
from .._kernels.switching import SwitchingEstimate
from .._kernels.varying import FAULT_STATUS, Calls
from .._stateful import State
from .._types import Floats, Integers, Numbers, Observations, Times
from ..errors import InvalidValueError, OutOfOrderError, StreamSSMError
from ..models.base import Model
from ..models.functions import Context
from ..models.gaussian.sensors import Sensor
from ..models.sensed import Motion, Sensed, read_sensors
from .base import Filter, at_row, filter_for
from .compiled import Driver
from .forecasts.base import GaussianForecast
from .gaussian.assembly import OutlierRule
from .gaussian.base import GaussianDriver, GaussianFilter, failure
from .gaussian.readings import SENSOR, TIME, Readings, Refuse
from .gaussian.sensor_suite import Health, build_suite, health_in, health_table
from .labels import Labels, labels_of
from .results import Estimates, many_like

Belief = GaussianEstimate | SwitchingEstimate


class Fusion(Fuser, Filter[Any]):
    """A Gaussian filter of named sensors, of different sizes and rates, whose readings may come late.

    A late reading is put in its place in time, and those after it are gone over again. So the belief is always
    that of the readings so far in the order of their times, and no result is delayed. A step is one instant:
    readings with the same time share it.

    `step_many` takes `time`, `sensor` and `emission_cov` with an entry for each row. With `on_error(row, error)`, it
    leaves out a row that it refuses, and goes on.

    Each sensor has its own gate. When one runs out of patience, it is set aside if the healthy sensors contradict
    it, and taken back once it agrees again. Otherwise it restarts the states that it alone informs.

    Parameters
    ----------
    model : model or filter
        A linear Gaussian, nonlinear Gaussian or switching model, which gives the motion. Or a Kalman, extended,
        unscented or switching filter of one, whose options are used and whose belief is that about the time of the
        first reading. A filter that is given does not move.
    sensors : dict of str to Sensor, optional
        By default, those of the model file, or else the model's own measurement.
    late : float or duration
        How far before the latest time a reading may lie, in the units of the times.
    gate : float, optional
        For the sensors that have none of their own. By default the filter's.
    patience : int, optional
        Likewise. By default the filter's, which is 5.
    **options
        Further keywords for the model's filter, such as `impossible` and `bounds`.

    Raises
    ------
    InvalidValueError
        If a sensor does not fit the model, or an option is out of range.

    References
    ----------
    Bar-Shalom, "Update with out-of-sequence measurements in tracking: exact solution", IEEE Trans. Aerospace and
    Electronic Systems 38, 2002, for the problem.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.constant_velocity(process_var=0, measurement_var=1)
    >>> f = Fusion(model, {"gps": Sensor.position(var=4), "wheel": Sensor.velocity(var=0.01)}, late=2)
    >>> e = f.step(3, time=10, sensor="wheel")
    >>> e = f.step(100, time=9, sensor="gps")
    >>> e.mean, f.at(10.5).mean
    (array([103.,   3.]), array([104.5,   3. ]))
    """

    _taken: Integers | None = None  # the rows of a `step_many` that gave results, if some did not
    _VARYING = ("time", "times", "sensor", "emission_cov", "on_error")
    _KEEPS_TIME = True  # a bank hands it each time, and leaves late rows to it

    def __init__(
        self,
        model: Model | Filter[Any],
        sensors: Mapping[str, Sensor] | None = None,
        *,
        late: Times = 0,
        gate: float | None = None,
        patience: int | None = None,
        **options: object,
    ) -> None:
        if isinstance(model, Sensed):
            sensors, model = model.sensors if sensors is None else sensors, model.motion
        self._driver = driver = GaussianDriver(_own_filter(model, options))
        self._sensors = {} if sensors is None else read_sensors(sensors)
        usual = driver.options()
        self._gating = OutlierRule(
            usual["gate"] if gate is None else fraction("gate", gate),
            usual["patience"] if patience is None else whole("patience", patience, 1),
            usual["impossible"] == "missing",
        )
        span = seconds("late", late)
        if span.ndim or not 0 <= span < math.inf:
            raise InvalidValueError(f"late must be a finite length of time from 0 up, got {show(late)}")
        self._calls = Calls(Context)
        self._calls.n_inputs = driver.engine.n_inputs
        self._suite, self._sizes = build_suite(driver, self._sensors, self._gating, self._calls)
        self._places = {name: place for place, name in enumerate(self._sensors)}
        self._places |= {None: 0} if len(self._sizes) == 1 else {}
        self._begin(float(span))

    def _begin(self, late: float) -> None:
        suite, entry = self._suite, np.zeros(self._suite.size)
        entry[TIME], entry[SENSOR], entry[suite.record + FIELDS["step"]] = -np.inf, -1, -1
        self._too_late = 0
        self._settle(entry, record_of(self._driver.filter.estimate), late)

    def _settle(self, entry: Floats, record: Floats, late: float) -> None:
        """Go on from this entry, with the belief in `record`, and no history."""
        suite = self._suite
        state = entry[suite.record : suite.health]
        state[HEADER_SIZE:] = record[HEADER_SIZE : suite.state_size]
        self._hold(History(suite, late, entry[None]))
        self._keep(np.append(state, np.full(suite.result_size - len(state), np.nan)))

    def _keep(self, record: Floats) -> None:
        self._last = cast(Belief, self._suite.widest.estimate(record))

    @property
    def model(self) -> Motion:
        """The model of the motion."""
        return self._driver.filter.model

    @property
    def sensors(self) -> dict[str, Sensor]:
        """By name. It is empty if the model's own measurement is the only sensor."""
        return dict(self._sensors)

    @property
    def sizes(self) -> dict[str | None, int]:
        """How many components each sensor's readings have. The model's own measurement goes by None."""
        return dict(zip(self._names(), self._sizes, strict=True))

    @property
    def width(self) -> int:
        """The largest of `sizes`. A result's innovation is padded to it with NaN."""
        return self._suite.width

    @property
    def gate(self) -> float | None:
        """That of the sensors which have none of their own."""
        return self._gating.gate

    @property
    def late(self) -> float:
        """How far before the latest time a reading may lie."""
        return self._history.late

    @property
    def time(self) -> float | None:
        """The latest time seen, or None before the first step."""
        return None if self._history.time == -math.inf else self._history.time

    @property
    def too_late(self) -> int:
        """How many readings have been refused for coming later than `late`."""
        return self._too_late

    @property
    def estimate(self) -> Belief:
        """The latest result. Before the first step it is the initial distribution, with `step` -1."""
        return self._last

    @property
    def log_likelihood(self) -> float:
        """The sum of every `log_c` returned so far, which is that of the readings in the order of their times."""
        return self._last.log_likelihood

    @property
    def health(self) -> dict[str | None, Health]:
        """For each sensor: its `status`, the readings `used`, its `outliers`, `restarts` and `times_set_aside`."""
        return dict(zip(self._names(), health_in(self._suite, self._latest_entry()), strict=True))

    def at(self, time: Times, u: Numbers = None) -> Belief:
        """The belief at a time, given the readings up to it. The filter does not move, and no reading is shut out.

        Parameters
        ----------
        time : float or clock time
            Any time from `late` before the latest on.
        u : array of shape (p,), optional
            The input since the last reading before `time`. By default the latest one holds.

        Returns
        -------
        GaussianEstimate or SwitchingEstimate

        Raises
        ------
        OutOfOrderError
            If the time is more than `late` before the latest one.
        """
        when = finite("time", seconds("time", time))
        if when.ndim:
            raise InvalidValueError(f"time must be one number or clock time, got {show(time)}")
        inputs = None if u is None else one_input(u, self._suite.n_inputs)
        with Holding(self._suite):
            status, result = self._history.at(float(when), inputs)
            if status:
                raise self._explain(status, None, float(when))
        return result

    def predict(self, dt: Times = None, u: Numbers = None, *, time: Times = None) -> Belief:
        """Move on with no reading. Unlike `at`, this advances the latest time.

        Parameters
        ----------
        dt, u, time
            As for `step`.

        Returns
        -------
        GaussianEstimate or SwitchingEstimate
        """
        return self.step(None, dt, u, time=time)

    def update(self, y: Observations, *, sensor: str | None = None, emission_cov: Numbers = None) -> Belief:
        """Take in a reading of the latest time.

        Parameters
        ----------
        y, sensor, emission_cov
            As for `step`.

        Returns
        -------
        GaussianEstimate or SwitchingEstimate
        """
        return self.step(y, 0, sensor=sensor, emission_cov=emission_cov)

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> GaussianForecast:
        """The state at each of the next steps, and what the model's own measurement would read there.

        Parameters
        ----------
        steps, dt, u
            As for `KalmanFilter.forecast`. By default the latest input holds.

        Returns
        -------
        GaussianForecast
        """
        held = self._latest_entry()[self._suite.record - self.width**2 - self._suite.n_inputs :]
        inputs = held[: self._suite.n_inputs] if u is None and self._suite.n_inputs else u
        forecast: GaussianForecast = self._as_filter().forecast(steps, dt, inputs)
        return forecast

    def reset(self, mean: Numbers = None, cov: Numbers = None) -> Belief:
        """Replace the belief at the latest time. No earlier reading is then taken, and every sensor is healthy.

        Parameters
        ----------
        mean, cov
            As for `KalmanFilter.reset`. With neither, start afresh, and forget the time and the counts too.

        Returns
        -------
        GaussianEstimate or SwitchingEstimate
        """
        if mean is None and cov is None:
            self._begin(self.late)
        else:
            entry, suite = self._latest_entry(), self._suite
            entry[suite.record + FIELDS["log_c"]] = entry[suite.record + FIELDS["outlier"]] = 0
            health_table(suite, entry)[:, SUSPICIONS] = 0
            self._settle(entry, record_of(self._as_filter().reset(mean, cov)), self.late)
        return self._last

    def _names(self) -> list[str | None]:
        return [*self._sensors] or [None]

    def _latest_entry(self) -> Floats:
        return self._history.entries(len(self._history) - 1)[0]

    def _as_filter(self) -> Any:
        driver = Driver(copy.copy(self._driver.filter))
        state = record_of(self._last)[: self._suite.state_size]
        driver.resume(np.append(state, np.full(driver.engine.record_size - len(state), np.nan)))
        return driver.filter

    def _readings(self, Y: Observations, name: str) -> Readings:
        return Readings(self._places, self._sizes, self._suite.n_inputs, Y, name)

    def _read(
        self,
        y: Observations,
        dt: Times,
        u: Numbers,
        time: Times,
        sensor: object,
        cov: Numbers,
        unknown: State,
    ) -> Floats:
        """One reading, in a spelling that the kernel leaves to Python."""
        for name in unknown:
            raise InvalidValueError(f"Fusion.step has no keyword {name!r}")
        if np.ndim(seconds("dt", dt)) or np.ndim(seconds("time", time)):
            raise InvalidValueError(f"one step has one time or dt, got {show(dt if time is None else time)}")
        readings, inputs = (
            self._readings([y], "y"),
            None if u is None else [one_input(u, self._suite.n_inputs)],
        )
        readings.read(self._history.time, dt, inputs, time, [sensor], None if cov is None else [cov])
        for error in readings.faults.values():
            raise error
        return readings.table[0]

    def _step_rows(
        self,
        Y: Observations,
        dt: Times,
        u: Numbers,
        time: Times = None,
        sensor: object = None,
        emission_cov: Numbers = None,
        on_error: Refuse | None = None,
        times: Times = None,
    ) -> Estimates:
        """`times` is a bank's word for `time`."""
        if time is not None and times is not None:
            raise InvalidValueError("give time or times, not both")
        time = times if time is None else time
        Y = Y if type(Y) is np.ndarray and Y.ndim else rows("Y", listed(Y))
        readings, before = self._readings(Y, "each row of Y"), self._history.entries()
        readings.read(self._history.time, dt, u, time, sensor, emission_cov)
        faults, kept = readings.faults, np.delete(np.arange(len(Y)), list(readings.faults))

        def refuse(place: int, status: int) -> None:
            row = int(kept[place])
            faults[row] = self._error(status, Y[row], readings.table[row, TIME])
            if on_error is None:
                raise at_row(row, faults[row])

        try:
            if faults and on_error is None:
                raise at_row(min(faults), faults[min(faults)])
            with Holding(self._suite):
                records = self._take_rows(readings.table[kept], refuse)
            if on_error is not None:
                for row in sorted(faults):
                    on_error(row, faults[row])
        except BaseException:
            self._hold(History(self._suite, self.late, before))
            raise
        if len(records):
            self._keep(records[-1])
        self._taken = np.setdiff1d(kept, list(faults)) if faults else None
        results: Estimates = many_like(self._last, records)
        return results

    def _label_rows(self, Y: Observations, results: Estimates) -> Labels:
        """The columns of several sensors' readings say nothing of the names of the states."""
        labels, taken, self._taken = labels_of(Y, self.model), self._taken, None
        labels = Labels(self.model, index=labels.index) if self._sensors else labels
        return labels if taken is None else labels.select(taken)

    def _error(self, status: int, y: Observations, time: float) -> StreamSSMError:
        self._too_late += status == TOO_LATE_STATUS
        return self._explain(status, y, time)

    def _explain(self, status: int, y: Observations, time: float) -> StreamSSMError:
        latest, gap = self._history.time, abs(time - self._history.time)
        if status == FAULT_STATUS:
            return failure(self._calls)
        if status == TOO_LATE_STATUS:
            return OutOfOrderError(
                f"time {float(time)!r} is {gap:g} before the latest, {latest!r}, and with late = {self.late:g} the "
                f"earliest that can be taken is {self._history.earliest:.15g}"
            )
        if gap == math.inf and latest > -math.inf:
            return InvalidValueError(f"time {float(time)!r} is too far from the latest, {latest!r}")
        return self._driver.error(status, y, gap)

    def _state(self) -> State:
        return {
            "filter": self._driver.filter,
            "sensors": self._sensors,
            "options": {"late": self.late, "gate": self.gate, "patience": self._gating.patience},
            "entries": self._history.entries(),
            "last": record_of(self._last),
            "too_late": self._too_late,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls(state["filter"], state["sensors"] or None, **state["options"])
        f._restore(state)
        return f

    def _restore(self, state: State) -> None:
        entries, last = floats("entries", state["entries"]), floats("last", state["last"])
        if entries.shape[1:] != (self._suite.size,) or last.shape != (self._suite.result_size,):
            raise InvalidValueError("a belief does not fit the model")
        self._hold(History(self._suite, state["options"]["late"], entries))
        self._keep(last)
        self._too_late = state["too_late"]

    def _copy(self, memo: dict[int, object]) -> Self:
        """Copies share the engines, under the suite's lock."""
        f = type(self).__new__(type(self))
        f._become(self)
        return f

    def _become(self, other: Self) -> None:
        super()._become(other)
        history = other._history
        self._places, self._last = other._places, other.estimate
        self._hold(History(history.suite, history.late, history.entries()))

    def __repr__(self) -> str:
        names = ", ".join(self._sensors) or "the model's own sensor"
        return f"<Fusion of {names}, after {self._last.step + 1:,} steps, of {self.model!r}>"


def _own_filter(model: object, options: dict[str, object]) -> GaussianFilter[Motion, Estimate, Any]:
    if isinstance(model, Motion):
        model, options = filter_for(model, **options), {}
    if not isinstance(model, GaussianFilter):
        raise InvalidValueError(
            f"model must be a Gaussian or switching model, or a filter of one, got {show(model)}"
        )
    for name in options:
        raise InvalidValueError(
            f"Fusion has no keyword {name!r} when it is given a filter; give it to the filter"
        )
    return copy.copy(model)
