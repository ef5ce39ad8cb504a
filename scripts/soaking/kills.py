"""Kill `replay`, `run` and `record` at random moments, and compare what comes out with an uninterrupted run.

Each command is forked from this process, which has imported everything, so that a restart costs milliseconds.
This process therefore has no thread and no ZeroMQ socket, and the proxies run in a fork of their own.
"""

import contextlib
import importlib
import math
import os
import random
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from streamssm.cli import main as streamssm

from .links import resident_mb
from .proxy import HOST, Proxy

MODEL = ["--model", "constant_velocity", "--process-var", "0.5,0.5", "--measurement-var", "4,4"]
OPTIONS = [*MODEL, "--key", "key", "--time", "time", "--lag", "5", "--learn", "--reorder", "2", "--quiet"]
OFTEN = ["--checkpoint-every", "0.02"]
KEYS = 20
KILLED_SHARE = 0.6  # of the stream; over the rest, the processes live long enough to show whether they grow
PATIENCE = 120  # seconds from one kill to the next
MOST_GROWTH = 8  # MB
# The proxies take these in turn, at random: bytes a second, and seconds.
RATES, DELAYS, STALLS = (250e3, 500e3, 1e6, 2e6), (0, 0.002, 0.02, 0.1), (0.1, 0.5, 1.5, 3)


