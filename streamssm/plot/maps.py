"""Laying tracks out on a figure: one map, or a panel for each group that lies far from the rest."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from .._types import Floats
from . import style
from .tracks import Track, draw_tracks, unwrapping

MOST_MAPS = 9
_MOST_GROUPED = 1000  # tracks. More than these are a crowd, which one map shows best.
_SHRUNK = 5  # panels are drawn if on one map even the largest group would be this many times smaller


def lay_out_maps(
    tracks: Sequence[Track],
    names: Sequence[str],
    probability: float,
    globe: bool,
    managed: bool,
    note: Callable[[str], object] = lambda text: None,
) -> Figure:
    groups = distant_groups(tracks, globe)
    if len(groups) == 1:
        ax = (figure := style.new_figure(*(8, 7) if managed else (10, 8), managed)).add_subplot()
        draw_tracks(ax, tracks, probability, globe)
        style.dress(ax, *names)
        style.fit_height(ax)
        style.legend([ax], True)
        return figure
    if len(groups) > MOST_MAPS:
        note(
            f"all keys are on the first map, and the {MOST_MAPS - 1} longest groups on others; --keys picks them"
        )
        groups.sort(key=lambda group: -sum(len(tracks[it].mean) for it in group))
        groups = [list(range(len(tracks))), *groups[: MOST_MAPS - 1]]
    across = 2 if len(groups) in (2, 4) else 3
    down = -(-len(groups) // across)
    figure = style.new_figure(4.6 * across, 4 * down + 0.5, managed)
    for place, group in enumerate(groups):
        ax = figure.add_subplot(down, across, place + 1)
        own, keys = [tracks[it] for it in group], [style.text(tracks[it].key) for it in group]
        factor = draw_tracks(ax, own, probability, globe, group if len(tracks) <= len(style.COLOURS) else [])
        title = ", ".join(keys) if len(keys) <= 3 else f"{len(keys):,} keys"
        style.dress(ax, names[0], names[1], title + f" (ellipses × {factor:,.0f})" * (factor > 1))
        ax.locator_params(nbins=4)
    style.legend(figure.axes, True)
    return figure


def distant_groups(tracks: Sequence[Track], globe: bool) -> list[list[int]]:
    """Groups join while the gap between them is no wider than the larger of them."""
    paths = [it.mean[np.isfinite(it.mean).all(axis=1) & ~it.outlier] for it in tracks]
    groups = [[place] for place, path in enumerate(paths) if len(path)]
    if not 1 < len(groups) <= _MOST_GROUPED:
        return [list(range(len(tracks)))]
    if globe:
        unwrap, squeeze = unwrapping(np.concatenate(paths))
        paths = [unwrap(it) * (squeeze, 1) for it in paths]
    boxes = np.array([[paths[it].min(axis=0), paths[it].max(axis=0)] for (it,) in groups])
    whole, count = _extent(boxes.min(axis=(0, 1)), boxes.max(axis=(0, 1))), math.inf
    while len(groups) < count:
        count, (groups, boxes) = len(groups), _joined(groups, boxes)
    largest = max(_extent(*box) for box in boxes)
    return groups if 0 < _SHRUNK * largest < whole else [list(range(len(tracks)))]


def _extent(low: Floats, high: Floats) -> float:
    return float((high - low).max())


def _joined(groups: list[list[int]], boxes: Floats) -> tuple[list[list[int]], Floats]:
    from scipy.sparse.csgraph import connected_components

    sizes = (boxes[:, 1] - boxes[:, 0]).max(axis=1)
    gaps = (boxes[:, None, 0] - boxes[None, :, 1]).max(axis=2)
    count, labels = connected_components(np.maximum(gaps, gaps.T) <= np.maximum.outer(sizes, sizes))
    members = [np.flatnonzero(labels == label) for label in range(count)]
    return (
        [sorted(track for place in it for track in groups[place]) for it in members],
        np.array([[boxes[it, 0].min(axis=0), boxes[it, 1].max(axis=0)] for it in members]),
    )
