"""Choosing a named model's variances from some scans, when nobody has said what they are."""

import functools
import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Floats
from ..models.gaussian.kinematic import Kinematic
from .results import Tracks
from .tracker import Tracker

_SAMPLED = 50  # rows of each scan, whose distances to the next scan set the scale


class ScanArguments(NamedTuple):
    """Those of `Tracker.step`."""

    Y: Floats
    dt: float
    scores: Floats | None
    labels: list[str | None] | None
    offsets: Floats | None
    emission_cov: Floats | None

    def give(self, tracker: Tracker) -> Tracks | None:
        return tracker.step(*self[:5], emission_cov=self.emission_cov)


def calibrated(
    model: Kinematic,
    unset: Collection[str],
    scans: Sequence[ScanArguments],
    make: Callable[[Kinematic], Tracker],
) -> Kinematic:
    """The model whose `unset` variances give the scans the greatest sum of log c. Each is one for all axes.

    The search ends on a grid of powers of 2, in the variance of a measurement and that which one interval adds.
    """
    scale = _typical_move(scans) ** 2
    interval = float(np.median([it.dt for it in scans[1:] if it.dt] or [1]))
    per_time = interval ** (2 * model.n_states // model.dims - 1)

    def candidate(measurement: float, process: float) -> Kinematic:
        values = {"measurement_var": scale * 4.0**measurement, "process_var": scale * 4.0**process / per_time}
        return model.replace(**{name: float(f"{values[name]:.2g}") for name in unset})

    @functools.cache
    def merit(place: tuple[float, float]) -> float:
        tracker = make(candidate(*place))
        return sum(result.log_c for scan in scans if (result := scan.give(tracker)))

    measurements = range(-6, 1, 2) if "measurement_var" in unset else [0]
    processes = range(-8, 1, 2) if "process_var" in unset else [0]
    best: tuple[float, float] = max(itertools.product(measurements, processes), key=merit)
    moves = [(1, 0), (-1, 0)] * (len(measurements) > 1) + [(0, 1), (0, -1)] * (len(processes) > 1)
    for length in (1, 1, 1, 0.5, 0.5):
        best = max([best, *((best[0] + length * a, best[1] + length * b) for a, b in moves)], key=merit)
    return candidate(*best)


def _typical_move(scans: Sequence[ScanArguments]) -> float:
    """The distance from a row to the nearest in the next scan. Many rows may be clutter, and many may stand still."""
    filled = [it.Y for it in scans if len(it.Y)]
    nearest = [
        np.sqrt(((later - row) ** 2).sum(axis=1).min())
        for earlier, later in itertools.pairwise(filled)
        for row in earlier[np.lexsort(earlier.T)][:: 1 + len(earlier) // _SAMPLED]
    ]
    moved = [it for it in nearest if it > 0]
    size = max((float(np.abs(it).max()) for it in filled), default=0)
    return float(np.median(moved)) if moved else 1e-3 * size or 1
