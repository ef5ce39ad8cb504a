"""Keyed filtering as a pure function, for engines that keep the state themselves."""

import copy
import dataclasses
import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arguments import is_missing, show, whole
from .._stateful import State
from .._types import Array, Observations, Times
from ..errors import FractionalIntervalError, InvalidValueError, OutOfOrderError
from ..filters.bank import BankDriver, FilterBank
from ..filters.protocols import Steps
from ..storage import checkpoint as stored
from .parsing.columnar import Cells, cells_of, latest, layout_of, legible, read_sorted
from .processing.assembly import assemble, default_filter, refill
from .processing.column_choice import ExtraColumns
from .processing.keyed_filtering import KeyedFiltering, Outcome, Refusal
from .processing.result_table import ResultTable
from .processing.traits import model_of
from .records import Reject, Table
from .settings import Names, Settings, require_same, settings_of

MAX_BUCKETS = 2**20
_MARKS: dict[str, type] = {"late": bool, "rejected": str}
_TYPES: dict[str, type] = {"f": float, "i": int, "u": int, "b": bool}
_BLANKS = {float: np.nan, int: -1, bool: False}
_LATE = "it is late: its key has already had a later row"

Results = dict[str, Array]


class _Late(Reject):
    """A row that is older than one of its key in an earlier batch."""


