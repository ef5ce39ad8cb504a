"""What the tests of the tracker share. The scenes and the scores are those of scripts/compare_trackers.py."""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[2] / "scripts"))

import tracking_metrics as metrics
import tracking_scenes as scenes

__all__ = ["MOTION", "everything", "fleet", "metrics", "run", "scenes"]

MOTION = scenes.MOTION
FIELDS = (
    "step",
    "ids",
    "positions",
    "mean",
    "sd",
    "existence",
    "detection",
    "assigned",
    "started",
    "ended",
    "log_c",
)


def fleet(frames, count=5, seed=0):
    """Scans of objects that move side by side, with no clutter and no miss. Row k is object k."""
    rng, start = np.random.default_rng(seed), np.arange(count)[:, None] * [150.0, 100.0]
    return [start + np.multiply([3, 1], frame) + rng.normal(0, 5, start.shape) for frame in range(frames)]


def run(tracker, scans, **arguments):
    return [it for scan in scans if (it := tracker.step(scan, **arguments))] + tracker.flush()


def everything(results):
    """In a form that is equal only for equal results."""
    return [[np.asarray(getattr(it, name)).tolist() for name in FIELDS] for it in results]
