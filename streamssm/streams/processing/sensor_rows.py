"""Rows that name their sensor, or that carry their own accuracy."""

import copy
import math

import numpy as np

from ..._arguments import is_missing, show
from ..._kernels.geodesy import Chart
from ..._stateful import State
from ...errors import InvalidValueError
from ...filters.fusion import Fusion
from ..parsing.rows import Parser
from ..records import Batch, Reject, Row, Rows, plain
from .column_choice import ExtraColumns
from .traits import model_of, unsmoothed


class SensorRows:
    """Picks out of a row the reading of its sensor, and the keywords that the filter takes with it.

    A sensor that names no columns reads the first of them, if the sensors share their columns. Otherwise it reads
    those that its first complete row fills.
    """

    def __init__(self, f: object, columns: tuple[str, ...], extra: ExtraColumns, latlon: bool) -> None:
        self._columns, self._extra = columns, extra
        fusion = f if isinstance(f, Fusion) and f.sensors else None
        self._sensors, self._sizes = (fusion.sensors, fusion.sizes) if fusion else ({}, {})
        self._spellings = {plain(name): name for name in self._sensors} | {it: it for it in self._sensors}
        self._places: dict[str, list[int]] = {}
        for name, sensor in self._sensors.items():
            if sensor.columns:
                self._places[name] = [self._place(name, it) for it in sensor.columns]
            elif len(columns) == max(self._sizes.values()):
                self._places[name] = list(range(self._sizes[name]))
        own = getattr(model_of(unsmoothed(f)), "emission_cov", None)
        self._has_variance = bool(fusion) or own is None or bool(np.any(own))
        self._spread = _spread(len(extra.sds), len(columns), latlon)

    def _place(self, sensor: str, column: str) -> int:
        names = list(map(plain, self._columns))
        if plain(column) not in names:
            raise InvalidValueError(
                f"sensor {show(sensor)} reads {show(column)}, which is not among the observed columns, "
                f"{', '.join(self._columns)}"
            )
        return names.index(plain(column))

    def parse(self, batch: Batch, parser: Parser) -> tuple[Rows, list[Reject]]:
        """The `parser` reads the standard deviations as its last columns."""
        numbered = copy.copy(batch)
        numbered.lines = range(len(batch.records))  # the lines themselves may repeat
        rows, rejects = parser.parse(numbered)
        if self._extra.sds:
            size = len(self._columns)
            rows = rows._replace(ys=rows.ys[:, :size], sds=rows.ys[:, size:])
        if self._extra.sensor:
            cells = batch.words(self._extra.sensor)
            rows = rows._replace(
                sensors=["" if is_missing(cells[it]) else str(cells[it]) for it in rows.lines]
            )
        rejects = [it._replace(line=batch.lines[it.line]) for it in rejects]
        return rows._replace(lines=[batch.lines[it] for it in rows.lines]), rejects

    def reading(self, row: Row, y: list[float], chart: Chart | None) -> tuple[list[float], State]:
        keywords: State = {}
        places: list[int] | range = range(len(y))
        if self._sensors:
            name = keywords["sensor"] = (
                next(iter(self._sensors)) if row.sensor is None else self._name(row.sensor)
            )
            places = self._places.get(name) or self._find_places(name, y)
            y = [y[it] for it in places]
            if chart and self._sensors[name].kind == "velocity":
                y = _on_the_plane(y, chart)
        if row.sd is not None and (variances := self._variances(row.sd, y, places)):
            keywords["emission_cov"] = variances
        return y, keywords

    def reads_first_column(self, row: Row) -> bool:
        """A log may fill every column in every row, whichever sensor it is from."""
        return row.sensor is None or 0 in self._places.get(self._name(row.sensor), [0])

    def _name(self, given: str) -> str:
        if (name := self._spellings.get(given) or self._spellings.get(plain(given))) is None:
            raise InvalidValueError(
                f"{self._extra.sensor} {show(given)} is none of the model's sensors, {', '.join(self._sensors)}"
            )
        return name

    def _find_places(self, name: str, y: list[float]) -> list[int]:
        filled = [place for place, value in enumerate(y) if value == value]
        if len(filled) != self._sizes[name]:
            raise InvalidValueError(
                f"sensor {show(name)} reads {self._sizes[name]} values, and the row has {len(filled)}; list the "
                "sensor's columns in the model file"
            )
        self._places[name] = filled
        return filled

    def _variances(self, sds: list[float], y: list[float], places: list[int] | range) -> list[float] | None:
        """None if the filter is to use its own."""
        variances, complete = [], True
        for value, place in zip(y, places, strict=True):
            sd, name = sds[self._spread[place]], self._extra.sds[self._spread[place]]
            if value == value and not 0 < sd * abs(sd) < math.inf:
                if sd == sd or not self._has_variance:
                    given = f"{sd:g}" if sd == sd else "missing"
                    instead = "" if sd == sd else "; --measurement-var gives one for such rows"
                    raise InvalidValueError(
                        f"{name} is {given}, but a reading needs a deviation above 0{instead}"
                    )
                complete = False
            variances.append(sd * sd if value == value else 1.0)
        return variances if complete else None

    def state(self) -> State:
        return {"sensor_columns": self._places}

    def restore(self, state: State) -> None:
        self._places = dict(state["sensor_columns"])


def _spread(sds: int, columns: int, latlon: bool) -> list[int]:
    """Which of the deviations belongs to each observed column."""
    if sds <= 1 or sds == columns:
        return [0] * columns if sds <= 1 else list(range(columns))
    if latlon and sds == columns - 1:
        return [0, *range(sds)]
    raise InvalidValueError(f"measurement_sd must name one column, or one for each of the {columns} observed")


def _on_the_plane(velocity: list[float], chart: Chart) -> list[float]:
    """From north and east to the axes of the track's plane, which turn as it travels."""
    if len(velocity) < 2:
        return velocity
    (north, east, *rest), turn = velocity, chart.numbers()[2]["turn"]
    return [
        north * math.cos(turn) - east * math.sin(turn),
        north * math.sin(turn) + east * math.cos(turn),
        *rest,
    ]
