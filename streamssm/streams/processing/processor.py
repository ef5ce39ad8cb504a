"""The way of a batch from records to results: parse, check the times, reorder, filter, lay out."""

import dataclasses
from collections.abc import Callable

from ..._stateful import State
from ...diagnostics import InnovationMonitor
from ...filters.bank import FilterBank
from ..parsing.column_roles import Layout
from ..parsing.rows import Parser
from ..parsing.time_column import UNITS
from ..records import Batch, Reject, Row, Rows, Table
from ..settings import Settings
from .assembly import assemble, is_checked
from .column_choice import ExtraColumns
from .keyed_filtering import Outcome, Refusal
from .rejections import Rejections
from .reorder import Reorder
from .repeated_times import RepeatedTimes
from .row_blocks import part, storable
from .ticks import Ticks
from .traits import lateness_of, model_of, symbols_of
from .wild_times import Restart, TimeCheck, Unconfirmed, Wild


def parser_for(
    settings: Settings, layout: Layout, model: object, note: Callable[[str], object] | None = None
) -> Parser:
    return Parser(
        layout, settings.timezone, settings.wishes.missing, symbols_of(model), layout.latlon, note=note
    )


class Processor:
    """Its results do not depend on how the stream is cut into batches.

    With ticks, the results of the rows themselves are not given, but gather in `unwritten` to be counted.
    """

    def __init__(
        self,
        settings: Settings,
        layout: Layout,
        extra: ExtraColumns,
        bank: FilterBank,
        note: Callable[[str], object],
        unit: str,
    ) -> None:
        self.layout, self.extra, self._strict, self._note, self._unit = (
            layout,
            extra,
            settings.strict,
            note,
            unit,
        )
        self.tracks, self._fields = assemble(settings, layout, extra, bank, note)
        keys, self._zone = self.tracks.driver, settings.timezone
        read = (
            dataclasses.replace(layout, columns=layout.columns + extra.sds, array=None)
            if extra.sds
            else layout
        )
        self._parser = parser_for(settings, read, model_of(bank), note=note)
        late = lateness_of(keys.template) * (keys.options["period"] or 1)
        origin = None if layout.time_format == "number" else layout.origin
        self._times = TimeCheck(keys, origin, (settings.reorder or 0) + late) if layout.time else None
        self._reorder = None if settings.reorder is None else Reorder(settings.reorder)
        self.ticks = None if settings.every is None else Ticks(settings, layout, self.tracks, note)
        self.repeats = RepeatedTimes(layout, keys, bool(extra.sensor), note)
        self.rejections = Rejections(unit, late)
        self.monitor = InnovationMonitor()
        self._checked = is_checked(keys.template)
        self._tables: list[Table] = []
        self._rejects: list[Reject] = []
        self._taken = 0  # rows
        self.unwritten: list[Table] = []
        self.padding = 0  # rows of nothing but delimiters, which are not to be counted as read

    def parse(self, batch: Batch) -> tuple[Rows, list[Reject]]:
        self.repeats.look(batch)
        sensors = self.tracks.sensors
        return sensors.parse(batch, self._parser) if sensors else self._parser.parse(batch)

    def process(self, batch: Batch) -> tuple[list[Table], list[Reject]]:
        """If strict, nothing after the first reject is filtered."""
        rows, rejects = self.parse(batch) if batch.records else (None, [])
        self.padding += len(batch.records) - len(rows.lines if rows else ()) - len(rejects)
        # A file that has its newest rows first is read from its end.
        way = -1 if len(batch.lines) > 1 and batch.lines[0] > batch.lines[-1] else 1
        rejects = sorted(rejects + batch.rejects, key=lambda reject: way * reject.line)
        self.rejections.unreadable(rejects)
        if stops := bool(rejects) and self._strict:
            rows = rows and part(rows, 0, sum(way * it < way * rejects[0].line for it in rows.lines))
        self._check_times(rows if rows and rows.lines else None, final=stops)
        tables, refused = self._results(final=False)
        return tables, sorted(refused + rejects, key=lambda reject: way * reject.line)

    def flush(self) -> tuple[list[Table], list[Reject]]:
        """What is still held at the end of the stream."""
        self._check_times(None, final=True)
        if self._reorder is not None and (due := self._reorder.flush()):
            self._filter(Rows.of(due))
        self._lay_out(self.tracks.flush())
        if self.ticks:
            self.ticks.finish()
        return self._results(final=True)

    def _check_times(self, rows: Rows | None, final: bool) -> None:
        if self._times is None or (rows and self._times.passes(rows)):
            return self._put_in_order(rows) if rows else None
        for verdict in self._times.push(rows, final):
            match verdict:
                case Wild(row):
                    self._rejects.append(self.rejections.wild(row))
                case Unconfirmed(row):
                    self._note(
                        f"the time at {self._unit} {row.line}, {row.stamp}, is far ahead of those before it, and no "
                        "later row bears it out; it is taken as a real gap"
                    )
                case Restart(row):
                    self._restart(row)
                case Rows():
                    self._put_in_order(verdict)
            if self._strict and self._rejects:
                return self._times.clear()
        return None

    def _put_in_order(self, rows: Rows) -> None:
        if self._reorder is None:
            self._filter(rows)
        elif due := self._reorder.push(rows.each()):
            self._filter(Rows.of(due))

    def _restart(self, row: Row) -> None:
        whose = "the filter" if row.key is None else f"key {row.key}"
        self._note(
            f"an earlier time was far ahead of the rest, so {whose} starts afresh at {self._unit} {row.line}"
        )
        self.tracks.restart(row.key)
        if self.ticks:
            self.ticks.restart()

    def _filter(self, rows: Rows) -> None:
        for block in self.ticks.between(rows) if self.ticks else [rows]:
            refused: list[Refusal] = []
            self._lay_out(self.tracks.step(block, refused))
            self._rejects += (self.rejections.refused(*it) for it in refused)
            self._taken += len(block.lines) - len(refused)
            if refused and self._strict:
                break

    def _lay_out(self, outcome: Outcome | None) -> None:
        if outcome is not None:
            if self._checked:
                self.monitor.add(outcome.results, outcome.rows.keys)
            if self.ticks:
                self.unwritten.append(self._fields.scores(outcome))
            else:
                self._tables.append(self._fields.table(outcome))

    def _results(self, final: bool) -> tuple[list[Table], list[Reject]]:
        if self.ticks and (outcome := self.ticks.collect()):
            self._tables.append(self._fields.table(outcome))
        self.repeats.count(self._taken, final)
        results, self._tables, self._rejects = (self._tables, self._rejects), [], []
        return results

    def likely_cause(self) -> str | None:
        """Of the rejects so far."""
        local = self._zone is None and self.layout.time_format not in UNITS
        return self.rejections.likely_cause(self.layout.key is not None, local)

    def held(self) -> int:
        """How many rows await their results."""
        lagged = sum(map(len, self.tracks.waiting.values()))
        return lagged + sum(len(it) for it in (self._times, self._reorder) if it is not None)

    def forget_counts(self) -> None:
        """What is said at the end is to be about the rows that are still to come."""
        self.monitor, self.rejections = InnovationMonitor(), Rejections(self._unit, self.rejections.late)
        if self.tracks.fixes:
            self.tracks.fixes.repeats = 0
        if self.tracks.alarms:
            self.tracks.alarms.raised = 0

    def state(self) -> State:
        return {
            "held": [] if self._reorder is None else storable(self._reorder.held()),
            "monitor": self.monitor,
            "parser": self._parser.state(),
            "times": None if self._times is None else self._times.state(),
            "ticks": self.ticks and self.ticks.state(),
            "rejections": dataclasses.asdict(self.rejections),
            **self.tracks.state(),
        }

    def restore(self, state: State) -> None:
        """A checkpoint of the first release has only `held`, `monitor` and the state of the keys."""
        if self._reorder is not None:
            self._reorder.fill([Row(*row) for row in state["held"]])
        if self._times is not None and state.get("times"):
            self._times.restore(state["times"])
        if self.ticks:
            self.ticks.restore(state["ticks"])
        self.tracks.restore(state)
        self.monitor = state["monitor"]
        self._parser.restore(state.get("parser"))
        self.rejections = dataclasses.replace(self.rejections, **state.get("rejections", {}))
