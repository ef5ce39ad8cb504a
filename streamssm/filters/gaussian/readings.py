"""The arguments of a `Fusion`'s steps, as the rows of numbers that its kernel takes."""

import math
from collections.abc import Callable

import numpy as np

from ..._arguments import floats, inputs, intervals, is_missing, listed, rows, seconds, show
from ..._kernels.fusion import READING_FIELDS
from ..._types import Floats, Integers, Numbers, Observations, Times
from ...errors import InvalidValueError, StreamSSMError
from ...models import checks

TIME, SENSOR, HAS_INPUT, HAS_COV, Y = (
    READING_FIELDS[it] for it in ("time", "sensor", "has_input", "has_cov", "y")
)
Refuse = Callable[[int, StreamSSMError], object]


class Readings:
    """`table` has a row for each reading, and `faults` the error of each row that cannot be taken."""

    def __init__(
        self, places: dict[str | None, int], sizes: list[int], n_inputs: int, ys: Observations, name: str
    ) -> None:
        self._places, self._sizes, self._width, self._n_inputs = places, np.array(sizes), max(sizes), n_inputs
        self._ys, self._name = ys, name
        self.table = np.zeros((len(ys), Y + self._width + n_inputs + self._width**2))
        self.faults: dict[int, StreamSSMError] = {}

    def read(self, latest: float, dt: Times, u: Numbers, time: Times, sensor: object, cov: Numbers) -> None:
        """Each argument has an entry for each row, or one for all. `latest` is the time before the first."""
        count, start = len(self.table), Y + self._width
        self._read_times(latest, dt, time)
        self._read_values(self._read_sensors(sensor))
        if u is not None:
            self._read_inputs(u, self.table[:, start : start + self._n_inputs])
        if cov is not None:
            self._read_covariances(cov if _is_single(cov) else self._each("emission_cov", cov, count))

    def _refuse(self, row: int | np.intp, message: str) -> None:
        self.faults.setdefault(int(row), InvalidValueError(message))

    @staticmethod
    def _each(name: str, value: Numbers, count: int) -> Numbers:
        entries = value if type(value) is np.ndarray else rows(name, listed(value))
        if len(entries) != count:
            raise InvalidValueError(
                f"{name} must have an entry for each of {count} steps, got {len(entries)}"
            )
        return entries

    def _read_times(self, latest: float, dt: Times, time: Times) -> None:
        count = len(self.table)
        if time is None:
            gaps = np.ones(count) if (dts := intervals(dt, count)) is None else dts
            first = latest + gaps[:1] if latest > -math.inf else np.zeros(min(count, 1))
            times = np.concatenate([first, gaps[1:]]).cumsum()
        elif dt is not None:
            raise InvalidValueError("give the time of a reading or its dt, not both")
        else:
            times = seconds("time", listed(time))
            if times.shape not in ((), (count,)):
                raise InvalidValueError(
                    f"time must be one time for each of {count} steps, got shape {times.shape}"
                )
        self.table[:, TIME] = times
        for row in np.flatnonzero(~np.isfinite(self.table[:, TIME])):
            self._refuse(row, f"time must be finite, got {self.table[row, TIME]}")

    def _read_sensors(self, sensor: object) -> list[object]:
        count = len(self.table)
        names = (
            [sensor] * count
            if sensor is None or isinstance(sensor, str)
            else self._each("sensor", sensor, count)
        )
        names = names.tolist() if isinstance(names, np.ndarray) else names
        self.table[:, SENSOR] = [
            self._places.get(name, -1)
            if isinstance(name, str)
            else self._places.get(None, -1)
            if is_missing(name)
            else -1
            for name in names
        ]
        return names

    def _read_values(self, names: list[object]) -> None:
        values, sensors = self.table[:, Y : Y + self._width], self.table[:, SENSOR].astype(np.intp)
        sizes = np.where(sensors < 0, self._width, self._sizes[sensors])
        given, values[:] = np.zeros(len(values), np.intp), np.nan
        try:
            block = floats("Y", self._ys)
        except InvalidValueError:
            block = np.empty(())
        if 1 <= block.ndim <= 2 and block[:1].size <= self._width and block.size:
            given[:] = block[0].size
            values[:, : block[0].size] = block.reshape(len(values), -1)
        else:
            self._read_rows(values, given, sizes)
        empty = np.asarray(np.isnan(values).all(axis=1))
        beyond = (~np.isnan(values) & (np.arange(self._width) >= sizes[:, None])).any(axis=1)
        for row in np.flatnonzero(sensors < 0):
            if not (empty[row] and is_missing(names[row])):
                known = ", ".join(repr(it) for it in self._places if it is not None)
                need = f"one of {known}" if known else "left out, since only the model's own is known"
                self._refuse(row, f"sensor must be {need}, got {show(names[row])}")
        for row in np.flatnonzero(beyond | ((given < sizes) & ~empty)):
            self._refuse(row, _misshapen(self._name, sizes[row], values[row, : given[row]]))
        self.table[empty, SENSOR] = -1

    def _read_rows(self, values: Floats, given: Integers, sizes: Integers) -> None:
        for row, y in enumerate(rows("Y", self._ys)):
            try:
                array = floats("y", y)
                if array.ndim > 1 or array.size > self._width:
                    raise InvalidValueError(_misshapen(self._name, sizes[row], array))
                given[row], values[row, : array.size] = array.size, array
            except InvalidValueError as error:
                self.faults.setdefault(row, error)

    def _read_inputs(self, u: Numbers, out: Floats) -> None:
        """A row that is wholly missing gives no input, so that the one before it holds."""
        array = floats("u", listed(u))
        absent = np.zeros(len(out), bool)
        if array.shape[:1] == (len(out),) and array.size == out.size > 0:
            absent[:] = np.isnan(array.reshape(out.shape)).all(axis=1)
            array = np.where(absent[:, None], 0, array.reshape(out.shape))
        out[:], self.table[:, HAS_INPUT] = inputs(array, len(out), self._n_inputs), ~absent

    def _read_covariances(self, covs: Numbers) -> None:
        """A row's may be padded as its reading is. One that is None leaves the sensor's own."""
        out, sensors = (
            self.table[:, Y + self._width + self._n_inputs :],
            self.table[:, SENSOR].astype(np.intp),
        )
        if not isinstance(covs, list) or {type(it) for it in covs} <= {float, int}:
            covs = floats("emission_cov", covs)
            covs = covs if covs.ndim else np.full(len(out), covs)
            groups = [
                (chosen := np.flatnonzero(sensors == it), covs[chosen]) for it in set(sensors.tolist()) - {-1}
            ]
        else:
            groups = [
                (np.array([row]), [it]) for row, it in enumerate(covs) if it is not None and sensors[row] >= 0
            ]
        for chosen, entries in groups:
            m = int(self._sizes[sensors[chosen[0]]])
            try:
                out[chosen, : m * m] = self._matrices(floats("emission_cov", entries), m).reshape(
                    len(chosen), -1
                )
            except InvalidValueError as error:
                self.faults = dict.fromkeys(chosen.tolist(), error) | self.faults
            self.table[chosen, HAS_COV] = 1

    def _matrices(self, covs: Floats, m: int) -> Floats:
        if covs.shape[1:] in ((self._width,), (self._width,) * 2):
            covs = covs[:, :m] if covs.ndim == 2 else covs[:, :m, :m]
        checks.variance_shape("emission_cov", covs.shape[1:], m, "as the sensor's does")
        return (
            covs if covs.ndim == 3 else np.where(np.eye(m, dtype=bool), covs.reshape(len(covs), -1, 1), 0.0)
        )


def _is_single(value: Numbers) -> bool:
    return not hasattr(value, "__iter__") or getattr(value, "ndim", 1) == 0


def _misshapen(name: str, size: int, y: Floats) -> str:
    return f"{name} must have shape ({size},) for its sensor, got shape {y.shape}: {show(y)}"
