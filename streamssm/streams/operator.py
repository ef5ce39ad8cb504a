"""Keyed filtering as a pure function, for engines that keep the state themselves."""

import copy
import dataclasses
import re
import zlib
from typing import Any

import numpy as np

from .._arguments import is_missing, show, whole
from .._stateful import State
from .._types import Times
from ..errors import InvalidValueError
from ..filters.bank import FilterBank
from ..storage import checkpoint as stored
from .parsing.columnar import Cells, cells_of, latest, layout_of, legible, read_sorted
from .pipeline import Names, _refill, _require_same
from .processing.keyed_filtering import KeyedFiltering, Outcome
from .processing.processor import Processor, model_of
from .processing.result_table import ResultTable
from .records import Reject, Table
from .settings import check_settings

MAX_BUCKETS = 2**20
_MARKS: dict[str, type] = {"late": bool, "rejected": str}
_TYPES: dict[str, type] = {"f": float, "i": int, "u": int, "b": bool}
_BLANKS = {float: np.nan, int: -1, bool: False}
_LATE = "it is late: its key has already had a later row"

Results = dict[str, Any]


class Keyed:
    """A filter, and how rows are to be read and shared out among `buckets` banks of it."""

    def __init__(
        self,
        f: Any,
        *,
        key: str,
        time: str,
        columns: Names | None = None,
        latlon: Names | None = None,
        inputs: Names | None = None,
        order: str | None = None,
        period: Times = None,
        ttl: Times = None,
        time_format: str | None = None,
        timezone: str | None = None,
        buckets: int = 64,
    ) -> None:
        for name, value in {"key": key, "time": time, "order": "" if order is None else order}.items():
            if not isinstance(value, str):
                raise InvalidValueError(f"{name} must name one column, got {show(value)}")
        if columns is None and latlon is None:
            raise InvalidValueError("name the observed columns, with columns or latlon")
        if isinstance(f, FilterBank):
            raise InvalidValueError("f must be the filter that each key starts from, not a FilterBank")
        self._settings = check_settings(
            columns=columns,
            time=[time],
            key=key,
            latlon=latlon,
            inputs=inputs,
            time_format=time_format,
            timezone=timezone,
        )
        self._key, self._time, self._order = key, time, order
        self._columns, self._inputs = self._settings.wishes.columns or (), self._settings.wishes.inputs
        self._buckets = whole("buckets", buckets, 1, MAX_BUCKETS)
        self._empty = FilterBank(f, ttl=ttl, period=period)
        self._tracks(self._bank(), self._cells(None))

    def _bank(self) -> FilterBank:
        return copy.deepcopy(self._empty)

    def _cells(self, rows: Any) -> Cells:
        order = [] if self._order is None else [self._order]
        return cells_of(rows, [self._key, self._time, *self._columns, *self._inputs, *order])

    def _tracks(self, bank: FilterBank, cells: Cells) -> KeyedFiltering:
        layout = layout_of(self._settings, cells[self._time])
        return Processor(self._settings, layout, bank, lambda note: None).tracks

    def _step(
        self, tracks: KeyedFiltering, cells: Cells, count: int = 0
    ) -> tuple[Outcome | None, list[Reject]]:
        """`count` rows have gone before these."""
        if not cells[self._key]:
            return None, []
        layout, model = layout_of(self._settings, cells[self._time]), model_of(self._empty)
        rows, rejects = read_sorted(cells, self._settings, layout, model, self._order, count)
        outcome = tracks.step(rows, rejects) if rows.lines else None
        return outcome, [it._replace(cause=_reworded(it.cause)) for it in rejects]


