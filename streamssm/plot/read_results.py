"""Reading back what `streamssm run` wrote, in bounded memory."""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np

from .._arguments import show
from .._types import Floats
from ..errors import InvalidValueError
from ..storage.model_schema import suggest
from ..streams.parsing.numbers import NumberReader, decimal_mark, is_blank, is_number
from ..streams.parsing.time_column import TimeReader, find_format, may_be_days
from ..streams.records import Batch, plain
from ..streams.transport.base import Source, SourceDriver
from .stream import Stream

MOST_CELLS, MOST_KEYS = 8_000_000, 5_000
_SPREADSHEET_DAY_ZERO = -25569 * 86400  # in seconds from 1970
_FALSE = frozenset(["false", "0", "0.0", "no", "n", "f", "falsch", "faux", "falso", "onwaar", "none", ""])
_OUTLIER, _KEY, _X, _STEP, _FIELDS = range(5)
_FLAGS = {"outlier": 1, "alarm": 2}  # which are summed in the first of those


class Recording:
    """The results in a file. Past `MOST_CELLS`, every second step is dropped, and so on; outliers and alarms stay.

    If the rows must be `unbroken`, the reading stops there instead. Only the `wanted` keys are kept, if any are named.
    """

    def __init__(
        self,
        source: Source,
        batches: Iterable[Batch],
        wanted: Collection[str],
        time_format: str | None,
        note: Callable[[str], object],
        unbroken: bool,
    ) -> None:
        self._source, self._wanted, self._time_format, self._note = (
            SourceDriver(source),
            wanted,
            time_format,
            note,
        )
        self._codes: dict[str, int] = {name: code for code, name in enumerate(dict.fromkeys(wanted))}
        self._names: dict[str, str] = {}
        self._stride, self._crowded, self._bad = 1, False, 0
        self.rows = 0
        blocks: list[Floats] = []
        size = 0
        for batch in batches:
            for reject in batch.rejects:
                self._skip(reject.line, reject.cause)
            if batch.records:
                blocks.append(self._thinned(self._read(batch)))
                size += blocks[-1].size
            if size > MOST_CELLS and unbroken:
                note(f"only the first {self.rows:,} rows are read")
                break
            while size > MOST_CELLS:
                self._stride *= 2
                blocks = [self._thinned(it) for it in blocks]
                size = sum(it.size for it in blocks)
        if not self.rows or not (size or wanted):
            raise InvalidValueError(f"{source.name} has no results")
        self._table = np.concatenate(blocks)
        self._conclude()

    def _conclude(self) -> None:
        found = set(np.unique(self._table[:, _KEY]).astype(int).tolist())
        for name in self._wanted:
            if self._codes[name] not in found:
                raise InvalidValueError(f"{self._source.name} has no results with the key {show(name)}")
        if self._bad > 1:
            self._note(f"{self._bad:,} rows skipped in all")
        if self._stride > 1:
            self._note(f"the file is long, so one step in {self._stride} is drawn, and the outliers")
        if self._crowded:
            self._note(f"only the first {MOST_KEYS:,} keys are read; --keys picks others")

    def _skip(self, line: int, cause: str) -> None:
        self._bad += 1
        if self._bad == 1:
            self._note(f"line {line} skipped: {cause}")

    def _settle(self, batch: Batch) -> None:
        """Names are matched as `run` matches them, since the file may have been through a spreadsheet."""
        self._names = names = {plain(unguarded(name)): name for name in batch.names()}
        names |= {unguarded(name): name for name in batch.names()}
        typed = [unguarded(name) for name in batch.names()]
        self._observed = {it[:-9]: names[it] for it in typed if plain(it).endswith(" observed")}
        self._states = {
            it: (names[it], names.get(f"{it}_sd") or names[plain(f"{it}_sd")])
            for it in typed
            if plain(f"{it}_sd") in names
        }
        # p_STATE, or p_CHAIN_STATE for a factorial model.
        numbered = [it for it in typed if re.fullmatch(r"p( \d+){1,2}", plain(it)) and it not in self._states]
        self._chains: dict[tuple[int, ...], list[str]] = {}
        for place, name in sorted((tuple(map(int, plain(it).split()[1:])), names[it]) for it in numbered):
            self._chains.setdefault(place[:-1], []).append(name)
        self._probs = [name for chain in self._chains.values() for name in chain]
        if not (self._observed or "log c" in names) or not (self._states or self._probs or "log c" in names):
            raise InvalidValueError(
                f"{self._source.name} does not hold results, which have fields such as NAME, NAME_sd and log_c; "
                f"it has {show(typed)}; give what `streamssm run` writes"
            )
        self.columns = list(self._observed)
        self.has_motion = "speed" in names and "course" in names and "speed sd" not in names
        symbols = [
            column
            for column, name in self._observed.items()
            if not all(is_number(cell) or is_blank(cell) for cell in batch.column(name)[:5])
        ]
        self._observed = {
            it: name for it, name in self._observed.items() if it not in symbols or self._states
        }
        fields = [*self._observed.values(), *(name for pair in self._states.values() for name in pair)]
        self._fields = fields + self._probs + ([names["log c"]] if "log c" in names else [])
        cells = (cell for name in self._fields for cell in batch.column(name)[:200])
        self._decimal = "." if batch.header is None else decimal_mark(cells, self._source.semicolons)
        self._numbers = NumberReader(self._decimal)
        self._times: TimeReader | None = None
        self._clock, self._zoned, self._origin = False, False, 0
        if "time" in names:
            self._settle_times(batch.words(names["time"])[:500])

    def _settle_times(self, cells: list[str]) -> None:
        survey = self._source.survey()
        everything = survey and (
            it for batch in survey if batch.records for it in batch.words(self._names["time"])
        )
        try:
            spelling = self._time_format or find_format(cells, everything)
        except InvalidValueError as error:
            self._note(f"steps are drawn in place of times: {error}")
            return
        reader, faults = TimeReader(spelling, None, self._decimal), dict[int, str]()
        reader.read_column("time", cells, faults)
        if len(faults) > len(cells) / 2:
            self._note(f"steps are drawn in place of times: {next(iter(faults.values()))}; see --time-format")
            return
        self._times, self._clock = reader, spelling not in ("number", "days")
        if may_be_days(cells) and spelling == "days":
            self._clock, self._origin = True, _SPREADSHEET_DAY_ZERO
        elif may_be_days(cells) and not self._time_format:
            self._note("time may hold a spreadsheet's dates, and is drawn as numbers; see --time-format days")
        self._zoned = spelling.startswith("epoch") or bool(
            re.search(r":\d\d(\.\d+)? ?([-+]\d|Z|[B-OQ-Z][A-Z]*T)", str(cells[0]))
        )

    def _read(self, batch: Batch) -> Floats:
        if not self._names:
            self._settle(batch)
        names, count, faults = self._names, len(batch.records), dict[int, str]()
        table = np.zeros((count, _FIELDS + len(self._fields)))
        table[:, _STEP], self.rows = np.arange(self.rows, self.rows + count), self.rows + count
        for place, name in [
            *enumerate(self._fields, _FIELDS),
            *[(_STEP, names.get("step", ""))] * ("step" in names),
        ]:
            self._numbers.read_column(name, batch.column(name), table, place, faults)
        table[:, _X] = table[:, _STEP]
        if self._times is not None:
            table[:, _X] = self._times.read_column("time", batch.words(names["time"]), faults) + self._origin
        for name, bit in _FLAGS.items():
            if name in names and name not in self._observed:
                cells = list(map(str, batch.words(names[name])))
                flags = {cell: bit * (cell.lower() not in _FALSE) for cell in set(cells)}
                table[:, _OUTLIER] += list(map(flags.__getitem__, cells))
        if "key" in names:
            cells = list(map(str, batch.words(names["key"])))
            codes = {
                cell: self._code(unguarded(cell) if batch.header else cell) for cell in dict.fromkeys(cells)
            }
            table[:, _KEY] = list(map(codes.__getitem__, cells))
        elif self._wanted:
            raise InvalidValueError(f"{self._source.name} has no keys to pick from")
        if self._clock:
            for row in np.flatnonzero(~((table[:, _X] > -6e10) & (table[:, _X] < 2.5e11))).tolist():
                faults.setdefault(row, "its time is not in the years 69 to 9892")
        for row in sorted(faults):
            if not batch.header or "".join(batch.records[row]).strip():
                self._skip(batch.lines[row], faults[row])
        table[list(faults), _KEY] = -1
        return table[(table[:, _KEY] >= 0) & np.isfinite(table[:, _X])]

    def _code(self, key: str) -> int:
        if key not in self._codes and not self._wanted:
            if len(self._codes) < MOST_KEYS:
                self._codes[key] = len(self._codes)
            else:
                self._crowded = True
        return self._codes.get(key, -1)

    def _thinned(self, table: Floats) -> Floats:
        if self._stride == 1:
            return table
        # Outliers are thinned too once there is hardly anything else.
        step = table[:, _STEP] + 1
        return table[
            (step % self._stride == 0) | (table[:, _OUTLIER] != 0) & (step % max(self._stride // 64, 1) == 0)
        ]

    def streams(self) -> list[Stream]:
        """One for each key, in the order in which they appear, or were asked for."""
        table = self._table[np.lexsort((self._table[:, _X], self._table[:, _KEY]))]
        keys = list(self._codes)
        parts = np.split(table, np.flatnonzero(np.diff(table[:, _KEY])) + 1)
        return [self._stream(part, keys[int(part[0, _KEY])] if keys else None) for part in parts]

    def _stream(self, table: Floats, key: str | None) -> Stream:
        field = dict(zip(self._fields, table[:, _FIELDS:].T, strict=True))
        chains = {it: np.column_stack([field[name] for name in names]) for it, names in self._chains.items()}
        x = (table[:, _X] * 1e6).round().astype("M8[us]") if self._clock else table[:, _X]
        flags = table[:, _OUTLIER].astype(np.intp)
        time_name = "time (UTC)" if self._zoned else None if self._clock else "time"
        return Stream(
            x,
            "step" if self._times is None else time_name,
            flags & _FLAGS["outlier"] != 0,
            {column: field[name] for column, name in self._observed.items()},
            # An empty standard deviation is an infinite one.
            {
                it: (field[mean], np.nan_to_num(field[sd], nan=np.inf, posinf=np.inf))
                for it, (mean, sd) in self._states.items()
            },
            chains.pop((), None),
            field.get(self._names.get("log c", "")),
            key,
            chains=list(chains.values()),
            alarms=np.flatnonzero(flags & _FLAGS["alarm"]),
        )


def unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if re.match(r"'\s*[-=+@\t\r]", text) else text


def find_state(wish: str, known: Collection[str]) -> str:
    for name in [wish, *known]:
        if name in known and plain(name) == plain(wish):
            return name
    raise InvalidValueError(f"there is no state {show(wish)}; {suggest(wish, known)}")
