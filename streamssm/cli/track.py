"""Follow many objects through detections that carry no identity."""

import argparse
import configparser
import sys
from pathlib import Path

from .._registry import NAMED
from ..errors import InvalidValueError
from ..streams.settings import settings_of
from ..streams.tracking.columns import MOT, TrackOptions
from ..streams.tracking.runner import TrackRunner
from ..streams.tracking.stages import OPENING_SCANS, TrackerPlan
from ..streams.transport.open import refuse_overlap
from ..tracking.boxes import Boxes, boxes
from ..tracking.tracker import MAX_DETECTIONS, Tracker
from . import network, report
from . import options as shared
from .console import Status, counted, say
from .models import Choice, variances

_TRACKER = ("detection", "clutter", "births", "lifetime", "confirm", "lag", "max_detections")
_RUNNING = ("rejects", "limit", "idle_timeout", "checkpoint", "checkpoint_every")
_READING = ("columns", "latlon", "time", "reorder", "strict", "time_format", "timezone", "decimal", "missing")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [options]"
    parser.add_argument(
        "source", metavar="SOURCE", help="a file of detections, - for standard input, or an address"
    )
    parser.add_argument(
        "--follow",
        action="store_true",
        default=None,
        help="keep reading a file as it grows, or an address past the end of a replay",
    )
    _add_columns(
        parser.add_argument_group("columns", "By name or by place, from 1. Others are carried along.")
    )
    _add_scans(parser.add_argument_group("scans", "By default, the rows that have one time are a scan."))
    _add_model(
        parser.add_argument_group(
            "model", f"A variance that is left out is chosen from {OPENING_SCANS} scans."
        )
    )
    _add_tracker(parser.add_argument_group("tracker"))
    output = parser.add_argument_group("output")
    shared.add_output(output, networked=True)
    output.add_argument("--all", action="store_true", help="also write the detections of no confirmed track")
    shared.add_rejects(output)
    shared.add_checkpoint(output, "the tracks and the places in input and output")
    shared.add_stops(output)
    shared.add_quiet(output)
    shared.add_spelling(parser)
    network.add_network(parser, receives=True, sends=True, follow=False)
    shared.add_examples(
        parser,
        "streamssm track plots.csv --columns x,y --lag 5 --to tracks.csv",
        "streamssm track det.txt --boxes mot --fps 25 --to tracks.txt",
        "streamssm track reports.csv --latlon lat,lon --scan 10s",
    )


def _add_columns(group: shared.Group) -> None:
    where = group.add_mutually_exclusive_group()
    where.add_argument("--columns", metavar="X,Y", help="the coordinates of a point")
    where.add_argument("--latlon", metavar="LAT,LON", help="a position in degrees; the model is in metres")
    where.add_argument(
        "--boxes", metavar="mot|L,T,W,H", help="MOTChallenge's format, or left, top, width, height"
    )
    group.add_argument("--time", metavar="COL", help="the time, or the number of the frame")
    group.add_argument(
        "--score", metavar="COL", help="the detector's confidence (default: score or confidence)"
    )
    group.add_argument("--label", metavar="COL", help="a class; a track keeps to one")
    group.add_argument(
        "--measurement-sd",
        dest="deviations",
        metavar="COL",
        help="each row's own standard deviation: one column, or one for each coordinate",
    )


def _add_scans(group: shared.Group) -> None:
    length = {"type": shared.seconds, "metavar": "DURATION"}
    for flag, text in {
        "--scan": "make a scan of the rows in each period, such as 10s",
        "--reorder": "hold rows this long, to sort them by time",
        "--close-after": "on a live feed, end a scan after this much silence",
    }.items():
        group.add_argument(flag, help=text, **length)  # type: ignore[arg-type]
    group.add_argument(
        "--no-repeats", dest="repeats", action="store_false", help="no object reports twice in one period"
    )
    group.add_argument("--fps", type=float, metavar="N", help="frames a second (for boxes, 30 by default)")


def _add_model(group: shared.Group) -> None:
    group.add_argument(
        "--model", metavar="FILE|NAME", help="as for run (default constant_velocity, or boxes)"
    )
    group.add_argument("--process-var", type=variances, metavar="Q", help="per unit of time")
    group.add_argument("--measurement-var", type=variances, metavar="R", help="of a detection")


