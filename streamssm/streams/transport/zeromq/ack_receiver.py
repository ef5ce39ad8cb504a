"""The end of an acknowledged link that asks for records."""

import time
import zlib

import msgspec
import zmq

from ...._stateful import State
from ....errors import InvalidValueError
from ..base import TICK
from .ack_frames import FIRST_RETRY, LAST_RETRY, OPTIONS, AckHeader, AckRequest, parse
from .address import Address
from .curve import Keys
from .receivers import MOST_BYTES, Message, Receiver
from .sockets import Link

FAREWELL = 5.0  # seconds
_MOST_COPIES = 8  # of one request

Answer = tuple[AckHeader, list[bytes]]


class AckReceiver(Receiver):
    """Answers are lost only with their connection, so it takes silence for a slow link rather than for loss."""

    repeatable = True

    def __init__(self, address: Address, curve: Keys | None) -> None:
        # With IMMEDIATE, libzmq would abort the process if the sender left while an answer was half read.
        self.link = Link(address, zmq.DEALER, curve, OPTIONS)
        self.ended = False
        self._next = self._check = self._done = 0
        self._farewell, self._retry, self._heard = FAREWELL, FIRST_RETRY, 0.0
        self._handshakes = 0  # of the link, at the last rewind
        self._rewound_to: int | None = None
        self._gap = False  # whether the latest answer began past `_next`
        self._left: Answer | None = None

    def _request(self, *, rewind: bool = False, idle: bool = False, end: bool = False) -> bool:
        request = AckRequest(
            next=self._next, check=self._check, done=self._done, rewind=rewind, idle=idle, end=end
        )
        try:
            # Connections get requests in turn, and all but one may be dead without our knowing yet.
            for _ in range(min(len(self.link.connections.open), _MOST_COPIES) or 1):
                self.link.socket.send(msgspec.json.encode(request), zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def _read(self, flags: int) -> Answer | None:
        try:
            head, *records = self.link.socket.recv_multipart(flags)
        except zmq.Again:
            return None
        header = parse(head, AckHeader)
        if header is not None and header.error:
            raise InvalidValueError(f"{self.link.address}: the sender refuses: {header.error}")
        return (AckHeader(first=2**62), []) if header is None else (header, records)

    def receive(self, most: int) -> list[Message]:
        deadline = time.monotonic() + TICK
        while not (messages := self.take(most)) and not self.ended and time.monotonic() < deadline:
            pass
        return messages

    def take(self, most: int) -> list[Message]:
        """The new records that are waiting, or else those of the next answer, which may have none."""
        messages: list[Message] = []
        size = 0
        while len(messages) < most and size < MOST_BYTES and not self.ended:
            answer = self._left or self._read(zmq.DONTWAIT) or (None if messages else self._wait())
            if answer is None:
                break
            (header, records), self._left = answer, None
            self._heard, self._gap, size = time.monotonic(), header.first > self._next, size + 1024
            if self._gap or header.bye:
                continue
            fresh = records[self._next - header.first :][: most - len(messages)]
            content = b"".join(fresh)
            self._next, self._check = self._next + len(fresh), zlib.crc32(content, self._check)
            self.urgent = header.full
            if self._next < header.first + len(records):
                self._left = answer
            self.ended = header.end and self._next == header.first + len(records)
            messages += fresh
            size += len(content)
            if not fresh:
                break
        if messages:
            self._request()
        return messages

    def _wait(self) -> Answer | None:
        connections = self.link.connections
        self.link.revive()
        if not connections.is_up:
            self.link.await_news()
            return None
        if connections.handshakes != self._handshakes:
            self._retry = FIRST_RETRY
            self._rewind(idle=False)
        elif self._gap and self._rewound_to != self._next:
            self._rewind(idle=False)
        elif time.monotonic() - self._heard > self._retry:
            self._retry = min(2 * self._retry, LAST_RETRY)
            self._rewind(idle=not self._gap)
        return self._read(0)

    def _rewind(self, idle: bool) -> None:
        if self._request(rewind=True, idle=idle):
            self._handshakes, self._heard = self.link.connections.handshakes, time.monotonic()
            self._rewound_to = self._rewound_to if idle else self._next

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
        while time.monotonic() < deadline and not self.link.is_closing:
            self._request(end=True)
            while (answer := self._read(0)) and time.monotonic() < deadline:
                if answer[0].bye:
                    return
