"""Send a file to a ZeroMQ address, at its recorded pace."""

import argparse
import math

from ..streams.settings import check_settings
from ..streams.transport.zeromq.address import SENDING, parse_address
from . import network, report
from . import options as shared
from .console import Status, say


def _speed(text: str) -> float:
    try:
        return math.inf if text == "max" else float(text.removesuffix("x"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or max, got {text!r}") from None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE", help="a recording, or any file that run reads")
    parser.add_argument("--to", required=True, metavar="ADDRESS", help="pub, push or ack")
    parser.add_argument("--format", choices=["json", "jsonl", "msgpack"], help="default: json")
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument(
        "--speed", type=_speed, default=1, metavar="X|max", help="a multiple of the recorded pace"
    )
    pace.add_argument("--rate", type=float, metavar="N", help="records a second, whatever their times")
    shared.add_time(parser)
    parser.add_argument("--key", metavar="COL", help="send this column as text; it is the {key} of --topic")
    parser.add_argument("--limit", type=shared.count, metavar="N", help="stop after this many records")
    shared.add_rejects(parser)
    shared.add_quiet(parser)
    network.add_network(parser, receives=False, sends=True)
    shared.add_spelling(parser)


def execute(options: argparse.Namespace) -> int:
    from ..streams.replay_file import Replayer
    from ..streams.transport.zeromq.sink import ZmqSink

    parse_address(options.to, SENDING)
    names: tuple[str, ...] = ("time", "key", "time_format", "timezone", "decimal", "missing")
    settings = check_settings(**{name: getattr(options, name) for name in names})
    with shared.source(options) as source, network.sink(options, end=True) as sink:
        assert isinstance(sink, ZmqSink)
        names = ("speed", "rate", "limit", "rejects", "strict")
        replayer = Replayer(
            source, sink, settings, **{name: getattr(options, name) for name in names}, on_note=say
        )
        return report.follow(replayer, Status(not options.quiet), options.quiet, options.rejects, "sent")
