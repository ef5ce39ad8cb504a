"""The end of an acknowledged link that keeps each record until the receiver has made it safe."""

import contextlib
import itertools
import math
import time
import zlib
from bisect import bisect_right
from collections import deque
from collections.abc import Callable

import msgspec
import zmq

from ...._stateful import State
from ....errors import InvalidValueError, NetworkError
from .ack_frames import FIRST_RETRY, LAST_RETRY, OPTIONS, AckHeader, AckRequest, parse
from .address import Address
from .curve import Keys
from .senders import Patience, Sender, Topics, send_frame
from .sockets import TICK_MS, Link

CREDIT, WINDOW = 8192, 2**21  # the records and the bytes that may be on their way
ANSWER = 2**14  # bytes in an answer; one arrives only whole, so on a slow link a large one looks like silence
CROWD = 256  # answers on their way, past which records wait to share one, since each has a header to carry
MOST_KEPT = 2**24  # bytes that may await their acknowledgement
_OVERHEAD = 100  # bytes that it takes to keep a record, besides its own
_MORE = int(zmq.SNDMORE)
_OTHER_STREAM = "the receiver has had records of another stream"


class Backlog:
    """The records from number `first` up to `end`, each with the checksum and the length of all before it."""

    def __init__(self, first: int = 0, check: int = 0) -> None:
        self.first, self.records = first, list[bytes]()
        self._checks, self._offsets = [check], [0]  # one more of each than there are records

    @property
    def end(self) -> int:
        return self.first + len(self.records)

    @property
    def size(self) -> int:
        return self._offsets[-1] - self._offsets[0] + _OVERHEAD * len(self.records)

    def check(self, number: int) -> int:
        return self._checks[number - self.first]

    def reach(self, start: int, size: int) -> int:
        """The end of the records from `start` that fit in `size` bytes. One record always does."""
        index = start - self.first
        return max(start + 1, self.first + bisect_right(self._offsets, self._offsets[index] + size) - 1)

    def between(self, start: int, stop: int) -> list[bytes]:
        return self.records[start - self.first : stop - self.first]

    def extend(self, records: list[bytes]) -> None:
        check = self._checks[-1]
        self._checks += [check := zlib.crc32(record, check) for record in records]
        self._offsets += itertools.accumulate(map(len, records), initial=self._offsets.pop())
        self.records += records

    def forget(self, stop: int) -> None:
        count = min(stop, self.end) - self.first
        if count > 0:
            del self.records[:count], self._checks[:count], self._offsets[:count]
            self.first += count


