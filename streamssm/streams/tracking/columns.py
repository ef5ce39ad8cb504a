"""Which columns of a table of detections hold what, and reading its rows."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..._arguments import show
from ..._stateful import State
from ..._types import Floats
from ...errors import InvalidValueError
from ...tracking.detections import LARGEST, fault_of
from ..parsing.column_roles import Layout, find_clock, find_layout
from ..parsing.rows import Parser
from ..parsing.sample import Sample
from ..records import RAW, RECEIVED, SEQUENCE, TOPIC, Batch, Reject, Row, plain
from ..settings import Settings
from ..transport.base import Note, Source, SourceDriver

MOT = ("mot",)
_POSITIONS = (("x", "y", "z"), ("x", "y"), ("east", "north"), ("easting", "northing"))
_FRAMES, _SCORES = ("frame", "scan", "step"), ("score", "confidence", "conf")
_MOST_CARRIED = 200


@dataclass(frozen=True)
class TrackOptions:
    """What the user has said, besides the model and the tracker's own settings. `boxes` is `MOT` or four columns."""

    settings: Settings
    boxes: tuple[str, ...] = ()
    score: str | None = None
    label: str | None = None
    deviations: tuple[str, ...] = ()
    scan: float | None = None
    fps: float | None = None
    every_row: bool = False


@dataclass(frozen=True)
class DetectionColumns:
    """The layout's columns are `size` coordinates, then the score if there is one, then any standard deviations."""

    layout: Layout
    size: int
    score: str | None
    label: str | None
    carried: tuple[str, ...]
    frames: bool  # whether the time counts frames

    @property
    def coordinates(self) -> tuple[str, ...]:
        return self.layout.columns[: self.size]

    @staticmethod
    def of(state: State) -> "DetectionColumns":
        fields: State = state | {"layout": Layout(**state["layout"])}
        return DetectionColumns(**fields)

    def __str__(self) -> str:
        parts = [", ".join(self.coordinates), f"{'frames' if self.frames else 'time'} from {self._clock}"]
        roles = {"scores": self.score, "labels": self.label}
        return "; ".join(parts + [f"{role} from {name}" for role, name in roles.items() if name])

    @property
    def _clock(self) -> str:
        return " and ".join(self.layout.time)


def find_columns(batch: Batch, options: TrackOptions, source: Source, size: int | None) -> DetectionColumns:
    """`size` is how many coordinates the model has, if that is settled."""
    wishes = dataclasses.replace(options.settings.wishes, one_stream=True)
    sample = Sample(batch, wishes.missing, SourceDriver(source))
    known = {plain(name): name for name in sample.names}
    score = sample.find_all([options.score])[0] if options.score else _first(known, _SCORES)
    label = sample.find_all([options.label])[0] if options.label else None
    deviations, carries = sample.find_all(options.deviations), True
    if options.boxes == MOT:
        if not sample.is_table or len(sample.names) < 6:
            raise InvalidValueError(
                f"MOTChallenge's rows are frame, id, left, top, width, height and score; {sample.found()}"
            )
        names, carries = tuple(sample.names), False
        wishes = dataclasses.replace(wishes, columns=names[2:6], time=names[:1], time_format="number")
        score = score or (names[6] if len(names) > 6 else None)
    elif options.boxes:
        wishes = dataclasses.replace(wishes, columns=options.boxes)
    elif wishes.columns is None:
        usual = (it for it in _POSITIONS if set(it) <= set(known) and size in (None, len(it)))
        wishes = dataclasses.replace(wishes, columns=tuple(known[it] for it in next(usual, ())) or None)
    # As inputs, these columns are kept out of the guesses.
    wishes = dataclasses.replace(wishes, inputs=tuple(it for it in (score, *deviations) if it))
    frame = frame_column(sample.names)
    if frame and wishes.time is None and (options.fps or not find_clock(batch, wishes, source)[0].names):
        wishes = dataclasses.replace(wishes, time=frame, time_format="number")
    layout = find_layout(batch, wishes, source, size, False, label if wishes.columns is None else None)
    _check(layout, options, deviations, sample)
    used = {*layout.columns, *layout.time, RAW, RECEIVED, TOPIC, *[SEQUENCE] * (not sample.is_table)}
    carried = [name for name in sample.names if carries and name not in used][:_MOST_CARRIED]
    return DetectionColumns(
        dataclasses.replace(
            layout,
            columns=layout.columns + layout.inputs,
            latlon=layout.latlon or options.settings.latlon,
            inputs=(),
            key=None,
            labels=None,
            array=None,
        ),
        len(layout.columns),
        score,
        label,
        tuple(dict.fromkeys(carried + ([label] if label else []))),
        options.boxes == MOT or options.fps is not None or bool(frame_column([*layout.time])),
    )


