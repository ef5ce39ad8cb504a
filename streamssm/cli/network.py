"""The options of ZeroMQ addresses, and the ends that they open."""

import argparse
from typing import Any, TypeVar

from .. import streams
from ..errors import InvalidValueError
from ..streams.records import TOPIC
from ..streams.transport.base import Sink, Source
from ..streams.transport.zeromq.address import is_address
from . import options as shared
from .console import say

EndT = TypeVar("EndT", "streams.ZmqSource", "streams.ZmqSink")
_SENDING = ("topic", "seq", "subscribers", "end", "linger")


def add_network(parser: argparse.ArgumentParser, receives: bool, sends: bool, follow: bool = True) -> None:
    group = parser.add_argument_group(
        "ZeroMQ", "An address is PATTERN[+bind]+ENDPOINT, as in sub+tcp://127.0.0.1:5556."
    )
    if receives:
        group.add_argument("--subscribe", action="append", metavar="PREFIX", help="take only these topics")
    if receives and follow:
        group.add_argument(
            "--follow", action="store_true", default=None, help="go on past the end of a replay"
        )
    if sends:
        either = argparse.BooleanOptionalAction
        group.add_argument(
            "--topic", metavar="TEXT", help="send under this topic, in which {key} is the record's key"
        )
        group.add_argument("--seq", action=either, help="number the records (default: on pub)")
        group.add_argument(
            "--subscribers", type=shared.count, metavar="N", help="wait for so many on pub (default 1)"
        )
        group.add_argument(
            "--end", action=either, help="mark the end of the stream (default: only replay does)"
        )
        group.add_argument(
            "--linger",
            type=shared.seconds,
            metavar="SECONDS",
            help="for the last messages to leave (default 30)",
        )
    group.add_argument(
        "--secret-key", metavar="FILE", help="encrypt every address, with this key from keygen"
    )
    group.add_argument(
        "--allow", action="append", metavar="KEYS", help="public keys that may connect: file or folder"
    )
    group.add_argument(
        "--server-key",
        action="append",
        metavar="FILE",
        help="of the peer to connect to; twice for source and sink",
    )


def _given(options: argparse.Namespace, names: tuple[str, ...], end: str) -> dict[str, Any]:
    given = {name: value for name in names if (value := getattr(options, name, None)) is not None}
    if given and not is_address(end):
        raise InvalidValueError(f"--{next(iter(given))} needs a ZeroMQ address, and {end} is none")
    return given


def _curve(options: argparse.Namespace, which: int) -> streams.Curve | None:
    if options.secret_key is None:
        if options.allow or options.server_key:
            raise InvalidValueError("--allow and --server-key need --secret-key")
        return None
    server = options.server_key[which] if options.server_key else None
    return streams.Curve(options.secret_key, allow=options.allow or (), server_key=server)


def _announced(end: EndT, given: str, options: argparse.Namespace) -> EndT:
    if "+bind+" in given and (given.endswith((":*", ":0")) or not options.quiet):
        say(f"listening on {end.address}")
    return end


def source(options: argparse.Namespace) -> Source:
    given = _given(options, ("subscribe",), options.source)
    if not is_address(options.source):
        return shared.source(options)
    end = streams.ZmqSource(
        options.source,
        topics=given.get("subscribe", ""),
        with_topic=getattr(options, "key", None) == TOPIC,
        follow=bool(options.follow),
        curve=_curve(options, 0),
    )
    return _announced(end, options.source, options)


def sink(options: argparse.Namespace, *, header: bool = True, **defaults: bool) -> Sink:
    given = _given(options, _SENDING, options.to)
    if not is_address(options.to):
        return streams.FileSink(options.to, format=options.format, header=header)
    given = defaults | given
    end = streams.ZmqSink(options.to, format=options.format or "json", curve=_curve(options, -1), **given)
    return _announced(end, options.to, options)
