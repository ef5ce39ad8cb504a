"""How two sides are compared: check that they agree, then run them in turn."""

import contextlib
import gc
import os
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


class Unavailable(Exception):
    """A peer cannot be run here."""


class Disagreement(Exception):
    """Two sides gave different results, so their times mean nothing."""


@dataclass(frozen=True)
class Options:
    rounds: int = 7
    cpu_time: bool = False
    scale: float = 1

    def clock(self) -> float:
        """Seconds. CPU time includes that of child processes that have ended."""
        if not self.cpu_time:
            return time.perf_counter()
        spent = os.times()
        return time.process_time() + spent.children_user + spent.children_system

    def size(self, steps: int) -> int:
        return max(round(steps * self.scale), min(steps, 200))


@dataclass(frozen=True)
class Side:
    """`run` does `units` of work from the start. `read` turns what it returns into arrays, untimed."""

    run: Callable[[], Any]
    units: int
    read: Callable[[Any], Sequence[Any]] = lambda result: result
    configuration: str = ""

    def measure(self, options: Options) -> tuple[float, Any]:
        """Seconds for a unit, and the result."""
        gc.collect()
        start = options.clock()
        result = self.run()
        return (options.clock() - start) / self.units, result


class SelfTimed(Side):
    """For work in another process: `run` returns the seconds that it took, and the result."""

    def measure(self, options: Options) -> tuple[float, Any]:
        seconds, result = self.run()
        return seconds / self.units, result


@dataclass(frozen=True)
class Match:
    """Our side, and each configuration of the other that might be its fastest.

    Results may differ by `tolerance` times the largest magnitude in the array.
    """

    ours: Side
    others: Sequence[Side]
    tolerance: float = 1e-8
    note: str = ""


@dataclass(frozen=True)
class Row:
    """`prepare` yields a Match, and may then tidy up.

    We should be at least `target` times as fast, or with `is_cost`, at most `target` times as slow.
    """

    name: str
    work: str
    other: str
    target: float
    prepare: Callable[[Options], Iterator[Match]]
    unit: str = "µs a step"
    is_cost: bool = False


@dataclass(frozen=True)
class Outcome:
    """Median seconds for a unit, and the ratio in each round."""

    ours: float
    other: float
    ratios: list[float]
    note: str


def compare(row: Row, options: Options) -> Outcome:
    with contextlib.contextmanager(row.prepare)(options) as match:
        # These first runs also warm up caches and compilers.
        expected = match.ours.read(match.ours.measure(options)[1])
        for side in match.others:
            _check(expected, side.read(side.measure(options)[1]), match.tolerance)
        del expected
        other = _fastest(match.others, options)
        ours, others = interleaved([match.ours, other], options)
    ratios = [a / b if row.is_cost else b / a for a, b in zip(ours, others, strict=True)]
    note = "; ".join(filter(None, [match.note, other.configuration]))
    return Outcome(statistics.median(ours), statistics.median(others), ratios, note)


def interleaved(sides: Sequence[Side], options: Options) -> list[list[float]]:
    """The times of each side. They take turns to go first, so that drift in the machine favours none."""
    times: list[list[float]] = [[] for _ in sides]
    for turn in range(options.rounds):
        for side, own in list(zip(sides, times, strict=True))[:: -1 if turn % 2 else 1]:
            own.append(side.measure(options)[0])
    return times


def _fastest(sides: Sequence[Side], options: Options) -> Side:
    if len(sides) == 1:
        return sides[0]
    trials = min(options.rounds, 3)
    return min(sides, key=lambda side: min(side.measure(options)[0] for _ in range(trials)))


def _check(ours: Sequence[Any], others: Sequence[Any], tolerance: float) -> None:
    for place, pair in enumerate(zip(ours, others, strict=True)):
        a, b = (np.asarray(it, float) for it in pair)
        if a.shape != b.shape:
            raise Disagreement(f"result {place} has shape {a.shape} and {b.shape}")
        if not (error := np.abs(a - b).max()) <= tolerance * np.abs(a).max():
            raise Disagreement(f"result {place} differs by {error:.3g} in {np.abs(a).max():.3g}")


def allocated(work: Callable[[], Any]) -> tuple[int, int]:
    """The bytes that the result of `work` holds, and the most that were held on the way."""
    gc.collect()
    tracemalloc.start()
    try:
        _kept = work()
        gc.collect()
        return tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