def frame_column(names: list[str]) -> tuple[str, ...]:
    """The column that numbers the scans, if one is named so."""
    return tuple(name for name in names if plain(name) in _FRAMES)[:1]


def _first(known: dict[str, str], names: tuple[str, ...]) -> str | None:
    return next((known[name] for name in names if name in known), None)


def _check(layout: Layout, options: TrackOptions, deviations: tuple[str, ...], sample: Sample) -> None:
    if not layout.time:
        raise InvalidValueError(
            "no column says which scan a detection is in; name the time or the frame with --time, "
            f"or give --boxes mot for MOTChallenge's format; {sample.found()}"
        )
    if options.fps is not None and layout.time_format != "number":
        raise InvalidValueError(f"--fps is for numbered frames, and {show(layout.time[0])} holds clock times")
    if len(deviations) not in (0, 1, len(layout.columns)):
        raise InvalidValueError(
            f"--measurement-sd must name one column, or one for each of {len(layout.columns)}"
        )


class DetectionReader:
    """A row's `y` has the layout's columns, its `u` the carried cells, and its `key` the label."""

    def __init__(self, columns: DetectionColumns, options: TrackOptions, note: Note | None) -> None:
        self._columns, self._boxes, settings = columns, bool(options.boxes), options.settings
        # With a mark of its own, the parser does not take a coordinate such as -999 for a missing value.
        missing = (*settings.wishes.missing, "")
        self.parser = Parser(columns.layout, settings.timezone, missing, None, False, note=note)

    def read(self, batch: Batch) -> tuple[list[Row], list[Reject]]:
        """A row with no coordinates at all is kept. It says that there was a scan."""
        columns, size = self._columns, self._columns.size
        rows, rejects = self.parser.parse(batch)
        cells = (
            zip(*map(batch.words, columns.carried), strict=True)
            if columns.carried
            else [()] * len(batch.lines)
        )
        carried = dict(zip(batch.lines, cells, strict=True))
        rows = rows._replace(us=[carried[line] for line in rows.lines])  # type: ignore[arg-type]
        if columns.label is not None:
            place = columns.carried.index(columns.label)
            labels = (carried[line][place] for line in rows.lines)
            rows = rows._replace(keys=[None if it in (None, "") else str(it) for it in labels])
        deviations = rows.ys[:, size + (columns.score is not None) :]
        plain_rows = (np.abs(rows.ys) <= LARGEST).all(axis=1) & (deviations >= 1 / LARGEST).all(axis=1)
        if self._boxes:
            plain_rows &= (rows.ys[:, 2:4] >= 1 / LARGEST).all(axis=1)
        faults = {
            row: why for row in np.flatnonzero(~plain_rows).tolist() if (why := self._fault(rows.ys[row]))
        }
        rejects += [Reject(rows.lines[row], why, rows.originals[row]) for row, why in faults.items()]
        return (rows.without(faults) if faults else rows).each(), rejects

    def _fault(self, y: Floats) -> str | None:
        size, scored = self._columns.size, self._columns.score is not None
        if np.isnan(y[:size]).all():
            return None
        if not all(1 / LARGEST <= it <= LARGEST for it in y[size + scored :]):
            return "a standard deviation must be a positive number"
        return fault_of(y[:size], y[size] if scored else math.nan, self._boxes)
