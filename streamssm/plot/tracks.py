"""Drawing in the plane: tracks, and the ellipses of their uncertainty."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from .._arguments import fraction
from .._types import Booleans, Floats, Integers
from . import style
from .stream import Stream
from .style import named

METRES_IN_A_DEGREE = 111_195
_MOST_POINTS, _MOST_DOTS, _ELLIPSES = 200_000, 30_000, 15
_MOST_NAMED = len(style.COLOURS)


class Track(NamedTuple):
    """`mean` and `observed` have shape (T, 2), across and then up, and `cov` has shape (T, 2, 2)."""

    key: Hashable
    mean: Floats
    cov: Floats
    observed: Floats
    outlier: Booleans
    alarm: Integers


def track_of(stream: Stream, across: str, up: str, cov: Floats | None = None) -> Track:
    """Without `cov`, the two errors are taken as independent."""
    mean = np.column_stack([stream.known(across), stream.known(up)])
    if cov is None:
        cov = np.zeros((len(mean), 2, 2))
        cov[:, 0, 0], cov[:, 1, 1] = stream.states[across][1] ** 2, stream.states[up][1] ** 2
    columns = {panel.state: panel.column for panel in stream.panels()}
    absent = np.full(len(mean), np.nan)
    observed = np.column_stack([stream.observed.get(columns[name] or "", absent) for name in (across, up)])
    return Track(stream.key, mean, cov, observed, stream.outlier, stream.alarms)


def draw_tracks(
    ax: Axes,
    tracks: Sequence[Track],
    probability: float,
    globe: bool = False,
    numbers: Sequence[int] | None = None,
) -> float:
    """On the `globe`, positions are longitude and latitude, and covariances are in metres.

    On one of several maps, `numbers` has each track's place in the legend, or is empty if they have none.
    Returns by how much the ellipses are enlarged, which the legend of a lone map says too.
    """
    squeeze = factor = 1.0
    if globe:
        tracks, squeeze = _in_degrees(tracks)
    few, unnamed = len(tracks) <= _MOST_NAMED, numbers is not None and not numbers
    colours = [style.COLOURS[place % _MOST_NAMED] for place in numbers or range(len(tracks))]
    stride = 1 + sum(len(it.mean) for it in tracks) // _MOST_POINTS
    # At an outlier the estimate is a mere extrapolation, which after a long gap may be anywhere.
    paths = [it.mean[np.isfinite(it.mean).all(axis=1) & ~it.outlier] for it in tracks]
    paths = [np.concatenate([it[::stride], it[-1:]]) for it in paths]
    absorbed = np.concatenate([it.observed[~it.outlier] for it in tracks])
    absorbed = absorbed[np.isfinite(absorbed).all(axis=1)]
    if len(absorbed):
        thinned = absorbed[:: 1 + len(absorbed) // _MOST_DOTS]
        marks = ax.plot(*thinned.T, color=style.OBSERVED, zorder=1.9, **style.dots(len(thinned)))
        named(marks, "observed").set_rasterized(len(thinned) > 5000)
    if few:
        for track, path, colour in zip(tracks, paths, colours, strict=True):
            named(
                ax.plot(*path.T, color=colour, lw=1.4),
                "estimate" if track.key is None or unnamed else track.key,
            )
    else:
        ax.add_collection(LineCollection(paths, colors=colours, linewidths=1.1))
        named(
            ax.plot([], [], color=colours[0]), "estimate" if unnamed else f"estimates of {len(tracks):,} keys"
        )
    ends = [(path[-1], colour) for path, colour in zip(paths, colours, strict=True) if len(path)]
    if ends:
        places, tints = zip(*ends, strict=True)
        x, y = np.transpose(places)
        ax.scatter(x, y, s=30 if few else 14, c=list(tints), edgecolors="white", lw=0.6, zorder=3)
        named(ax.plot([], [], "o", color=colours[0], markersize=5), "latest")
    wild = np.concatenate([it.observed[it.outlier] for it in tracks])
    shown = np.concatenate([*paths, absorbed])
    limits = [
        style.span([a, style.within(b, style.span([a]), 0.25)]) for a, b in zip(shown.T, wild.T, strict=True)
    ]
    if limits[0] is None or limits[1] is None:
        return factor
    box = np.array(limits).T
    extent = float(((box[1] - box[0]) * (squeeze, 1)).max())
    shape_map(ax, box, squeeze, globe)
    if few and (factor := _draw_ellipses(ax, tracks, colours, probability, extent, squeeze)):
        enlarged = f", drawn {factor:,.0f} times as large" * (factor > 1 and numbers is None)
        named(
            ax.fill([], [], color=colours[0], alpha=0.22), f"{style.percent(probability)} ellipse{enlarged}"
        )
    _draw_outliers(ax, wild[np.isfinite(wild).all(axis=1)], box)
    if len(alarms := np.concatenate([it.mean[it.alarm] for it in tracks])):
        named(ax.plot(*alarms[:2000].T, scalex=False, scaley=False, **style.RING), "alarm")
    return factor


def shape_map(ax: Axes, box: Floats, squeeze: float | None, globe: bool) -> None:
    """Show all of the box. A unit across is drawn `squeeze` times as long as one up, unless that is None."""
    ax.ignore_existing_data_limits = True
    ax.update_datalim(box)
    ax.margins(0)
    if squeeze is not None:
        ax.set_aspect(1 / squeeze, adjustable="datalim")
    ax.ticklabel_format(axis="y" if globe else "both", useOffset=False)
    if globe:
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{(x + 180) % 360 - 180:.8g}"))


def unwrapping(places: Floats) -> tuple[Callable[[Floats], Floats], float]:
    """What cuts longitudes at the widest gap between these places, and how much shorter one degree of them is."""
    used = np.unique(np.floor(places[:, 0]) % 360)
    gaps = np.diff(used, append=used[0] + 360)
    cut = used[gaps.argmax()] + gaps.max() / 2 + 0.5 - 360

    def unwrap(points: Floats) -> Floats:
        return np.column_stack([(points[:, 0] - cut) % 360 + cut, points[:, 1]])

    return unwrap, max(math.cos(math.radians(float(np.median(places[:, 1])))), 0.02)


def _in_degrees(tracks: Sequence[Track]) -> tuple[list[Track], float]:
    places = np.concatenate([it.mean for it in tracks])
    places = places[np.isfinite(places).all(axis=1)]
    if not len(places):
        return list(tracks), 1.0
    unwrapped, squeeze = unwrapping(places)
    changed = []
    for it in tracks:
        scale = np.column_stack([1 / np.cos(np.radians(it.mean[:, 1])), np.ones(len(it.mean))])
        cov = it.cov * scale[:, :, None] * scale[:, None, :] / METRES_IN_A_DEGREE**2
        changed.append(it._replace(mean=unwrapped(it.mean), observed=unwrapped(it.observed), cov=cov))
    return changed, squeeze


def _draw_ellipses(
    ax: Axes, tracks: Sequence[Track], colours: list[str], probability: float, extent: float, squeeze: float
) -> float:
    """They are spaced along each track. Returns by how much they are enlarged to be seen, or 0 if there are none."""
    radius = math.sqrt(-2 * math.log1p(-fraction("probability", probability)))
    angles = np.linspace(0, 2 * np.pi, 60)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    centres, outlines, tints = [], [], []
    for track, colour in zip(tracks, colours, strict=False):
        sure = np.flatnonzero(
            np.isfinite(track.mean.sum(axis=1) + track.cov.sum(axis=(1, 2))) & ~track.outlier
        )
        usual = radius * math.sqrt(np.median(track.cov[sure, 1, 1])) if len(sure) else 0
        for row in sure[_spaced(track.mean[sure] * (squeeze, 1), max(extent / _ELLIPSES, 1.5 * usual))]:
            variances, axes = np.linalg.eigh(track.cov[row])
            centres.append(track.mean[row])
            outlines.append(circle * np.sqrt(variances.clip(0)) @ axes.T)
            tints.append(colour)
    if not centres:
        return 0
    typical = float(np.median(np.abs(np.array(outlines) * (squeeze, 1)).max(axis=(1, 2))))
    factor = _round_down(extent / 60 / typical) if 0 < typical < extent / 200 else 1
    shapes = np.array(centres)[:, None] + factor * np.array(outlines)
    ax.add_collection(PolyCollection(shapes, facecolors=tints, edgecolors=tints, alpha=0.22), autolim=False)
    ax.update_datalim(shapes[np.abs(outlines).max(axis=(1, 2)) <= 3 * typical / squeeze].reshape(-1, 2))
    return factor


def _spaced(points: Floats, spacing: float) -> list[int]:
    """Points that are at least `spacing` from one another, taken from the last backwards."""
    chosen: list[int] = []
    for row in range(len(points) - 1, -1, -1 - len(points) // 1000):
        if not chosen or np.hypot(*(points[chosen] - points[row]).T).min() >= spacing:
            chosen.append(row)
    return chosen


def _round_down(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return max(it * power for it in (1, 2, 5) if it * power <= value * 1.000001)


def _draw_outliers(ax: Axes, points: Floats, box: Floats) -> None:
    inside = ((points >= box[0]) & (points <= box[1])).all(axis=1)
    marks: dict[str, Any] = {
        "scalex": False,
        "scaley": False,
        "color": style.OUTLIER,
        "zorder": 4,
        "linestyle": "",
    }
    if inside.any():
        size = 6 if inside.sum() < 50 else 3
        named(ax.plot(*points[inside][:5000].T, marker="x", ms=size, mew=0.8, **marks), "outlier")
    # One that is off the map goes on its edge, and points the way.
    for offset in (points[~inside][:50] - box.mean(axis=0)) / (box[1] - box[0]):
        side = int(np.abs(offset).argmax())
        edge = 0.5 + offset / np.abs(offset[side]) / 2
        marker = ("<>", "v^")[side][int(offset[side] > 0)]
        arrow = ax.plot(*edge, marker=marker, ms=7, transform=ax.transAxes, clip_on=False, **marks)
        named(arrow, "outlier, off the map")
