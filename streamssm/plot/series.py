"""Drawing along time: estimates in their bands, regime probabilities and learning curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._types import Array, Floats
from . import style
from .stream import Panel, Stream
from .style import named

_MOST_DOTS = 20_000


def draw_panel(ax: Axes, stream: Stream, panel: Panel, probability: float) -> None:
    """The scale is set by the estimate and the absorbed values. Outliers far beyond it go on its edge."""
    shown: list[Floats] = [np.empty(0)]
    values = None if panel.column is None else stream.observed[panel.column]
    if values is not None:
        shown.append(np.where(stream.outlier, np.nan, values))
        draw_dots(ax, stream.x, shown[-1])
    if panel.state is not None:
        mean, half = stream.known(panel.state), style.reach(probability) * stream.states[panel.state][1]
        parts, logarithmic = [mean, mean - half, mean + half], panel.state == f"log_{panel.column}"
        if logarithmic:
            parts = [np.exp(it.clip(max=700)) for it in parts]
        own = logarithmic or panel.column in (None, panel.state)
        name = "estimate" if own else f"estimate of {panel.state}"
        draw_band(ax, stream.x, parts[0], parts[1], parts[2], style.ESTIMATE, name, probability)
        # The first few estimates may be vague enough to dwarf all the rest.
        sure = ~(half > 5 * _upper_decile(half))
        shown += [it[sure] for it in parts]
    wild = values[stream.outlier] if values is not None else np.empty(0)
    limits = style.span([*shown, style.within(wild, style.span(shown), 0.5)])
    if limits is not None:
        ax.set_ylim(limits)
        ax.ticklabel_format(axis="y", useOffset=limits[1] - limits[0] < 1e-6 * abs(limits[1]))
        _draw_outliers(ax, stream.x[stream.outlier][: len(wild)], wild, limits)
    style.dress(ax, y=panel.column or panel.state)


def draw_alarms(ax: Axes, stream: Stream) -> None:
    """A line across the panel at each."""
    if len(rows := stream.alarms[:: 1 + len(stream.alarms) // style.BUCKETS]):
        across, alpha = ax.get_xaxis_transform(), 0.6 if len(rows) <= 50 else 0.25
        lines = ax.vlines(
            stream.x[rows], 0, 1, transform=across, color=style.ALARM, lw=1, alpha=alpha, zorder=1.5
        )
        named(lines, "alarm")


def _upper_decile(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, 0.9)) if len(finite) else np.inf


def draw_dots(
    ax: Axes, x: Array, values: Floats, colour: str = style.OBSERVED, name: str | None = "observed"
) -> None:
    present = np.flatnonzero(np.isfinite(values))
    kept = present[style.extremes(values[present], _MOST_DOTS)]
    marks = ax.plot(x[kept], values[kept], color=colour, zorder=2.1, **style.dots(len(kept)))
    marks[0].set_rasterized(len(kept) > 5000)
    if name is not None:
        named(marks, name)


def draw_band(
    ax: Axes,
    x: Array,
    mean: Floats,
    lower: Floats,
    upper: Floats,
    colour: str,
    name: str,
    probability: float | None,
) -> None:
    starts, kept = style.buckets(len(x)), style.extremes(mean)
    if not len(starts):
        return
    width = 1.5 if len(x) <= 1000 else 0.9
    named(ax.plot(x[kept], mean[kept], "_" if len(x) == 1 else "-", color=colour, lw=width, zorder=2.2), name)
    if np.isfinite(lower).any():
        ends = np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)
        band = ax.fill_between(x[starts], *ends, color=colour, alpha=0.22, linewidth=2 * (len(x) == 1))
        named(band, "interval" if probability is None else f"{style.percent(probability)} interval")


def _draw_outliers(ax: Axes, x: Array, values: Floats, limits: tuple[float, float]) -> None:
    low, high = limits
    groups = {"x": (values >= low) & (values <= high), "^": values > high, "v": values < low}
    for marker, here in groups.items():
        kept = np.flatnonzero(here)[style.extremes(values[here], 2000)]
        if len(kept):
            size = 6 if len(values) <= 100 else 4
            shown = values[kept].clip(low, high)
            marks = ax.plot(x[kept], shown, marker, color=style.OUTLIER, ms=size, clip_on=False, zorder=3)
            named(marks, "outlier" if marker == "x" else "outlier, off the scale")


def draw_probabilities(ax: Axes, x: Array, probs: Floats, names: Sequence[object] | None, label: str) -> None:
    """Stacked, or as an image when there are more states than colours."""
    starts, count = style.buckets(len(x)), probs.shape[1]
    probs = np.add.reduceat(probs, starts) / np.diff([*starts, len(x)])[:, None]
    edges = _edges(x[starts])
    if count > len(style.COLOURS):
        image = ax.pcolormesh(edges, np.arange(count + 1) - 0.5, probs.T, cmap="Blues", vmin=0, vmax=1)
        image.set_rasterized(True)
        ax.figure.colorbar(image, ax=ax, label="probability", pad=0.01, aspect=12)
        ax.locator_params("y", integer=True)
        style.dress(ax, y="state")
        return
    tops = np.vstack([probs, probs[-1:]]).cumsum(axis=1)
    for state in range(count):
        bottom = tops[:, state - 1] if state else 0
        layer = ax.fill_between(
            edges, bottom, tops[:, state], step="post", color=style.COLOURS[state], alpha=0.8, linewidth=0
        )
        named(layer, f"state {state}" if names is None else names[state])
    ax.set_ylim(0, 1)
    style.dress(ax, y=label)


def _edges(x: Array) -> Array:
    """Halfway between neighbours."""
    halves = np.diff(x) / 2 if len(x) > 1 else np.array([500_000], "m8[us]") if x.dtype.kind == "M" else [0.5]
    return np.concatenate([x[:1] - halves[0], x[:-1] + halves[: len(x) - 1], x[-1:] + halves[-1]])


def draw_by_state(ax: Axes, stream: Stream, column: str) -> None:
    """Observations in the colour of the likeliest state."""
    values = stream.observed[column]
    if stream.probs is None or stream.probs.shape[1] > len(style.COLOURS):
        draw_dots(ax, stream.x, values)
    else:
        kept, states = style.extremes(values, _MOST_DOTS), stream.probs.argmax(axis=1)
        if len(values) <= 1000:
            ax.plot(stream.x, values, color=style.EXPECTED, linewidth=0.6, alpha=0.6)
        for state in range(stream.probs.shape[1]):
            here = kept[states[kept] == state]
            dots = ax.plot(stream.x[here], values[here], c=style.COLOURS[state], **style.dots(len(kept) // 2))
            dots[0].set_alpha(0.9)
    if (limits := style.span([values])) is not None:
        _draw_outliers(ax, stream.x[stream.outlier], values[stream.outlier], limits)
    style.dress(ax, y=column)


def draw_scores(ax: Axes, stream: Stream) -> None:
    """A running mean of log c, which rises as a learner's predictions improve."""
    assert stream.log_c is not None
    scores = np.where(stream.outlier | (stream.log_c == 0), np.nan, stream.log_c)
    if np.isfinite(scores).any():
        width = max(5, len(scores) // 25)
        mean = style.running_mean(scores, width)
        draw_dots(ax, stream.x, scores, "#9a9a9a", "log c")
        kept = style.extremes(mean)
        line = ax.plot(stream.x[kept], mean[kept], color=style.ESTIMATE, linewidth=1.8, zorder=3)
        named(line, "running mean")
        # A few very low scores would flatten the curve.
        ax.set_ylim(style.span([np.nanquantile(scores, [0.02, 1]), np.nanquantile(mean, [0.1, 1])]))
    style.dress(ax, y="log c")


def draw_climb(ax: Axes, values: Floats, name: str) -> None:
    ax.plot(values, ".-" if len(values) <= 60 else "-", color=style.ESTIMATE)
    style.time_axis(ax, np.arange(len(values)), "iteration")
    style.dress(ax, y=name)
    ax.ticklabel_format(axis="y", useOffset=False)
