"""A bad network on loopback: a TCP proxy that throttles, delays, stalls and cuts."""

import contextlib
import ctypes
import math
import queue
import socket
import struct
import threading
import time
from collections.abc import Callable
from typing import Self

HOST = "127.0.0.1"
_CHUNK, _BUFFERED = 8192, 32  # bytes in one read, and reads that may wait in each direction
_ATTACH_FILTER = 26  # Linux's SO_ATTACH_FILTER


class Proxy:
    """Passes connections on to the port `target`. Its `rate` and `delay` may be changed while it runs.

    `rate` is in bytes a second, and `delay` in seconds, in each direction. `moved` counts the bytes of both.
    """

    def __init__(
        self, target: int, rate: float = math.inf, delay: float = 0, listener: socket.socket | None = None
    ) -> None:
        self.rate, self.delay, self.moved = rate, delay, 0
        self._target, self._listener = target, listener or socket.create_server((HOST, 0))
        self.endpoint = f"tcp://{HOST}:{self._listener.getsockname()[1]}"
        self._sockets: set[socket.socket] = set()
        self._resume_at = 0.0
        _start(self._accept)

    def stall(self, seconds: float) -> None:
        """Nothing passes for this long, and nothing is lost. A stall of 0 ends the one before."""
        self._resume_at = time.monotonic() + seconds

    def cut(self) -> None:
        """End every connection, with what is on its way."""
        _hang_up(*self._sockets)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        _hang_up(self._listener)
        self._listener.close()
        self.stall(0)
        self.cut()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                _start(self._relay, self._listener.accept()[0])

    def _relay(self, near: socket.socket) -> None:
        """Like a tunnel, it hangs up on the client if the target is not there."""
        with near, contextlib.suppress(OSError), socket.create_connection((HOST, self._target)) as far:
            self._sockets |= {near, far}
            threads = []
            for origin, destination in ((near, far), (far, near)):
                destination.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                chunks = queue.Queue(_BUFFERED)
                threads += [
                    _start(self._read, origin, chunks),
                    _start(self._write, chunks, origin, destination),
                ]
            for thread in threads:
                thread.join()
            self._sockets -= {near, far}

    def _read(self, origin: socket.socket, chunks: queue.Queue) -> None:
        with contextlib.suppress(OSError):
            while chunk := origin.recv(_CHUNK):
                chunks.put((time.monotonic() + self.delay, chunk))
        chunks.put(None)

    def _write(self, chunks: queue.Queue, origin: socket.socket, destination: socket.socket) -> None:
        free_at, broken = 0.0, False
        for due, chunk in iter(chunks.get, None):
            if broken:
                continue
            free_at = max(free_at, due, time.monotonic() - 0.05) + len(chunk) / self.rate
            while (wait := max(free_at, self._resume_at) - time.monotonic()) > 0:
                time.sleep(min(wait, 0.05))
            try:
                destination.sendall(chunk)
                self.moved += len(chunk)
            except OSError:
                broken = True
                _hang_up(origin)
        _hang_up(destination)


def play_dead(peer: socket.socket) -> None:
    """From now on this socket of ours ignores every packet, as a machine that has lost power does. Linux only."""
    drop_all = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))
    peer.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(drop_all)))


def port_of(address: str) -> int:
    return int(address.rpartition(":")[2])


def _start(function: Callable[..., object], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _hang_up(*sockets: socket.socket) -> None:
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
