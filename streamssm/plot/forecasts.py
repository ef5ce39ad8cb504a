"""Drawing a forecast after its history, and the picture of what `streamssm forecast` wrote."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments import show
from .._types import Array, Floats
from ..errors import InvalidValueError
from ..streams.parsing.column_roles import ColumnOptions
from ..streams.records import Batch
from ..streams.transport.base import Source, SourceDriver
from . import figures, series, style
from .read_results import find_state, unguarded
from .read_table import NumberTable, read_table, rows_by_key
from .stream import Stream

_HISTORY = 8  # times the length of the forecast, beyond which the data given with it is not drawn


def forecast_row(
    name: str, then: Array, past: Floats, ahead: Array, band: Sequence[Floats], probability: float | None
) -> figures.Draw:
    """`band` is the centre, the lower end and the upper."""

    def draw(ax: Axes) -> None:
        if len(past):
            series.draw_dots(ax, then, past)
        if 0 < len(past) <= 1000:
            ax.plot(then, past, color=style.EXPECTED, linewidth=0.7)
        series.draw_band(ax, ahead, band[0], band[1], band[2], style.AHEAD, "forecast", probability)
        style.dress(ax, y=name)

    return draw


def forecast_columns(batch: Batch) -> list[str]:
    """The series, if these are the rows of a forecast."""
    names = batch.names()
    return [it for it in names if "ahead" in names and f"{it}_lower" in names and f"{it}_upper" in names]


class ForecastFile:
    """Rows whose `ahead` is not positive are history."""

    def __init__(self, source: Source, first: Batch, rest: Iterable[Batch], shown: Sequence[str]) -> None:
        known, names = {unguarded(it): it for it in forecast_columns(first)}, first.names()
        self._series = [find_state(it, known) for it in shown] or list(known)
        columns = ("ahead", *(known[it] + end for it in self._series for end in ("", "_lower", "_upper")))
        self._note, key = SourceDriver(source).note, "key" if "key" in names else None
        wishes = ColumnOptions(columns, None if "time" in names else (), key, one_stream=True)
        self._table = read_table(source, chain([first], rest), wishes)
        self._data: NumberTable | None = None

    def add_data(self, source: Source, first: Batch, rest: Iterable[Batch]) -> None:
        """The input of the forecast. Its key is the column that holds those of the forecast."""
        keys = set(self._table.keys) - {None}
        key = next((it for it in first.names() if str(first.words(it)[0]) in keys), None)
        if keys and key is None:
            raise InvalidValueError(f"no column of {source.name} holds the keys of the forecast")
        time = () if self._table.x is None else None
        wishes = ColumnOptions(tuple(self._series), time, key, one_stream=True)
        self._data = read_table(source, chain([first], rest), wishes)

    def picture(self, wanted: Sequence[str], most: int) -> Figure:
        places = rows_by_key(self._table.keys)
        for key in wanted:
            if key not in places:
                raise InvalidValueError(f"there is no forecast with the key {show(key)}")
        keys: list[str | None] = [*wanted] if wanted else list(places)
        if len(keys) > most:
            self._note(f"the first {most} of {len(keys):,} keys are drawn; --keys picks others")
        count = figures.MOST_PANELS if len(keys) == 1 else 2
        if len(self._series) > count:
            self._note(f"not drawn: {', '.join(self._series[count:][:8])}; --show picks others")
        earlier = {} if self._data is None else rows_by_key(self._data.keys)
        blocks = [self._block(key, places[key], earlier.get(key), count) for key in keys[:most]]
        return figures.lay_out(blocks, False)

    def _block(
        self, key: str | None, rows: list[int], earlier: list[int] | None, count: int
    ) -> tuple[Stream, list[Callable[[Axes], None]]]:
        table, data = self._table.values[rows], self._data
        x = table[:, 0] if self._table.x is None else self._table.x[rows]
        ahead = table[:, 0] > 0
        then, past = x[~ahead], table[~ahead, 1::3]
        if data is not None and earlier is not None:
            then = np.arange(1.0 - len(earlier), 1) if data.x is None else data.x[earlier]
            if then.dtype.kind != x.dtype.kind:
                raise InvalidValueError("the times of the data are not of the kind that the forecast has")
            kept = np.argsort(then, kind="stable")[-max(_HISTORY * int(ahead.sum()), 100) :]
            then, past = then[kept], data.values[earlier][kept]
        bands = table[ahead, 1:].T.reshape(len(self._series), 3, -1)
        draws = [
            forecast_row(name, then, past[:, place], x[ahead], list(bands[place]), None)
            for place, name in enumerate(self._series[:count])
        ]
        name = "steps ahead" if self._table.x is None else None if x.dtype.kind == "M" else "time"
        return Stream(np.concatenate([then, x[ahead]]), name, ahead, key=key), draws
