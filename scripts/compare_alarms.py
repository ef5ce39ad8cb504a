"""Alarms on labelled streams of the Numenta Anomaly Benchmark (NAB), beside River's detectors.

STREAMSSM_DATA names a folder whose `streams/` has the series, and their labelled windows in `windows.json`.
"""

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from streamssm.filters.adaptive.alarms import AlarmScorer

FALSE_ALARM = 0.11  # its cost in NAB's standard profile, where a missed window costs 1


class Stream(NamedTuple):
    name: str
    values: np.ndarray
    windows: list[list[int]]  # the first and last row of each


def read_streams(folder=None) -> list[Stream]:
    folder, streams = Path(folder or Path(os.environ["STREAMSSM_DATA"], "streams")), []
    for name, windows in sorted(json.loads((folder / "windows.json").read_text()).items()):
        table = pd.read_csv(folder / name, parse_dates=["timestamp"])
        ends = [[int((table.timestamp == pd.Timestamp(end)).argmax()) for end in it] for it in windows]
        streams.append(Stream(name, table.value.to_numpy(float), ends))
    return streams


def sigmoid(position: float) -> float:
    """NAB's weight of an alarm, at a position that runs from -1 to 0 across a window."""
    return -1 if position > 3 else 2 / (1 + np.exp(5 * position)) - 1


def benchmark_score(streams, alarms) -> tuple[float, int, int]:
    """NAB's standard score, 0 for no alarms and 100 for perfect ones, the windows found and the false alarms."""
    raw = silent = perfect = found = false = 0
    for stream, raised in zip(streams, alarms, strict=True):
        probation = min(int(0.15 * len(raised)), 750)
        rows = probation + np.flatnonzero(raised[probation:])
        for first, last in stream.windows:
            inside, counted = rows[(rows >= first) & (rows <= last)], last >= probation
            perfect, silent, found = perfect + 1, silent - counted, found + bool(len(inside))
            raw += (
                sigmoid((inside[0] - last - 1) / (last - first + 1)) / sigmoid(-1)
                if len(inside)
                else -counted
            )
        for row in rows:
            if not any(first <= row <= last for first, last in stream.windows):
                earlier = [(row - last) / (last - first) for first, last in stream.windows if last < row]
                raw, false = raw + FALSE_ALARM * sigmoid(earlier[-1] if earlier else np.inf), false + 1
    return 100 * (raw - silent) / (perfect - silent), found, false


def ours(values):
    """The scorer behind `SurpriseDetector`, which gives the same numbers."""
    return AlarmScorer().step_many(values).alarm


def gaussian_scorer(values):
    from river import anomaly

    scorer = anomaly.GaussianScorer()
    return (
        np.array([(scorer.score_one(None, y), scorer.learn_one(None, y))[0] for y in values.tolist()])
        >= 0.9999
    )


def alarms() -> None:
    streams = read_streams()
    print(f"{'detector':18}{'streams':14}{'score':>7}{'windows':>10}{'false':>7}")
    for name, detect in ("SurpriseDetector", ours), ("GaussianScorer", gaussian_scorer):
        raised = [detect(it.values) for it in streams]
        for label, part in ("all", np.s_[:]), ("first half", np.s_[::2]), ("second half", np.s_[1::2]):
            score, found, false = benchmark_score(streams[part], raised[part])
            windows = f"{found} of {sum(len(it.windows) for it in streams[part])}"
            print(f"{name:18}{label:14}{score:7.1f}{windows:>10}{false:7}")
    real = [AlarmScorer().step_many(it.values).surprise for it in streams if it.name.startswith("real")]
    clean = AlarmScorer().step_many(np.random.default_rng(0).normal(size=1_000_000)).surprise
    for threshold in 0.9, 0.99, 0.999, 0.9999:
        shares = np.mean(clean >= threshold), np.mean([np.mean(it >= threshold) for it in real])
        print(f"at {threshold}: {shares[0]:.4%} of Gaussian noise, {shares[1]:.4%} of a real stream")


if __name__ == "__main__":
    alarms()
