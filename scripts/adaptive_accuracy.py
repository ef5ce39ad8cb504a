"""The adaptive filter's accuracy: one step ahead on real streams, on simulated levels, and on ships' tracks.

STREAMSSM_DATA names the folder of recordings. The parts that need it are skipped without it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from compare_alarms import read_streams

import streamssm as ssm

CRPS_LEVELS = np.linspace(0.025, 0.975, 20)
KNOT = 1852 / 3600


def one_step_ahead(f, values) -> list[float]:
    """After the first 15%: the CRPS over the last value's mean error, and the shares outside 95% and 99.9%."""
    start, levels = int(0.15 * len(values)), np.r_[CRPS_LEVELS, 0.0005, 0.9995]
    f.step_many(values[:start])
    quantiles = np.array([(f.forecast(1).quantile(levels).ravel(), f.step(y))[0] for y in values[start:]])
    above = values[start:, None] - quantiles
    pinball = above[:, :20] * (CRPS_LEVELS - (above[:, :20] < 0))
    outside = [np.mean((above[:, low] < 0) | (above[:, high] > 0)) for low, high in ((0, 19), (20, 21))]
    return [2 * pinball.mean() / np.abs(np.diff(values[start - 1 :])).mean(), *outside]


def real_streams() -> None:
    real = {k: it.values for k, it in enumerate(read_streams()) if it.name.startswith("real")}
    scores = {k: one_step_ahead(ssm.AdaptiveFilter(), values) for k, values in real.items()}
    for label, halves in ("all", (0, 1)), ("first half", (0,)), ("second half", (1,)):
        crps, wide, wider = np.transpose([it for k, it in scores.items() if k % 2 in halves])
        print(
            f"{label}, {len(crps)} streams: CRPS {np.exp(np.log(crps).mean()):.3f}, "
            f"outside 95% {wide.mean():.1%}, outside 99.9% {wider.mean():.2%}"
        )


def levels(ratio: float, seed: int, steps: int = 5000) -> list[float]:
    """RMS errors over the true Kalman filter's, the band's coverage, and with wild values and steps, RMS errors."""
    rng, model = np.random.default_rng(seed), ssm.local_level(process_var=ratio, measurement_var=1)
    level, y = ssm.sample(model, steps, seed=seed + 100)
    sizes = rng.choice([-1, 1], (2, steps, 1)) * rng.uniform(10, 20, (2, steps, 1)) * np.sqrt(1 + ratio)
    jumps, wild = sizes * (rng.random((2, steps, 1)) < [[[0.002]], [[0.02]]])

    def error(f, y, truth):
        return np.sqrt(np.mean((f.step_many(y).mean - truth)[100:] ** 2))

    ours, jumps = ssm.AdaptiveFilter().step_many(y), jumps.cumsum(axis=0)
    filters = ssm.AdaptiveFilter(), ssm.SelfTuningFilter(), ssm.SelfTuningFilter(gate=0.999)
    return [
        error(ssm.AdaptiveFilter(), y, level) / error(ssm.KalmanFilter(model), y, level),
        np.mean((np.abs(ours.mean - level) < 1.96 * ours.sd)[100:]),
        *(error(f, y + jumps + wild, level + jumps) for f in filters),
    ]


def ships() -> None:
    (path,) = Path(os.environ["STREAMSSM_DATA"], "tracks").glob("SolentAIS*.csv")
    with tempfile.TemporaryDirectory() as folder:
        options = ["--key", "MMSI", "--latlon", "Latitude_degrees,Longitude_degrees", "--quiet"]
        out = Path(folder, "out.csv")
        subprocess.run([sys.executable, "-m", "streamssm", "run", path, *options, "--to", out], check=True)
        speed, reported = pd.read_csv(out).speed / KNOT, pd.read_csv(path).SOG_knots
    error = (speed - reported).abs().fillna(np.inf)[reported > 3].median()
    print(f"ships above 3 knots: median speed error {error:.3f} knots")


def main() -> None:
    print("ratio   error   coverage   with faults: ours, self-tuning, gated")
    for ratio in 0.01, 0.1, 1, 10:
        error, coverage, *dirty = np.mean([levels(ratio, seed) for seed in range(10)], axis=0)
        print(f"{ratio:<8}{error:<8.3f}{coverage:<11.1%}", *(f"{it:6.2f}" for it in dirty))
    if "STREAMSSM_DATA" in os.environ:
        real_streams()
        ships()


if __name__ == "__main__":
    main()
