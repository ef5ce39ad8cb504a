"""Putting messages on a socket, and waiting when it is full."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence

import zmq

from ...._stateful import State
from ....errors import NetworkError
from ...runtime.async_iteration import is_cancelled
from ..base import GRACE, TICK
from .address import Address
from .curve import Keys
from .sockets import TICK_MS, Link

Topics = Sequence[bytes | None]  # one for each message, or None for a message without

_MAX_SUBSCRIPTIONS = 10_000
_CALM = 10  # looks in a row, over one tick, at which every connection must have room for its queue to count as empty
_NOW, _NOW_AND_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
send_frame = zmq.backend.Socket.send  # a third faster than its wrapper


class Patience:
    """Call it while waiting. It says so after a second, and is False at `limit` or soon after a stop.

    It raises at once if another thread wants to close the socket, or if the waiting coroutine is cancelled.
    """

    def __init__(self, sender: "Sender", what: str, limit: float = math.inf) -> None:
        self._sender, self._what = sender, what
        self._began, self._deadline = time.monotonic(), time.monotonic() + limit

    def __call__(self) -> bool:
        now, link = time.monotonic(), self._sender.link
        if link.is_closing:
            link.require_open()
        if is_cancelled():
            raise self.error()
        if self._sender.stopping():
            self._deadline = min(self._deadline, now + GRACE)
        if self._began + 1 < now < self._deadline and self._what not in self._sender.awaited:
            self._sender.awaited.add(self._what)
            link.note(f"waiting for {self._what} on {link.address}")
        return now < self._deadline

    def insist(self) -> None:
        if not self():
            raise self.error()

    def error(self) -> NetworkError:
        return NetworkError(f"gave up waiting for {self._what} on {self._sender.link.address}")


class Sender:
    """PUSH. Its caller holds the link's turn."""

    link: Link
    stopping: Callable[[], bool] = staticmethod(lambda: False)
    repeatable = False  # whether a restarted pipeline will send the same messages again
    behind = False  # whether the receiver already has what is sent next

    def __init__(self, address: Address, curve: Keys | None) -> None:
        self.awaited: set[str] = set()  # what it has said that it is waiting for
        self.link = self._open(address, curve)
        self._sent = self._rounds = 0

    def _open(self, address: Address, curve: Keys | None) -> Link:
        return Link(address, zmq.PUSH, curve, {})

    def send(self, messages: list[bytes], topics: Topics | None) -> None:
        self.link.report()
        socket = self.link.socket
        for index, message in enumerate(messages):
            topic = None if topics is None else topics[index]
            frame, flags = (message, _NOW) if topic is None else (topic, _NOW_AND_MORE)
            try:
                send_frame(socket, frame, flags)
            except zmq.Again:
                self._send_patiently(frame, flags)
            if topic is not None:
                send_frame(socket, message)  # a message that has begun always has room
        self._sent += len(messages)
        if not self._next_round():
            self.tick()

    def _send_patiently(self, frame: bytes, flags: int) -> None:
        """It waits outside ZeroMQ's `send`, which would deliver the message of a call that has been cancelled."""
        socket, patience = self.link.socket, Patience(self, "a reader")
        while True:
            socket.get(
                zmq.EVENTS
            )  # this resets the descriptor, which is then set by any change in the queues
            with contextlib.suppress(zmq.Again):
                send_frame(socket, frame, flags)
                return
            if not zmq.zmq_poll([(socket.fileno(), zmq.POLLIN)], TICK_MS) or not self._next_round():
                self.tick()
            patience.insist()

    def _next_round(self) -> int:
        """0 now and then, when a busy sender must do the caretaker's work."""
        self._rounds = (self._rounds + 1) % 256
        return self._rounds

    def tick(self) -> None:
        self.link.revive()

    def end(self, mark: bytes | None, topical: bool, linger: float) -> None:
        """The stream is complete. Say so to each reader with `mark`, if there is one."""
        if mark is None:
            return
        self.link.watch()
        if len(self.link.connections.open) > 1:
            self._await_room(Patience(self, "the slowest reader", max(linger, 1)))
        readers = max(1, len(self.link.connections.open))
        self.send([mark] * readers, [b""] * readers if topical else None)

    def _await_room(self, patience: Patience) -> None:
        """Readers get messages in turn, but one whose queue is full is passed over, and would miss its mark."""
        calm = 0
        while calm < _CALM and patience():
            time.sleep(TICK / _CALM)
            self.link.watch()
            self.link.socket.get(
                zmq.EVENTS
            )  # only within a call does ZeroMQ learn that a queue has room again
            calm = 0 if self.link.is_congested() else calm + 1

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
        if not self.link.close(patience if linger and self._sent else None, linger):
            raise patience.error()


class Publisher(Sender):
    """PUB, which waits for its first `subscribers`, and then for the slowest one."""

    def __init__(self, address: Address, curve: Keys | None, subscribers: int) -> None:
        super().__init__(address, curve)
        self._lacking, self._begun = subscribers, not subscribers
        self._prefixes: set[bytes] = set()
        self.link.chore = self._read_subscriptions

    def _open(self, address: Address, curve: Keys | None) -> Link:
        # Without IMMEDIATE, an end that connects keeps the queue of a subscriber that has left, and fills it.
        return Link(address, zmq.XPUB, curve, {zmq.XPUB_NODROP: 1, zmq.XPUB_VERBOSE: 1, zmq.IMMEDIATE: 1})

    def send(self, messages: list[bytes], topics: Topics | None) -> None:
        if not self._begun:
            patience = Patience(self, "a subscriber")
            self.tick()
            while self._lacking > 0 or not self._prefixes:
                self.link.socket.poll(TICK_MS)
                patience.insist()
                self.tick()
            time.sleep(TICK / 2)  # a subscriber's further topics are on their way
            self.tick()
            self._begun = True
            patience.insist()
        super().send(messages, topics)

    def tick(self) -> None:
        self.link.revive()
        self._read_subscriptions()

    def _read_subscriptions(self) -> None:
        with contextlib.suppress(zmq.Again):
            for _ in range(_MAX_SUBSCRIPTIONS):
                news = self.link.socket.recv(zmq.DONTWAIT)
                if news[:1] == b"\0":
                    self._prefixes.discard(news[1:1025])
                elif news[:1] == b"\1":
                    self._lacking -= 1
                    if len(self._prefixes) < _MAX_SUBSCRIPTIONS:
                        self._prefixes.add(news[1:1025])

    def end(self, mark: bytes | None, topical: bool, linger: float) -> None:
        """The mark goes out under each prefix that is subscribed to, so that every subscriber gets it."""
        if mark is not None:
            self.send([], None)
            self.tick()
            prefixes = sorted(self._prefixes)
            if topical or any(prefixes):
                self.send([mark] * len(prefixes), prefixes)
            else:
                self.send([mark], None)
