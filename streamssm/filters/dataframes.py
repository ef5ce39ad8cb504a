"""Results and forecasts as DataFrames of pandas and polars."""

import importlib
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, Floats
from ..errors import MissingLibraryError
from .labels import Labels, state_fields

if TYPE_CHECKING:
    import polars

LEADING = ("step", "mean", "sd", "state", "probs", "innovation", "nis")
SCORES = ("log_c", "log_likelihood", "outlier")


class Framed:
    """For the results of many steps."""

    def _fields(self) -> tuple[dict[str, Array], Labels]:
        """Each field has a leading time axis, and one more at most."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """The results as a pandas DataFrame, with a row for each step.

        Returns
        -------
        pandas.DataFrame
            Each field that is a number or a vector at a step gives columns, named as `streamssm run` names them:
            after the input's own, if that was a DataFrame. The index is that of a pandas input.

        Raises
        ------
        MissingLibraryError
            If pandas is not installed.
        """
        return results_frame(*self._fields())

    def to_polars(self) -> "polars.DataFrame":
        """The results as a polars DataFrame, with a row for each step.

        Returns
        -------
        polars.DataFrame
            The columns of `to_pandas`. The index of a pandas input comes before them, unless it only counts rows.

        Raises
        ------
        MissingLibraryError
            If polars is not installed.
        """
        fields, labels = self._fields()
        library, columns = _library("polars"), _result_columns(fields, labels)
        columns = _index_columns(labels, columns) | columns
        return library.DataFrame(
            [library.Series(name, _plain(it), strict=False) for name, it in columns.items()]
        )


def fields_of(results: Framed) -> dict[str, Array]:
    return results._fields()[0]


def _plain(column: object) -> object:
    return column.tolist() if isinstance(column, np.ndarray) and column.dtype.kind == "O" else column


def _index_columns(labels: Labels, taken: dict[str, object]) -> dict[str, object]:
    index, columns = labels.index, dict[str, object]()
    if index is None or (type(index).__name__ == "RangeIndex" and index.name is None):
        return columns
    for place, given in enumerate(index.names):
        level = index.get_level_values(place)
        level = level.to_timestamp() if hasattr(level, "to_timestamp") else level
        name = ("time" if level.dtype.kind == "M" else "index") if given is None else str(given)
        while name in taken or name in columns:
            name += "_index"
        values = level.to_numpy()
        columns[name] = np.where(level.isna(), None, values) if values.dtype.kind == "O" else values
    return columns


def results_frame(fields: dict[str, Array], labels: Labels) -> Any:
    index = None if labels.index is None else labels.index.copy()
    return _library("pandas").DataFrame(_result_columns(fields, labels), index=index)


def _result_columns(fields: dict[str, Array], labels: Labels) -> dict[str, object]:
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
    return columns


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
        """The forecast as a pandas DataFrame, with a row for each step `ahead`, from 1.

        Parameters
        ----------
        probability : float
            That of the interval from `_lower` to `_upper`.

        Returns
        -------
        pandas.DataFrame
            Each component's mean, `_sd`, `_lower` and `_upper`. A discrete state adds `p_0`, `p_1` and so on.
            Symbols have `p_symbol_0` and so on in place of a mean.

        Raises
        ------
        MissingLibraryError
            If pandas is not installed.
        """
        pandas = _library("pandas")
        frame = pandas.DataFrame(_forecast_columns(self, probability))
        return frame.set_axis(pandas.RangeIndex(1, len(frame) + 1, name="ahead"))

    def to_polars(self, probability: float = 0.95) -> "polars.DataFrame":
        """The forecast as a polars DataFrame.

        Parameters
        ----------
        probability : float
            That of the interval from `_lower` to `_upper`.

        Returns
        -------
        polars.DataFrame
            The column `ahead`, and then those of `to_pandas`.

        Raises
        ------
        MissingLibraryError
            If polars is not installed.
        """
        columns = _forecast_columns(self, probability)
        ahead = np.arange(1, len(next(iter(columns.values()))) + 1)
        return _library("polars").DataFrame({"ahead": ahead} | columns)


def _forecast_columns(forecast: Any, probability: float) -> dict[str, Array]:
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
    return columns


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingLibraryError(f"to_{name} needs {name}; install it with: pip install {name}") from None
