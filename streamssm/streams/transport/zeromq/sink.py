"""Results to a ZeroMQ socket."""

import contextlib
from collections.abc import Callable, Sequence

from ...._arguments import choice, duration, show, whole
from ...._stateful import State
from ....errors import InvalidValueError
from ...formats import write as formats
from ...records import SEQUENCE, Table
from ..base import Note, Sink
from .ack import AckSender
from .address import SENDING, parse_address
from .curve import Curve, keys_of
from .receivers import END_MARKS
from .senders import Publisher, Sender

_MAX_TOPICS = 1_000_000  # whose sequence numbers are kept


class Outbox:
    """How a sink's messages are addressed and numbered. A replay encodes its own, and sends them through this."""

    def __init__(self, sender: Sender, format: str, topic: str | None, numbered: bool) -> None:
        self.sender, self.format, self.topic, self.numbered = sender, format, topic, numbered
        self.acknowledged, self.topical = isinstance(sender, AckSender), topic is not None
        self.numbers: dict[bytes, int] = {}

    def topics(self, keys: Sequence[object]) -> list[bytes]:
        assert self.topic is not None
        if "{key}" not in self.topic:
            return [self.topic.encode(errors="surrogateescape")] * len(keys)
        return [self.topic.replace("{key}", str(key)).encode(errors="backslashreplace") for key in keys]

    def next_numbers(self, topics: Sequence[bytes] | None, count: int) -> list[int]:
        given = self.numbers
        if len(given) > _MAX_TOPICS:
            given.clear()
        found = []
        for topic in topics or [b""] * count:
            found.append(given.get(topic, 0))
            given[topic] = found[-1] + 1
        return found

    def send(self, messages: list[bytes], topics: Sequence[bytes | None] | None) -> None:
        if self.sender.link.socket.closed:
            raise InvalidValueError(f"{self.sender.link.address} has been closed")
        self.topical |= topics is not None
        self.sender.send(messages, topics)


class ZmqSink(Sink):
    """Sends each record as one message to a pub, push or ack `address`, and waits when the reader is behind.

    `format` is json or msgpack. A `topic` goes in a frame before the record, with `{key}` replaced by the
    record's key. With `seq`, which is the default for pub, each record gets its number within its topic.
    A pub sink waits for its first `subscribers`. With `end`, a complete stream is marked as such, as it always
    is over ack. Closing waits up to `linger` seconds for the last messages to leave, and is an error if they do not.
    """

    def __init__(
        self,
        address: str,
        *,
        format: str = "json",
        topic: str | None = None,
        seq: bool | None = None,
        subscribers: int = 1,
        end: bool = False,
        linger: float = 30,
        curve: Curve | None = None,
    ) -> None:
        place = parse_address(address, SENDING)
        format = choice("format", "json" if format == "jsonl" else format, END_MARKS)
        if topic is not None and (not isinstance(topic, str) or place.pattern == "ack"):
            raise InvalidValueError(
                f"topic must be text, on a pub or push address, got {show(topic)} on {address}"
            )
        self._linger, self._managed = 0.0 if linger == 0 else duration("linger", linger), False
        self._mark = END_MARKS[format] if end else None
        if place.pattern == "pub":
            self._sender: Sender = Publisher(place, keys_of(curve), whole("subscribers", subscribers))
        else:
            self._sender = (AckSender if place.pattern == "ack" else Sender)(place, keys_of(curve))
        self._outbox = Outbox(self._sender, format, topic, place.pattern == "pub" if seq is None else seq)
        self.name = self.address

    @property
    def address(self) -> str:
        """With the port that was chosen, if it was given as `*`."""
        return str(self._sender.link.address)

    def _write(self, table: Table) -> None:
        count, topics = len(table.columns[0]), None
        if self._outbox.topic is not None:
            topics = self._outbox.topics(
                table.columns[table.names.index("key")] if "key" in table.names else [""] * count
            )
        if self._outbox.numbered and SEQUENCE not in table.names:
            table = Table(
                (*table.names, SEQUENCE),
                [*table.columns, self._outbox.next_numbers(topics, count)],
                table.text,
            )
        self._outbox.send(formats.messages(table, self._outbox.format), topics)

    def _serve(self, note: Note, stopping: Callable[[], bool], repeatable: bool) -> None:
        sender, self._managed = self._sender, True
        sender.link.note, sender.stopping, sender.repeatable = note, stopping, repeatable

    def _tick(self) -> None:
        self._sender.tick()

    def _position(self) -> State | None:
        link = self._sender.position()
        return None if link is None else {"link": link, "seq": self._outbox.numbers}

    def _description(self) -> str:
        return (
            f"an ack link in {self._outbox.format}" if self._outbox.acknowledged else super()._description()
        )

    def _restore(self, position: State, repeats: bool) -> None:
        self._outbox.numbers = dict(position.get("seq", {}))
        self._sender.restore(position.get("link", {}))

    def _pause(self) -> None:
        if self._outbox.acknowledged:  # the checkpoint has what is not yet acknowledged
            self._linger = 0

    def _finish(self) -> None:
        self._sender.end(self._mark, self._outbox.topical)

    def _settle(self) -> bool:
        return self._sender.settle()

    def close(self) -> None:
        self._sender.close(self._linger)

    def __exit__(self, kind: object = None, *exception: object) -> None:
        """Leaving the block in good order completes the stream. After an error it waits only briefly."""
        if kind is not None:
            self._abandon()
            return
        if not self._managed and not self._sender.link.socket.closed:
            try:
                self._finish()
                self._sender.settle(self._linger)
            except BaseException:
                self._abandon()
                raise
        self.close()

    def _abandon(self) -> None:
        with contextlib.suppress(OSError):
            self._sender.close(min(self._linger, 0 if self._outbox.acknowledged else 1))

    def __repr__(self) -> str:
        return f"ZmqSink({self.address!r})"


def outbox_of(sink: ZmqSink) -> Outbox:
    return sink._outbox