class Operator:
    """`(state, rows) -> (state, results)` for the keys of one bucket, each with a copy of the filter `f`.

    The engine sends each row to `bucket(key)`, and keeps each bucket's state, which is bytes.

    Parameters
    ----------
    f : filter, optional
        The filter that each key starts from. The default is an `AdaptiveFilter`, with rates under `latlon`.
    key : str
        The column for each of whose values a filter is kept.
    time : str
        The column of the time.
    columns : str or sequence of str, optional
        The observed columns. Give these or `latlon`.
    latlon : str or sequence of str, optional
        The columns of a position in degrees, latitude first. The model is then in metres.
    inputs : str or sequence of str, optional
        The columns of the model's inputs.
    order : str, optional
        A column of numbers that orders a key's rows of equal time. Without it they go by value.
    period : float or timedelta, optional
        The time, in seconds, that counts as dt = 1.
    ttl : float or timedelta, optional
        Drop a key that has been idle for this many seconds, by the clock of the data.
    time_format : str, optional
        How times are spelled. Without it numbers count as they are, and text is ISO 8601.
    timezone : str, optional
        The zone of times that name none. The default is UTC.
    buckets : int
        How many banks the keys are shared among.

    Raises
    ------
    InvalidValueError
        If an option is bad, or does not suit the filter.

    Examples
    --------
    >>> import streamssm as ssm
    >>> f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> operator = Operator(f, key="id", time="t", columns="x")
    >>> state, _ = operator(None, {"id": ["a"], "t": [5], "x": [10]})
    >>> state, results = operator(state, {"id": ["a", "a"], "t": [6, 4], "x": [15, 0]})
    >>> results["x"], results["late"]
    (array([13., nan]), array([False,  True]))
    """

    def __init__(
        self,
        f: Steps | None = None,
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
        self._keyed = keyed_of(f, locals())

    def __setstate__(self, state: State) -> None:
        if "_keyed" not in state:  # a pickle of the first release
            settings = dataclasses.replace(state["_settings"], order=state["_order"])
            state = {"_keyed": Keyed(state["_empty"], settings, state["_buckets"])}
        self._keyed = state["_keyed"]

    @property
    def buckets(self) -> int:
        """How many buckets there are."""
        return self._keyed.buckets

    def bucket(self, key: object) -> int:
        """The bucket that a key belongs to. It is the same in every process and release.

        Parameters
        ----------
        key : object
            The key, which counts as its text.

        Returns
        -------
        int
            The CRC-32 of that text in UTF-8, modulo `buckets`.
        """
        return 0 if is_missing(key) else zlib.crc32(str(key).encode(errors="surrogatepass")) % self.buckets

    @property
    def fields(self) -> dict[str, type]:
        """The names of the results, each with float, int, bool or str, or object for the time as it was given."""
        return dict(self._keyed.fields)

    def __call__(
        self, state: bytes | None, rows: Observations = None, *, now: Times = None, flush: bool = False
    ) -> tuple[bytes, Results]:
        """Filter one bucket's share of a batch.

        Parameters
        ----------
        state : bytes or None
            What the last call for this bucket returned, or None the first time.
        rows : dict, DataFrame or Arrow table, optional
            A column for each name. The rows may be in any order.
        now : float or clock time, optional
            The latest time in any bucket, by which keys expire after these rows.
        flush : bool
            Whether a smoother is to give the results that it still owes.

        Returns
        -------
        state : bytes
            The bucket's next state.
        results : dict
            An array for each of `fields`. A row that is not filtered has the cause in `rejected`.

        Raises
        ------
        InvalidValueError
            If a column is absent, or the state is damaged or is that of other options.
        """
        return self._keyed(state, rows, now, flush)


class Keyed:
    """An `empty` bank, and how rows are to be read and shared out among `buckets` copies of it."""

    def __init__(self, empty: FilterBank, settings: Settings, buckets: int) -> None:
        self.settings, self.buckets, self.model, self._empty = settings, buckets, model_of(empty), empty
        wishes, order = settings.wishes, [] if settings.order is None else [settings.order]
        self.key, (self.time,), self.columns = wishes.key or "", wishes.time or (), wishes.columns or ()
        self.names = [self.key, self.time, *self.columns, *wishes.inputs, *order]
        self.expires = BankDriver(empty).options["ttl"] is not None
        self._table = self._assembled(self.cells(None), None)[1]

    def cells(self, rows: Observations) -> Cells:
        return cells_of(rows, self.names)

    def tracks(self, cells: Cells, bank: FilterBank | None = None) -> KeyedFiltering:
        return self._assembled(cells, bank)[0]

    def _assembled(self, cells: Cells, bank: FilterBank | None) -> tuple[KeyedFiltering, ResultTable]:
        bank = copy.deepcopy(self._empty) if bank is None else bank
        return assemble(self.settings, layout_of(self.settings, cells[self.time]), ExtraColumns(), bank, str)

    def __reduce__(self) -> tuple[object, ...]:
        return Keyed, (self._empty, self.settings, self.buckets)

    def step(self, tracks: KeyedFiltering, cells: Cells, count: int) -> tuple[Outcome | None, list[Reject]]:
        """`count` rows have gone before these."""
        if not cells[self.key]:
            return None, []
        layout, refused = layout_of(self.settings, cells[self.time]), list[Refusal]()
        rows, rejects = read_sorted(cells, self.settings, layout, self.model, self.settings.order, count)
        outcome = tracks.step(rows, refused) if rows.lines else None
        for row, error in refused:
            cause = f"{error}{' (see period=)' * isinstance(error, FractionalIntervalError)}"
            late = isinstance(error, OutOfOrderError)
            rejects.append(
                _Late(row.line, _LATE, row.original) if late else Reject(row.line, cause, row.original)
            )
        return outcome, rejects

    def __call__(
        self, state: bytes | None, rows: Observations, now: Times, flush: bool
    ) -> tuple[bytes, Results]:
        cells = self.cells(rows)
        tracks, count = (self.tracks(cells), 0) if state is None else self._load(state, cells)
        results = self._advance(tracks, cells, count, now, flush)
        content = {
            "operator": self._options(),
            "bank": tracks.bank,
            "tracks": _packed(tracks.state()),
            "count": count + len(cells[self.key]),
        }
        return stored.dumps(content), results

    def whole(self, rows: Observations) -> Results:
        """The results of a bucket whose rows are all here."""
        cells = self.cells(rows)
        return self._advance(self.tracks(cells), cells, 0, None, True)

    def _options(self) -> State:
        """Those that give the state its meaning, besides the bank's."""
        return {
            "buckets": self.buckets,
            "key": self.key,
            "time": self.time,
            "columns": self.columns,
            "inputs": self.settings.wishes.inputs,
            "latlon": self.settings.latlon,
            "time_format": self.settings.wishes.time_format,
            "timezone": self.settings.timezone,
        }

    def _load(self, state: bytes, cells: Cells) -> tuple[KeyedFiltering, int]:
        if not isinstance(state, bytes | bytearray | memoryview):
            raise InvalidValueError(f"state must be bytes, or None to begin, got {show(state)}")
        try:
            with stored.restoring():
                content = stored.loads(bytes(state), self.model)
                if not isinstance(content, dict) or "operator" not in content:
                    raise InvalidValueError("it is another kind of checkpoint")
                require_same(content["operator"], self._options())
                refill(copy.deepcopy(self._empty), content["bank"])
                # The stored bank goes on, so that new keys share its model rather than store another copy.
                tracks = self.tracks(cells, content["bank"])
                tracks.restore(_unpacked(content["tracks"]))
                return tracks, int(content["count"])
        except InvalidValueError as error:
            raise InvalidValueError(f"cannot go on from the stored state: {error}") from None

    def _advance(self, tracks: KeyedFiltering, cells: Cells, count: int, now: Times, flush: bool) -> Results:
        outcome, rejects = self.step(tracks, cells, count)
        outcomes = [outcome, None if now is None else tracks.expire(self._seconds(now))]
        outcomes += [tracks.flush()] if flush else []
        fields = self.fields
        parts = [_accepted(self._table.table(it), fields) for it in outcomes if it is not None]
        if rejects or not parts:
            parts.append(self._refused(cells, rejects))
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts]) for name in fields}

    def _seconds(self, now: Times) -> float:
        if (clock := latest(self.settings, [now])) is None:
            raise InvalidValueError(f"now must be a time like those of the rows, got {show(now)}")
        return clock[1]

    def _refused(self, cells: Cells, rejects: list[Reject]) -> Results:
        """A row that was not filtered keeps its key, its time and its values."""
        fields = self.fields
        results = {name: _blank(kind, len(rejects)) for name, kind in fields.items()}
        sources = {"key": self.key, "time": self.time} | {f"{it}_observed": it for it in self.columns}
        for name, column in sources.items():
            given = [cells[column][it.record] for it in rejects]
            results[name] = legible(given) if fields[name] is float else _array(given, fields[name])
        results["late"] = _array([isinstance(it, _Late) for it in rejects], bool)
        results["rejected"] = _array([it.cause for it in rejects], str)
        return results

    @cached_property
    def fields(self) -> dict[str, type]:
        """From the result of a row that observes nothing."""
        cells: Cells = {name: [None if name in self.columns else 0] for name in self.names}
        wishes = dataclasses.replace(self.settings.wishes, time_format="number")
        trial = Keyed(self._empty, dataclasses.replace(self.settings, wishes=wishes), 1)
        cells[self.key] = cells[self.time] = [0]
        outcome, rejects = trial.step(tracks := trial.tracks(cells), cells, 0)
        outcome = outcome or tracks.flush()
        if outcome is None:
            cause = rejects[0].cause if rejects else "it gave no result"
            raise InvalidValueError(f"f must take a step with a missing observation, but {cause}")
        table = self._table.table(outcome)
        fields: dict[str, type] = {}
        for place, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
            kind = str if place in table.text else _TYPES[np.asarray(column).dtype.kind]
            fields[f"{name}_state" if name in _MARKS else name] = kind
        return fields | {"time": object} | _MARKS


