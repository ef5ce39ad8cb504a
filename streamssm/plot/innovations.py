"""Drawing the check of a model."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._kernels.core import FIELDS
from .._types import Array, Booleans, Floats
from ..diagnostics import CORRELATION_MATTERS, Check, Scored
from ..filters.results import records_of
from . import style
from .stream import Stream
from .style import named


def draw_check(figure: Figure, results: Scored, found: Check, stream: Stream, names: tuple[str, ...]) -> None:
    """`stream` gives the time of each result, and `names` are those of the columns."""
    axes = figure.subplot_mosaic([["time", "time"], ["sizes", "lags"]])
    degrees = records_of(results)[:, FIELDS["scored"]]
    scored = (degrees > 0) & np.isfinite(results.nis)
    ratio = np.where(scored, results.nis / np.maximum(degrees, 1), np.nan)
    restarted = records_of(results)[:, FIELDS["restarted"]] != 0
    _draw_along(axes["time"], stream.x, ratio, results.outlier | restarted)
    style.time_axis(axes["time"], stream.x, stream.x_name, stream.zone)
    _draw_sizes(axes["sizes"], np.sqrt(ratio[scored]), degrees[scored])
    _draw_lags(axes["lags"], found, names)
    verdict = found.verdict[0].upper() + found.verdict[1:] + "."
    style.headline(figure, textwrap.fill(verdict, 120), "medium")
    style.legend(list(axes.values()), True)


def _draw_along(ax: Axes, x: Array, ratio: Floats, outlier: Booleans) -> None:
    order = np.argsort(x, kind="stable")
    x, ratio, outlier = x[order], ratio[order], outlier[order]
    named(ax.axhline(1, color=style.AHEAD, linewidth=1.5, zorder=2.5), "expected")
    if np.isfinite(ratio).any():
        sizes, absorbed = np.sqrt(ratio), np.where(outlier, np.nan, ratio)
        mean = np.sqrt(style.running_mean(absorbed, max(10, len(x) // 40)))
        top = max(4, 1.5 * float(np.nanquantile(sizes, 0.9)))
        kept = style.extremes(sizes, 10_000)
        dots = style.dots(len(kept))
        ax.plot(x[kept], sizes[kept].clip(0, top), c=style.OBSERVED, clip_on=False, rasterized=True, **dots)
        kept = style.extremes(mean)
        named(ax.plot(x[kept], mean[kept], color=style.ESTIMATE, linewidth=1.8, zorder=3), "found")
        ax.set_ylim(0, top)
    style.dress(ax, y="standard deviations", title="Size of the prediction errors, singly and on average")


def _draw_sizes(ax: Axes, sizes: Floats, degrees: Floats) -> None:
    from scipy.special import gammainc

    if len(sizes):
        top = max(4.0, float(np.quantile(sizes, 0.9)) * 1.5)
        edges = np.linspace(0, top, int(np.clip(np.sqrt(len(sizes)), 10, 40)) + 1)
        shares = np.histogram(sizes.clip(0, top), edges)[0] / len(sizes)
        ax.stairs(shares, edges, fill=True, color=style.ESTIMATE, alpha=0.7)
        kinds, counts = (it[:, None] for it in np.unique(degrees, return_counts=True))
        below = (counts * gammainc(kinds / 2, kinds * edges**2 / 2)).sum(axis=0) / len(sizes)
        ax.stairs(np.diff(below), edges, color=style.AHEAD, linewidth=1.5, baseline=None)
    style.dress(
        ax, "standard deviations (the last bar holds all beyond)", "share", "Distribution of the sizes"
    )


def _draw_lags(ax: Axes, found: Check, names: tuple[str, ...]) -> None:
    count = int(np.clip(found.count // 3, 1, len(found.autocorrelation)))
    values, lags = np.nan_to_num(found.autocorrelation[:count]), np.arange(1, count + 1)
    worst = sorted(np.argsort(-(values**2).sum(axis=0))[:3])
    for place, column in enumerate(worst):
        shift = (place - (len(worst) - 1) / 2) * 0.8 / len(worst)
        colour = (style.ESTIMATE, style.COLOURS[2], style.COLOURS[3])[place]
        bars = ax.bar(lags + shift, values[:, column], 0.8 / len(worst), color=colour)
        if len(names) > 1:
            named(bars[0], names[column])
    chance = 2 * np.nan_to_num(found.autocorrelation_error[:count, worst]).max(axis=1)
    edges = np.arange(count + 1) + 0.5
    band = ax.stairs(chance, edges, baseline=-chance, fill=True, color=style.AHEAD, alpha=0.25)
    named(band, "range of chance")
    top = 1.15 * max(2 * CORRELATION_MATTERS, np.abs(values).max())
    ax.set_ylim(-top, top)
    style.time_axis(ax, lags, "lag")
    style.dress(ax, title="Autocorrelation")
