"""Filter a stream, and write a result for each row."""

import argparse
import sys
from typing import Any

from ..streams.file_sink import FileSink
from ..streams.opening import refuse_overlap
from ..streams.pipeline import MAX_KEYS, Pipeline
from . import options as shared
from . import report
from .console import Status, say
from .filters import add_filter, make_filter
from .models import Choice


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="SOURCE", help="CSV, TSV or JSON Lines, gzipped or not; - is standard input"
    )
    add_filter(parser)
    shared.add_columns(parser)
    output = parser.add_argument_group("output")
    shared.add_output(output)
    shared.add_rejects(output)
    output.add_argument("--quiet", action="store_true", help="report only doubts, rejects and errors")
    limits = parser.add_argument_group("limits")
    limits.add_argument(
        "--ttl", type=shared.seconds, metavar="SECONDS", help="drop a key that is idle for this long"
    )
    limits.add_argument(
        "--max-keys",
        type=shared.count,
        metavar="N",
        help=f"past this, drop the longest idle (default {MAX_KEYS:,})",
    )
    limits.add_argument("--limit", type=shared.count, metavar="N", help="stop after this many records")
    limits.add_argument(
        "--idle-timeout", type=shared.seconds, metavar="SECONDS", help="stop after this much silence"
    )
    shared.add_spelling(parser)


def execute(options: argparse.Namespace) -> int:
    choice = Choice(options)
    refuse_overlap(
        {"the model": choice.path}, {"the output": options.to, "the file of rejects": options.rejects}
    )
    f: Any = make_filter(choice, None, options)
    if choice.is_open:
        f = lambda columns: make_filter(choice, len(columns), options)  # noqa: E731
    with shared.source(options) as source, FileSink(options.to, format=options.format) as sink:
        pipeline = Pipeline(
            source,
            f,
            sink,
            **shared.reading(options),
            ttl=options.ttl,
            max_keys=options.max_keys,
            limit=options.limit,
            idle_timeout=options.idle_timeout,
            on_note=say,
        )
        # Results that scroll past on the terminal are progress enough, and a status line would garble them.
        status = Status(not options.quiet and not (options.to == "-" and sys.stdout.isatty()))
        return report.follow(pipeline, status, options.quiet, options.rejects)
