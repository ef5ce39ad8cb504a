"""Filter a stream, and write a result for each row."""

import argparse
import contextlib
import re
import sys

from .. import streams
from .._stateful import State
from ..streams.pipeline import MAX_HEAVY_KEYS, MAX_KEYS, Pipeline
from ..streams.transport.open import refuse_overlap
from . import network, report
from . import options as shared
from .console import Status, say
from .filters import add_filter, make_filter
from .models import Choice


def _place(text: str) -> State:
    match = re.fullmatch(r"(?:(.*):)?([0-9]{1,5})", text)
    if not match:
        raise argparse.ArgumentTypeError(f"expected PORT or HOST:PORT, got {text!r}")
    return {"host": match[1] or "127.0.0.1", "port": int(match[2])}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="CSV, TSV or JSON Lines, gzipped or not; - for standard input; or an address",
    )
    add_filter(parser)
    shared.add_columns(parser)
    output = parser.add_argument_group("output")
    shared.add_output(output, networked=True)
    shared.add_rejects(output)
    shared.add_checkpoint(output, "the filters and the places in input and output")
    output.add_argument(
        "--metrics", type=_place, metavar="[HOST:]PORT", help="serve the counters to Prometheus"
    )
    shared.add_quiet(output)
    limits = parser.add_argument_group("limits")
    limits.add_argument(
        "--ttl", type=shared.seconds, metavar="SECONDS", help="drop a key that is idle for this long"
    )
    limits.add_argument(
        "--max-keys",
        type=shared.count,
        metavar="N",
        help=f"past this, drop the longest idle (default {MAX_KEYS:,}; {MAX_HEAVY_KEYS:,} with a lag or learning)",
    )
    shared.add_stops(limits)
    network.add_network(parser, receives=True, sends=True)
    shared.add_spelling(parser)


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
    ready = make_filter(choice, None, options)
    f = (lambda columns: make_filter(choice, len(columns), options)) if choice.is_open else ready
    names = ("ttl", "max_keys", "limit", "idle_timeout", "checkpoint", "checkpoint_every")
    keywords = shared.reading(options) | {name: getattr(options, name) for name in names}
    with network.source(options) as source, network.sink(options) as sink, contextlib.ExitStack() as serving:
        pipeline = Pipeline(source, f, sink, **keywords, on_note=say)
        if options.metrics:
            say(f"serving {serving.enter_context(streams.serve_metrics(pipeline, **options.metrics))}")
        # Results that scroll past on the terminal are progress enough, and a status line would garble them.
        status = Status(not options.quiet and not (options.to == "-" and sys.stdout.isatty()))
        return report.follow(pipeline, status, options.quiet, options.rejects)
