"""What all the pictures share: colours, figures, text, axes and thinning."""

import math
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._arguments import fraction
from .._types import Array, Floats, Integers

ESTIMATE, OBSERVED, OUTLIER, AHEAD, EXPECTED = "#0b63b0", "#4a4a4a", "#d1351b", "#d97a00", "#8c8c8c"
# These stay apart for the colour-blind.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7a4fbf", "#8c6d31", "#b5b800", "#444444")
ALARM = "#b0179b"
RING: dict[str, Any] = {
    "ls": "",
    "marker": "o",
    "ms": 9,
    "mfc": "none",
    "mec": ALARM,
    "mew": 1.3,
    "zorder": 4,
}
BUCKETS = 1500  # about one for each pixel across
_LONGEST_TEXT = 60
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(width: float, height: float, managed: bool) -> Figure:
    """A `managed` figure is known to pyplot, and so appears in a notebook or a window."""
    if not managed:
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def text(value: object) -> str:
    """A user's text, on one line and short enough for a label."""
    spelled = "".join(it if it.isprintable() else it.encode("unicode_escape").decode() for it in str(value))
    return spelled if len(spelled) <= _LONGEST_TEXT else f"{spelled[:40]}…{spelled[-15:]}"


def dress(ax: Axes, x: object = None, y: object = None, title: object = None) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#000000", alpha=0.07)
    ax.set_axisbelow(True)
    if x is not None:
        ax.set_xlabel(text(x), **_PLAIN)
    if y is not None:
        ax.set_ylabel(_wrapped(text(y)), **_PLAIN)
    if title is not None:
        ax.set_title(text(title), loc="left", fontsize="medium", **_PLAIN)


def _wrapped(label: str) -> str:
    if len(label) <= 19:
        return label
    breaks = [place + 1 for place, it in enumerate(label[:-1]) if it in " _"] or [len(label) // 2]
    middle = min(breaks, key=lambda place: abs(place - len(label) / 2))
    return f"{label[:middle].rstrip()}\n{label[middle:]}"


def headline(figure: Figure, words: str, size: str = "large") -> None:
    figure.suptitle(words, x=0.01, ha="left", fontsize=size, **_PLAIN)


def legend(axes: Sequence[Axes], own: bool) -> None:
    """One legend for all the axes: under a figure that is our `own`, and otherwise inside the first."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        for artist in ax.get_children():
            # An artist's label would be dropped if it began with an underscore.
            if (name := getattr(artist, "legend_text", None)) is not None:
                entries.setdefault(name, artist)
    if not entries:
        return
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": min(len(entries), 6), "frameon": False}
    home = axes[0].figure if own else axes[0]
    box = home.legend(list(entries.values()), [""] * len(entries), fontsize="small", **place if own else {})
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set(
            text=label, **_PLAIN
        )  # matplotlib 3.10 would leave out a name that begins with an underscore
    for handle in box.legend_handles:
        if isinstance(handle, Line2D) and handle.get_marker() == ".":
            handle.set(markersize=6, alpha=0.8)


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure


def fit_height(ax: Axes) -> None:
    """Give a figure that has only this map the shape of the map, within reason."""
    figure, (width, height) = figure_of(ax), ax.dataLim.size
    if 0 < width < math.inf and (aspect := ax.get_aspect()) != "auto":
        shape = np.clip(height * aspect / width, 0.4, 0.9)
        figure.set_figheight(0.9 * figure.get_figwidth() * shape + 0.9)


def named(artist: Artist | Sequence[Artist], name: object) -> Artist:
    """Enter an artist, or the first of a list of them, in the legend."""
    first = artist if isinstance(artist, Artist) else artist[0]
    first.legend_text = text(name)  # type: ignore[attr-defined]
    return first


def time_axis(ax: Axes, x: Array, name: str | None, zone: tzinfo | None = None) -> None:
    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    elif len(x) and not (x % 1).any():
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.margins(x=0.01)
    dress(ax, name)


def reach(probability: float) -> float:
    """Half the width of a central interval, in standard deviations."""
    return -NormalDist().inv_cdf((1 - fraction("probability", probability)) / 2)


def percent(probability: float) -> str:
    return f"{100 * probability:.6g}%"


def dots(count: int) -> dict[str, Any]:
    """Observations are smaller and fainter when there are many."""
    size, alpha = (6, 0.7) if count <= 300 else (3.5, 0.55) if count <= 3000 else (2, 0.4)
    return {"linestyle": "", "marker": ".", "markersize": size, "markeredgewidth": 0, "alpha": alpha}


def buckets(count: int) -> Integers:
    """Where each run of neighbours begins that is drawn as one."""
    return np.arange(0, count, max(1, count // BUCKETS))


def extremes(values: Floats, among: int = 0) -> Integers:
    """The places that keep the look of a long line: the ends of each bucket's range, and some `among` them."""
    count, width = len(values), len(values) // BUCKETS
    if width < 4:
        return np.arange(count)
    table = np.append(values, np.full(-count % width, np.nan)).reshape(-1, width)
    missing, starts = np.isnan(table), np.arange(0, count, width)
    ends = np.where(missing, np.inf, table).argmin(axis=1), np.where(missing, -np.inf, table).argmax(axis=1)
    spread = np.linspace(0, count - 1, max(among, 2)).astype(np.intp)
    return np.unique(np.concatenate([starts + ends[0], starts + ends[1], spread]))


def span(parts: Iterable[Floats], margin: float = 0.06) -> tuple[float, float] | None:
    """Limits around all that is finite."""
    values = np.concatenate([np.ravel(it) for it in parts])
    values = values[np.abs(values) < 1e300]
    if not len(values):
        return None
    low, high = float(values.min()), float(values.max())
    pad = margin * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 1
    return low - pad, high + pad


def within(values: Floats, limits: tuple[float, float] | None, widths: float) -> Floats:
    """The values that are no further than so many `widths` of the limits from them."""
    if limits is None:
        return values
    room = widths * (limits[1] - limits[0])
    return values[(values >= limits[0] - room) & (values <= limits[1] + room)]


def running_mean(values: Floats, width: int) -> Floats:
    """Of the finite values in a centred window. A huge value spoils no window that does not hold it."""
    block = max(1, width // 20)
    table = np.append(values, np.full(-len(values) % block, np.nan)).reshape(-1, block)
    present, window = np.isfinite(table), np.ones(min(max(width // block, 1), len(table)))
    sums, counts = (
        np.convolve(it.sum(axis=1), window, "same") for it in (np.where(present, table, 0), present)
    )
    return (sums / np.where(counts, counts, np.nan)).repeat(block)[: len(values)]
