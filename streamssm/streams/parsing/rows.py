"""Records to rows of numbers, by a layout."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._arguments import is_missing, show
from ..._kernels.text import are_plain_keys
from ..._stateful import State
from ..._types import Array, Booleans, Floats, Observations
from ...errors import InvalidValueError
from ..records import Batch, Reject, Rows
from ..transport.base import Note
from .column_roles import Layout
from .numbers import NumberReader, is_number
from .sentinels import Sentinels
from .time_column import UNITS, TimeReader
from .wall_clock import Midnight, RepeatedHour

MAX_KEY = 1024
_ODD_PADDING = "\u00a0\u2007\u202f"
_ODD_SPACES = str.maketrans(_ODD_PADDING, "   ", "\u200b\u2060\ufeff")


def _spellings(symbols: Sequence[Hashable]) -> dict[Hashable, Hashable]:
    return {str(it): it for it in symbols} | {it: it for it in symbols}


class Parser:
    """With `symbols`, the observation is one of those rather than numbers. A mapping gives the alphabet
    of each column that holds symbols among numbers, and rows are then arrays of objects, as they are with labels.

    Only with a `note`, to say so, does it read a row in the light of earlier ones. It then has a `state`.
    """

    def __init__(
        self,
        layout: Layout,
        zone: str | None,
        missing: Sequence[str],
        symbols: Sequence[Hashable] | Mapping[int, Sequence[Hashable]] | None,
        latlon: bool,
        *,
        note: Note | None = None,
        format_option: str = "--time-format",
    ) -> None:
        self._layout, self._latlon = layout, latlon or layout.latlon
        self._numbers = NumberReader(layout.decimal, missing)
        self._times = TimeReader(layout.time_format, zone, layout.decimal, layout.origin, format_option)
        self._symbols = None if symbols is None or isinstance(symbols, Mapping) else _spellings(symbols)
        self._mixed = (
            {at: _spellings(it) for at, it in symbols.items()} if isinstance(symbols, Mapping) else {}
        )
        self._numeric = tuple(name for place, name in enumerate(layout.columns) if place not in self._mixed)
        self._note = note
        self._sentinels: Sentinels | None = None
        self._wall_clock: Midnight | RepeatedHour | None = None
        self._changed: list[str] = []  # the watched columns that have had a second value
        self._latest = -math.inf
        if note and self._symbols is None:
            self._sentinels = Sentinels(self._numeric, note, acts=not missing)
        if note and layout.dateless and not layout.origin:
            self._wall_clock = Midnight(note)
        elif note and zone and layout.time_format not in UNITS:
            self._wall_clock = RepeatedHour(self._times.zone, layout.origin, note)

    def state(self) -> State:
        return {
            "sentinels": self._sentinels and self._sentinels.state(),
            "wall_clock": self._wall_clock and self._wall_clock.state(),
            "changed": self._changed,
        }

    def restore(self, state: State | None) -> None:
        if state is None:
            return
        if self._sentinels and state["sentinels"]:
            self._sentinels.restore(state["sentinels"])
        if self._wall_clock and state["wall_clock"]:
            self._wall_clock.restore(state["wall_clock"])
        self._changed = list(state["changed"])

    def parse(self, batch: Batch) -> tuple[Rows, list[Reject]]:
        layout = self._layout
        faults: dict[int, str] = {}
        keys = None if layout.key is None else self._joined_keys(batch, layout.key, faults)
        stamps = layout.clock.stamps(batch) if layout.time else None
        times = None if stamps is None else self._times.read_column(layout.time[-1], stamps, faults)
        if self._wall_clock and stamps is not None and times is not None:
            times[list(faults)] = math.nan
            self._wall_clock.settle(times, keys, lambda row: self._times.is_local(stamps[row]))
        if self._note and layout.watched:
            self._watch(batch, times, self._note)
        ys: Observations
        if self._symbols is None and layout.array is not None and not self._mixed:
            ys = self._arrays(layout.array, batch.column(layout.array), faults)
        elif self._symbols is None:
            ys = self._table(batch, self._numeric, faults)
        else:
            ys = self._read_symbols(batch, layout.columns[0], self._symbols, faults)
        if self._sentinels:
            self._sentinels.blank(ys)
        us = self._table(batch, layout.inputs, faults) if layout.inputs else None
        if us is not None:
            self._refuse(~np.isfinite(us), us, layout.inputs, "but an input must be a finite number", faults)
        if self._latlon:
            self._refuse(
                np.abs(ys[:, :2]) > (90, 360), ys, layout.columns, "which is not on the globe", faults
            )
        if batch.header is None and keys is None and stamps is None and not self._mixed:
            self._refuse_strangers(batch, ys, faults)
        if self._mixed or layout.labels is not None:
            ys = self._with_symbols(batch, ys, faults)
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
            self._numbers.read_column(
                name, batch.column(name), table, index, faults, self._layout.units.get(name)
            )
        return table

    def _with_symbols(self, batch: Batch, ys: Observations, faults: dict[int, str]) -> Array:
        names, labels = self._layout.columns, self._layout.labels
        table = np.empty((len(batch.records), len(names) + (labels is not None)), object)
        if self._symbols is None:
            table[:, [place for place in range(len(names)) if place not in self._mixed]] = ys
        else:
            table[:, 0] = np.fromiter(ys, object)
        for place, known in self._mixed.items():
            table[:, place] = np.fromiter(self._read_symbols(batch, names[place], known, faults), object)
        if labels is not None:
            table[:, -1] = np.fromiter(self._read_symbols(batch, labels, {}, faults), object)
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

    def _watch(self, batch: Batch, times: Floats | None, note: Note) -> None:
        """A column that had one value may turn out to tell series apart: the first returns, or times overlap."""
        for name, first in self._layout.watched.items():
            cells = batch.words(name)
            if name not in self._changed and cells.count(first) == len(cells):
                continue
            for row, cell in enumerate(cells):
                if self._numbers.is_missing(cell) or (str(cell) == first) != (name in self._changed):
                    continue
                returned = name in self._changed
                overlaps = times is not None and times[row] < (times[row - 1] if row else self._latest)
                advice = f"give --key {name} for a filter each, or --columns for one filter"
                if self._layout.trusted and (returned or overlaps):
                    raise InvalidValueError(
                        f"{name} is not always {show(first)}, so there are several series; {advice}"
                    )
                if not returned:
                    note(f"{name} changes from {show(first)} to {show(cell)}, which share a filter; {advice}")
                    self._changed.append(name)
        if times is not None and len(times):
            self._latest = times[-1]

    def _joined_keys(self, batch: Batch, key: str, faults: dict[int, str]) -> list[str]:
        if not self._layout.key_parts:
            return self._keys(batch, key, faults)
        parts = [self._keys(batch, name, faults) for name in self._layout.key_parts]
        # A slash inside a part is marked, so that two different rows never get one key.
        return [
            "/".join(it.replace("\\", "\\\\").replace("/", "\\/") for it in row)
            for row in zip(*parts, strict=True)
        ]

    def _keys(self, batch: Batch, name: str, faults: dict[int, str]) -> list[str]:
        """A table's cells may be padded. In a record, only the spaces that nobody can tell apart are mended."""
        cells = batch.column(name)
        if are_plain_keys(cells, MAX_KEY):
            return cells
        keys = []
        for row, cell in enumerate(cells):
            key = "" if is_missing(cell) or isinstance(cell, dict | list) else str(cell)
            if self._layout.trims_keys:
                key = key.strip(_ODD_PADDING).translate(_ODD_SPACES)
                key = key.strip().rstrip("\0") if batch.header else key
            if not key:
                faults[row] = f"{name} {show(cell)} is not a key, and every row needs one"
            elif len(key) > MAX_KEY:
                faults[row] = f"{name} is longer than the limit for a key, {MAX_KEY:,} characters"
            keys.append(key)
        return keys

    def _read_symbols(
        self, batch: Batch, name: str, known: dict[Hashable, Hashable], faults: dict[int, str]
    ) -> list[object]:
        symbols: list[object] = []
        for row, cell in enumerate(batch.words(name)):
            if not isinstance(cell, Hashable):
                faults.setdefault(row, f"{name} {show(cell)} is not a symbol")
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
