"""Putting messages on a socket, and waiting when it is full."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence

import zmq

from ...._stateful import State
from ....errors import NetworkError
from ..base import GRACE, TICK
from .address import Address
from .curve import Keys
from .sockets import Link

_MAX_SUBSCRIPTIONS = 10_000
_send = zmq.backend.Socket.send  # a third faster than its wrapper


class Patience:
    """Call it while waiting. It says so after a second, and is False at `limit` or soon after a stop."""

    def __init__(self, sender: "Sender", what: str, limit: float = math.inf) -> None:
        self._sender, self._what = sender, what
        self._began, self._deadline = time.monotonic(), time.monotonic() + limit

    def __call__(self) -> bool:
        now, link = time.monotonic(), self._sender.link
        if self._sender.stopping():
            self._deadline = min(self._deadline, now + GRACE)
        if now - self._began > 1 and self._what not in self._sender.said:
            self._sender.said.add(self._what)
            link.note(f"waiting for {self._what} on {link.address}")
        return now < self._deadline

    def insist(self) -> None:
        if not self():
            raise self.error()

    def error(self) -> NetworkError:
        return NetworkError(f"gave up waiting for {self._what} on {self._sender.link.address}")


class Sender:
    """PUSH."""

    link: Link
    stopping: Callable[[], bool] = staticmethod(lambda: False)
    repeatable = False  # whether a restarted pipeline will send the same messages again
    behind = False  # whether the receiver already has what is sent next

    def __init__(self, address: Address, curve: Keys | None) -> None:
        self.said: set[str] = set()
        self.link = self._open(address, curve)
        self._sent = self._rounds = 0

    def _open(self, address: Address, curve: Keys | None) -> Link:
        return Link(address, zmq.PUSH, curve, {})

    def send(self, messages: list[bytes], topics: Sequence[bytes | None] | None) -> None:
        socket = self.link.socket
        for index, message in enumerate(messages):
            if topics is not None and (topic := topics[index]) is not None:
                self._send_patiently(topic, zmq.SNDMORE)
            try:
                _send(socket, message)
            except zmq.Again:
                self._send_patiently(message, 0)
        self._sent += len(messages)
        self._rounds += 1
        if not self._rounds % 256:
            self.tick()

    def _send_patiently(self, frame: bytes, flags: int) -> None:
        patience = None
        while True:
            try:
                _send(self.link.socket, frame, flags)
                return
            except zmq.Again:
                patience = patience or Patience(self, "a reader")
                patience.insist()
                self.link.watch()

    def tick(self) -> None:
        self.link.watch()

    def end(self, mark: bytes | None, topical: bool) -> None:
        """The stream is complete. Say so with `mark`, if there is one."""
        if mark is not None:
            self.send([mark], [b""] if topical else None)

    def position(self) -> State | None:
        """None if this is no moment for a checkpoint."""
        return {}

    def restore(self, position: State) -> None:
        pass

    def settle(self, limit: float = math.inf) -> bool:
        """Wait for the receiver to confirm the end. True if that has changed the position."""
        return False

    def close(self, linger: float) -> None:
        patience = Patience(self, "a reader to take the last messages", linger)
        if not self.link.close(patience if linger and self._sent else None):
            raise patience.error()


class Publisher(Sender):
    """PUB, which waits for its first `subscribers`, and then for the slowest one."""

    def __init__(self, address: Address, curve: Keys | None, subscribers: int) -> None:
        super().__init__(address, curve)
        self._awaited = subscribers
        self._prefixes: set[bytes] = set()

    def _open(self, address: Address, curve: Keys | None) -> Link:
        return Link(address, zmq.XPUB, curve, {zmq.XPUB_NODROP: 1, zmq.XPUB_VERBOSE: 1})

    def send(self, messages: list[bytes], topics: Sequence[bytes | None] | None) -> None:
        if self._awaited > 0:
            patience = Patience(self, "a subscriber")
            while self._awaited > 0:
                patience.insist()
                self.link.socket.poll(int(1000 * TICK))
                self.link.revive()
                self.tick()
            time.sleep(TICK / 2)  # a subscriber's further topics are on their way
            self.tick()
        super().send(messages, topics)

    def tick(self) -> None:
        self.link.watch()
        with contextlib.suppress(zmq.Again):
            for _ in range(_MAX_SUBSCRIPTIONS):
                news = self.link.socket.recv(zmq.DONTWAIT)
                if news[:1] == b"\0":
                    self._prefixes.discard(news[1:])
                elif news[:1] == b"\1":
                    self._awaited -= 1
                    if len(self._prefixes) < _MAX_SUBSCRIPTIONS:
                        self._prefixes.add(news[1:1025])

    def end(self, mark: bytes | None, topical: bool) -> None:
        """The mark goes out under each prefix that is subscribed to, so that every subscriber gets it."""
        if mark is not None:
            self.send([], None)
            self.tick()
            prefixes = sorted(self._prefixes)
            if topical or any(prefixes):
                self.send([mark] * len(prefixes), prefixes)
            else:
                self.send([mark], None)
