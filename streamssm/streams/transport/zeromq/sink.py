"""Results to a ZeroMQ socket."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from ...._arguments import choice, duration, show, whole
from ...._stateful import State
from ....errors import InvalidValueError
from ...formats import write as formats
from ...records import SEQUENCE, Table
from ..base import Note, Sink
from .ack_sender import AckSender
from .address import SENDING, parse_address
from .curve import Curve, keys_of
from .receivers import END_MARKS
from .senders import Publisher, Sender, Topics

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

    def take_back(self, topics: Sequence[bytes] | None) -> None:
        """The one record that was numbered last has not gone out, and must leave no gap."""
        self.numbers[topics[0] if topics else b""] -= 1

    @contextlib.contextmanager
    def using(self) -> Iterator[Sender]:
        with self.sender.link.turn:
            self.sender.link.require_open()
            yield self.sender

    def send(self, messages: list[bytes], topics: Topics | None) -> None:
        with self.sender.link.turn:  # as `using`, which costs too much for each message
            self.sender.link.require_open()
            self.topical |= topics is not None
            self.sender.send(messages, topics)

    def tick(self) -> None:
        with self.using() as sender:
            sender.tick()


class ZmqSink(Sink):
    """Sends each record as one message to a ZeroMQ socket, and waits when the reader is behind.

    Call it with a record, await its `send`, or give it to a `Pipeline`. Several threads may share it. Leaving its
    `with` block in good order completes the stream.

    Parameters
    ----------
    address : str
        `PATTERN[+bind]+ENDPOINT`, where the pattern is pub, push or ack.
    format : {"json", "msgpack"}
        The encoding of each message.
    topic : str, optional
        Goes in a frame before the record, with `{key}` replaced by the record's key. Not for ack.
    seq : bool, optional
        Whether each record gets its number within its topic, as the field `seq`. By default, only on pub.
    subscribers : int
        How many subscriptions a pub sink waits for before its first message.
    end : bool
        Whether to tell each reader that a complete stream has ended. Over ack it always does.
    linger : float
        The seconds for which closing waits for the last messages to leave.
    curve : Curve, optional
        The keys with which to encrypt the link.

    Raises
    ------
    InvalidValueError
        If an argument is wrong, or the sink is used after it has been closed.
    NetworkError
        If the socket cannot be opened, the peer has another pattern or key, or the last messages do not leave.

    Examples
    --------
    >>> from streamssm.streams import ZmqSource
    >>> with ZmqSource("pull+bind+tcp://127.0.0.1:*") as source:
    ...     with ZmqSink(source.address.replace("pull+bind", "push"), seq=True, end=True) as sink:
    ...         sink({"flow": 20.5})
    ...     list(source)
    [{'flow': 20.5, 'seq': 0}]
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
        outbox, count, topics = self._outbox, len(table.columns[0]), None
        if outbox.topic is not None:
            topics = outbox.topics(
                table.columns[table.names.index("key")] if "key" in table.names else [""] * count
            )
        numbers = (
            outbox.next_numbers(topics, count) if outbox.numbered and SEQUENCE not in table.names else []
        )
        if numbers:
            table = Table((*table.names, SEQUENCE), [*table.columns, numbers], table.text)
        try:
            outbox.send(formats.messages(table, outbox.format), topics)
        except Exception:
            if len(numbers) == 1:
                outbox.take_back(topics)
            raise

    def _serve(self, note: Note, stopping: Callable[[], bool], repeatable: bool) -> None:
        sender, self._managed = self._sender, True
        sender.link.note, sender.stopping, sender.repeatable = note, stopping, repeatable

    def _tick(self) -> None:
        self._outbox.tick()

    def _position(self) -> State | None:
        with self._turn, self._sender.link.turn:
            link = self._sender.position()
            return None if link is None else {"link": link, "seq": dict(self._outbox.numbers)}

    def _description(self) -> str:
        return (
            f"an ack link in {self._outbox.format}" if self._outbox.acknowledged else super()._description()
        )

    def _restore(self, position: State, repeats: bool) -> None:
        self._outbox.numbers = dict(position.get("seq", {}))
        with self._outbox.using() as sender:
            sender.restore(position.get("link", {}))

    def _pause(self) -> None:
        if self._outbox.acknowledged:  # the checkpoint has what is not yet acknowledged
            self._linger = 0

    def _finish(self) -> None:
        with self._outbox.using() as sender:
            sender.end(self._mark, self._outbox.topical, self._linger)

    def _settle(self) -> bool:
        with self._outbox.using() as sender:
            return sender.settle()

    def close(self) -> None:
        """Wait up to `linger` seconds for the last messages to leave, and release the socket.

        It does not mark the end of the stream. A call that waits in another thread gives up with an error.
        """
        with self._sender.link.last_turn() as is_open:
            if is_open:
                self._sender.close(self._linger)

    def __exit__(self, kind: object = None, *exception: object) -> None:
        """Leaving the block in good order completes the stream. After an error it waits only briefly."""
        with self._sender.link.last_turn() as is_open:
            if is_open and kind is None:
                self._complete()
            elif is_open:
                self._abandon()
        self.close()

    def _complete(self) -> None:
        try:
            if not self._managed:
                self._sender.end(self._mark, self._outbox.topical, self._linger)
                self._sender.settle(self._linger)
        except BaseException:
            self._abandon()
            raise
        self._sender.close(self._linger)

    def _abandon(self) -> None:
        with contextlib.suppress(OSError):
            self._sender.close(min(self._linger, 0 if self._outbox.acknowledged else 1))

    def __repr__(self) -> str:
        return f"ZmqSink({self.address!r})"


def outbox_of(sink: ZmqSink) -> Outbox:
    return sink._outbox
