"""DataFrames and Series that callers pass in: those of pandas as they are, and polars' and Arrow's through narwhals."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ._types import Array, Observations
from .errors import InvalidValueError

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd
    from narwhals.typing import IntoDataFrame, IntoSeries
    from typing_extensions import TypeIs

    Frame: TypeAlias = nw.DataFrame[IntoDataFrame]
    Column: TypeAlias = nw.Series[IntoSeries]

_LIBRARIES = ("polars.", "pyarrow.")
_CLOCKS = ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")


def _wrapped(value: Observations) -> "Frame | Column | None":
    """None for what is not of polars or Arrow, in which case narwhals is not imported."""
    if not type(value).__module__.startswith(_LIBRARIES):
        return None
    import narwhals as nw

    if arrow := nw.dependencies.get_pyarrow():
        if isinstance(value, arrow.RecordBatch | arrow.RecordBatchReader):
            value = arrow.table(value)
        elif isinstance(value, arrow.Array):
            value = arrow.chunked_array([value])
    found = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        raise InvalidValueError("a lazy frame has no rows yet; collect it first")
    return found if isinstance(found, nw.DataFrame | nw.Series) else None


def _is_table(found: "Frame | Column") -> "TypeIs[Frame]":
    return hasattr(found, "columns")


def column_names(value: Observations) -> list[object] | None:
    """Those of a DataFrame, or the one name of a Series. None for anything else."""
    if hasattr(value, "iloc"):
        return list(value.columns) if value.ndim == 2 else [value.name]
    found = _wrapped(value)
    if found is None:
        return None
    return list(found.columns) if _is_table(found) else [found.name or None]


def as_objects(value: Observations) -> Array | None:
    """A table or a column of polars or Arrow, as an array of Python's own values. None for anything else.

    In a column, whole numbers beside a null stay whole, so they are still the same keys. A table of numbers is
    as pandas would give it.
    """
    found = _wrapped(value)
    if found is None:
        return None
    if not _is_table(found):
        return np.fromiter(found.to_list(), object, len(found))
    if all(kind.is_numeric() for kind in found.schema.dtypes()):
        return found.to_numpy()
    table = np.empty(found.shape, object)
    for place, column in enumerate(found.iter_columns()):
        table[:, place] = np.fromiter(column.to_list(), object, len(column))
    return table


def records_in(value: Observations) -> list[dict[str, object]] | None:
    """The rows of a DataFrame or a Series, with a pandas index among the fields. None for anything else.

    The one field of a Series is `y`.
    """
    if hasattr(value, "iloc"):
        if value.ndim == 1 and not _index_fields(value.index, {"y"}):
            return None  # its items may be records themselves
        frame = value if value.ndim == 2 else value.to_frame("y")
        fields = _index_fields(frame.index, set(frame.columns))
        frame = frame.reset_index(drop=True)
        for place, (name, level) in enumerate(fields.items()):
            frame.insert(place, name, level)
        return frame.to_dict("records")
    found = _wrapped(value)
    if found is None:
        return None
    if _is_table(found):
        lists = {column.name: _cells(column) for column in found.iter_columns()}
    else:
        lists = {"y": _cells(found)}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _index_fields(index: "pd.Index", taken: set[object]) -> dict[str, "pd.Index"]:
    """Its levels that say something. With no name, one of times is the time, and the outer of several the key."""
    fields: dict[str, pd.Index] = {}
    for place, name in enumerate(index.names):
        level = index.get_level_values(place)
        kind = type(level).__name__
        if not name:
            name = "time" if kind in _CLOCKS else "key" if place < index.nlevels - 1 else None
            name = "key" if name is None and "time" in fields else name
            name = f"{name}_{place}" if name in fields else name
        if name is not None and name not in taken:
            if kind == "PeriodIndex":
                level = level.to_timestamp()
            fields[name] = level.total_seconds() if kind == "TimedeltaIndex" else level
    return fields


def _cells(column: "Column") -> list[object]:
    """A duration is seconds. A time that is finer than Python's own becomes ISO text."""
    import narwhals as nw

    kind = column.dtype
    if isinstance(kind, nw.Duration):
        return list((column.to_numpy() / np.timedelta64(1, "s")).tolist())
    if (
        isinstance(kind, nw.Datetime)
        and kind.time_unit == "ns"
        and (column.dt.nanosecond() % 1000 != 0).any()
    ):
        utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if kind.time_zone else column
        texts = np.datetime_as_string(utc.to_numpy()).tolist()
        return [None if text == "NaT" else text + "Z" * bool(kind.time_zone) for text in texts]
    return column.to_list()
