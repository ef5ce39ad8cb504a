"""One ZeroMQ socket, opened safely and closed without losing what was sent."""

import contextlib
import os
import socket
import stat
import struct
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import zmq

from ....errors import InvalidValueError, NetworkError
from ..base import TICK
from .address import Address
from .curve import Keys

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

MAX_FRAME = 2**26  # ZeroMQ drops the connection that sends more, with all that is queued behind it
_WHY_REFUSED = "for a key that is not allowed, or because the two ends differ in encryption or pattern"
_WATCHED = (
    zmq.EVENT_ACCEPTED
    | zmq.EVENT_CONNECTED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)


class _Guests:
    def __init__(self, keys: frozenset[bytes]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class Link:
    """`address` has the port that was chosen, if it was left open."""

    def __init__(self, address: Address, kind: int, curve: Keys | None, options: dict[int, int]) -> None:
        _check(address, curve)
        self.address = address
        self.note: Callable[[str], object] = lambda text: None
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._authenticator: ThreadAuthenticator | None = None
        self._connections: set[int] = set()
        self._dropped_at: float | None = None
        self._greeted = self._refused = False
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        self._monitor = self.socket.get_monitor_socket(_WATCHED)
        tick = int(1000 * TICK)
        usual: dict[int, int] = {
            zmq.LINGER: 0,
            zmq.MAXMSGSIZE: MAX_FRAME,
            zmq.RCVTIMEO: tick,
            zmq.SNDTIMEO: tick,
        }
        # ZeroMQ's own heartbeats lose messages when the receiver stalls, and those of TCP do not.
        usual |= {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 30, zmq.IPV6: "[" in address.endpoint}
        try:
            for option, value in (usual | options).items():
                self.socket.set(option, int(value))
            if curve is not None:
                self._encrypt(curve)
            (self.socket.bind if address.binds else self.socket.connect)(address.endpoint)
        except (zmq.ZMQError, ValueError) as error:
            self.close()
            verb, cause = "listen on" if address.binds else "connect to", str(error).partition(" (addr=")[0]
            raise NetworkError(f"cannot {verb} {address.endpoint}: {cause}") from None
        if address.binds:
            self.address = address._replace(endpoint=self.socket.get_string(zmq.LAST_ENDPOINT))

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

    def watch(self) -> None:
        """Take in what has happened to the connections. It must be called now and then, or the news piles up."""
        self._read_news()
        if (
            self._refused and not self.address.binds
        ):  # ZeroMQ has dropped what was queued, and will not try again
            raise NetworkError(f"{self.address}: the connection was refused, {_WHY_REFUSED}")

    def _read_news(self) -> None:
        while self._monitor.poll(0):
            event, value = struct.unpack("=HI", self._monitor.recv_multipart()[0])
            if event in (zmq.EVENT_ACCEPTED, zmq.EVENT_CONNECTED):
                self._connections.add(value)
            elif event == zmq.EVENT_DISCONNECTED:
                self._connections.discard(value)
                self._dropped_at = None if self.address.binds else time.monotonic()
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._dropped_at = None
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._greeted = True
            elif not self._refused:
                self._refused = True
                if self.address.binds:
                    self.note(f"{self.address}: a connection was refused, {_WHY_REFUSED}")

    def revive(self) -> bool:
        """Connect again if ZeroMQ has given up, as it does after a frame that is too large."""
        self.watch()
        if self._dropped_at is None or time.monotonic() - self._dropped_at < TICK:
            return False
        self._dropped_at = None
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self.address.endpoint)
        self.socket.connect(self.address.endpoint)
        return True

    def close(self, patient: Callable[[], bool] | None = None) -> bool:
        """Wait for as long as `patient` for what was sent to leave, and return whether it has."""
        if self.socket.closed:
            return True
        try:
            greeted = patient is None or self._await_greeting(patient)
        except BaseException:
            self._shut(None)
            raise
        return self._shut(patient if greeted else None) and greeted

    def _await_greeting(self, patient: Callable[[], bool]) -> bool:
        """If the peer refused us after the socket was closed, the messages would seem to have left."""
        self.watch()
        while not self._greeted and not self.address.binds:
            if not patient():
                return False
            self._monitor.poll(int(1000 * TICK))
            self.watch()
        return True

    def _shut(self, patient: Callable[[], bool] | None) -> bool:
        held = self._hold_connections() if patient else []
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(-1 if patient else 0)
        if self._authenticator is not None:
            self._authenticator.stop()
        ending = threading.Thread(target=self._context.term, daemon=True)
        ending.start()
        try:
            while ending.is_alive() or any(map(_unread, held)):
                ending.join(TICK) if ending.is_alive() else time.sleep(0.005)
                if patient and not patient():
                    return False
            return True
        finally:
            for descriptor in held:
                os.close(descriptor)

    def _hold_connections(self) -> list[int]:
        """A reader that is behind loses the tail of an ipc stream when the writer hangs up, so we hang up last."""
        held = []
        for descriptor in self._connections if self.address.is_ipc and sys.platform == "linux" else ():
            with contextlib.suppress(OSError):
                held.append(os.dup(descriptor))
        return held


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
