"""How time and memory grow with each size."""

import statistics

import streamssm as ssm

from . import data
from .report import figure, table
from .timing import Side, allocated, interleaved


def feeding(make, ys) -> Side:
    """One step at a time, keeping no result."""

    rows = ys.tolist()

    def run():
        step = make().step
        for y in rows:
            step(y)

    return Side(run, len(ys))


def length(options, steps):
    model = data.tracker()
    return feeding(lambda: ssm.OnlineEM(ssm.KalmanFilter(model)), data.stream(model, steps, gaps=True))


def keys(options, count):
    model, (names, ys) = data.tracker(), data.fleet(count, ticks=10)

    def run():
        bank = ssm.FilterBank(ssm.KalmanFilter(model))
        for tick in ys:
            for start in range(0, count, 1000):
                bank.step_many(names[start : start + 1000], tick[start : start + 1000])

    return Side(run, count * len(ys))


def lag(options, steps):
    model = data.tracker()
    ys = data.stream(model, options.size(50_000), gaps=True)
    return feeding(lambda: ssm.FixedLagSmoother(ssm.KalmanFilter(model), steps), ys)


def filtering(model, steps, **keywords):
    make = ssm.ParticleFilter if keywords else ssm.filter_for
    return feeding(lambda: make(model, **keywords), data.stream(model, steps, gaps=True))


def gaussian_states(options, n):
    return filtering(data.dense(n, 2), options.size(10_000))


def discrete_states(options, n):
    return filtering(data.hidden_markov(n), options.size(50_000))


def particles(options, count):
    return filtering(data.volatility(), options.size(1000), n_particles=count)


def section(options) -> str:
    lines = []
    for name, make, size in [
        ("Stream length, online EM of the tracker", length, options.size(50_000)),
        ("Keys, bank of trackers", keys, options.size(10_000)),
        ("Lag, smoother of the tracker", lag, 100),
        ("States, dense Kalman filter", gaussian_states, 4),
        ("States, HMM filter", discrete_states, 8),
        ("Particles", particles, 1000),
    ]:
        sides = [make(options, size), make(options, 10 * size)]
        sides[0].run()  # so that imports and caches are not counted
        peaks = [allocated(side.run)[1] / 1000 for side in sides]
        times = [1e6 * statistics.median(it) for it in interleaved(sides, options)]
        lines.append([name, f"{size:,} → {10 * size:,}", *_change(*times), *_change(*peaks)])
    return (
        table(["What grows", "Size", "µs a step", "Factor", "Peak kB", "Factor"], lines)
        + "\n\nResults are not kept. Memory is as `tracemalloc` counts it, without the model and the observations."
    )


def _change(small: float, large: float) -> list[str]:
    return [f"{figure(small)} → {figure(large)}", figure(large / small)]
