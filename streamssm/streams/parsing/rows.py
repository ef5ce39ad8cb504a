"""Records to rows of numbers, by a layout."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._arguments import is_missing, show
from ..._types import Booleans, Floats, Observations
from ..records import Batch, Reject, Rows
from .column_roles import Layout, time_cells
from .numbers import NumberReader, is_number
from .time_column import TimeReader

MAX_KEY = 1024


class Parser:
    """With `symbols`, the observation is one of those rather than numbers."""

    def __init__(
        self,
        layout: Layout,
        zone: str | None,
        missing: Sequence[str],
        symbols: Sequence[Hashable] | None,
        latlon: bool,
    ) -> None:
        self._layout, self._latlon = layout, latlon
        self._numbers = NumberReader(layout.decimal, missing)
        self._times = TimeReader(layout.time_format, zone, layout.decimal)
        self._symbols = (
            None if symbols is None else {str(it): it for it in symbols} | {it: it for it in symbols}
        )

    def parse(self, batch: Batch) -> tuple[Rows, list[Reject]]:
        layout = self._layout
        faults: dict[int, str] = {}
        keys = None if layout.key is None else self._keys(layout.key, batch.words(layout.key), faults)
        stamps = time_cells(batch, layout.time) if layout.time else None
        times = None if stamps is None else self._times.read_column(layout.time[-1], stamps, faults)
        ys: Observations
        if self._symbols is None and layout.array is not None:
            ys = self._arrays(layout.array, batch.column(layout.array), faults)
        elif self._symbols is None:
            ys = self._table(batch, layout.columns, faults)
        else:
            ys = self._read_symbols(batch.words(layout.columns[0]), self._symbols, faults)
        us = self._table(batch, layout.inputs, faults) if layout.inputs else None
        if us is not None:
            self._refuse(~np.isfinite(us), us, layout.inputs, "but an input must be a finite number", faults)
        if self._latlon:
            self._refuse(np.abs(ys) > (90, 360), ys, layout.columns, "which is not on the globe", faults)
        if batch.header is None and keys is None and stamps is None:
            self._refuse_strangers(batch, ys, faults)
        rows = Rows(batch.lines, batch.originals, keys, stamps, times, ys, us)
        if not faults:
            return rows, []
        # A row of nothing but delimiters is padding.
        empty = {row for row in faults if batch.header and not "".join(batch.records[row]).strip()}
        rejects = [
            Reject(batch.lines[row], faults[row], batch.originals[row])
            for row in sorted(faults.keys() - empty)
        ]
        return rows.without(faults), rejects

    def _table(self, batch: Batch, names: tuple[str, ...], faults: dict[int, str]) -> Floats:
        table = np.empty((len(batch.records), len(names)))
        for index, name in enumerate(names):
            self._numbers.read_column(name, batch.column(name), table, index, faults)
        return table

    def _arrays(self, name: str, cells: list[Any], faults: dict[int, str]) -> Floats:
        size = len(self._layout.columns)
        for row, cell in enumerate(cells):
            if not (isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) == 1) or len(cell) != size:
                if not is_missing(cell):
                    faults.setdefault(row, f"{name} {show(cell)} is not an array of {size}")
                cells[row] = [None] * size
        table = np.empty((len(cells), size))
        for index, column in enumerate(zip(*cells, strict=True)):
            self._numbers.read_column(self._layout.columns[index], list(column), table, index, faults)
        return table

    def _refuse(
        self, wrong: Booleans, table: Floats, names: tuple[str, ...], why: str, faults: dict[int, str]
    ) -> None:
        if wrong.any():
            for row, index in np.argwhere(wrong).tolist():
                value = "missing" if np.isnan(table[row, index]) else table[row, index]
                faults.setdefault(row, f"{names[index]} is {value}, {why}")

    def _refuse_strangers(self, batch: Batch, ys: Observations, faults: dict[int, str]) -> None:
        """With no key or time to vouch for it, a record of other fields is not a gap in this stream."""
        columns = self._layout.columns
        gaps = np.isnan(ys).all(axis=1) if self._symbols is None else [y is None for y in ys]
        for row in np.flatnonzero(gaps).tolist():
            names = batch[row : row + 1].names()
            if names and not any(f"{column}.".startswith(f"{name}.") for name in names for column in columns):
                faults.setdefault(row, f"it has none of the fields {', '.join(columns)}")

    def _keys(self, name: str, cells: list[Any], faults: dict[int, str]) -> list[str]:
        if set(map(type, cells)) == {str} and all(cells) and max(map(len, cells)) <= MAX_KEY:
            return cells
        keys = []
        for row, cell in enumerate(cells):
            key = "" if is_missing(cell) or isinstance(cell, dict | list) else str(cell)
            if not key:
                faults[row] = f"{name} {show(cell)} is not a key, and every row needs one"
            elif len(key) > MAX_KEY:
                faults[row] = f"{name} is longer than the limit for a key, {MAX_KEY:,} characters"
            keys.append(key)
        return keys

    def _read_symbols(
        self, cells: list[object], known: dict[Hashable, Hashable], faults: dict[int, str]
    ) -> list[object]:
        symbols: list[object] = []
        for row, cell in enumerate(cells):
            if not isinstance(cell, Hashable):
                faults.setdefault(row, f"{self._layout.columns[0]} {show(cell)} is not a symbol")
                cell = None
            if cell in known:
                symbols.append(known[cell])
            elif self._numbers.is_missing(cell):
                symbols.append(None)
            else:
                symbols.append(known.get(self._as_number(cell), cell))
        return symbols

    def _as_number(self, cell: object) -> object:
        try:
            return self._numbers.read(cell) if is_number(cell) else cell
        except ValueError:
            return cell
