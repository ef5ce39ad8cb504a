"""What a socket's monitor tells of its peers: who is connected, and who was refused and why."""

import struct
import time
from collections import deque

import zmq

from ..base import TICK
from .address import Address
from .greeting import Greeting, read_greeting

_PARTNERS: dict[int, tuple[str, ...]] = {
    zmq.PULL: ("PUSH",),
    zmq.PUSH: ("PULL",),
    zmq.SUB: ("PUB", "XPUB"),
    zmq.XPUB: ("SUB", "XSUB"),
    zmq.DEALER: ("ROUTER", "DEALER", "REP"),
    zmq.ROUTER: ("DEALER", "ROUTER", "REQ"),
}
_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_WATCHED = (
    _OPENED | _FAILED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED
)
_DOUBTS = 4  # handshakes in a row that a server which is up must break off, before the key is blamed
_LOOK_AGAIN = 5.0  # seconds after which a peer is asked for its greeting again, if that settled nothing
_ANY_CAUSE = "the two ends differ in pattern, encryption or keys"


class Connections:
    """The connections of one socket, as of the last `update`."""

    def __init__(self, socket: zmq.Socket[bytes], address: Address, encrypted: bool) -> None:
        self.address, self._kind, self._encrypted = address, int(socket.type), encrypted
        self.open: dict[int, int] = {}  # for each descriptor, the value of `handshakes` when it was opened
        self.handshakes = 0  # that have succeeded
        self.refusal: str | None = None  # why an end that connects will never get through
        self.remarks = deque[str]()  # that the user has not been told yet
        self._said: set[str] = set()
        self._dropped_at: float | None = None
        self._failures = self._doubts = self._last_event = 0
        self._greeted, self._look_at = False, 0.0
        socket.monitor("inproc://monitor", _WATCHED)
        self.monitor = socket.context.socket(zmq.PAIR)
        self.monitor.set(zmq.RCVHWM, 0)  # at a limit, ZeroMQ would stop all traffic until the events are read
        self.monitor.connect("inproc://monitor")

    @property
    def is_up(self) -> bool:
        """Whether some open connection may have completed its handshake."""
        return any(before < self.handshakes for before in self.open.values())

    def remark(self, text: str) -> None:
        """Each is made once, since a peer that is turned away tries again and again."""
        if text not in self._said:
            self._said.add(text)
            self.remarks.append(text)

    def update(self) -> None:
        while int(self.monitor.get(zmq.EVENTS)) & _POLLIN:
            event, value = struct.unpack("=HI", self.monitor.recv_multipart()[0])
            if event & _OPENED:
                self.open[value], self._greeted = self.handshakes, False
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.handshakes, self._greeted = self.handshakes + 1, True
                self._failures = self._doubts = 0
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._dropped_at = None
            elif event == zmq.EVENT_DISCONNECTED:
                self._disconnected(value)
            else:
                self._failed(event)
            self._last_event = event
        if not self.address.binds and self.refusal is None:
            self._look_for_refusal()

    def was_cut(self) -> bool:
        """True once, if ZeroMQ has given up a connection that worked, as it does after a frame that is too large."""
        if not (self._greeted and self._given_up()):
            return False
        self._dropped_at = None
        return True

    def _given_up(self) -> bool:
        """ZeroMQ says at once if it is going to try again."""
        return self._dropped_at is not None and time.monotonic() - self._dropped_at > 3 * TICK

    def _disconnected(self, descriptor: int) -> None:
        before = self.open.pop(descriptor, None)
        if not self.address.binds:
            self._dropped_at = time.monotonic()
        elif before == self.handshakes and not self._last_event & _FAILED:
            # A wrong pattern is the one failure of a handshake for which there is no event.
            self.remark(f"{self.address}: a connection was refused: {self._wrong_pattern(None)}")

    def _failed(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._failures += 1
            if self.address.binds:
                self.remark(f"{self.address}: a peer left during the handshake, as it does if {_ANY_CAUSE}")
            return
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            why = f"{'its' if self.address.binds else 'our'} key is not among those allowed (see --allow)"
        elif self.address.binds:
            why = "the two ends differ in encryption, or it has a wrong key for this server"
        else:
            why = self._mismatch(read_greeting(self.address)) or _ANY_CAUSE
        if self.address.binds:
            self.remark(f"{self.address}: a connection was refused: {why}")
        else:
            self.refusal = why

    def _look_for_refusal(self) -> None:
        if self._given_up() and not self._greeted:
            self.refusal = self._mismatch(read_greeting(self.address)) or _ANY_CAUSE
        elif self._failures > self._doubts + 1 and time.monotonic() >= self._look_at:
            greeting = read_greeting(self.address)
            why = self._mismatch(greeting)
            self._doubts = self._doubts + 1 if greeting and self._encrypted else 0
            self._failures = self._doubts + 1
            if why is None and self._doubts >= _DOUBTS:
                why = "the server's key is not the one that was given (see --server-key)"
            if why is not None and not self.handshakes:
                self.refusal = why
            elif why is not None or not self._doubts:
                # A link that has worked may work again, and a tunnel hangs up until its far end is there.
                self._look_at = time.monotonic() + _LOOK_AGAIN
                why = why or "the peer accepts connections, but does not complete ZeroMQ's handshake"
                self.remark(f"{self.address}: {why}; still trying")

    def _mismatch(self, greeting: Greeting | None) -> str | None:
        if greeting is None:
            return None
        if greeting.mechanism == "NULL" and self._encrypted:
            return "the peer does not use encryption, and this end does"
        if greeting.mechanism == "CURVE" and not self._encrypted:
            return "the peer uses encryption (see --secret-key and --server-key)"
        if greeting.mechanism not in ("NULL", "CURVE"):
            return f"the peer asks for {greeting.mechanism} security, and only CURVE is supported"
        if greeting.kind is not None and greeting.kind not in _PARTNERS[self._kind]:
            return self._wrong_pattern(greeting.kind)
        return None

    def _wrong_pattern(self, kind: str | None) -> str:
        found = "has the wrong pattern" if kind is None else f"has the wrong pattern, {kind}"
        return f"the peer {found}: this end needs a {_PARTNERS[self._kind][0]} socket"


_POLLIN = int(zmq.POLLIN)
