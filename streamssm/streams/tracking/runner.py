"""A tracker on the runner that pipelines use, and so with their checkpoints and their delivery."""

import dataclasses
import math
from collections.abc import Iterator
from time import monotonic

import numpy as np

from ..._stateful import State
from ...errors import InvalidValueError
from ..records import Batch, Reject
from ..runtime.runner import Results, Runner
from ..settings import require_same
from .columns import DetectionColumns, DetectionReader, TrackOptions, find_columns
from .stages import TrackerPlan, TrackStages


class TrackRunner(Runner):
    """An open scan is closed after `close_after` seconds of silence. `running` are the keywords of a `Runner`."""

    def __init__(
        self,
        source: object,
        sink: object,
        options: TrackOptions,
        plan: TrackerPlan,
        close_after: float | None,
        quiet: bool,
        running: State,
    ) -> None:
        self._options, self._plan, self._quiet = options, plan, quiet
        self._close_after, self._heard = math.inf if close_after is None else close_after, math.inf
        self.stages: TrackStages | None = None
        super().__init__(source, sink, strict=options.settings.strict, **running)
        if close_after is not None and self._run.checkpoint is not None and self._input.repeatable:
            self._owned.close()
            raise InvalidValueError(
                "--close-after follows the clock, so a run that goes on from a checkpoint could not repeat its results"
            )

    def _read(self) -> Iterator[Batch]:
        return self._input.batches(float)  # so that a number that is carried along stays one

    def _process(self, batch: Batch) -> Results:
        self._heard, refused = monotonic(), list[Reject]()
        while self.stages is None and batch.records:
            try:
                self._begin(batch if self._input.trusted else batch[:1])
            except InvalidValueError as error:
                if self._input.trusted:
                    raise InvalidValueError(f"{self._input.name}: {error}") from None
                # Anyone may send to a socket, so the first record that makes sense decides the columns.
                refused += [*batch.rejects, Reject(batch.lines[0], str(error), batch.originals[0])]
                batch = batch[1:]
        tables, rejects = self.stages.process(batch, self._counters) if self.stages else ([], batch.rejects)
        return tables, sorted(refused + rejects, key=lambda it: it.line)

    def _begin(self, sample: Batch) -> None:
        columns = find_columns(sample, self._options, self._input.source, self._plan.size)
        reader, delay = DetectionReader(columns, self._options, None), self._options.settings.reorder
        if not self._input.trusted and (faults := reader.read(sample)[1]):
            raise InvalidValueError(faults[0].cause)
        if delay is None and not self._is_in_order(reader):
            delay = math.inf
            self._note("the rows are not in the order of their times, and are sorted in memory")
        self.stages = TrackStages(columns, self._options, self._plan, delay, self._note)
        if not self._quiet:
            self._note(f"tracking {columns}")

    def _is_in_order(self, reader: DetectionReader) -> bool:
        """True of an input that cannot be looked through first."""
        latest = -math.inf
        try:
            for batch in () if self._input.live else self._input.survey() or ():
                times = reader.parser.parse(batch)[0].times if batch.records else None
                if times is not None and len(times):
                    if (np.diff(times, prepend=latest) < 0).any():
                        return False
                    latest = times[-1]
        except InvalidValueError:
            pass  # the run meets the same fault, after the rows before it have their results
        return True

    def _idle(self) -> Results:
        if self.stages is None or monotonic() - self._heard < self._close_after:
            return [], []
        self._heard = math.inf
        return self.stages.close(self._counters, False)

    def _flush(self) -> Results:
        return self.stages.close(self._counters, True) if self.stages else ([], [])

    def _decisive(self) -> State:
        """The options that decide the results."""
        options = dataclasses.asdict(self._options)
        settings = options.pop("settings")
        named = {name: settings[name] for name in ("latlon", "timezone", "reorder")}
        model = self._plan.model(self._plan.size or 0)
        return (
            options
            | settings["wishes"]
            | named
            | self._plan.keywords
            | {"model": model, "unset": [*self._plan.unset]}
        )

    def _work(self) -> State:
        return {"tracking": self._decisive(), "stages": self.stages and self.stages.state()}

    def _restore_work(self, work: State) -> None:
        if "tracking" not in work:
            raise InvalidValueError("it is the checkpoint of another command")
        theirs, ours = work["tracking"], self._decisive()
        require_same(dict.fromkeys(ours) | theirs, dict.fromkeys(theirs) | ours)
        if state := work["stages"]:
            columns = DetectionColumns.of(state["columns"])
            self.stages = TrackStages(columns, self._options, self._plan, state["delay"], self._note)
            self.stages.restore(state)