class Operator(Keyed):
    """`(state, rows) -> (state, results)` for the keys of one bucket, each with a copy of the filter `f`.

    The engine sends each row to `bucket(key)`, and keeps each bucket's state, which is bytes. The keywords
    are those of `Pipeline`, and `order` names a column of numbers that orders a key's rows of equal time.

    >>> import streamssm as ssm
    >>> f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> operator = Operator(f, key="id", time="t", columns="x")
    >>> state, _ = operator(None, {"id": ["a"], "t": [5], "x": [10]})
    >>> state, results = operator(state, {"id": ["a", "a"], "t": [6, 4], "x": [15, 0]})
    >>> results["x"], results["late"]
    (array([13., nan]), array([False,  True]))
    """

    _fields: dict[str, type] | None = None

    @property
    def buckets(self) -> int:
        return self._buckets

    def bucket(self, key: Any) -> int:
        """The CRC-32 of the key's text in UTF-8, modulo `buckets`. It is the same in every process and release."""
        return 0 if is_missing(key) else zlib.crc32(str(key).encode(errors="surrogatepass")) % self._buckets

    @property
    def fields(self) -> dict[str, type]:
        """The names of the results, each with float, int, bool or str, or object for the time as it was given."""
        if self._fields is None:
            self._fields = self._find_fields()
        return dict(self._fields)

    def __call__(
        self, state: bytes | None, rows: Any = None, *, now: Any = None, flush: bool = False
    ) -> tuple[bytes, Results]:
        """The bucket's next state, and an array for each of `fields`. `state` is None the first time.

        `rows` gives a column for a name, as a dict or a DataFrame does, and may be in any order. A row that
        is not filtered has the cause in `rejected`. `now` is the latest time in any bucket, by which keys
        expire after these rows. With `flush`, a smoother gives the results that it still owes.
        """
        cells = self._cells(rows)
        tracks, count = (self._tracks(self._bank(), cells), 0) if state is None else self._load(state, cells)
        results = self._advance(tracks, cells, count, now, flush)
        content = {
            "operator": self._options(),
            "bank": tracks.bank,
            "tracks": _packed(tracks.state()),
            "count": count + len(cells[self._key]),
        }
        return stored.dumps(content), results

    def _whole(self, rows: Any) -> Results:
        """The results of a bucket whose rows are all here."""
        cells = self._cells(rows)
        return self._advance(self._tracks(self._bank(), cells), cells, 0, None, True)

    def _options(self) -> State:
        """Those that give the state its meaning, besides the bank's."""
        return {
            "buckets": self._buckets,
            "key": self._key,
            "time": self._time,
            "columns": self._columns,
            "inputs": self._inputs,
            "latlon": self._settings.latlon,
            "time_format": self._settings.wishes.time_format,
            "timezone": self._settings.timezone,
        }

    def _load(self, state: bytes, cells: Cells) -> tuple[KeyedFiltering, int]:
        if not isinstance(state, bytes | bytearray | memoryview):
            raise InvalidValueError(f"state must be bytes, or None to begin, got {show(state)}")
        bank = self._bank()
        try:
            with stored.restoring():
                content = stored.loads(bytes(state), model_of(bank))
                if not isinstance(content, dict) or "operator" not in content:
                    raise InvalidValueError("it is another kind of checkpoint")
                _require_same(content["operator"], self._options())
                _refill(bank, content["bank"])
                # The stored bank goes on, so that new keys share its model rather than store another copy.
                tracks = self._tracks(content["bank"], cells)
                tracks.restore(_unpacked(content["tracks"]))
                return tracks, int(content["count"])
        except InvalidValueError as error:
            raise InvalidValueError(f"cannot go on from the stored state: {error}") from None

    def _advance(self, tracks: KeyedFiltering, cells: Cells, count: int, now: Any, flush: bool) -> Results:
        outcome, rejects = self._step(tracks, cells, count)
        outcomes = [outcome, None if now is None else self._expire(tracks, now)]
        outcomes += [tracks.flush()] if flush else []
        fields, layout = self.fields, ResultTable(model_of(self._empty), self._columns)
        parts = [_accepted(layout.table(it), fields) for it in outcomes if it is not None]
        if rejects or not parts:
            parts.append(self._refused(cells, rejects))
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in fields}

    def _expire(self, tracks: KeyedFiltering, now: Any) -> Outcome | None:
        clock, table = latest(self._settings, [now]), tracks.bank._table
        if clock is None:
            raise InvalidValueError(f"now must be a time like those of the rows, got {show(now)}")
        keys, times, _, _ = table.contents()
        for place in np.flatnonzero(clock[1] - times > table.ttl).tolist():
            table.remove(keys[place])
        tracks.bank._report_dropped()
        return tracks._collect()

    def _refused(self, cells: Cells, rejects: list[Reject]) -> Results:
        """A row that was not filtered keeps its key, its time and its values."""
        fields = self.fields
        results = {name: _blank(kind, len(rejects)) for name, kind in fields.items()}
        sources = {"key": self._key, "time": self._time} | {f"{it}_observed": it for it in self._columns}
        for name, column in sources.items():
            given = [cells[column][it.record] for it in rejects]
            results[name] = legible(given) if fields[name] is float else _array(given, fields[name])
        results["late"] = _array([it.cause == _LATE for it in rejects], bool)
        results["rejected"] = _array([it.cause for it in rejects], str)
        return results

    def _find_fields(self) -> dict[str, type]:
        """From the result of a row that observes nothing."""
        cells: Cells = {name: [None if name in self._columns else 0] for name in self._cells(None)}
        trial = copy.copy(self)
        wishes = dataclasses.replace(self._settings.wishes, time_format="number")
        trial._settings = dataclasses.replace(self._settings, wishes=wishes)
        cells[self._key] = cells[self._time] = [0]
        tracks = trial._tracks(self._bank(), cells)
        outcome, rejects = trial._step(tracks, cells)
        outcome = outcome or tracks.flush()
        if outcome is None:
            cause = rejects[0].cause if rejects else "it gave no result"
            raise InvalidValueError(f"f must take a step with a missing observation, but {cause}")
        table = ResultTable(model_of(self._empty), self._columns).table(outcome)
        fields: dict[str, type] = {}
        for place, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
            kind = str if place in table.text else _TYPES[np.asarray(column).dtype.kind]
            fields[f"{name}_state" if name in _MARKS else name] = kind
        return fields | {"time": object} | _MARKS


