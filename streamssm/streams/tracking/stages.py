"""The way from records to tracks: read, sort, cut into scans, track, lay out."""

import dataclasses
import math
import statistics
from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ..._kernels.geodesy import Chart
from ..._stateful import State
from ...models.gaussian.kinematic import Kinematic
from ...tracking.boxes import Boxes
from ...tracking.calibration import ScanArguments, calibrated
from ...tracking.motion import Trackable
from ...tracking.tracker import MAX_DETECTIONS, Tracker
from ..processing.fixes import horizontal_states
from ..processing.reorder import Reorder
from ..records import Batch, Reject, Row, Table
from ..runtime.counters import Counters
from ..transport.base import Note
from .columns import DetectionColumns, DetectionReader, TrackOptions
from .scans import RowScan, ScanCutter
from .track_table import Answered, TrackColumns

# Variances that are not given are chosen from so many scans, or from fewer that have so many rows.
OPENING_SCANS, OPENING_ROWS, _FEWEST_SCANS = 50, 5000, 8


class TrackerPlan(NamedTuple):
    """`model` takes the number of coordinates, if `size` leaves that open. Its `unset` variances are stand-ins."""

    model: Callable[[int], Trackable]
    size: int | None
    unset: Collection[str]
    keywords: State


class TrackStages:
    """Its results do not depend on how the stream is cut into batches."""

    def __init__(
        self,
        columns: DetectionColumns,
        options: TrackOptions,
        plan: TrackerPlan,
        delay: float | None,
        note: Note,
    ) -> None:
        """Rows are held for `delay`, to be sorted."""
        self.columns, self._options, self._plan, self._delay, self._note = columns, options, plan, delay, note
        self._model = plan.model(columns.size)
        if columns.layout.latlon:
            horizontal_states(self._model, 2)
        Tracker(self._model, **plan.keywords)  # a fault in these is told before any scan is waited for
        rate = options.fps or (self._model.fps if isinstance(self._model, Boxes) and columns.frames else 1)
        self._unit = 1 / rate
        self._unset = [it for it in plan.unset if it != "measurement_var" or not options.deviations]
        self._reader = DetectionReader(columns, options, note)
        self._reorder = None if delay is None else Reorder(delay)
        self._cutter = ScanCutter(
            options.scan and options.scan * rate,
            columns.frames,
            plan.keywords.get("max_detections", MAX_DETECTIONS),
        )
        self._tracker: Tracker | None = None
        self._anchor: tuple[float, float] | None = None
        self._opening: list[RowScan] = []  # before there is a tracker
        self._waiting: deque[RowScan] = deque()  # for their results
        self.tracks = self.scans = self.lone_scans = 0

    def process(self, batch: Batch, counters: Counters) -> tuple[list[Table], list[Reject]]:
        """If strict, nothing after the first row that cannot be read is tracked."""
        if not batch.records:
            return [], batch.rejects
        rows, rejects = self._reader.read(batch)
        counters.read -= len(batch.records) - len(rows) - len(rejects)  # rows of nothing but delimiters
        rejects += batch.rejects
        if rejects and self._options.settings.strict:
            first = min(it.line for it in rejects)
            rows = [row for row in rows if row.line < first]
        scans = self._cutter.push(rows if self._reorder is None else self._reorder.push(rows), rejects)
        return self._track(scans, counters, False), sorted(rejects, key=lambda it: it.line)

    def close(self, counters: Counters, ending: bool) -> tuple[list[Table], list[Reject]]:
        """Close the scan that is open. When `ending`, give all the results that are still owed."""
        rejects: list[Reject] = []
        scans = self._cutter.push([] if self._reorder is None else self._reorder.flush(), rejects)
        return self._track(scans + self._cutter.close(rejects), counters, ending), rejects

    def _track(self, scans: list[RowScan], counters: Counters, ending: bool) -> list[Table]:
        for scan in scans:
            rows = [row for row in scan.rows if not math.isnan(row.y[0])]
            counters.unwritten, scan.rows = counters.unwritten + len(scan.rows) - len(rows), rows
            self.scans, self.lone_scans = self.scans + 1, self.lone_scans + (scan.exact and len(rows) == 1)
        if self._tracker is None:
            for scan in scans:
                self._opening += [scan] * bool(self._opening or scan.rows)
            if not (count := self._enough(ending)):
                return []
            self._begin(self._opening[:count])
            scans, self._opening = self._opening, []
        assert self._tracker is not None
        self._waiting.extend(scans)
        results = [it for scan in scans if (it := self._arguments(scan).give(self._tracker))]
        results += self._tracker.flush() if ending else []
        self.tracks += sum(len(it.started) for it in results)
        columns = TrackColumns(
            self.columns, self._options, self._model, self._anchor and Chart(*self._anchor)
        )
        table, coasting, unwritten = columns.table([Answered(self._waiting.popleft(), it) for it in results])
        counters.ticks, counters.unwritten = counters.ticks + coasting, counters.unwritten + unwritten
        return [] if table is None else [table]

    def _enough(self, ending: bool) -> int:
        """How many of the opening scans to begin from, or 0 if more are needed."""
        rows = 0
        for count, scan in enumerate(self._opening, 1):
            rows += len(scan.rows)
            if not self._unset or count == OPENING_SCANS or (rows >= OPENING_ROWS and count >= _FEWEST_SCANS):
                return count
        return len(self._opening) * ending

    def _begin(self, scans: list[RowScan]) -> None:
        if self.columns.layout.latlon:
            self._anchor = _middle([row for scan in scans for row in scan.rows])
        model, keywords, unset = self._model, self._plan.keywords, self._unset
        arguments = list(map(self._arguments, scans))
        if len(unset) < len(self._plan.unset):  # it still sets the scale of the clutter map
            model = model.replace(measurement_var=np.median(np.asarray(arguments[0].emission_cov), axis=0))
        if unset:
            assert isinstance(model, Kinematic)
            unlagged: State = keywords | {"lag": 0}
            model = calibrated(model, unset, arguments, lambda it: Tracker(it, **unlagged))
            chosen = " ".join(f"--{it.replace('_', '-')} {getattr(model, it):g}" for it in unset)
            self._note(f"chosen from the first {len(scans)} scan{'s' * (len(scans) > 1)}: {chosen}")
        self._tracker = Tracker(model, **keywords)

    def _arguments(self, scan: RowScan) -> ScanArguments:
        columns, size, rows = self.columns, self.columns.size, scan.rows
        table = np.array([row.y for row in rows]).reshape(len(rows), len(columns.layout.columns))
        ys, deviations = table[:, :size], table[:, size + (columns.score is not None) :]
        if self._anchor is not None:
            chart = Chart(*self._anchor)
            ys = np.array([chart.follow(*it).position for it in ys.tolist()]).reshape(-1, 2)
        dt, offsets = scan.dt * self._unit, None
        if self._options.scan is not None:
            ages = scan.time - np.array([row.time for row in rows], float)
            offsets = (ages * self._unit).clip(0, dt or None)
        return ScanArguments(
            ys,
            dt,
            None if columns.score is None else table[:, size],
            None if columns.label is None else [row.key for row in rows],
            offsets,
            np.broadcast_to(deviations**2, ys.shape) if deviations.shape[1] else None,
        )

    def state(self) -> State:
        return {
            "columns": dataclasses.asdict(self.columns),
            "delay": self._delay,
            "parser": self._reader.parser.state(),
            "held": [list(row) for row in self._reorder.held()] if self._reorder is not None else [],
            "cutter": self._cutter.state(),
            "tracker": self._tracker,
            "anchor": self._anchor,
            "opening": [it.state() for it in self._opening],
            "waiting": [it.state() for it in self._waiting],
            "counts": [self.tracks, self.scans, self.lone_scans],
        }

    def restore(self, state: State) -> None:
        self._reader.parser.restore(state["parser"])
        if self._reorder is not None:
            self._reorder.fill([Row(*row) for row in state["held"]])
        self._cutter.restore(state["cutter"])
        self._tracker, self._anchor = state["tracker"], state["anchor"]
        self._opening = list(map(RowScan.of, state["opening"]))
        self._waiting = deque(map(RowScan.of, state["waiting"]))
        self.tracks, self.scans, self.lone_scans = state["counts"]


def _middle(rows: list[Row]) -> tuple[float, float]:
    """The latitude and longitude of the median direction from the centre of the globe, which no wild row moves."""
    north, east = np.radians([row.y[:2] for row in rows]).T
    parts = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    x, y, z = map(statistics.median, parts)
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
