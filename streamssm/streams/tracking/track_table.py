"""Tracks as named columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.geodesy import Chart
from ..._types import Floats
from ...filters.labels import state_fields
from ...tracking.motion import Trackable
from ...tracking.results import Tracks
from ..parsing.time_column import spell_time
from ..processing.fixes import horizontal_states, on_the_globe
from ..processing.traits import state_names
from ..records import Row, Table
from .columns import MOT, DetectionColumns, TrackOptions
from .scans import RowScan

CONFIRMED, COASTING, REPEATED, UNCONFIRMED = "confirmed", "coasting", "repeated", "unconfirmed"
_MOT_NAMES = ("frame", "id", "left", "top", "width", "height", "score", "x", "y", "z")


class Answered(NamedTuple):
    """A scan, whose `rows` are all detections, and its result."""

    scan: RowScan
    tracks: Tracks


class _Line(NamedTuple):
    stamp: object
    id: int | None
    status: str
    row: Row | None
    label: object


class TrackColumns:
    """A row for each track at each scan. With a `chart`, the tracker's coordinates are metres on its plane."""

    def __init__(
        self, columns: DetectionColumns, options: TrackOptions, model: Trackable, chart: Chart | None
    ) -> None:
        self._columns, self._options, self._chart = columns, options, chart
        self._horizontal = [] if chart is None else horizontal_states(model, 2)
        # The positions come first among the states of a named model. Of any other, they are written apart.
        names = state_names(model, columns.coordinates)
        self._named = tuple(names[: columns.size]) == columns.coordinates and not options.boxes
        observed = [f"{name}_observed" for name in columns.coordinates]
        fields = ["time", "id", *observed, *(() if self._named else columns.coordinates)]
        last = ["speed", "course"] * (len(self._horizontal) > 2) + ["existence", "status"]
        if options.boxes:
            fields += ["x_velocity", "y_velocity"]
        else:
            fields += [
                it + end for it in state_fields(names, model.n_states, fields + last) for end in ("", "_sd")
            ]
        fields += last
        first_text = len(fields) - 1
        for name in ["time"] * (options.scan is not None) + list(columns.carried):
            while name in fields:
                name += "_observed"
            fields.append(name)
        self._names, self._text = tuple(fields), (0, *range(first_text, len(fields)))

    def table(self, answers: Sequence[Answered]) -> tuple[Table | None, int, int]:
        """With how many of its rows are of coasting tracks, and how many detections have no row."""
        lines, numbers, unwritten = list[_Line](), list[Floats](), 0
        for scan, tracks in answers:
            stamp = self._stamp(scan)
            taken = tracks.detection.tolist()
            lines += [
                _Line(
                    stamp,
                    track,
                    COASTING if row < 0 else CONFIRMED,
                    None if row < 0 else scan.rows[row],
                    label,
                )
                for track, row, label in zip(tracks.ids.tolist(), taken, tracks.labels, strict=True)
            ]
            numbers.append(self._numbers(tracks))
            rest = sorted(set(range(len(scan.rows))).difference(taken))
            if self._options.every_row:
                ids = [it if it > 0 else None for it in tracks.assigned.tolist()]
                statuses = dict.fromkeys([None, *tracks.ids.tolist()], REPEATED)
                lines += [
                    _Line(stamp, ids[row], statuses.get(ids[row], UNCONFIRMED), scan.rows[row], None)
                    for row in rest
                ]
                numbers.append(np.full((len(rest), numbers[-1].shape[1]), np.nan))
            else:
                unwritten += len(rest)
        if not lines:
            return None, 0, unwritten
        lay_out = self._challenge if self._options.boxes == MOT else self._named_columns
        return lay_out(lines, np.concatenate(numbers)), sum(it.row is None for it in lines), unwritten

    def _stamp(self, scan: RowScan) -> object:
        if self._options.boxes == MOT:
            return int(scan.time) if scan.time.is_integer() else scan.time
        if scan.exact:
            return scan.like
        return spell_time(self._columns.layout, self._options.settings.timezone, scan.time, scan.like)

    def _numbers(self, tracks: Tracks) -> Floats:
        """The columns between the observed ones and the status."""
        if self._options.boxes:
            speeds = [] if self._options.boxes == MOT else [tracks.mean[:, 4:6]]
            return np.column_stack([tracks.positions, *speeds, tracks.existence])
        mean, sd, motion = tracks.mean, tracks.sd, []
        if self._chart is not None:
            charts: list[Chart | None] = [self._chart] * len(mean)
            motion = on_the_globe(mean, sd, tracks, charts, self._horizontal)
        pairs = np.stack([mean, sd], axis=2).reshape(len(mean), 2 * mean.shape[1])
        return np.column_stack([*[tracks.positions] * (not self._named), pairs, *motion, tracks.existence])

    def _challenge(self, lines: list[_Line], numbers: Floats) -> Table:
        """Its score is the track's existence."""
        frames, ids = [it.stamp for it in lines], [it.id for it in lines]
        return Table(_MOT_NAMES, [frames, ids, *numbers.T.tolist(), *[[-1] * len(lines)] * 3])

    def _named_columns(self, lines: list[_Line], numbers: Floats) -> Table:
        columns, rows = self._columns, [it.row for it in lines]
        observed = [[row and row.y[place] for row in rows] for place in range(columns.size)]
        carried: list[list[object]] = [[row and row.stamp for row in rows]] * (self._options.scan is not None)
        for place, name in enumerate(columns.carried):
            labelled = name == columns.label
            carried.append([it.row.u[place] if it.row else it.label if labelled else None for it in lines])
        stamps, ids, statuses = ([it[place] for it in lines] for place in range(3))
        return Table(
            self._names, [stamps, ids, *observed, *numbers.T.tolist(), statuses, *carried], self._text
        )
