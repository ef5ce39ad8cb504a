"""Rows that come as columns and in no order, as a dataflow engine hands them over."""

import contextlib
import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from ..._arguments import is_missing, show
from ..._types import Array, Floats, Observations
from ...errors import InvalidValueError
from ..records import Batch, Reject, Rows
from ..settings import Settings
from .column_roles import Layout
from .numbers import NumberReader
from .rows import Parser
from .time_column import TimeReader

Cells = dict[str, list[Any]]


def cells_of(rows: Observations, names: list[str]) -> Cells:
    """The named columns of anything that gives a column for a name. None has no rows."""
    found: Cells = {}
    for name in names:
        try:
            found[name] = [] if rows is None else _listed(rows[name])
        except (LookupError, TypeError, ValueError):
            raise InvalidValueError(f"rows must have a column {show(name)}, got {show(rows)}") from None
        if len(found[name]) != len(found[names[0]]):
            raise InvalidValueError(
                f"the columns must be of one length, but {show(names[0])} has {len(found[names[0]]):,} rows "
                f"and {show(name)} has {len(found[name]):,}"
            )
    return found


def _listed(column: Observations) -> list[object]:
    if isinstance(column, str | bytes | Mapping):
        raise TypeError
    if isinstance(getattr(column, "dtype", None), np.dtype):
        array = np.asanyarray(column)
        return list((array.astype("datetime64[us]") if array.dtype.kind == "M" else array).tolist())
    # Not by way of numpy, where whole numbers beside a null would become floats, and so other keys.
    for method in ("to_pylist", "to_list"):
        if hasattr(column, method):
            return getattr(column, method)()
    return list(column)


class _PlacesBatch(Batch):
    """A batch whose records are only places in `cells`."""

    def __init__(self, cells: Cells, count: int) -> None:
        places = list(range(count))
        super().__init__(places, places, places)
        self._cells = cells

    def column(self, name: str) -> list[object]:
        return self._cells[name]


def layout_of(settings: Settings, stamps: list[object]) -> Layout:
    """The format of the times follows from their type alone, since other buckets and batches see other values."""
    wishes = settings.wishes
    assert wishes.columns
    assert wishes.time
    spelling = wishes.time_format or ("number" if _mostly_numbers(stamps) else "iso")
    return Layout(
        wishes.columns, wishes.time, wishes.key, wishes.inputs, spelling, ".", False, None, trims_keys=False
    )


def _mostly_numbers(stamps: list[object]) -> bool:
    if len(set(map(type, stamps))) == 1:
        stamps = stamps[:1]
    present = [it for it in stamps if not is_missing(it) or isinstance(it, float)]
    return 2 * sum(isinstance(it, numbers.Number) for it in present) > len(present)


def latest(settings: Settings, stamps: list[object]) -> tuple[object, float] | None:
    """The latest of these times, as given and in seconds, if any can be read."""
    faults: dict[int, str] = {}
    reader = TimeReader(layout_of(settings, stamps).time_format, settings.timezone, ".")
    times = reader.read_column("time", stamps, faults)
    if len(faults) == len(stamps):
        return None
    times[list(faults)] = -math.inf
    return stamps[times.argmax()], float(times.max())


def read_sorted(
    cells: Cells, settings: Settings, layout: Layout, model: object, order: str | None, first_line: int
) -> tuple[Rows, list[Reject]]:
    """By time, then by `order`, then by value. The `original` of each row and reject is its place in `cells`."""
    count = len(cells[layout.time[0]])
    symbols, missing = getattr(model, "_symbols", None), settings.wishes.missing
    parser = Parser(
        layout, settings.timezone, missing, symbols, settings.latlon, format_option="time_format="
    )
    rows, rejects = parser.parse(_PlacesBatch(cells, count))
    ranks: list[Array] = [] if rows.us is None else list(rows.us.T[::-1])
    if isinstance(rows.ys, list) or rows.ys.dtype.kind == "O":  # symbols need not have an order
        ranks.append(np.array(list(map(repr, rows.ys))))
    else:
        ranks += list(rows.ys.T[::-1])
    if order is not None:
        ranks.append(_ranks(order, cells[order])[np.array(rows.originals, np.intp)])
    turn = np.lexsort([*ranks, np.asarray(rows.times)])
    return rows.take(turn.tolist())._replace(lines=range(first_line, first_line + len(turn))), rejects


def _ranks(name: str, cells: list[object]) -> Array:
    """Whole numbers stay whole, since an offset may be too large for a float. A missing one goes last."""
    given = np.asarray(cells)
    if given.dtype.kind in "iuf":
        return given
    table, faults = np.empty((len(cells), 1)), dict[int, str]()
    NumberReader(".").read_column(name, cells, table, 0, faults)
    for cause in faults.values():
        raise InvalidValueError(f"order must name a column of numbers, but {cause}")
    if not (np.abs(table) >= 2**53).any():
        return table[:, 0]
    exact = [_exactly(cell, value) for cell, value in zip(cells, table[:, 0].tolist(), strict=True)]
    return np.unique(np.array(exact, object), return_inverse=True)[1]


def _exactly(cell: object, value: float) -> Decimal:
    """`value` is the cell as a float, or NaN if it is missing."""
    with contextlib.suppress(ArithmeticError):
        if not math.isnan(value):
            return Decimal(str(cell))
    return Decimal(math.inf if math.isnan(value) else value)


def legible(cells: list[object]) -> Floats:
    """These cells as numbers, with NaN for those that are not."""
    table = np.empty((len(cells), 1))
    NumberReader(".").read_column("", cells, table, 0, {})
    return table[:, 0]
