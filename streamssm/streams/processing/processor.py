"""The way of a batch from records to results: parse, reorder, filter, lay out."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from ..._stateful import State
from ...diagnostics import InnovationMonitor
from ...errors import FractionalIntervalError, InvalidValueError, OutOfOrderError
from ...filters.bank import BankDriver, FilterBank
from ...filters.base import is_continuous
from ...models.gaussian.kinematic import Kinematic
from ...storage import checkpoint as stored
from ..parsing.column_roles import Layout
from ..parsing.rows import Parser
from ..records import Batch, Reject, Row, Rows, Table
from ..settings import Settings, require_same
from .keyed_filtering import KeyedFiltering, Outcome, Refusal
from .reorder import Reorder
from .result_table import ResultTable


def model_of(f: object) -> object:
    return getattr(BankDriver(f).template if isinstance(f, FilterBank) else f, "model", None)


def symbols_of(model: object) -> Sequence[Hashable] | None:
    return getattr(model, "_symbols", None)


def parser_for(settings: Settings, layout: Layout, model: object) -> Parser:
    return Parser(layout, settings.timezone, settings.wishes.missing, symbols_of(model), settings.latlon)


def refill(bank: FilterBank, old: FilterBank) -> None:
    """Each bank still has the filter that its keys start from, and those must be the same."""
    ours, theirs = BankDriver(bank), BankDriver(old)
    if stored.dumps(theirs.template) != stored.dumps(ours.template):
        raise InvalidValueError(
            f"it is for another model: {model_of(old)!r}"
            if model_of(old) != model_of(bank)
            else f"it is for this model under another filter, or other options or seed: {theirs.template!r}"
        )
    require_same(theirs.options, ours.options)
    ours.take_keys(old)


class Processor:
    """Its results do not depend on how the stream is cut into batches."""

    def __init__(
        self, settings: Settings, layout: Layout, bank: FilterBank, note: Callable[[str], object]
    ) -> None:
        model, driver = model_of(bank), BankDriver(bank)
        _check(settings, layout, model)
        require_time(settings, layout, driver.options)
        in_steps = getattr(model, "_in_steps", False) and layout.time_format != "number"  # as a season counts
        if layout.time and (in_steps or not is_continuous(driver.template)) and not driver.options["period"]:
            if in_steps or (settings.wishes.time is None and not layout.counts):
                driver.count_rows()
                note("the model takes one step for each row; --period makes it follow the clock")
            elif not layout.counts:
                note("the model takes one step for each second; --period sets another length")
        if getattr(model, "n_inputs", 0) and not layout.inputs:
            note("the model takes inputs, and gets none; --inputs names their columns")
        self.layout, self._strict = layout, settings.strict
        self._parser = parser_for(settings, layout, model)
        self.reorder = None if settings.reorder is None else Reorder(settings.reorder)
        self.tracks = KeyedFiltering(bank, settings.latlon, settings.strict)
        self._fields = ResultTable(model, layout.columns)
        self.monitor = InnovationMonitor()
        self.padding = 0  # rows of nothing but delimiters, which are not to be counted as read

    def process(self, batch: Batch) -> tuple[list[Table], list[Reject]]:
        """If strict, nothing after the first reject is filtered."""
        if not batch.records:
            return [], batch.rejects
        rows, rejects = self._parser.parse(batch)
        self.padding += len(batch.records) - len(rows.lines) - len(rejects)
        rejects += batch.rejects
        if rejects and self._strict:
            first = min(reject.line for reject in rejects)
            rows = rows.without({index: None for index, line in enumerate(rows.lines) if line >= first})
        refused: list[Refusal] = []
        if self.reorder is not None:
            due = self.reorder.push(rows.each())
            outcome = self.tracks.step(Rows.of(due), refused) if due else None
        else:
            outcome = self.tracks.step(rows, refused) if rows.lines else None
        return self._tables(outcome), sorted(
            [*rejects, *map(_reject, refused)], key=lambda reject: reject.line
        )

    def flush(self) -> tuple[list[Table], list[Reject]]:
        """What is still held at the end of the stream."""
        refused: list[Refusal] = []
        due = [] if self.reorder is None else self.reorder.flush()
        outcome = self.tracks.step(Rows.of(due), refused) if due else None
        return self._tables(outcome) + self._tables(self.tracks.flush()), list(map(_reject, refused))

    def state(self) -> State:
        return {
            "held": [] if self.reorder is None else self.reorder.held(),
            "monitor": self.monitor,
            **self.tracks.state(),
        }

    def restore(self, state: State) -> None:
        if self.reorder is not None:
            self.reorder.fill([Row(*row) for row in state["held"]])
        self.tracks.restore(state)
        self.monitor = state["monitor"]

    def _tables(self, outcome: Outcome | None) -> list[Table]:
        if outcome is None:
            return []
        self.monitor.add(outcome.results, outcome.rows.keys)
        return [self._fields.table(outcome)]


def _reject(refusal: Refusal) -> Reject:
    row, error = refusal
    cause = f"{error}{' (see --period)' * isinstance(error, FractionalIntervalError)}"
    if isinstance(error, OutOfOrderError):
        whose = "" if row.key is None else " of its key"
        cause = f"its time, {row.stamp}, is before that of an earlier row{whose} (see --reorder)"
    return Reject(row.line, cause, row.original)


def _check(settings: Settings, layout: Layout, model: Any) -> None:
    parts = model.regimes if getattr(model, "shared_state", False) else [model]
    if settings.latlon and not all(isinstance(part, Kinematic) and part.dims == 2 for part in parts):
        raise InvalidValueError(
            "latlon needs a local_level, constant_velocity or constant_acceleration model with dims = 2"
        )
    if len(layout.columns) != getattr(model, "n_observed", len(layout.columns)):
        raise InvalidValueError(f"the model observes {model.n_observed} columns, not {len(layout.columns)}")
    if layout.inputs and len(layout.inputs) != getattr(model, "n_inputs", len(layout.inputs)):
        raise InvalidValueError(f"the model takes {model.n_inputs} inputs, not {len(layout.inputs)}")


def require_time(settings: Settings, layout: Layout, bank_options: State) -> None:
    for name, value in {**bank_options, "reorder": settings.reorder, "max_keys": None}.items():
        if value is not None and not layout.time:
            raise InvalidValueError(f"{name} needs a time column, and there is none; name one with --time")
