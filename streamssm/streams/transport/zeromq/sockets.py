"""One ZeroMQ socket: opened safely, looked after while nobody calls, and closed without losing what was sent."""

import contextlib
import functools
import os
import socket
import stat
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import zmq

from ....errors import InvalidValueError, NetworkError
from ..base import TICK, Note
from .address import Address
from .connections import Connections
from .curve import Keys

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

MAX_FRAME = 2**26  # ZeroMQ drops the connection that sends more, with all that is queued behind it
# ZeroMQ's own heartbeats lose messages when the receiver stalls, and those of TCP do not.
KEEPALIVE_IDLE, KEEPALIVE_INTERVAL, KEEPALIVE_PROBES = 30, 10, 3  # seconds, seconds, and a count
TICK_MS = int(1000 * TICK)
_PARTING = 1.0  # seconds that the messages of a socket have to leave, if it is dropped without being closed


class _Guests:
    def __init__(self, keys: frozenset[bytes]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class Link:
    """`address` has the port that was chosen, if it was left open.

    ZeroMQ aborts the process if two threads use a socket at once, so whoever uses it holds `turn`. While nobody
    does, a caretaker thread takes it once a tick, to clear up after peers that have left and to do the `chore`.
    """

    def __init__(self, address: Address, kind: int, curve: Keys | None, options: dict[int, int]) -> None:
        _check(address, curve)
        self.address, self.turn = address, threading.RLock()
        self.note: Note = lambda text: None
        self.chore: Callable[[], object] | None = None
        self.is_closing = False  # whether a call that waits for a peer must give up its turn
        self._closer, self._abandoned = threading.RLock(), False
        self._authenticator: ThreadAuthenticator | None = None
        usual: dict[int, int] = {
            zmq.LINGER: 0,
            zmq.MAXMSGSIZE: MAX_FRAME,
            zmq.RCVTIMEO: TICK_MS,
            zmq.SNDTIMEO: TICK_MS,
            zmq.IPV6: "[" in address.endpoint,
            zmq.TCP_KEEPALIVE: 1,
            zmq.TCP_KEEPALIVE_IDLE: KEEPALIVE_IDLE,
            zmq.TCP_KEEPALIVE_INTVL: KEEPALIVE_INTERVAL,
            zmq.TCP_KEEPALIVE_CNT: KEEPALIVE_PROBES,
        }
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            self.socket: zmq.Socket[bytes] = self._context.socket(kind)
            self.connections = Connections(self.socket, address, curve is not None)
            for option, value in (usual | options).items():
                self.socket.set(option, int(value))
            if curve is not None:
                self._encrypt(curve)
            (self.socket.bind if address.binds else self.socket.connect)(address.endpoint)
        except (zmq.ZMQError, ValueError) as error:
            if self._authenticator is not None:
                self._authenticator.stop()
            self._context.destroy(0)
            verb, cause = "listen on" if address.binds else "connect to", str(error).partition(" (addr=")[0]
            raise NetworkError(f"cannot {verb} {address.endpoint}: {cause}") from None
        if address.binds:
            self.address = address._replace(endpoint=self.socket.get_string(zmq.LAST_ENDPOINT))
            self.connections.address = self.address
        # The caretaker holds these, since the garbage collector would wait for ever on a context with open sockets.
        self._release = functools.partial(
            _release, self.socket, self.connections.monitor, self._authenticator
        )
        arguments = weakref.ref(self), self.socket, self._release
        threading.Thread(target=_take_care, args=arguments, name="streamssm caretaker", daemon=True).start()

    def _encrypt(self, curve: Keys) -> None:
        self.socket.set(zmq.CURVE_SECRETKEY, curve.secret)
        self.socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(curve.secret))
        if not self.address.binds:
            self.socket.set(zmq.CURVE_SERVERKEY, curve.server or b"")
            return
        from zmq.auth.thread import ThreadAuthenticator

        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.configure_curve_callback("streamssm", _Guests(curve.allowed))
        self._authenticator.start()
        # Without these two, the socket would admit anyone if the authenticator were gone.
        self.socket.set(zmq.ZAP_DOMAIN, b"streamssm")
        self.socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
        self.socket.set(zmq.CURVE_SERVER, 1)

    def tidy(self) -> None:
        """The caretaker's round."""
        if not self.turn.acquire(blocking=False):
            return
        try:
            if self._abandoned and not self.socket.closed:
                self._release(_PARTING)
            if self.socket.closed:
                return
            self.connections.update()
            self.socket.get(
                zmq.EVENTS
            )  # only within a call does ZeroMQ free the queues of a peer that has left
            if self.chore is not None:
                self.chore()
        except (InvalidValueError, NetworkError):
            self.chore = None  # the next call meets the same fault, and reports it
        finally:
            self.turn.release()

    def require_open(self) -> None:
        if self.is_closing or self.socket.closed:
            raise InvalidValueError(f"{self.address} has been closed")

    def report(self) -> None:
        """Tell the caller what is known of the peers."""
        while self.connections.remarks:
            self.note(self.connections.remarks.popleft())
        if self.connections.refusal is not None:
            raise NetworkError(f"{self.address}: the connection was refused: {self.connections.refusal}")

    def watch(self) -> None:
        """A caller that keeps the turn for long must call this now and then, in the caretaker's place."""
        self.connections.update()
        self.report()

    def revive(self) -> bool:
        """As `watch`, and connect again if ZeroMQ has given up."""
        self.watch()
        if not self.connections.was_cut():
            return False
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self.address.endpoint)
        self.socket.connect(self.address.endpoint)
        return True

    def await_news(self) -> None:
        """For at most a tick."""
        self.connections.monitor.poll(TICK_MS)
        self.revive()

    def is_congested(self) -> bool:
        """Whether the system has no room to send on some connection, so that messages wait in ZeroMQ's queue."""
        polled = [(descriptor, zmq.POLLOUT) for descriptor in self.connections.open]
        return bool(polled) and len(zmq.zmq_poll(polled, 0)) < len(polled)

    @contextlib.contextmanager
    def last_turn(self) -> Iterator[bool]:
        """Take the turn from whoever is waiting for a peer. It gives whether the socket is ours to close."""
        if self.turn._is_owned():  # type: ignore[attr-defined]
            # This is a signal handler in the middle of a call, so the caretaker closes it after that call.
            self.is_closing = self._abandoned = True
            yield False
            return
        with self._closer:
            self.is_closing = True
            with self.turn:
                self.is_closing = False
                try:
                    yield not self.socket.closed
                finally:
                    self.close()

    def close(self, patient: Callable[[], bool] | None = None, linger: float = 0) -> bool:
        """Wait while `patient`, which ends within `linger` seconds, and return whether what was sent has left."""
        if self.socket.closed:
            return True
        if patient is None:
            self._release(0).join()
            return True
        # If the peer refused us after the socket was closed, the messages would seem to have left.
        self.watch()
        while not self.connections.handshakes and not self.address.binds:
            if not patient():
                return False
            self.await_news()
        held = self._hold_connections()
        try:
            ending = self._release(linger + _PARTING)
            while ending.is_alive() or any(map(_unread, held)):
                ending.join(TICK) if ending.is_alive() else time.sleep(0.005)
                if not patient():
                    return False
            return True
        finally:
            for descriptor in held:
                os.close(descriptor)

    def _hold_connections(self) -> list[int]:
        """A reader that is behind loses the tail of an ipc stream when the writer hangs up, so we hang up last."""
        held = []
        for descriptor in self.connections.open if self.address.is_ipc and sys.platform == "linux" else ():
            with contextlib.suppress(OSError):
                held.append(os.dup(descriptor))
        return held


