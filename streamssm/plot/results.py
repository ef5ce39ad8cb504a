"""Pictures of what filters, smoothers and learners return."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import diagnostics
from .._arguments import floats, listed, rows, show
from .._types import Array, Floats, Integers, Observations, Times
from ..errors import InvalidValueError
from ..filters.dataframes import as_table, deviations_of
from ..filters.labels import Labels, labels_of, state_fields
from ..filters.results import Estimates, Stacked, stack
from . import figures, series, style
from .innovations import draw_check
from .stream import Stream
from .tracks import draw_tracks, fit_height, track_of

States = Sequence[int | str]


def estimates(
    results: object,
    Y: Observations = None,
    *,
    times: Times = None,
    states: States | None = None,
    probability: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """Each state in its band, over the observations `Y` that it follows, with outliers marked.

    `states` picks some, by place or by name. On an `ax` that is given, only the first is drawn.
    """
    streams = _longest(_many(results, "mean", "estimates"), Y, times)
    panels = streams[0].main_panels()
    if states is not None:
        by_state = {panel.state: panel for panel in streams[0].panels()}
        panels = [by_state[name] for name in _chosen(streams[0], states)]
    elif ax is not None:
        panels = [panel for panel in panels if panel.state is not None]
    most = 1 if ax is not None else len(panels) if states is not None else _most_rows(streams)
    style.reach(probability)
    return _show([(it, figures.estimate_rows(it, panels[:most], probability)) for it in streams], ax)


def track(
    results: object,
    Y: Observations = None,
    *,
    states: States = (0, 1),
    probability: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """The path of two `states`, across and up, with ellipses that hold the position with this `probability`."""
    found = _streams(many := _many(results, "mean", "a track"), Y, None)
    names = _chosen(found[0][0], states)
    if len(names) != 2:
        raise InvalidValueError(f"states must name two states, got {show(states)}")
    style.reach(probability)
    places = [list(found[0][0].states).index(name) for name in names]
    joint = hasattr(many, "cov") and max(places) < many.cov.shape[1]
    cov = many.cov[:, places][:, :, places] if joint else None
    tracks = [track_of(it, names[0], names[1], None if cov is None else cov[own]) for it, own in found]
    given, ax = ax, ax or style.new_figure(8, 7, True).add_subplot()
    draw_tracks(ax, tracks, probability)
    style.dress(ax, *names)
    if given is None:
        fit_height(ax)
    return _finish(ax, given)


def regimes(
    results: object,
    Y: Observations = None,
    *,
    times: Times = None,
    names: Sequence[object] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The probability of each discrete state, under the observations `Y` in the colour of the likeliest."""
    many = _many(results, "probs", "regimes")
    names = None if names is None else rows("names", names)
    count = max(it.shape[1] for it in getattr(many, "marginals", None) or [many.probs])
    if names is not None and len(names) != count:
        raise InvalidValueError(f"names must have one for each of {count} states, got {len(names)}")
    streams = _longest(many, Y, times)
    most = 1 if ax is not None else _most_rows(streams)
    return _show([(it, figures.regime_rows(it, names, most)) for it in streams], ax)


def learning(results: Any, *, times: Times = None, ax: Axes | None = None) -> Figure:
    """The log-likelihood over the iterations of a `Fit`, or log c along the results of an online learner."""
    if hasattr(results, "log_likelihoods"):
        given, ax = ax, ax or style.new_figure(7, 4, True).add_subplot()
        name = "bound on the log-likelihood" if results.is_bound else "log-likelihood"
        series.draw_climb(ax, results.log_likelihoods, name)
        return _finish(ax, given)
    streams = _longest(_many(results, "log_c", "a learning curve"), None, times)
    return _show([(it, figures.score_rows(it)) for it in streams], ax)


