"""Write a ZeroMQ feed to JSON Lines, with arrival times."""

import argparse
import sys

from ..streams.transport.zeromq.address import RECEIVING, parse_address
from . import network, report
from . import options as shared
from .console import Status, say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="ADDRESS", help="sub, pull or ack")
    parser.add_argument("--to", default="-", metavar="FILE", help="it is added to (default: standard output)")
    parser.add_argument(
        "--arrivals",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="whether to add the field _received",
    )
    shared.add_stops(parser)
    shared.add_checkpoint(parser, "the place in an ack stream (default: FILE.checkpoint)")
    shared.add_quiet(parser)
    network.add_network(parser, receives=True, sends=False)


def execute(options: argparse.Namespace) -> int:
    from ..streams.record_feed import Recorder
    from ..streams.transport.zeromq.source import ZmqSource

    parse_address(options.source, RECEIVING)
    names = ("arrivals", "limit", "idle_timeout", "checkpoint", "checkpoint_every")
    with network.source(options) as source:
        assert isinstance(source, ZmqSource)
        recorder = Recorder(
            source, options.to, **{name: getattr(options, name) for name in names}, on_note=say
        )
        status = Status(not options.quiet and not (options.to == "-" and sys.stdout.isatty()))
        return report.follow(recorder, status, options.quiet, options.to, "recorded")
