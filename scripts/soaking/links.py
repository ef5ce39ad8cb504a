"""How one link bears a slow network, subscribers that come and go, and a peer that dies without a word."""

import contextlib
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import zmq

from streamssm.streams import ZmqSink, ZmqSource

from .proxy import HOST, Proxy, play_dead, port_of

ANY_PORT = f"tcp://{HOST}:*"
SLOW = 500_000  # bytes a second, which is 4 Mbit/s
DEAD_AFTER = 60  # seconds, as the manual says


def resident_mb(pid: int) -> float:
    """0 for a process that has ended."""
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20
    except OSError:
        return 0


def greet(peer: socket.socket, kind: bytes) -> None:
    """Complete ZeroMQ's handshake as a socket of this kind. A real one costs ten times as much to make."""
    ready = b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4) + kind
    peer.sendall((b"\xff" + bytes(8) + b"\x7f\x03\0NULL").ljust(64, b"\0"))
    with peer.makefile("rb", 0) as incoming:
        heard = b""
        while len(heard) < 66 or len(heard) < 66 + heard[65]:
            heard += incoming.read(1 if len(heard) >= 66 else 66 - len(heard)) or _hung_up()
    peer.sendall(b"\x04" + len(ready).to_bytes(1) + ready)


def _hung_up() -> bytes:
    raise ConnectionError("the peer hung up during the handshake")


def pass_by(address: str, count: int, kind: bytes = b"SUB") -> None:
    """So many peers connect and leave, one after the other. Each subscriber has a topic of its own."""
    for number in range(count):
        with socket.create_connection((HOST, port_of(address)), 10) as peer:
            greet(peer, kind)
            if kind == b"SUB":
                peer.sendall(b"\0\x09\x01%08d" % number)


def _rate(sending: str, receiving: str, count: int) -> tuple[float, int]:
    """Records a second, and the bytes on the link."""
    with (
        ZmqSource(f"{receiving}+bind+{ANY_PORT}") as source,
        Proxy(port_of(source.address), SLOW, 0.02) as proxy,
    ):

        def send() -> None:
            with ZmqSink(f"{sending}+{proxy.endpoint}", end=True, linger=600) as sink:
                for time_ in range(count):
                    sink({"key": "pump", "time": time_, **dict.fromkeys("abcdef", time_ + 0.123456789012345)})

        threading.Thread(target=send, daemon=True).start()
        began = time.monotonic()
        arrivals = [time.monotonic() for _ in source]
        return len(arrivals) / (arrivals[-1] - began), proxy.moved


def slow_link(count: int) -> bool:
    (push, least), (ack, moved) = _rate("push", "pull", count), _rate("ack", "ack", count)
    print(
        f"at 4 Mbit/s with a round trip of 40 ms: push {push:,.0f} records a second, ack {ack:,.0f} "
        f"({ack / push:.0%}), with {moved / least:.2f} times the bytes"
    )
    return ack >= 0.8 * push


def passing_subscribers(count: int) -> bool:
    """The publisher is not called while they pass, which is the harder case."""
    with ZmqSink(f"pub+bind+{ANY_PORT}") as sink, zmq.Context() as context, context.socket(zmq.SUB) as steady:
        steady.linger = 0
        steady.subscribe(b"")
        steady.connect(sink.address.rpartition("+")[2])
        received, memory = 0, []
        for part in range(10):
            sink({"part": part})
            received += bool(steady.poll(5000)) and steady.recv_json()["part"] == part
            pass_by(sink.address, count // 10)
            memory.append(resident_mb(os.getpid()))
        sink({"part": 10})
        received += bool(steady.poll(5000)) and steady.recv_json()["part"] == 10
    early, late = max(memory[:5]), max(memory[5:])
    print(
        f"{count:,} passing subscribers: the steady one got {received} of 11 records; "
        f"peak MB {early:.0f} then {late:.0f}"
    )
    return received == 11 and late - early <= 16


def time_to_notice(pattern: str, kind: bytes, patience: float) -> float:
    """The seconds from its peer's death until a source connects again."""
    with (
        socket.create_server((HOST, 0)) as server,
        ZmqSource(f"{pattern}+tcp://{HOST}:{server.getsockname()[1]}") as source,
        server.accept()[0] as peer,
    ):

        def read() -> None:
            with contextlib.suppress(ValueError):
                list(source)

        threading.Thread(target=read, daemon=True).start()
        greet(peer, kind)
        time.sleep(0.3)
        play_dead(peer)
        began = time.monotonic()
        server.settimeout(patience)
        with contextlib.suppress(TimeoutError):
            server.accept()[0].close()
        return time.monotonic() - began


def dead_peers() -> bool:
    peers = {"pull": b"PUSH", "sub": b"PUB", "ack": b"ROUTER"}
    with ThreadPoolExecutor(len(peers)) as pool:
        times = list(pool.map(time_to_notice, peers, peers.values(), [2 * DEAD_AFTER] * len(peers)))
    print(
        "a dead peer is noticed after:",
        ", ".join(f"{a} {b:.0f} s" for a, b in zip(peers, times, strict=True)),
    )
    return max(times) < 1.1 * DEAD_AFTER