def _take_care(
    reference: weakref.ref[Link], main: zmq.Socket[bytes], release: Callable[[float], object]
) -> None:
    while not main.closed:
        link = reference()
        if link is not None:
            link.tidy()
            del link
            time.sleep(TICK)
        elif not main.closed:
            release(_PARTING)


def _release(
    main: zmq.Socket[bytes],
    monitor: zmq.Socket[bytes],
    authenticator: "ThreadAuthenticator | None",
    linger: float,
) -> threading.Thread:
    """The thread ends when the queued messages have left, or after `linger` seconds."""
    main.disable_monitor()
    monitor.close(0)
    main.close(int(min(1000 * linger, 2**31 - 1)))
    if authenticator is not None:
        authenticator.stop()
    ending = threading.Thread(target=main.context.term, daemon=True)
    ending.start()
    return ending


def _unread(descriptor: int) -> bool:
    import fcntl
    import termios

    try:
        return any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))
    except OSError:
        return False


def _check(address: Address, curve: Keys | None) -> None:
    if curve is not None and address.binds and not curve.allowed:
        raise InvalidValueError(f"{address} binds, so its encryption needs the keys to allow (--allow)")
    if curve is not None and not address.binds and not curve.server:
        raise InvalidValueError(
            f"{address} connects, so its encryption needs the server's key (--server-key)"
        )
    if curve is None and address.binds and not address.is_local:
        warnings.warn(
            f"{address} is open to other machines with no encryption; see --secret-key", stacklevel=2
        )
    if address.binds and address.is_ipc:
        _check_place(address.endpoint.removeprefix("ipc://"))


def _check_place(path: str) -> None:
    """To bind, ZeroMQ deletes whatever has the name."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise InvalidValueError(f"cannot listen on ipc://{path}: there is a file of that name")
    with socket.socket(socket.AF_UNIX) as probe:
        if not probe.connect_ex(path):
            raise NetworkError(f"cannot listen on ipc://{path}: Address already in use")
