"""Results and forecasts as pandas DataFrames."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from .._types import Array, Floats
from ..errors import MissingLibraryError
from .labels import Labels, state_fields

LEADING = ("step", "mean", "sd", "state", "probs", "innovation", "nis")
SCORES = ("log_c", "log_likelihood", "outlier")


def results_frame(fields: dict[str, Array], labels: Labels) -> Any:
    """Each field has a leading time axis, and one more at most."""
    order = [*LEADING, *(name for name in fields if name not in LEADING + SCORES), *SCORES]
    groups = {
        name: dict(_columns(name, fields[name], labels))
        for name in order
        if name in fields and name not in ("mean", "sd")
    }
    if "mean" in fields:
        mean = as_table(fields["mean"])
        taken = ["key", "time", "state", *(name for group in groups.values() for name in group)]
        groups["mean"] = {}
        for place, name in enumerate(state_fields(labels.state_names(), mean.shape[1], taken)):
            groups["mean"][name] = mean[:, place]
            if "sd" in fields:
                groups["mean"][f"{name}_sd"] = as_table(fields["sd"])[:, place]
    columns: dict[str, object] = {} if labels.keys is None else {"key": labels.keys}
    for name in order:
        columns |= groups.get(name, {})
    return _pandas().DataFrame(columns, index=None if labels.index is None else labels.index.copy())


def _columns(name: str, values: Array, labels: Labels) -> Iterator[tuple[str, Array]]:
    if values.ndim == 1:
        yield name, values
    elif name == "innovation":
        yield from zip(
            (f"{it}_innovation" for it in labels.column_names(values.shape[1])), values.T, strict=True
        )
    else:
        stem = "p" if name == "probs" else name
        yield from ((f"{stem}_{place}", column) for place, column in enumerate(values.T))


def as_table(values: Floats) -> Floats:
    return values[:, None] if values.ndim == 1 else values


def deviations_of(cov: Floats) -> Floats:
    return np.sqrt(cov if cov.ndim == 1 else cov.diagonal(axis1=1, axis2=2))


class Tabular:
    """For a forecast, which has `mean`, `cov` and `interval`, or `probs`, or all of them."""

    def to_pandas(self, probability: float = 0.95) -> Any:
        """A row for each step `ahead`, from 1: each component's mean, `_sd`, `_lower` and `_upper`.

        A discrete state adds `p_0`, `p_1` and so on. Symbols have `p_symbol_0` and so on in place of a mean.
        """
        forecast: Any = self
        columns: dict[str, Array] = {}
        if hasattr(forecast, "symbol_probs"):
            columns |= _columns("p_symbol", forecast.symbol_probs, Labels())
        else:
            parts = (forecast.mean, deviations_of(forecast.cov), *forecast.interval(probability))
            for place, name in enumerate(Labels().column_names(as_table(parts[0]).shape[1])):
                for suffix, part in zip(("", "_sd", "_lower", "_upper"), parts, strict=True):
                    columns[name + suffix] = as_table(part)[:, place]
        if hasattr(forecast, "probs"):
            columns |= _columns("probs", forecast.probs, Labels())
        frame = _pandas().DataFrame(columns)
        return frame.set_axis(_pandas().RangeIndex(1, len(frame) + 1, name="ahead"))


def _pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise MissingLibraryError("to_pandas needs pandas; install it with: pip install pandas") from None
    return pandas