def keyed_of(f: Steps | None, keywords: State) -> Keyed:
    """From the keywords of an `Operator`."""
    for name in ("key", "time", "order"):
        if not isinstance(keywords[name], str) and (name != "order" or keywords[name] is not None):
            raise InvalidValueError(f"{name} must name one column, got {show(keywords[name])}")
    if keywords["columns"] is None and keywords["latlon"] is None:
        raise InvalidValueError("name the observed columns, with columns or latlon")
    if isinstance(f, FilterBank):
        raise InvalidValueError("f must be the filter that each key starts from, not a FilterBank")
    settings = settings_of(keywords | {"time": [keywords["time"]]})
    buckets = whole("buckets", keywords["buckets"], 1, MAX_BUCKETS)
    if f is None:
        f = default_filter(len(settings.wishes.columns or ()), settings.latlon)
    return Keyed(FilterBank(f, ttl=keywords.get("ttl"), period=keywords["period"]), settings, buckets)


def _packed(tracks: State) -> State:
    """With the charts in one array, since a bucket is stored at every batch."""
    anchors = [
        (it["place"]["latitude"], it["place"]["longitude"], it["x"], it["y"], it["turn"])
        for chart in tracks["charts"].values()
        for it in chart
    ]
    return tracks | {"charts": [list(tracks["charts"]), np.array(anchors).reshape(-1, 3, 5)]}


def _unpacked(tracks: State) -> State:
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


def _array(cells: Sequence[object], kind: type) -> Array:
    if kind in _BLANKS:
        return np.asarray(cells, kind)
    if kind is str and set(map(type, cells)) != {str}:
        cells = [None if is_missing(cell) else str(cell) for cell in cells]
    return np.fromiter(cells, object, len(cells))


def _blank(kind: type, count: int) -> Array:
    return np.full(count, _BLANKS.get(kind), kind if kind in _BLANKS else object)
