"""Pictures of what filters, smoothers and learners return."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import diagnostics
from .._arguments import floats, listed, rows, show
from .._types import Observations, Times
from ..errors import InvalidValueError
from ..filters.dataframes import as_table
from ..filters.labels import Labels, labels_of
from ..filters.results import Estimates, Stacked, labels_in
from ..tracking.detections import read_rows
from ..tracking.results import Tracks, are_boxes
from . import figures, series, style
from .arguments import States, chosen_states, many_results, match_rows, streams_of, timed_stream
from .detections import Tracked, centres, draw_tracked
from .forecasts import forecast_row
from .innovations import draw_check
from .maps import lay_out_maps
from .stream import Stream
from .tracks import draw_tracks, track_of


def estimates(
    results: object,
    Y: Observations = None,
    *,
    times: Times = None,
    states: States | None = None,
    probability: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """Each state in its band, over the observations that it follows, with outliers marked.

    Parameters
    ----------
    results : results of many steps, or list
        What `step_many` or `smooth` returned, or single results in a list. Those of a bank are drawn by key.
    Y : array of shape (T, m) or (T,), or DataFrame, optional
        The observations.
    times : array of shape (T,), optional
        Numbers or dates for the horizontal axis. By default a pandas index, or else the step.
    states : list of int or str, optional
        The states to draw, by place or by name. By default up to eight.
    probability : float
        That which a band holds.
    ax : matplotlib Axes, optional
        Where to draw, in place of a new figure. It takes the first panel only.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to save or to show.

    Raises
    ------
    InvalidValueError
        If the results have no `mean`, another argument has another length, or there is no such state.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.local_level(process_var=1, measurement_var=4)
    >>> Y = ssm.sample(model, 50, seed=0)[1]
    >>> estimates(ssm.KalmanFilter(model).step_many(Y), Y).axes[0].get_ylabel()
    'y'
    """
    streams = _longest(many_results(results, "mean", "estimates"), Y, times)
    panels = streams[0].main_panels()
    if states is not None:
        by_state = {panel.state: panel for panel in streams[0].panels()}
        panels = [by_state[name] for name in chosen_states(list(streams[0].states), states)]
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
    """The path of two states with uncertainty ellipses, or a `Tracker`'s tracks over their detections.

    Keys of a bank that lie far apart get maps of their own.

    Parameters
    ----------
    results : results of many steps, or list
        What `step_many` or `smooth` returned, single results in a list, or a `Tracker`'s results in a list.
    Y : array of shape (T, m), or list of arrays, optional
        The observations, or the scans that a `Tracker` was given.
    states : list of int or str
        The states to draw across and up. For a `Tracker` they are coordinates, and one alone is drawn along the
        steps. Those of a box are the x and y of its centre.
    probability : float
        That with which an ellipse holds the position.
    ax : matplotlib Axes, optional
        Where to draw, in place of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to save or to show.

    Raises
    ------
    InvalidValueError
        If the results have no `mean`, `Y` does not fit them, or `states` does not name two.

    Examples
    --------
    >>> import streamssm as ssm
    >>> tracker = ssm.Tracker(ssm.constant_velocity(dims=2, process_var=0.1, measurement_var=1))
    >>> scans = [[[t, 0], [30 - t, 20]] for t in range(30)]
    >>> len(track([tracker.step(scan) for scan in scans], scans).axes)
    1
    """
    results = listed(results)
    if isinstance(results, list | tuple) and (scans := [it for it in results if isinstance(it, Tracks)]):
        return _track_many(scans, Y, states, ax)
    found = streams_of(many := many_results(results, "mean", "a track"), Y, None)
    names = chosen_states(list(found[0][0].states), states)
    if len(names) != 2:
        raise InvalidValueError(f"states must name two states, got {show(states)}")
    style.reach(probability)
    places = [list(found[0][0].states).index(name) for name in names]
    joint = hasattr(many, "cov") and max(places) < many.cov.shape[1]
    cov = many.cov[:, places][:, :, places] if joint else None
    tracks = [track_of(it, names[0], names[1], None if cov is None else cov[own]) for it, own in found]
    if ax is None:
        return lay_out_maps(tracks, names, probability, False, True)
    draw_tracks(ax, tracks, probability)
    style.dress(ax, *names)
    return _finish(ax, ax)


def _track_many(results: Sequence[Tracks], scans: Observations, axes: States, given: Axes | None) -> Figure:
    size, boxes = results[0].positions.shape[1], are_boxes(results[0])
    names = ["x", "y"] if boxes else list(Labels().column_names(size))
    shown = [names.index(it) for it in chosen_states(names, [0] if size == 1 else axes)]
    if len(shown) > 2:
        raise InvalidValueError(
            f"states must name two coordinates, or one to draw along the steps, got {show(axes)}"
        )
    seen = [read_rows(it, size) for it in (() if scans is None else rows("Y", listed(scans)))]
    dots = np.vstack(
        [np.empty((0, size + 1)), *(np.c_[np.full(len(it), step), it] for step, it in enumerate(seen))]
    )
    table = np.vstack(
        [np.c_[it.ids, np.full(len(it), it.step), it.positions][it.detection >= 0] for it in results]
    )
    places, dots = map(centres, (table[:, 1:], dots)) if boxes else (table[:, 1:], dots)
    ax = given or style.new_figure(8, 7 if len(shown) == 2 else 5, True).add_subplot()
    draw_tracked(ax, Tracked(table[:, 0], places, dots, ["step", *names], boxes=boxes), shown)
    if given is None:
        style.fit_height(ax)
    return _finish(ax, given)


def regimes(
    results: object,
    Y: Observations = None,
    *,
    times: Times = None,
    names: Sequence[object] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The probability of each discrete state, under the observations in the colour of the likeliest.

    Parameters
    ----------
    results : results of many steps, or list
        What `step_many` or `smooth` returned, or single results in a list. Those of a bank are drawn by key.
    Y : array of shape (T, m) or (T,), or DataFrame, optional
        The observations.
    times : array of shape (T,), optional
        Numbers or dates for the horizontal axis. By default a pandas index, or else the step.
    names : list, optional
        What to call each discrete state in the legend.
    ax : matplotlib Axes, optional
        Where to draw, in place of a new figure. It takes the first panel only.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to save or to show.

    Raises
    ------
    InvalidValueError
        If the results have no `probs`, or another argument has another length.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.HMM(transition=[[0.9, 0.1], [0.1, 0.9]], emission=ssm.emissions.Poisson(rates=[2, 9]))
    >>> Y = [1, 3, 2, 8, 11, 9]
    >>> len(regimes(ssm.HMMFilter(model).step_many(Y), Y, names=["quiet", "busy"]).axes)
    2
    """
    many = many_results(results, "probs", "regimes")
    names = None if names is None else rows("names", names)
    count = max(it.shape[1] for it in getattr(many, "marginals", None) or [many.probs])
    if names is not None and len(names) != count:
        raise InvalidValueError(f"names must have one for each of {count} states, got {len(names)}")
    streams = _longest(many, Y, times)
    most = 1 if ax is not None else _most_rows(streams)
    return _show([(it, figures.regime_rows(it, names, most)) for it in streams], ax)