def _packed(tracks: dict[str, Any]) -> dict[str, Any]:
    """With the charts in one array, since a bucket is stored at every batch."""
    anchors = [
        (it["place"]["latitude"], it["place"]["longitude"], it["x"], it["y"], it["turn"])
        for chart in tracks["charts"].values()
        for it in chart
    ]
    return tracks | {"charts": [list(tracks["charts"]), np.array(anchors).reshape(-1, 3, 5)]}


def _unpacked(tracks: dict[str, Any]) -> dict[str, Any]:
    keys, numbers = tracks["charts"]
    charts = (
        [
            {"place": {"latitude": a, "longitude": b}, "x": x, "y": y, "turn": turn}
            for a, b, x, y, turn in chart
        ]
        for chart in numbers.tolist()
    )
    return tracks | {"charts": dict(zip(keys, charts, strict=True))}


def _accepted(table: Table, fields: dict[str, type]) -> Results:
    if len(table.names) != len(fields) - len(_MARKS) or len(table.columns) != len(table.names):
        raise InvalidValueError("f must give the same fields at every step, and their number has changed")
    columns = zip(fields.items(), table.columns, strict=False)
    results = {name: _array(column, kind) for (name, kind), column in columns}
    return results | {name: _blank(kind, len(table.columns[0])) for name, kind in _MARKS.items()}


def _array(cells: Any, kind: type) -> Any:
    if kind in _BLANKS:
        return np.asarray(cells, kind)
    if kind is str and set(map(type, cells)) != {str}:
        cells = [None if is_missing(cell) else str(cell) for cell in cells]
    return np.fromiter(cells, object, len(cells))


def _blank(kind: type, count: int) -> Any:
    return np.full(count, _BLANKS.get(kind), kind if kind in _BLANKS else object)


def _reworded(cause: str) -> str:
    """The pipeline's advice names options of the command."""
    if cause.endswith("(see --reorder)"):
        return _LATE
    return re.sub(r"\(see --([a-z-]+)\)$", lambda flag: f"(see {flag[1].replace('-', '_')}=)", cause)
