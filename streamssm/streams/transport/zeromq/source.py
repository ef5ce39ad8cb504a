"""Records from a ZeroMQ socket."""

from collections.abc import Callable, Iterable, Iterator

from ...._arguments import show
from ...._stateful import State
from ....errors import InvalidValueError
from ...formats.json_read import MessageDecoder, gather
from ...records import SEQUENCE, TOPIC, Batch, Number, Reject
from ..base import Cursor, Source
from .ack_receiver import AckReceiver
from .address import RECEIVING, parse_address
from .curve import Curve, keys_of
from .receivers import END_MARKS, Message, Receiver
from .sockets import MAX_FRAME

_BATCH = 2048
_MAX_TOPICS = 100_000  # whose sequence numbers are followed
_ENDS = tuple(END_MARKS.values())


class FeedCursor(Cursor):
    """How many messages have come, and the sequence number that is `expected` next in each topic."""

    def __init__(self, source: Source, receiver: Receiver, with_topic: bool) -> None:
        self._source, self._receiver, self.with_topic = source, receiver, with_topic
        self.count, self.expected, self.queued = 0, dict[bytes | None, int](), not receiver.repeatable

    def position(self) -> State:
        link = self._receiver.position()
        return {"link": link, "count": self.count, "gaps": self._source.gaps, "seq": self.expected}

    def restore(self, position: State) -> bool:
        if "link" not in position:
            return False
        self.count, self._source.gaps = int(position["count"]), int(position["gaps"])
        self.expected = dict(position["seq"])
        return self._receiver.restore(position["link"])

    def acknowledge(self) -> None:
        self._while_open(self._receiver.acknowledge)

    def release(self) -> None:
        self._while_open(self._receiver.release)

    def _while_open(self, tell: Callable[[], None]) -> None:
        with self._receiver.link.turn:
            if not self._receiver.link.socket.closed:
                tell()


class ZmqSource(Source):
    """The records of the JSON or MessagePack messages that arrive at a ZeroMQ socket.

    Read it with `for` or `async for`, or give it to a `Pipeline`. Several threads may share it, and each record
    then goes to one of them.

    Parameters
    ----------
    address : str
        `PATTERN[+bind]+ENDPOINT`, where the pattern is sub, pull or ack.
    topics : str or iterable of str
        A sub source takes the messages whose topic begins with any of these.
    with_topic : bool
        Whether each record gets its topic, as the field `_topic`.
    follow : bool
        Whether to go on when a sender marks the end of its stream.
    curve : Curve, optional
        The keys with which to encrypt the link.

    Attributes
    ----------
    rejected : int
        How many messages could not be read, while it was iterated over.
    gaps : int
        How many records are missing from the run of their `seq` fields.

    Raises
    ------
    InvalidValueError
        If an argument is wrong, or the source is read after it has been closed.
    NetworkError
        If the socket cannot be opened, or the peer that it connects to has another pattern or key.

    Examples
    --------
    >>> from streamssm.streams import ZmqSink
    >>> with ZmqSource("pull+bind+tcp://127.0.0.1:*") as source:
    ...     with ZmqSink(source.address.replace("pull+bind", "push"), end=True) as sink:
    ...         sink({"seq": 0, "flow": 20.5})
    ...         sink({"seq": 3, "flow": 21.0})
    ...     [record["flow"] for record in source], source.gaps
    ([20.5, 21.0], 2)
    """

    _unit = "message"
    _trusted = False

    def __init__(
        self,
        address: str,
        *,
        topics: str | Iterable[str] = "",
        with_topic: bool = False,
        follow: bool = False,
        curve: Curve | None = None,
    ) -> None:
        place = parse_address(address, RECEIVING)
        prefixes = list(topics) if isinstance(topics, Iterable) and not isinstance(topics, str) else [topics]
        if not prefixes or not all(isinstance(it, str) for it in prefixes):
            raise InvalidValueError(f"topics must be one text or several, got {show(topics)}")
        if any(prefixes) and place.pattern != "sub":
            raise InvalidValueError(f"only a sub source can choose topics, and this is {address}")
        self._receiver = (
            AckReceiver(place, keys_of(curve))
            if place.pattern == "ack"
            else Receiver(place, keys_of(curve), [it.encode(errors="surrogateescape") for it in prefixes])
        )
        self._receiver.link.note = lambda text: self._note(text)
        self._cursor: FeedCursor = FeedCursor(self, self._receiver, with_topic)
        self.name, self._repeatable, self._follow = self.address, self._receiver.repeatable, follow

    @property
    def address(self) -> str:
        """With the port that was chosen, if it was given as `*`."""
        return str(self._receiver.link.address)

    def close(self) -> None:
        """Release the socket, with what is queued in it. A loop that waits in another thread ends with an error."""
        with self._receiver.link.last_turn():
            pass

    def _batches(self, number: Number) -> Iterator[Batch]:
        receiver, decode = self._receiver, MessageDecoder(number, arrays=not self._repeatable)
        while not receiver.ended:
            with receiver.link.turn:
                receiver.link.require_open()
                batch = self._receive(decode)
            yield batch
            if self._repeatable and not self._cursor.checkpointed:
                self._cursor.acknowledge()

    def _receive(self, decode: MessageDecoder) -> Batch:
        receiver, cursor = self._receiver, self._cursor
        messages = receiver.receive(min(_BATCH, cursor.wanted))
        lines = range(cursor.count + 1, cursor.count + 1 + len(messages))
        cursor.count, cursor.urgent = cursor.count + len(messages), receiver.urgent
        records = decode.flat(messages)
        topics: dict[int, bytes] = {}
        if records is not None:
            batch = Batch(records, lines, messages)
        else:
            batch, topics = self._unwrap(zip(lines, messages, strict=True), decode)
        if receiver.lost:
            cursor.count, receiver.lost = cursor.count + 1, 0
            cause = f"it broke the connection, as a frame of over {MAX_FRAME // 2**20} MiB does"
            batch.rejects.append(Reject(cursor.count, cause, ""))
        self._inspect(batch, topics)
        return batch

    def _unwrap(
        self, numbered: Iterable[tuple[int, Message]], decode: MessageDecoder
    ) -> tuple[Batch, dict[int, bytes]]:
        """The records, and the topic of each message that has one."""
        payloads, topics, rejects = [], {}, []
        for number, message in numbered:
            if isinstance(message, list):
                if len(message) > 2:
                    rejects.append(
                        Reject(number, "it has more frames than a topic and a payload", message[-1])
                    )
                    continue
                topics[number], message = message
            if message in _ENDS and not self._repeatable:
                self._receiver.ended = not self._follow
            else:
                payloads.append((number, message))
        batch = gather(payloads, decode)
        batch.rejects = sorted(batch.rejects + rejects, key=lambda it: it.line)
        return batch, topics

    def _inspect(self, batch: Batch, topics: dict[int, bytes]) -> None:
        """Follow the sequence numbers, and add the topics."""
        expected = self._cursor.expected
        for line, record in zip(batch.lines, batch.records, strict=True):
            if self._cursor.with_topic and (topic := topics.get(line)) is not None:
                record[TOPIC] = topic.decode(errors="backslashreplace")
            if SEQUENCE in record and type(number := record[SEQUENCE]) is int:
                topic = topics.get(line)
                due = expected.get(topic, number)
                self.gaps += max(0, number - due)
                # Zero is a sender that has started again. Any other step back is a repeat or another sender.
                if (number >= due or number == 0) and (len(expected) < _MAX_TOPICS or topic in expected):
                    expected[topic] = number + 1

    def __repr__(self) -> str:
        return f"ZmqSource({self.address!r})"