def _add_tracker(group: shared.Group) -> None:
    group.add_argument(
        "--lag", type=shared.count, metavar="N", help="write N scans late, smoothed and filled in"
    )
    group.add_argument(
        "--detection", type=float, metavar="P", help="of an object in plain view (default 0.9)"
    )
    group.add_argument("--clutter", type=float, metavar="D", help="false detections a scan in unit volume")
    group.add_argument("--births", type=float, metavar="D", help="new objects a scan in unit volume")
    group.add_argument("--lifetime", type=shared.seconds, metavar="DURATION", help="of an object, on average")
    group.add_argument("--confirm", type=float, metavar="P", help="the existence that confirms (default 0.8)")
    group.add_argument(
        "--max-detections",
        type=shared.count,
        metavar="N",
        help=f"in a scan; further rows are rejected (default {MAX_DETECTIONS:,})",
    )


def execute(options: argparse.Namespace) -> int:
    wishes = _wishes(options)
    plan = _plan(options, wishes)
    running = {name: getattr(options, name) for name in _RUNNING} | {"on_note": say}
    with network.source(options) as source, network.sink(options, header=wishes.boxes != MOT) as sink:
        flow = TrackRunner(source, sink, wishes, plan, options.close_after, options.quiet, running)
        status = Status(not options.quiet and not (options.to == "-" and sys.stdout.isatty()))
        code = report.follow(flow, status, options.quiet, options.rejects, "written")
    if (stages := flow.stages) and stages.lone_scans > max(0.8 * stages.scans, 20) and stages.tracks != 1:
        say(
            "nearly every row has a time of its own, and so is a scan by itself; --scan gathers them by periods"
        )
    if stages and not options.quiet:
        say(f"{counted(stages.tracks, 'track')} in {counted(stages.scans, 'scan')}")
    return code


def _wishes(options: argparse.Namespace) -> TrackOptions:
    corners = tuple(options.boxes.split(",")) if options.boxes is not None else ()
    if corners not in ((), MOT) and len(corners) != 4:
        raise InvalidValueError(
            f"--boxes must be mot, or name left, top, width and height, got {options.boxes}"
        )
    if corners == MOT and (options.all or options.time or options.scan):
        raise InvalidValueError("MOTChallenge's format has no place for --all, --time or --scan")
    if options.scan == 0 or not (options.fps is None or 1e-9 < options.fps < 1e9):
        raise InvalidValueError("--scan and --fps must be positive")
    return TrackOptions(
        settings_of({name: getattr(options, name) for name in _READING}),
        corners,
        options.score,
        options.label,
        tuple(options.deviations.split(",")) if options.deviations else (),
        options.scan,
        options.fps or (_frame_rate(options) if corners == MOT else None),
        options.all,
    )


def _frame_rate(options: argparse.Namespace) -> float | None:
    """A MOTChallenge sequence has it in seqinfo.ini, beside the folder of its detections."""
    path, facts = Path(options.source).absolute().parent.parent / "seqinfo.ini", configparser.ConfigParser()
    try:
        facts.read(path)
        if 1e-9 < (rate := facts.getfloat("Sequence", "frameRate")) < 1e9:
            return rate
    except (configparser.Error, ValueError):
        pass
    if not options.quiet and options.model is None:
        say(f"taking {boxes().fps:g} frames a second; --fps gives the true rate")
    return None


def _plan(options: argparse.Namespace, wishes: TrackOptions) -> TrackerPlan:
    keywords = {name: value for name in _TRACKER if (value := getattr(options, name)) is not None}
    keywords["repeats"] = bool(options.scan) and options.repeats
    name = options.model or ("boxes" if wishes.boxes else "constant_velocity")
    choice = Choice(argparse.Namespace(**vars(options) | {"model": name}), [*NAMED, "boxes"])
    written = {
        "the output": options.to,
        "the file of rejects": options.rejects,
        "the checkpoint": options.checkpoint,
    }
    refuse_overlap({"the model": choice.path}, written)
    model = choice.model()
    Tracker(model, **keywords)
    if isinstance(model, Boxes) != bool(wishes.boxes):
        raise InvalidValueError("--boxes and a model of the kind boxes go together")
    if choice.unset and model.kind not in NAMED:
        raise InvalidValueError(f"the model has no {', '.join(choice.unset)}")
    return TrackerPlan(choice.model, None if choice.is_open else model.n_observed, choice.unset, keywords)