class AckSender(Sender):
    """`_cursor` is the number of the next record to go out, and `_asked` the receiver's latest request."""

    def __init__(self, address: Address, curve: Keys | None) -> None:
        super().__init__(address, curve)
        self._kept, self._cursor, self._window = Backlog(), 0, WINDOW
        self._on_the_way = deque[int]()  # the end of each answer that the receiver has not reported
        self._peer: bytes | None = None
        self._handshakes = 0  # of the link, when the peer was last sent everything from its `next`
        self._retry, self._resend_at = FIRST_RETRY, math.inf
        self._asked = AckRequest(next=0, check=0, done=0)
        self._ended = self._confirmed = self._news = self._torn = False

    def _open(self, address: Address, curve: Keys | None) -> Link:
        return Link(address, zmq.ROUTER, curve, OPTIONS | {zmq.SNDHWM: 0})

    @property
    def behind(self) -> bool:  # type: ignore[override]
        return self._kept.end < self._asked.next

    def send(self, messages: list[bytes], topics: Topics | None) -> None:
        """It waits before it takes the messages, so a call that gives up has sent none."""
        if not self._ended:
            self._wait(self._has_room)
        if self._ended:
            raise InvalidValueError(f"the stream on {self.link.address} has ended, and cannot take more")
        self._kept.extend(messages)
        self._sent += len(messages)
        self.link.chore = self._serve  # so that a receiver which comes back need not wait for the next call
        self.tick()

    def _has_room(self) -> bool:
        return (
            self._peer is not None and self._kept.size < MOST_KEPT and self._kept.end - self._cursor < CREDIT
        )

    def _wait(self, ready: Callable[[], bool]) -> None:
        """After a stop it goes on without waiting, since a checkpoint holds what is kept."""
        if ready():
            return
        patience, self._news = Patience(self, "the receiver"), True
        while patience() and not (self.stopping() and self.repeatable):
            self.tick()
            if ready():
                return
            self.link.socket.poll(TICK_MS)

    def tick(self) -> None:
        self.link.revive()
        self._serve()
        self.link.report()

    def _serve(self) -> None:
        with contextlib.suppress(zmq.Again):
            for _ in range(10_000):
                peer, *frames = self.link.socket.recv_multipart(zmq.DONTWAIT)
                self._hear(peer, parse(frames[0], AckRequest) if len(frames) == 1 else None)
        if self._peer is None:
            return
        # After a restart, the receiver's checksum can be compared only once we have come as far as it has.
        if self._differs(self._asked):
            self._refuse(self._peer, _OTHER_STREAM)
            raise InvalidValueError(f"{self.link.address}: {_OTHER_STREAM}")
        self._kept.forget(self._asked.done)
        if time.monotonic() >= self._resend_at and not self.link.is_congested():
            self._cursor, self._window, self._resend_at = self._asked.next, ANSWER, math.inf
            self._retry = min(2 * self._retry, LAST_RETRY)
        self._transmit(self._peer)

    def _hear(self, peer: bytes, request: AckRequest | None) -> None:
        if request is None or request.ack != 1 or request.done > request.next:
            return self._refuse(peer, "that is no request of version 1 of the ack protocol")
        if request.next < self._kept.first:
            return self._refuse(
                peer, "it no longer has the records that were asked for, which were acknowledged"
            )
        if request.next > self._kept.end and not self.repeatable and not self._sent:
            if not request.rewind:  # it may have been queued for an earlier sender, and be out of date
                return None
            # These records are new, whatever the receiver has had from an earlier run.
            self._kept = Backlog(request.next, request.check)
        if self._differs(request):
            return self._refuse(peer, _OTHER_STREAM)
        if request.next != self._asked.next:
            self._resend_at, self._window = math.inf, min(2 * self._window, WINDOW)
        if request.rewind or peer != self._peer:
            self._consider_rewind(peer, request)
        self._peer, self._asked = peer, request
        self._confirmed |= request.end and self._ended
        return None

    def _consider_rewind(self, peer: bytes, request: AckRequest) -> None:
        """Only a new connection is sure to lack what was sent. On an old one it is most likely still on its way."""
        connections = self.link.connections
        connections.update()
        # An end that connects has one name for its peer, however often the connection is made again.
        reconnected = not self.link.address.binds and connections.handshakes != self._handshakes
        if peer != self._peer or reconnected or request.next < self._asked.next:
            self._cursor, self._window, self._handshakes = request.next, WINDOW, connections.handshakes
            self._retry, self._resend_at, self._news = FIRST_RETRY, math.inf, True
        elif request.idle or self._cursor <= request.next:
            self._news = True  # an answer with no records shows the receiver whether it has missed any
        else:
            self._resend_at = min(self._resend_at, time.monotonic() + self._retry)

    def _differs(self, request: AckRequest) -> bool:
        if request.next > self._kept.end:
            return self._ended or not self.repeatable
        return request.check != self._kept.check(request.next)

    def _transmit(self, peer: bytes) -> None:
        kept, wanted = self._kept, self._asked.next
        self._cursor = max(self._cursor, wanted)
        stop = (
            min(kept.end, wanted + CREDIT, kept.reach(wanted, self._window)) if wanted < kept.end else wanted
        )
        on_the_way = self._on_the_way
        while on_the_way and on_the_way[0] <= wanted:
            on_the_way.popleft()
        while on_the_way and on_the_way[-1] > self._cursor:  # after a rewind
            on_the_way.pop()
        while self._cursor < stop or self._news:
            first = last = self._cursor
            if first < stop:
                last = min(stop, kept.reach(first, ANSWER))
                if last == stop and len(on_the_way) >= CROWD and not self._news:
                    return
                on_the_way.append(last)
            self._cursor, self._news = last, False
            header = AckHeader(
                first=first, end=self._ended and last == kept.end, full=kept.size >= MOST_KEPT / 2
            )
            self._answer(peer, header, kept.between(first, last))

    def _answer(self, peer: bytes, header: AckHeader, records: list[bytes]) -> None:
        if self._torn:  # whatever is sent now would pass for more records of that answer
            raise NetworkError(f"{self.link.address} was interrupted in the middle of an answer")
        frames = [peer, msgspec.json.encode(header), *records]
        socket, self._torn = self.link.socket, True
        for frame in frames[:-1]:
            send_frame(socket, frame, _MORE)
        send_frame(socket, frames[-1])
        self._torn = False

    def _refuse(self, peer: bytes, why: str) -> None:
        self.link.connections.remark(f"{self.link.address}: a receiver was refused: {why}")
        self._answer(peer, AckHeader(error=why), [])

    def end(self, mark: bytes | None, topical: bool, linger: float) -> None:
        self._ended = self._news = True
        self.tick()

    def position(self) -> State | None:
        if self.behind:
            return None
        first, records = self._kept.first, list(self._kept.records)
        return {
            "first": first,
            "check": self._kept.check(first),
            "kept": records,
            "confirmed": self._confirmed,
        }

    def restore(self, position: State) -> None:
        self._kept = Backlog(int(position["first"]), int(position["check"]))
        self._kept.extend(list(position["kept"]))
        self._ended = self._confirmed = bool(position["confirmed"])

    def settle(self, limit: float = math.inf) -> bool:
        """The caretaker may have heard the confirmation already, so this cannot tell whether it is new."""
        self._await(lambda: self._confirmed, Patience(self, "the receiver to confirm the end", limit))
        return True

    def _await(self, ready: Callable[[], bool], patience: Patience) -> None:
        while not ready():
            patience.insist()
            self.link.socket.poll(TICK_MS)
            self.tick()

    def close(self, linger: float) -> None:
        try:
            if linger and not self._confirmed:
                self._await(
                    lambda: not self._kept.records, Patience(self, "the last acknowledgement", linger)
                )
            if self._confirmed and self._peer is not None:
                self._answer(self._peer, AckHeader(bye=True), [])
        finally:
            if self._peer is not None or self.link.address.binds:  # the last answer may be a refusal
                self.link.close(Patience(self, "the last answer to leave", 1), 1)
