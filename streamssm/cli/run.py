"""Filter a stream, and write a result for each row."""

import argparse
import contextlib
import re
import sys

from .. import streams
from .._stateful import State
from ..streams.pipeline import MAX_HEAVY_KEYS, MAX_KEYS, Pipeline
from ..streams.transport.open import refuse_overlap
from . import dry_run, network, report
from . import options as shared
from .console import Status, say
from .filters import add_filter, maker_of
from .models import Choice

_MEANING = (
    "altitude",
    "angles",
    "sensor",
    "measurement_sd",
    "every",
    "alarms",
    "ttl",
    "max_keys",
    "resume_from",
)
_RUNNING = ("limit", "idle_timeout", "checkpoint", "checkpoint_every")


def _place(text: str) -> State:
    match = re.fullmatch(r"(?:(.*):)?([0-9]{1,5})", text)
    if not match:
        raise argparse.ArgumentTypeError(f"expected PORT or HOST:PORT, got {text!r}")
    return {"host": match[1] or "127.0.0.1", "port": int(match[2])}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [options]"
    _add_input(parser.add_argument_group("input"))
    times = shared.add_columns(parser)
    times.add_argument(
        "--late",
        type=shared.seconds,
        metavar="DURATION",
        help="take in rows up to this late, and hold none back",
    )
    times.add_argument(
        "--every",
        type=shared.seconds,
        metavar="DURATION",
        help="write a result at each tick, not for each row",
    )
    _add_sensors(parser.add_argument_group("sensors"))
    add_filter(parser)
    _add_output(parser.add_argument_group("output"))
    _add_state(parser.add_argument_group("state and limits"))
    shared.add_spelling(parser)
    network.add_network(parser, receives=True, sends=True, follow=False)
    shared.add_examples(
        parser,
        "streamssm run readings.csv --dry-run",
        "streamssm run readings.csv --key sensor --alarms --to results.csv",
        "streamssm run gps.csv --latlon lat,lon --altitude alt --measurement-sd accuracy",
        "streamssm run log.csv --model fusion.toml --sensor kind --late 500ms --every 100ms",
        "streamssm run growing.csv --follow --checkpoint state --to results.csv",
    )


def _add_input(group: shared.Group) -> None:
    group.add_argument(
        "source",
        metavar="SOURCE",
        help="CSV, TSV, JSON Lines, Parquet, Arrow, xlsx, GPX or NMEA; - for standard input; or an address",
    )
    group.add_argument(
        "--dry-run", action="store_true", help="show how the input is understood, and filter nothing"
    )
    group.add_argument(
        "--follow",
        action="store_true",
        default=None,
        help="keep reading a file as it grows, or an address past the end of a replay",
    )


def _add_sensors(group: shared.Group) -> None:
    group.add_argument(
        "--sensor", metavar="COL", help="the column that names one of the model file's sensors"
    )
    group.add_argument(
        "--measurement-sd",
        metavar="COL",
        help="each row's own standard deviation: one column, or one for each",
    )
    group.add_argument("--altitude", metavar="COL", help="with --latlon, a third axis, in metres")
    group.add_argument("--angles", metavar="A,B", help="observed columns that are degrees, and wrap at 360")


def _add_output(group: shared.Group) -> None:
    shared.add_output(group, networked=True)
    group.add_argument("--alarms", action="store_true", help="add the columns surprise (0 to 1) and alarm")
    shared.add_rejects(group)
    group.add_argument(
        "--metrics", type=_place, metavar="[HOST:]PORT", help="serve the counters to Prometheus"
    )
    shared.add_quiet(group)


def _add_state(group: shared.Group) -> None:
    shared.add_checkpoint(group, "the filters and the places in input and output")
    group.add_argument(
        "--resume-from", metavar="FILE", help="start with the filters in the checkpoint of an earlier input"
    )
    group.add_argument(
        "--ttl", type=shared.seconds, metavar="DURATION", help="drop a key that is idle for this long"
    )
    group.add_argument(
        "--max-keys",
        type=shared.count,
        metavar="N",
        help=f"past this, drop the longest idle (default {MAX_KEYS:,}; {MAX_HEAVY_KEYS:,} with a lag or --learn)",
    )
    shared.add_stops(group)


def execute(options: argparse.Namespace) -> int:
    choice = Choice(options)
    refuse_overlap(
        {"the model": choice.path},
        {
            "the output": options.to,
            "the file of rejects": options.rejects,
            "the checkpoint": options.checkpoint,
        },
    )
    maker = maker_of(choice, options)
    keywords = shared.reading(options) | {name: getattr(options, name) for name in _MEANING}
    if options.dry_run:
        return dry_run.show(options, maker, keywords)
    keywords |= {name: getattr(options, name) for name in _RUNNING}
    with network.source(options) as source, network.sink(options) as sink, contextlib.ExitStack() as serving:
        pipeline = Pipeline(source, maker, sink, **keywords, on_note=say)
        if options.metrics:
            say(f"serving {serving.enter_context(streams.serve_metrics(pipeline, **options.metrics))}")
        # Results that scroll past on the terminal are progress enough, and a status line would garble them.
        status = Status(not options.quiet and not (options.to == "-" and sys.stdout.isatty()))
        return report.follow(pipeline, status, options.quiet, options.rejects)
