"""Addresses of the form PATTERN[+bind]+ENDPOINT."""

import ipaddress
import re
from typing import NamedTuple

from ...._arguments import show
from ....errors import InvalidValueError

RECEIVING, SENDING = ("sub", "pull", "ack"), ("pub", "push", "ack")
_FORM = re.compile(r"(?:(?P<pattern>\w+)\+)?(?:(?P<side>bind|connect)\+)?(?P<endpoint>(?:tcp|ipc)://.+)")
_TCP = re.compile(r"tcp://(?P<host>\[[^\]]+\]|[^:/]+):(?P<port>\*|[0-9]{1,5})")


def is_address(name: object) -> bool:
    """Whether this is meant as an address, rather than as the name of a file."""
    return isinstance(name, str) and bool(re.match(r"[\w+]+://", name))


class Address(NamedTuple):
    pattern: str
    binds: bool
    endpoint: str

    def __str__(self) -> str:
        return f"{self.pattern}{'+bind' * self.binds}+{self.endpoint}"

    @property
    def is_ipc(self) -> bool:
        return self.endpoint.startswith("ipc://")

    @property
    def is_local(self) -> bool:
        match = _TCP.fullmatch(self.endpoint)
        return not match or is_loopback(match["host"])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo", "lo0")


def parse_address(text: str, patterns: tuple[str, ...]) -> Address:
    """`patterns` is `RECEIVING` or `SENDING`."""
    match = _FORM.fullmatch(text) if isinstance(text, str) and text.isprintable() else None
    if not match or match["pattern"] not in patterns:
        raise InvalidValueError(
            f"the address of a {'source' if patterns == RECEIVING else 'sink'} must be PATTERN[+bind]+ENDPOINT, with "
            f"a pattern of {', '.join(patterns)} and a tcp:// or ipc:// endpoint, as in "
            f"{patterns[0]}+tcp://127.0.0.1:5556; got {show(text)}"
        )
    address = Address(match["pattern"], match["side"] == "bind", match["endpoint"])
    if address.is_ipc:
        return address
    tcp = _TCP.fullmatch(address.endpoint)
    if not tcp or (tcp["port"] != "*" and int(tcp["port"]) > 65535):
        raise InvalidValueError(f"{text} must end in tcp://HOST:PORT, with a port up to 65535")
    if not address.binds and ("*" in tcp.groups() or int(tcp["port"]) == 0):
        raise InvalidValueError(
            f"{text} names no one to connect to; to listen there, write {address.pattern}+bind+"
        )
    return address._replace(endpoint=address.endpoint.replace("://localhost:", "://127.0.0.1:"))
