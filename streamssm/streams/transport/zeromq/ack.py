"""The acknowledged link. docs/live.md has its protocol."""

import contextlib
import math
import time
import zlib
from collections.abc import Callable, Sequence
from typing import Annotated, TypeVar

import msgspec
import zmq

from ...._stateful import State
from ....errors import InvalidValueError
from ..base import TICK
from .address import Address
from .curve import Keys
from .receivers import MOST_BYTES, Message, Receiver
from .senders import Patience, Sender
from .sockets import Link

CREDIT = 8192  # records that may be on their way
MOST_KEPT = 2**24  # bytes that may await their acknowledgement
RETRY, FAREWELL = 0.3, 5.0  # seconds
_BATCH = 2048

T = TypeVar("T")
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class _Request(msgspec.Struct, kw_only=True):
    ack: int = 1
    next: Count
    check: Count
    done: Count
    rewind: bool = False
    end: bool = False


class _Header(msgspec.Struct, omit_defaults=True):
    first: Count = 0
    end: bool = False
    full: bool = False
    bye: bool = False
    error: str = ""


def _parse(frame: bytes, kind: type[T]) -> T | None:
    try:
        return msgspec.json.decode(frame, type=kind) if len(frame) <= 1024 else None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


class AckReceiver(Receiver):
    repeatable = True

    def __init__(self, address: Address, curve: Keys | None) -> None:
        # With IMMEDIATE, libzmq would abort the process if the sender left while an answer was half read.
        self.link = Link(address, zmq.DEALER, curve, {})
        self.ended = False
        self._next = self._check = self._done = 0
        self._heard, self._farewell = -RETRY, FAREWELL
        self._left: tuple[_Header, list[bytes]] | None = None

    def _request(self, *, rewind: bool = False, end: bool = False) -> bool:
        request = _Request(next=self._next, check=self._check, done=self._done, rewind=rewind, end=end)
        try:
            self.link.socket.send(msgspec.json.encode(request), zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def _read(self, flags: int) -> tuple[_Header, list[bytes]] | None:
        try:
            head, *records = self.link.socket.recv_multipart(flags)
        except zmq.Again:
            return None
        header = _parse(head, _Header)
        if header is not None and header.error:
            raise InvalidValueError(f"{self.link.address}: the sender refuses: {header.error}")
        return (_Header(first=2**62), []) if header is None else (header, records)

    def receive(self, most: int) -> list[Message]:
        messages: list[Message] = []
        size = 0
        while len(messages) < most and size < MOST_BYTES and not self.ended:
            batch = self._left or self._read(zmq.DONTWAIT) or (None if messages else self._wait())
            if batch is None:
                break
            (header, records), self._left = batch, None
            if header.first > self._next or header.bye:  # what came before it was lost
                size += 1024
                continue
            fresh = records[self._next - header.first :][: most - len(messages)]
            content = b"".join(fresh)
            self._next, self._check = self._next + len(fresh), zlib.crc32(content, self._check)
            self._heard, self.urgent = time.monotonic(), header.full
            if self._next < header.first + len(records):
                self._left = batch
            self.ended = header.end and self._next == header.first + len(records)
            messages += fresh
            size += len(content) + 1024
        if messages:
            self._request()
        return messages

    def _wait(self) -> tuple[_Header, list[bytes]] | None:
        if time.monotonic() - self._heard > RETRY:
            self.link.revive()
            if self.link.socket.poll(int(1000 * TICK), zmq.POLLOUT) and self._request(rewind=True):
                self._heard = time.monotonic()
            else:
                return None
        return self._read(0)

    def position(self) -> State:
        return {"next": self._next, "check": self._check, "ended": self.ended}

    def restore(self, position: State) -> bool:
        """Whether it is the same stream comes out when the sender compares the checksum."""
        if "next" in position:
            self._next = self._done = int(position["next"])
            self._check, self.ended = int(position["check"]), bool(position["ended"])
            self._farewell = 1 if self.ended else FAREWELL  # the sender has most likely had its answer
        return "next" in position

    def acknowledge(self) -> None:
        if self._done < self._next:
            self._done, self.urgent = self._next, False
            self._request()

    def release(self) -> None:
        """A sender that has not answered by the end of this is taken to have gone."""
        self._done, deadline = self._next, time.monotonic() + self._farewell
        while time.monotonic() < deadline:
            self._request(end=True)
            while (batch := self._read(0)) and time.monotonic() < deadline:
                if batch[0].bye:
                    return


class AckSender(Sender):
    """Keeps the records from number `_first` on, each with the checksum of all before it."""

    def __init__(self, address: Address, curve: Keys | None) -> None:
        super().__init__(address, curve)
        self._kept: list[bytes] = []
        self._checks = [0]  # one more than there are records
        self._first = self._size = self._cursor = 0
        self._peer: bytes | None = None
        self._asked = _Request(next=0, check=0, done=0)
        self._ended = self._confirmed = self._news = False

    def _open(self, address: Address, curve: Keys | None) -> Link:
        return Link(address, zmq.ROUTER, curve, {zmq.SNDHWM: 0})

    @property
    def _end(self) -> int:
        return self._first + len(self._kept)

    @property
    def behind(self) -> bool:  # type: ignore[override]
        return self._end < self._asked.next

    def send(self, messages: list[bytes], topics: Sequence[bytes | None] | None) -> None:
        self._wait(lambda: self._peer is not None)
        if self._ended:
            raise InvalidValueError(f"the stream on {self.link.address} has ended, and cannot take more")
        self._kept += messages
        self._size += sum(map(len, messages)) + 100 * len(messages)
        check = self._checks[-1]
        self._checks += [check := zlib.crc32(message, check) for message in messages]
        self._sent += len(messages)
        self.tick()
        self._wait(lambda: self._size < MOST_KEPT and self._end - self._cursor < CREDIT)

    def _wait(self, ready: Callable[[], bool]) -> None:
        """After a stop it goes on without waiting, since a checkpoint holds what is kept."""
        if ready():
            return
        patience, self._news = Patience(self, "the receiver"), True
        while not ready() and patience() and not (self.stopping() and self.repeatable):
            self.tick()
            if not ready() and not self.link.socket.poll(int(1000 * TICK)):
                self.link.revive()

    def tick(self) -> None:
        with contextlib.suppress(zmq.Again):
            for _ in range(10_000):
                peer, *frames = self.link.socket.recv_multipart(zmq.DONTWAIT)
                self._hear(peer, _parse(frames[0], _Request) if len(frames) == 1 else None)
        if self._peer is not None:
            self._catch_up()
            self._transmit(self._peer)

    def _hear(self, peer: bytes, request: _Request | None) -> None:
        if request is None or request.ack != 1 or request.done > request.next:
            return self._refuse(peer, "that is no request of version 1 of the ack protocol")
        if request.next < self._first:
            return self._refuse(peer, f"it no longer has record {request.next:,}, which was acknowledged")
        if request.next > self._end and not self.repeatable and not self._sent:
            if not request.rewind:  # it may have been queued for an earlier sender, and be out of date
                return None
            # These records are new, whatever the receiver has had from an earlier run.
            self._first, self._kept, self._checks, self._size = request.next, [], [request.check], 0
        if self._differs(request):
            return self._refuse(peer, _OTHER_STREAM)
        if request.rewind or peer != self._peer:
            self._cursor, self._news = request.next, True
            self.link.watch()
        self._peer, self._asked = peer, request
        self._confirmed |= request.end and self._ended
        return None

    def _differs(self, request: _Request) -> bool:
        if request.next > self._end:
            return self._ended or not self.repeatable
        return request.check != self._checks[request.next - self._first]

    def _catch_up(self) -> None:
        """Drop what is acknowledged. After a restart that may come before it is known to be the same stream."""
        assert self._peer is not None
        if self._differs(self._asked):
            self._refuse(self._peer, _OTHER_STREAM)
            raise InvalidValueError(f"{self.link.address}: {_OTHER_STREAM}")
        count = min(self._asked.done, self._end) - self._first
        if count > 0:
            self._size -= sum(map(len, self._kept[:count])) + 100 * count
            del self._kept[:count], self._checks[:count]
            self._first += count

    def _transmit(self, peer: bytes) -> None:
        self._cursor = max(self._cursor, self._asked.next)
        stop, full = min(self._end, self._asked.next + CREDIT), self._size >= MOST_KEPT / 2
        while self._cursor < stop or self._news:
            first = self._cursor
            records = self._kept[first - self._first : min(stop, first + _BATCH) - self._first]
            self._cursor, self._news = first + len(records), False
            header = _Header(first=first, end=self._ended and self._cursor == self._end, full=full)
            self.link.socket.send_multipart([peer, msgspec.json.encode(header), *records])

    def _refuse(self, peer: bytes, why: str) -> None:
        if "refusal" not in self.said:
            self.said.add("refusal")
            self.link.note(f"{self.link.address}: a receiver was refused: {why}")
        self.link.socket.send_multipart([peer, msgspec.json.encode(_Header(error=why))])

    def end(self, mark: bytes | None, topical: bool) -> None:
        self._ended = self._news = True
        self.tick()

    def position(self) -> State | None:
        if self.behind:
            return None
        return {
            "first": self._first,
            "check": self._checks[0],
            "kept": self._kept,
            "confirmed": self._confirmed,
        }

    def restore(self, position: State) -> None:
        self._first, self._kept, check = (
            int(position["first"]),
            list(position["kept"]),
            int(position["check"]),
        )
        self._checks = [check] + [check := zlib.crc32(message, check) for message in self._kept]
        self._size = sum(map(len, self._kept)) + 100 * len(self._kept)
        self._ended = self._confirmed = bool(position["confirmed"])

    def settle(self, limit: float = math.inf) -> bool:
        was = self._confirmed
        self._await(lambda: self._confirmed, Patience(self, "the receiver to confirm the end", limit))
        return not was

    def _await(self, ready: Callable[[], bool], patience: Patience) -> None:
        while not ready():
            patience.insist()
            if not self.link.socket.poll(int(1000 * TICK)):
                self.link.revive()
            self.tick()

    def close(self, linger: float) -> None:
        if self.link.socket.closed:
            return
        try:
            if linger and not self._confirmed:
                self._await(lambda: not self._kept, Patience(self, "the last acknowledgement", linger))
            if self._confirmed and self._peer is not None:
                self.link.socket.send_multipart([self._peer, msgspec.json.encode(_Header(bye=True))])
        finally:
            self.link.close(Patience(self, "", 1))


_OTHER_STREAM = "the receiver has had records of another stream"