def forecast(
    ahead: Any,
    Y: Observations = None,
    *,
    times: Times = None,
    probability: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """A forecast in its band, after the observations `Y` that led up to it.

    `times` has those of `Y`, which then go on at their usual spacing, or those of `Y` and of the forecast.
    """
    if not hasattr(ahead, "interval"):
        raise InvalidValueError(f"ahead must be what a filter's forecast returns, got {show(ahead)}")
    mean, (lower, upper) = as_table(ahead.mean), map(as_table, ahead.interval(probability))
    labels = labels_of(Y, None)
    past = np.empty((0, mean.shape[1])) if Y is None else as_table(floats("Y", listed(Y)))
    if past.ndim != 2 or past.shape[1] != mean.shape[1]:
        raise InvalidValueError(
            f"Y must have {mean.shape[1]} columns, as the forecast does, got shape {past.shape}"
        )
    count, total = len(past), len(past) + len(mean)
    stream = _timed(times, labels, np.arange(total) + (Y is None))
    if 0 < len(stream.x) == count:
        spacing = np.median(np.diff(stream.x)) if count > 1 else np.ones((), np.diff(stream.x).dtype)
        stream.x = np.concatenate([stream.x, stream.x[-1] + spacing * np.arange(1, len(mean) + 1)])
    if len(stream.x) != total:
        raise InvalidValueError(f"times must have {count} or {total} entries, got {len(stream.x)}")

    def row(place: int, name: str) -> figures.Draw:
        def draw(ax: Axes) -> None:
            if count:
                series.draw_dots(ax, stream.x[:count], past[:, place])
            if 0 < count <= 1000:
                ax.plot(stream.x[:count], past[:, place], color=style.EXPECTED, linewidth=0.7)
            centre, low, high = (it[:, place] for it in (mean, lower, upper))
            series.draw_band(ax, stream.x[count:], centre, low, high, style.AHEAD, "forecast", probability)
            style.dress(ax, y=name)

        return draw

    names = labels.column_names(mean.shape[1])[: figures.MOST_PANELS if ax is None else 1]
    return _show([(stream, [row(*it) for it in enumerate(names)])], ax)


def check(results: object, keys: Iterable[Hashable] | None = None, *, times: Times = None) -> Figure:
    """The size and the autocorrelation of the innovations, under the verdict of `streamssm.check`."""
    labels = (scored := diagnostics.with_innovations(results))._labels
    found, stream = diagnostics.check(scored, keys), _timed(times, labels, scored.step)
    _match("times", len(stream.x), len(scored))
    figure = style.new_figure(10, 6.5, True)
    draw_check(figure, scored, found, stream, labels.column_names(len(found.bias)))
    return figure


def _longest(results: Estimates | Stacked, Y: Observations, times: Times) -> list[Stream]:
    return figures.longest([it for it, _ in _streams(results, Y, times)], figures.MOST_KEYS)


def _most_rows(streams: list[Stream]) -> int:
    return figures.MOST_PANELS if len(streams) == 1 else 2


def _show(blocks: list[tuple[Stream, list[figures.Draw]]], ax: Axes | None) -> Figure:
    if ax is None:
        return figures.lay_out(blocks, True)
    if len(blocks) > 1:
        raise InvalidValueError("ax can show one key, and the results have more; pick the rows of one")
    figures.fill([ax], *blocks[0])
    return _finish(ax, ax)


def _finish(ax: Axes, given: Axes | None) -> Figure:
    style.legend([ax], given is None)
    return style.figure_of(ax)


def _many(results: Any, field: str, purpose: str) -> Any:
    if isinstance(results, list | tuple):
        results = stack([it for it in results if it is not None])
    if not (hasattr(results, "_labels") and len(results) and hasattr(results, field)):
        raise InvalidValueError(
            f"to plot {purpose}, results must be those of one or more steps, with {field}, got {show(results)}"
        )
    return results


def _match(name: str, count: int, wanted: int) -> None:
    if count != wanted:
        raise InvalidValueError(f"{name} must have a row for each of {wanted} results, got {count}")


def _chosen(stream: Stream, states: States) -> list[str]:
    known = list(stream.states)
    names = []
    for state in [states] if isinstance(states, str | int) else rows("states", states):
        placed = isinstance(state, int | np.integer) and -len(known) <= state < len(known)
        if state not in known and not placed:
            raise InvalidValueError(f"there is no state {show(state)}; there are {show(known)}")
        names.append(state if isinstance(state, str) else known[state])
    if not names:
        raise InvalidValueError("states must name at least one state")
    return names


def _timed(times: Times, labels: Labels, steps: Array) -> Stream:
    """A stream with nothing but its axis: `times`, or else an index of numbers or dates, or else the steps."""
    given = labels.index if times is None else listed(times)
    name, zone = getattr(given, "name", None), getattr(getattr(given, "dtype", None), "tz", None)
    given = given.to_timestamp() if hasattr(given, "asi8") and hasattr(given, "to_timestamp") else given
    x = np.asarray(steps if given is None else given, "M8[us]" if zone else None)
    if x.dtype.kind == "O" and len(x) and hasattr(x[0], "isoformat"):
        zone = getattr(x[0], "tzinfo", None)
        x = np.array([it.replace(tzinfo=None) - it.utcoffset() if zone else it for it in x], "M8[us]")
    if x.dtype.kind == "m":
        x, name = x / np.timedelta64(1, "s"), "seconds"
    if x.dtype.kind not in "iufM" or x.ndim != 1:
        if times is not None:
            raise InvalidValueError(f"times must be numbers or dates, one for each step, got {show(times)}")
        x, given = steps, None
    name = "step" if given is None else name
    x = x.astype("M8[us]" if x.dtype.kind == "M" else float)
    return Stream(x, name, np.zeros(len(x), bool), zone=zone)


def _observations(Y: Observations, results: Any, labels: Labels) -> Floats | None:
    try:
        table = None if Y is None else as_table(floats("Y", listed(Y)))
    except InvalidValueError:
        if hasattr(results, "mean"):
            raise
        return None  # symbols
    if table is None:
        return None
    if table.ndim != 2:
        raise InvalidValueError(f"Y must have a row for each step, got shape {table.shape}")
    # A fixed-lag smoother has results for only some of the rows.
    if len(table) > len(results) and labels.keys is None and results.step.max() < len(table):
        return table[results.step]
    _match("Y", len(table), len(results))
    return table


def _streams(results: Any, Y: Observations, times: Times) -> list[tuple[Stream, Integers | slice]]:
    """A stream for each key, and which rows it has."""
    labels, own = results._labels, labels_of(Y, None)
    table = _observations(Y, results, labels)
    if labels.index is None and own.index is not None and len(own.index) == len(results):
        labels = labels._replace(index=own.index)
    labels = labels._replace(columns=labels.columns or own.columns)
    whole = _timed(times, labels, getattr(results, "step", np.arange(len(results))))
    _match("times", len(whole.x), len(results))
    observed = {} if table is None else dict(zip(labels.column_names(table.shape[1]), table.T, strict=True))
    moments: dict[str, tuple[Floats, Floats]] = {}
    if hasattr(results, "mean"):
        mean = as_table(results.mean)
        sd = getattr(results, "sd", None)
        sd = deviations_of(getattr(results, "cov", np.nan * mean[:, 0])) if sd is None else sd
        names = state_fields(labels.state_names(), mean.shape[1], ())
        pairs = zip(mean.T, np.broadcast_to(as_table(sd), mean.shape).T, strict=True)
        moments = dict(zip(names, pairs, strict=True))
    places: dict[Hashable, list[int]] = {}
    for row, key in enumerate(labels.keys or ()):
        places.setdefault(key, []).append(row)
    outlier, probs, log_c = (getattr(results, name, None) for name in ("outlier", "probs", "log_c"))
    chains = getattr(results, "marginals", [])
    groups: dict[Hashable, Integers | slice] = {key: np.array(it) for key, it in places.items()}
    return [
        (
            Stream(
                whole.x[part],
                whole.x_name,
                (whole.outlier if outlier is None else outlier)[part],
                {name: values[part] for name, values in observed.items()},
                {name: (centre[part], spread[part]) for name, (centre, spread) in moments.items()},
                None if probs is None or chains else probs[part],
                None if log_c is None else log_c[part],
                key,
                whole.zone,
                [it[part] for it in chains],
            ),
            part,
        )
        for key, part in (groups or {None: slice(None)}).items()
    ]