def learning(results: Any, *, times: Times = None, ax: Axes | None = None) -> Figure:
    """The log-likelihood over the iterations of a `Fit`, or log c along the results of an online learner.

    Parameters
    ----------
    results : Fit, results of many steps, or list
        What `fit` or a learner's `step_many` returned.
    times : array of shape (T,), optional
        Numbers or dates for the horizontal axis. By default a pandas index, or else the step.
    ax : matplotlib Axes, optional
        Where to draw, in place of a new figure. It takes the first panel only.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to save or to show.

    Raises
    ------
    InvalidValueError
        If the results have no `log_c`, or `times` has another length.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.local_level(process_var=1, measurement_var=4)
    >>> Y = ssm.sample(model, 50, seed=0)[1]
    >>> learning(ssm.fit(model, Y)).axes[0].get_xlabel()
    'iteration'
    """
    if hasattr(results, "log_likelihoods"):
        given, ax = ax, ax or style.new_figure(7, 4, True).add_subplot()
        name = "bound on the log-likelihood" if results.is_bound else "log-likelihood"
        series.draw_climb(ax, results.log_likelihoods, name)
        return _finish(ax, given)
    streams = _longest(many_results(results, "log_c", "a learning curve"), None, times)
    return _show([(it, figures.score_rows(it)) for it in streams], ax)


