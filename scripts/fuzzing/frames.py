"""Both ends of an ack link, given any frames by a peer in the same process."""

import contextlib
import itertools
import zlib

import msgspec
import zmq

from streamssm.errors import InvalidValueError
from streamssm.streams.transport.zeromq.ack_receiver import AckReceiver
from streamssm.streams.transport.zeromq.ack_sender import AckSender
from streamssm.streams.transport.zeromq.address import Address

_RECORDS = [b'{"n":%d}' % number for number in range(6)]
_CHECKS = list(itertools.accumulate(_RECORDS, lambda check, record: zlib.crc32(record, check), initial=0))
_PLACE = Address("ack", True, "inproc://fuzz")


def seeds(target: str) -> list[bytes]:
    """A line is a message, with a tab between its frames."""
    asked = [
        msgspec.json.encode({"ack": 1, "next": n, "check": _CHECKS[n], "done": n // 2, flag: True})
        for n, flag in ((0, "rewind"), (2, "idle"), (2, "rewind"), (6, "end"))
    ]
    return [
        b"\n".join(asked),
        b'{}\ta\tb\n{"first":1,"full":true}\tb\tc\n{"first":9}\tx\n{"first":3,"end":true}',
    ]


def ack(data: bytes) -> None:
    messages = [line.split(b"\t") for line in data.split(b"\n")[:50]]
    _try_sender(messages, repeatable=len(data) % 2 == 0)
    _try_receiver(messages)


@contextlib.contextmanager
def _peer(end: AckSender | AckReceiver, kind: int):
    with end.link.last_turn(), end.link.socket.context.socket(kind) as peer:
        peer.linger = 0
        peer.connect(_PLACE.endpoint)
        with contextlib.suppress(InvalidValueError):
            yield peer


def _try_sender(messages: list[list[bytes]], repeatable: bool) -> None:
    """Whatever it is asked, each record that it sends has its own number."""
    sender = AckSender(_PLACE, None)
    with _peer(sender, zmq.DEALER) as peer:
        sender.repeatable = repeatable
        peer.send_json({"ack": 1, "next": 0, "check": 0, "done": 0, "rewind": True})
        sender.send(list(_RECORDS), None)
        for frames in messages:
            peer.send_multipart(frames)
            sender.link.socket.poll(0)
            sender.tick()
            while peer.poll(0):
                head, *records = peer.recv_multipart()
                first = msgspec.json.decode(head).get("first", 0)
                assert records == _RECORDS[first : first + len(records)]


def _try_receiver(messages: list[list[bytes]]) -> None:
    """Whatever it is sent, its position is that of the records that it has passed on."""
    receiver, taken = AckReceiver(_PLACE, None), []
    with _peer(receiver, zmq.DEALER) as peer:
        for frames in messages:
            peer.send_multipart(frames)
            # A header that it passes over would leave it waiting, and this one ends the wait.
            peer.send(b"{}")
            while not receiver.ended and receiver.link.socket.poll(0):
                taken += receiver.take(3)
            position = receiver.position()
            assert (position["next"], position["check"]) == (len(taken), zlib.crc32(b"".join(taken)))
