"""Drawing a tracker's tracks over their detections."""

from collections.abc import Iterable, Sequence
from itertools import chain, takewhile
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .._arguments import show
from .._types import Floats
from ..errors import InvalidValueError
from ..streams.parsing.column_roles import ColumnOptions
from ..streams.records import Batch
from ..streams.tracking.columns import frame_column
from ..streams.transport.base import Source
from . import style
from .read_results import find_state, unguarded
from .read_table import NumberTable, read_table
from .style import named
from .tracks import shape_map, unwrapping

_MOST_DOTS, _MOST_NUMBERED = 30_000, 40
_UNNAMED = [f"column{place}" for place in range(1, 11)]
_CHALLENGE = ["frame", "id", "left", "top", "width", "height", "score", "x", "y", "z"]


class Tracked(NamedTuple):
    """A row for each track at each scan in which it was detected, in the order of the scans.

    `places` and `detections` have the time and then the coordinates, all of which have `names`. On the `globe`,
    those are latitude and longitude. Those of `boxes` are the centre's, and y runs down.
    """

    ids: Floats
    places: Floats
    detections: Floats
    names: Sequence[str]
    globe: bool = False
    boxes: bool = False


def centres(rows: Floats) -> Floats:
    """From rows of time, left, top, width and height."""
    return np.column_stack([rows[:, 0], rows[:, 1:3] + rows[:, 3:5] / 2])


