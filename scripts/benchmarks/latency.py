"""How long single steps take, the slowest included."""

import time

import numpy as np

import streamssm as ssm

from . import data
from .report import figure, table

STEPS = 500_000


def section(options) -> str:
    steps, lines = options.size(STEPS), []
    for name, model in [("Tracker", data.tracker()), ("HMM, 8 states", data.hidden_markov(8))]:
        rows = data.stream(model, steps, gaps=True).tolist()
        for work, f in {
            "filter": ssm.filter_for(model),
            "smoother, lag 20": ssm.FixedLagSmoother(ssm.filter_for(model), 20),
            "smoother, lag 1,000": ssm.FixedLagSmoother(ssm.filter_for(model), 1000),
            "online EM": ssm.OnlineEM(ssm.filter_for(model)),
        }.items():
            lines.append([f"{name}: {work}", *_percentiles(f.step, rows)])
    lines.append(["The clock and an empty call", *_percentiles(id, rows)])
    return (
        table(["`step` from Python", "Median", "99%", "99.9%", "99.99%", "Slowest"], lines)
        + f"\n\nElapsed µs, over the first {steps:,} steps of a stream with gaps."
    )


def _percentiles(step, rows) -> list[str]:
    now, times = time.perf_counter_ns, np.zeros(len(rows))
    for t, y in enumerate(rows):
        start = now()
        step(y)
        times[t] = now() - start
    return [figure(it / 1000) for it in np.percentile(times, [50, 99, 99.9, 99.99, 100])]
