"""`streamssm run` between two sockets, beside a loop that only decodes, encodes and forwards.

This process is both the feeder and the reader, and the side that is timed has a process of its own.
"""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zmq

from . import data
from .report import figure, table
from .timing import Disagreement

KEYS, MESSAGES, PINGS = 1000, 200_000, 2000
WINDOW = 2000  # messages on their way, which the sockets can hold without blocking the feeder
BARE = """
import json, sys, zmq
context = zmq.Context()
source, sink = context.socket(zmq.PULL), context.socket(zmq.PUSH)
source.connect(sys.argv[1])
sink.connect(sys.argv[2])
while True:
    sink.send(json.dumps(json.loads(source.recv())).encode())
"""


class Relay:
    """A process between a PUSH and a PULL socket. Each message that it gets is later than the one before."""

    def __init__(self, running: contextlib.ExitStack, command) -> None:
        context = zmq.Context()
        running.callback(context.destroy, 0)
        self._feeder, self._reader = context.socket(zmq.PUSH), context.socket(zmq.PULL)
        self._feeder.sndhwm = self._reader.rcvhwm = WINDOW
        self._feeder.sndtimeo = self._reader.rcvtimeo = 60_000
        ends = [socket.bind("tcp://127.0.0.1:*").addr for socket in (self._feeder, self._reader)]
        running.callback(running.enter_context(subprocess.Popen(command(*ends))).kill)
        self._rng, self._count = np.random.default_rng(5), 0
        self.throughput(10 * KEYS)

    def _messages(self, count: int) -> list[bytes]:
        times = (self._count + np.arange(count)) / KEYS
        self._count += count
        keys, places = self._rng.integers(KEYS, size=count), self._rng.normal(0, 5, (2, count))
        form = b'{"key":"%09d","time":%.3f,"x":%.2f,"y":%.2f}'
        return [form % it for it in zip(keys.tolist(), times.tolist(), *places.tolist(), strict=True)]

    def throughput(self, count: int) -> float:
        """Messages a second."""
        messages, send, receive = self._messages(count), self._feeder.send, self._reader.recv
        part, waiting, start = WINDOW // 4, 0, time.perf_counter()
        for first in range(0, count, part):
            for message in messages[first : first + part]:
                send(message)
                waiting += 1
            while waiting > (WINDOW - part if first + part < count else 0):
                last = receive()
                waiting -= 1
        seconds = time.perf_counter() - start
        _check(messages[-1], last)
        return count / seconds

    def latency(self, count: int) -> np.ndarray:
        """The median and the 99th percentile, in µs, with one message on its way at a time."""
        times = []
        for message in self._messages(count):
            start = time.perf_counter()
            self._feeder.send(message)
            reply = self._reader.recv()
            times.append(time.perf_counter() - start)
            _check(message, reply)
        return 1e6 * np.percentile(times, [50, 99])


def _check(message: bytes, reply: bytes) -> None:
    if any(json.loads(message)[name] != json.loads(reply)[name] for name in ("key", "time")):
        raise Disagreement(f"{reply!r} came for {message!r}")


def section(options) -> str:
    count, pings = options.size(MESSAGES), options.size(PINGS)
    with contextlib.ExitStack() as running:
        model = Path(running.enter_context(tempfile.TemporaryDirectory()), "tracker.toml")
        model.write_text(data.MODEL_FILE)
        run = [sys.executable, "-m", "streamssm", "run", "--model", model, "--key", "key", "--quiet"]
        ours = Relay(running, lambda source, sink: [*run, f"pull+{source}", "--to", f"push+{sink}"])
        bare = Relay(running, lambda source, sink: [sys.executable, "-c", BARE, source, sink])
        found = {ours: [], bare: []}
        for turn in range(options.rounds):
            for side in [ours, bare][:: -1 if turn % 2 else 1]:
                found[side].append([side.throughput(count), *side.latency(pings)])
    a, b = (np.array(found[side]).T for side in (ours, bare))
    measures = ["Messages a second", "Median latency, µs", "99% latency, µs"]
    lines = [
        [name, *(figure(statistics.median(it)) for it in (mine, theirs)), _spread(mine / theirs)]
        for name, mine, theirs in zip(measures, a, b, strict=True)
    ]
    return table(["", "`streamssm run`", "Bare pyzmq loop", "Ratio"], lines) + (
        f"\n\nPUSH and PULL over loopback TCP, the tracker for {KEYS:,} keys, and one JSON record a message. "
        f"Throughput is over {count:,} messages. Latency is from sending to receiving, over {pings:,} messages "
        "with one on its way at a time. The loop returns the 4 fields that it got, and `run` returns 16."
    )


def _spread(ratios: np.ndarray) -> str:
    return f"**{figure(statistics.median(ratios))}** ({figure(ratios.min())} to {figure(ratios.max())})"