def draw_tracked(ax: Axes, tracked: Tracked, shown: Sequence[int]) -> None:
    """`shown` are two coordinates, or one to draw along the time. Detections far from every track are left off."""
    columns, plane = [0, *(1 + it for it in shown)][-2:], len(shown) == 2
    ids, places, seen = tracked.ids, tracked.places[:, columns], tracked.detections[:, columns]
    seen, squeeze, globe = seen[np.isfinite(seen).all(axis=1)], 1.0, tracked.globe and columns == [2, 1]
    if globe and len(places):
        unwrap, squeeze = unwrapping(places)
        places, seen = unwrap(places), unwrap(seen)
    if len(seen):
        thinned = seen[:: 1 + len(seen) // _MOST_DOTS]
        dots = ax.plot(*thinned.T, color=style.OBSERVED, zorder=1.9, **style.dots(len(thinned) // 2))
        named(dots, "detection").set_rasterized(len(thinned) > 5000)
    style.dress(ax, tracked.names[columns[0]], tracked.names[columns[1]])
    if len(ids):
        _draw_paths(ax, ids, places)
        pairs = zip(places.T, seen.T, strict=True)
        limits = [style.span([a, style.within(b, style.span([a]), 1)], 0.03) for a, b in pairs]
        shape_map(ax, np.array(limits).T, squeeze if plane else None, globe)
    if tracked.boxes and columns[1] == 2:
        ax.invert_yaxis()


def _draw_paths(ax: Axes, ids: Floats, places: Floats) -> None:
    order = np.argsort(ids, kind="stable")
    rows = np.split(order, np.flatnonzero(np.diff(ids[order])) + 1)
    colours = [style.COLOURS[place % (len(style.COLOURS) - 1)] for place in range(len(rows))]
    ax.add_collection(LineCollection([places[it] for it in rows], colors=colours, linewidths=1.6))
    named(ax.plot([], [], color=colours[0]), f"{len(rows):,} track{'s' * (len(rows) > 1)}")
    last, few = np.array([it[-1] for it in rows]), len(rows) <= _MOST_NUMBERED
    x, y = places[last].T
    ax.scatter(x, y, s=24 if few else 12, c=colours, edgecolors="white", lw=0.6, zorder=3)
    named(ax.plot([], [], "o", color=colours[0], markersize=5), "last detected" + ", with its id" * few)
    for name, across, up, colour in zip(ids[last], x, y, colours, strict=True) if few else ():
        ax.annotate(
            f"{name:.0f}", (across, up), (4, 3), textcoords="offset points", color=colour, size="small"
        )


def holds_tracks(batch: Batch) -> bool:
    """Whether these are rows that `streamssm track` wrote."""
    names = batch.names()
    if names == _UNNAMED:
        return str(batch.words("column2")[0]).isdigit()
    return names == _CHALLENGE or {"time", "id", "existence", "status"} <= set(names)


class TracksFile:
    """MOTChallenge's format does not say what was detected. In the others, a row with no position is of no track."""

    def __init__(self, source: Source, first: Batch, rest: Iterable[Batch], shown: Sequence[str]) -> None:
        names = first.names()
        self._challenge = "existence" not in names
        leading = takewhile(lambda it: it.endswith("_observed"), names[2:])
        self._columns = own = (
            names[2:6] if self._challenge else [it.removesuffix("_observed") for it in leading]
        )
        if not own:
            raise InvalidValueError(f"{source.name} has no observed coordinates after its time and id")
        self._boxes = self._challenge or (f"{own[0]}_sd" not in names and "x_velocity" in names)
        observed = [] if self._challenge else [f"{it}_observed" for it in own]
        wishes = ColumnOptions((names[1], *own, *observed), (names[0],), one_stream=True)
        table = read_table(source, chain([first], rest), wishes)
        assert table.x is not None
        self._start, size = table.x.min(), len(own)
        places, seen = self._placed(table, 1), self._placed(table, 1 + size * bool(observed))
        kept = np.isfinite(places + seen).all(axis=1)
        clock = "seconds" if table.x.dtype.kind == "M" else "frame" if self._challenge else "time"
        axes = ["x", "y"] if self._boxes else list(map(unguarded, own))
        globe = "course" in names[: len(names) if self._challenge else names.index("existence")]
        seen = seen if observed else seen[:0]
        self._tracked = Tracked(table.values[kept, 0], places[kept], seen, [clock, *axes], globe, self._boxes)
        # People pass one another at one height, so their paths across a picture would lie on top of one another.
        usual = [0] if self._boxes or size == 1 else [1, 0] if globe else [0, 1]
        self._shown = [axes.index(find_state(it, axes)) for it in shown] or usual
        if len(self._shown) > 2:
            raise InvalidValueError("--show must name two coordinates, or one to draw along the time")

    def _placed(self, table: NumberTable, first: int) -> Floats:
        """The time, and the coordinates that begin at this column."""
        times = np.full(len(table.values), np.nan) if table.x is None else table.x
        if times.dtype.kind == "M":
            times = (times - self._start) / np.timedelta64(1, "s")
        rows = np.column_stack([times, table.values[:, first : first + len(self._columns)]])
        return centres(rows) if self._boxes else rows

    def add_data(self, source: Source, first: Batch, rest: Iterable[Batch]) -> None:
        """The input of the tracker, which has the clutter too."""
        columns = ("3", "4", "5", "6") if self._challenge else tuple(map(unguarded, self._columns))
        frames = ("1",) if self._challenge else frame_column(first.names()) or None
        wishes = ColumnOptions(columns, frames if len(self._shown) == 1 else (), one_stream=True)
        table = read_table(source, chain([first], rest), wishes)
        if len(self._shown) == 1 and (table.x is None or table.x.dtype != self._start.dtype):
            raise InvalidValueError(f"{source.name} has no times like those of the tracks")
        self._tracked = self._tracked._replace(detections=self._placed(table, 0))

    def picture(self, wanted: Sequence[str], most: int) -> Figure:
        tracked = self._tracked
        known = {f"{it:.0f}": it for it in np.unique(tracked.ids)}
        for key in wanted:
            if key not in known:
                raise InvalidValueError(f"there is no track with the id {show(key)}")
        if wanted:
            kept = np.isin(tracked.ids, [known[it] for it in wanted])
            tracked = tracked._replace(ids=tracked.ids[kept], places=tracked.places[kept])
        ax = (figure := style.new_figure(10, 8 if len(self._shown) == 2 else 6, False)).add_subplot()
        draw_tracked(ax, tracked, self._shown)
        style.fit_height(ax)
        style.legend([ax], True)
        return figure
