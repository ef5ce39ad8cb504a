"""Reading the results, observations and times that a plotting function is given."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._arguments import floats, listed, rows, show
from .._types import Array, Floats, Integers, Observations, Times
from ..errors import InvalidValueError
from ..filters.dataframes import as_table, deviations_of
from ..filters.labels import Labels, labels_of, state_fields
from ..filters.results import labels_in, stack
from .stream import Stream

States = Sequence[int | str]


def many_results(results: Any, field: str, purpose: str) -> Any:
    if isinstance(results, list | tuple):
        results = stack([it for it in results if it is not None])
    if not (hasattr(results, "_labels") and len(results) and hasattr(results, field)):
        raise InvalidValueError(
            f"to plot {purpose}, results must be those of one or more steps, with {field}, got {show(results)}"
        )
    return results


def match_rows(name: str, count: int, wanted: int) -> None:
    if count != wanted:
        raise InvalidValueError(f"{name} must have a row for each of {wanted} results, got {count}")


def chosen_states(known: list[str], states: States) -> list[str]:
    names = []
    for state in [states] if isinstance(states, str | int) else rows("states", states):
        placed = isinstance(state, int | np.integer) and -len(known) <= state < len(known)
        if state not in known and not placed:
            raise InvalidValueError(f"there is no state {show(state)}; there are {show(known)}")
        names.append(state if isinstance(state, str) else known[state])
    if not names:
        raise InvalidValueError("states must name at least one state")
    return names


def timed_stream(times: Times, labels: Labels, steps: Array) -> Stream:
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
    match_rows("Y", len(table), len(results))
    return table


def streams_of(results: Any, Y: Observations, times: Times) -> list[tuple[Stream, Integers | slice]]:
    """A stream for each key, and which rows it has."""
    labels, own = labels_in(results), labels_of(Y, None)
    table = _observations(Y, results, labels)
    if labels.index is None and own.index is not None and len(own.index) == len(results):
        labels = labels._replace(index=own.index)
    labels = labels._replace(columns=labels.columns or own.columns)
    whole = timed_stream(times, labels, getattr(results, "step", np.arange(len(results))))
    match_rows("times", len(whole.x), len(results))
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
