"""What the two ends of an acknowledged link say to each other. docs/live.md has the protocol."""

from typing import Annotated, TypeVar

import msgspec
import zmq

from .sockets import KEEPALIVE_IDLE, KEEPALIVE_INTERVAL, KEEPALIVE_PROBES

T = TypeVar("T")
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]

FIRST_RETRY, LAST_RETRY = 1.0, 60.0  # seconds; the wait doubles from the one to the other
# Keepalive does not run while sent bytes await TCP's acknowledgement. This limit does, but it also cuts off
# a reader that is merely stalled, which only this kind of link can afford.
OPTIONS: dict[int, int] = {zmq.TCP_MAXRT: 1000 * (KEEPALIVE_IDLE + KEEPALIVE_INTERVAL * KEEPALIVE_PROBES)}
_LONGEST = 1024  # bytes in a request or a header


class AckRequest(msgspec.Struct, kw_only=True):
    ack: int = 1
    next: Count
    check: Count
    done: Count
    rewind: bool = False
    idle: bool = False
    end: bool = False


class AckHeader(msgspec.Struct, omit_defaults=True):
    first: Count = 0
    end: bool = False
    full: bool = False
    bye: bool = False
    error: str = ""


def parse(frame: bytes, kind: type[T]) -> T | None:
    try:
        return msgspec.json.decode(frame, type=kind) if len(frame) <= _LONGEST else None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
