"""Laying streams out on a figure."""

from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._types import Floats
from . import series, style
from .stream import Panel, Stream

MOST_PANELS, MOST_KEYS = 8, 6
Draw = Callable[[Axes], None]


def estimate_rows(stream: Stream, panels: Sequence[Panel], probability: float) -> list[Draw]:
    def row(panel: Panel) -> Draw:
        return lambda ax: series.draw_panel(ax, stream, panel, probability)

    return list(map(row, panels))


def regime_rows(stream: Stream, names: Sequence[object] | None, most: int) -> list[Draw]:
    """At `most` so many, of which the probabilities have the first call."""

    def column_row(column: str) -> Draw:
        return lambda ax: series.draw_by_state(ax, stream, column)

    def chain_row(probs: Floats, label: str) -> Draw:
        return lambda ax: series.draw_probabilities(ax, stream.x, probs, names, label)

    chains = [chain_row(probs, f"chain {place}") for place, probs in enumerate(stream.chains[:most])]
    if stream.probs is not None:
        chains = [chain_row(stream.probs, "probability")]
    return [*map(column_row, list(stream.observed)[: most - len(chains)]), *chains]


def score_rows(stream: Stream) -> list[Draw]:
    return [lambda ax: series.draw_scores(ax, stream)]


def lay_out(blocks: Sequence[tuple[Stream, list[Draw]]], managed: bool) -> Figure:
    """A block for each key, in two columns if there are many, with a row for each drawing."""
    across, rows = 1 + (len(blocks) > 2), max(len(draws) for _, draws in blocks)
    down = -(-len(blocks) // across)
    height = 4.2 if rows * down == 1 else 0.8 + down * (0.5 + rows * (2.3 if rows * down <= 3 else 1.6))
    figure = style.new_figure(10 if across == 1 else 13, height, managed)
    grid = figure.add_gridspec(down * rows, across)
    for place, (stream, draws) in enumerate(blocks):
        axes: list[Axes] = []
        for row in range(len(draws)):
            cell = grid[place // across * rows + row, place % across]
            axes.append(figure.add_subplot(cell, sharex=axes[0] if axes else None))
        fill(axes, stream, draws)
    style.legend(figure.axes, True)
    figure.align_ylabels()
    return figure


def fill(axes: Sequence[Axes], stream: Stream, draws: Sequence[Draw]) -> None:
    for ax, draw in zip(axes, draws, strict=True):
        draw(ax)
        series.draw_alarms(ax, stream)
        style.time_axis(ax, stream.x, stream.x_name if ax is axes[-1] else None, stream.zone)
        if ax is not axes[-1]:
            ax.tick_params(labelbottom=False)
            ax.xaxis.get_offset_text().set_visible(False)
    style.dress(axes[0], title=stream.key)


def longest(streams: Sequence[Stream], count: int) -> list[Stream]:
    return list(streams) if len(streams) <= count else sorted(streams, key=lambda it: -len(it.x))[:count]