class Restarted:
    """A forked process that is started again whenever it is killed."""

    def __init__(self, name: str, work: Callable[[], int]) -> None:
        self.name, self._work, self.kills = name, work, 0
        self._start()

    def _start(self) -> None:
        sys.stdout.flush()
        self._status, self.pid = None, os.fork()
        if self.pid == 0:
            status = 1
            try:
                os.dup2(os.open("log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
                status = self._work()
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(status)

    def kill(self) -> None:
        self.close()
        if self._status == -signal.SIGKILL:
            self.kills += 1
            self._start()

    def running(self) -> bool:
        """Exits if it has failed, since the others would wait for it for ever."""
        self._reap(os.WNOHANG)
        if self._status:
            fail(f"{self.name} failed with status {self._status}")
        return self._status is None

    def close(self) -> None:
        if self._status is None:
            os.kill(self.pid, signal.SIGKILL)
            self._reap(0)

    def _reap(self, flags: int) -> None:
        if self._status is None and (found := os.waitpid(self.pid, flags))[0]:
            self._status = os.waitstatus_to_exitcode(found[1])


def fail(why: str) -> None:
    sys.exit(f"{why}:\n{Path('log').read_text()[-2000:]}")


def command(*arguments: str) -> Restarted:
    return Restarted(arguments[0], lambda: streamssm(arguments))


def misbehave(routes: list[tuple[socket.socket, int]], rng: random.Random) -> int:
    """About once a second, one of the proxies changes its speed, stalls or cuts. Each is logged in `faults`."""
    proxies, parent = [Proxy(target, RATES[-1], 0, listener) for listener, target in routes], os.getppid()
    with open("faults", "a", buffering=1) as log:
        while os.getppid() == parent:
            time.sleep(rng.expovariate(1))
            proxy, fault = rng.choice(proxies), rng.choices(["throttle", "stall", "cut"], [2, 1, 2])[0]
            if fault == "throttle":
                proxy.rate, proxy.delay = rng.choice(RATES), rng.choice(DELAYS)
            elif fault == "stall":
                proxy.stall(seconds := rng.choice(STALLS))
                time.sleep(seconds)  # a run of stalls could outlast a receiver's farewell
            else:
                proxy.cut()
            print(fault, file=log)
    return 0


def await_length(commands: list[Restarted], output: Path, length: float) -> bool:
    """False if they have all finished."""
    deadline = time.monotonic() + PATIENCE
    while sum(each.running() for each in commands):  # `any` would not check them all
        if output.exists() and output.stat().st_size >= length:
            return True
        if time.monotonic() > deadline:
            fail(f"stuck for {PATIENCE} s")
        time.sleep(0.004)
    return False


def harass(commands: list[Restarted], output: Path, size: float, kills: int, rng: random.Random) -> None:
    """Each kill comes a moment after the output has reached a random length, or else during a start."""
    victims = [commands[number % len(commands)] for number in range(kills)]
    rng.shuffle(victims)
    for victim, length in zip(victims, sorted(rng.uniform(0, size) for _ in victims), strict=True):
        await_length(commands, output, length)
        time.sleep(rng.uniform(0, rng.choice([0.005, 0.05, 0.3])))
        victim.kill()


def stays_flat(commands: list[Restarted], output: Path, size: int) -> bool:
    """With no more kills, compare each one's peak memory in the two halves of what is left of the stream."""
    start = max(KILLED_SHARE * size, output.stat().st_size if output.exists() else 0)
    samples = {each.name: [] for each in commands}
    for step in range(40):
        await_length(commands, output, start + (size - start) * step / 40)
        for each in commands:
            if each.running() and (used := resident_mb(each.pid)):
                samples[each.name].append(used)
    peaks = {
        name: (max(it[: len(it) // 2]), max(it[len(it) // 2 :])) for name, it in samples.items() if it[1:]
    }
    print("  peak MB:", ", ".join(f"{name} {a:.0f} then {b:.0f}" for name, (a, b) in peaks.items()))
    return all(late - early <= MOST_GROWTH for early, late in peaks.values())


def is_same(title: str, commands: list[Restarted], output: Path) -> bool:
    await_length(commands, output, math.inf)
    found, expected = output.read_bytes(), Path("expected.jsonl").read_bytes()
    ours, theirs = found.splitlines(), expected.splitlines()
    print(
        f"{title}: {sum(it.kills for it in commands):,} kills "
        f"({', '.join(f'{it.name} {it.kills}' for it in commands)}), {len(ours):,} results, "
        f"{len(set(theirs) - set(ours))} lost, {len(ours) - len(set(ours))} repeated, "
        f"{'identical' if found == expected else 'DIFFERENT'} bytes"
    )
    return found == expected and any(it.kills for it in commands)


def from_file_to_file(kills: int, size: int, rng: random.Random) -> bool:
    output = Path("file.jsonl")
    run = command(
        "run", "input.csv", "--to", output.name, *OPTIONS, "--checkpoint", "file.checkpoint", *OFTEN
    )
    with contextlib.closing(run):
        harass([run], output, KILLED_SHARE * size, kills, rng)
        return is_same("file to file", [run], output)


def over_ack(kills: int, size: int, rng: random.Random) -> bool:
    """`run` connects on both sides, so one link has a sender that binds and the other a receiver that does."""
    output = Path("ack.jsonl")
    with contextlib.ExitStack() as running:
        bound, proxied, routes = [], [], []
        for _ in range(2):
            reserved = running.enter_context(
                socket.socket()
            )  # so that nothing else takes the port between lives
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reserved.bind((HOST, 0))
            listener = running.enter_context(socket.create_server((HOST, 0)))
            routes.append((listener, reserved.getsockname()[1]))
            bound.append(f"ack+bind+tcp://{HOST}:{reserved.getsockname()[1]}")
            proxied.append(f"ack+tcp://{HOST}:{listener.getsockname()[1]}")
        running.callback(Restarted("the proxy", lambda: misbehave(routes, rng)).close)
        commands = []
        for arguments in (
            ["replay", "input.csv", "--to", bound[0], "--speed", "max"],
            ["run", proxied[0], "--to", proxied[1], *OPTIONS, "--checkpoint", "ack.checkpoint", *OFTEN],
            ["record", bound[1], "--to", output.name, "--no-arrivals", *OFTEN],
        ):
            commands.append(running.enter_context(contextlib.closing(command(*arguments))))
        harass(commands, output, KILLED_SHARE * size, kills, rng)
        print("over ack, after the last kill:")
        flat = stays_flat(commands, output, size)
        same = is_same("over ack", commands, output)
    faults = Path("faults").read_text().split()
    print("  on the links:", ", ".join(f"{faults.count(it)} {it}s" for it in ("throttle", "stall", "cut")))
    return same and flat


def soak(kills: int, records: int, seed: int) -> bool:
    """It works in the current folder."""
    for name in ("record_feed", "replay_file"):
        importlib.import_module(f"streamssm.streams.{name}")
    draws = ["--steps", str(records // KEYS), "--keys", str(KEYS), "--seed", str(seed)]
    if streamssm(["simulate", *MODEL, *draws, "--to", "input.csv"]) or streamssm(
        ["run", "input.csv", *OPTIONS, "--to", "expected.jsonl"]
    ):
        return False
    size, rng = os.path.getsize("expected.jsonl"), random.Random(seed)
    return all([from_file_to_file(max(2, kills // 20), size, rng), over_ack(kills, size, rng)])
