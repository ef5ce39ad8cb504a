"""Taking messages off a socket."""

import zmq

from ...._stateful import State
from .address import Address
from .curve import Keys
from .sockets import Link

Message = bytes | list[bytes]  # the list of its frames, if it has several

MOST_BYTES = 2**22  # in one batch
# Over ipc, a reader at this mark loses the tail of a stream whose writer hangs up. So there it is high.
_QUEUE, _IPC_QUEUE = 1000, 50_000

# These are empty arrays, and so no records, to a reader that does not know them.
END_MARKS = {"json": b"[\t]", "msgpack": b"\xdd\0\0\0\0"}


class Receiver:
    """SUB or PULL."""

    repeatable = False  # whether it can go back to a stored position
    urgent = False  # whether the sender is waiting for an acknowledgement
    lost = 0  # connections that were cut for a frame that was too large

    def __init__(self, address: Address, curve: Keys | None, topics: list[bytes]) -> None:
        kind = zmq.SUB if address.pattern == "sub" else zmq.PULL
        self.link = Link(address, kind, curve, {zmq.RCVHWM: _IPC_QUEUE if address.is_ipc else _QUEUE})
        self.ended = False
        self._topics, self._rounds = topics, 0
        with self.link.turn:
            for topic in topics * (kind == zmq.SUB):
                self.link.socket.subscribe(topic)

    def receive(self, most: int) -> list[Message]:
        """What is waiting, or else the first to come within a tick."""
        messages: list[Message] = []
        receive, size = self.link.socket.recv, 0
        try:
            while len(messages) < most and size < MOST_BYTES:
                frame = receive(_DONTWAIT, False)
                message = frame.bytes
                size += len(message)
                messages.append(self._all_frames(message) if frame.more else message)
        except zmq.Again:
            messages = messages or self._await_one()
        self._rounds += 1
        if not messages:
            self.lost += self.link.revive()
        elif not self._rounds % 256:
            self.link.watch()
        return messages

    def _await_one(self) -> list[Message]:
        """A message that was waited for goes on at once, since looking for a second would only delay it."""
        try:
            frame = self.link.socket.recv(0, False)
        except zmq.Again:
            return []
        return [self._all_frames(frame.bytes) if frame.more else frame.bytes]

    def _all_frames(self, first: bytes) -> list[bytes]:
        frames, more = [first], True
        while more:
            frame = self.link.socket.recv(0, False)
            frames[3:] = [frame.bytes]  # of a flood of frames, a few are enough to reject it
            more = frame.more
        return frames

    def position(self) -> State:
        return {"feed": [str(self.link.address), *self._topics]}

    def restore(self, position: State) -> bool:
        """False if the position is in another stream."""
        return position == self.position()

    def acknowledge(self) -> None:
        """All that was received is safe."""

    def release(self) -> None:
        """The whole stream is safe, and the sender may go."""


_DONTWAIT = int(zmq.DONTWAIT)
