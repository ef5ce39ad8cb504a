"""Why a handshake fails, found by reading the peer's greeting (ZMTP 3, RFC 23 of ZeroMQ).

ZeroMQ tells only that a connection ended early. It does so alike for a wrong key, which will never work, and for
a tunnel whose far end is not up yet, which soon may.
"""

import socket
from typing import NamedTuple

from .address import Address

_TIMEOUT = 1.0  # seconds
_OPENING = b"\xff" + bytes(8) + b"\x7f\x03"  # the signature and the major version
_SIZE = 64
_TYPE = b"\x0bSocket-Type"


class Greeting(NamedTuple):
    """`mechanism` is NULL, PLAIN or CURVE. Only with NULL does a peer tell its `kind` of socket to a stranger."""

    mechanism: str
    kind: str | None = None


def read_greeting(address: Address) -> Greeting | None:
    """None if the peer gives none. We hang up before the handshake is complete, so it sends us no message."""
    try:
        with _connect(address) as peer, peer.makefile("rb") as incoming:
            peer.sendall(_OPENING)
            greeting = incoming.read(_SIZE)
            if len(greeting) < _SIZE or greeting[0] != _OPENING[0]:
                return None
            mechanism = greeting[12:32].rstrip(b"\0").decode("ascii", "replace")
            if mechanism != "NULL":
                return Greeting(mechanism)
            peer.sendall(b"\0NULL".ljust(_SIZE - len(_OPENING), b"\0"))
            ready = incoming.read(int.from_bytes(incoming.read(2)[1:]))
    except (OSError, UnicodeError):
        return None
    value = ready.partition(_TYPE)[2]
    return Greeting(mechanism, value[4 : 4 + int.from_bytes(value[:4])].decode("ascii", "replace") or None)


def _connect(address: Address) -> socket.socket:
    place = address.endpoint.partition("://")[2]
    if not address.is_ipc:
        host, _, port = place.rpartition(":")
        return socket.create_connection((host.strip("[]"), int(port)), _TIMEOUT)
    peer = socket.socket(socket.AF_UNIX)
    try:
        peer.settimeout(_TIMEOUT)
        peer.connect("\0" + place[1:] if place.startswith("@") else place)
    except OSError:
        peer.close()
        raise
    return peer