def forecast(
    ahead: Any,
    Y: Observations = None,
    *,
    times: Times = None,
    probability: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """A forecast in its band, after the observations that led up to it.

    Parameters
    ----------
    ahead : forecast
        What a filter's `forecast` returned, for h steps.
    Y : array of shape (T, m) or (T,), or DataFrame, optional
        The observations.
    times : array of shape (T,) or (T + h,), optional
        Those of `Y`, which then go on at their usual spacing, or those of `Y` and of the forecast.
    probability : float
        That which a band holds.
    ax : matplotlib Axes, optional
        Where to draw, in place of a new figure. It takes the first panel only.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to save or to show.

    Raises
    ------
    InvalidValueError
        If `ahead` has no `interval`, or `Y` or `times` does not fit it.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.local_level(process_var=1, measurement_var=4)
    >>> Y = ssm.sample(model, 50, seed=0)[1]
    >>> f = ssm.KalmanFilter(model)
    >>> _ = f.step_many(Y)
    >>> forecast(f.forecast(10), Y).axes[0].get_xlabel()
    'step'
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
    stream = timed_stream(times, labels, np.arange(total) + (Y is None))
    if 0 < len(stream.x) == count:
        spacing = np.median(np.diff(stream.x)) if count > 1 else np.ones((), np.diff(stream.x).dtype)
        stream.x = np.concatenate([stream.x, stream.x[-1] + spacing * np.arange(1, len(mean) + 1)])
    if len(stream.x) != total:
        raise InvalidValueError(f"times must have {count} or {total} entries, got {len(stream.x)}")

    def row(place: int, name: str) -> figures.Draw:
        band = [it[:, place] for it in (mean, lower, upper)]
        return forecast_row(name, stream.x[:count], past[:, place], stream.x[count:], band, probability)

    names = labels.column_names(mean.shape[1])[: figures.MOST_PANELS if ax is None else 1]
    return _show([(stream, [row(*it) for it in enumerate(names)])], ax)


def check(results: object, keys: Iterable[Hashable] | None = None, *, times: Times = None) -> Figure:
    """The size and the autocorrelation of the innovations, under the verdict of `streamssm.check`.

    Parameters
    ----------
    results : results of many steps, or list
        What `step_many` or `smooth` returned, or single results in a list. Those of a bank are drawn by key.
    keys : sequence of length T, optional
        The stream that each result belongs to. A bank's results have their own.
    times : array of shape (T,), optional
        Numbers or dates for the horizontal axis. By default a pandas index, or else the step.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to save or to show.

    Raises
    ------
    InvalidValueError
        If the results have no innovations, or another argument has another length.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.local_level(process_var=1, measurement_var=4)
    >>> Y = ssm.sample(model, 50, seed=0)[1]
    >>> len(check(ssm.KalmanFilter(model).step_many(Y)).axes)
    3
    """
    labels = labels_in(scored := diagnostics.with_innovations(results))
    found, stream = diagnostics.check(scored, keys), timed_stream(times, labels, scored.step)
    match_rows("times", len(stream.x), len(scored))
    figure = style.new_figure(10, 6.5, True)
    draw_check(figure, scored, found, stream, labels.column_names(len(found.bias)))
    return figure


def _longest(results: Estimates | Stacked, Y: Observations, times: Times) -> list[Stream]:
    return figures.longest([it for it, _ in streams_of(results, Y, times)], figures.MOST_KEYS)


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
