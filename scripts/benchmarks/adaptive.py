"""What the adaptive filter and the anomaly detector cost. These sides have no results in common to check."""

import time
from functools import partial

import numpy as np

import streamssm as ssm

from .costs import STEPS, stepping
from .timing import Match, Row, SelfTimed, Side

LEVEL = ssm.local_level(process_var=0.1, measurement_var=1)


def metric(steps: int) -> list[float]:
    """A daily cycle of 288 rows on a wandering level, with heavy-tailed noise."""
    rng = np.random.default_rng(0)
    cycle = 10 * np.sin(np.arange(steps) * 2 * np.pi / 288)
    return (cycle + rng.normal(0, 0.03, steps).cumsum() + rng.standard_t(3, steps)).tolist()


def mean_step(options):
    rows = metric(options.size(STEPS))
    yield Match(stepping(ssm.AdaptiveFilter, rows), [stepping(partial(ssm.KalmanFilter, LEVEL), rows)])


def slow_step(options):
    rows = metric(options.size(STEPS))

    def percentile():
        """Each step's time is the least of three runs, which leaves out the machine's own pauses."""
        now, times = time.perf_counter_ns, np.zeros((3, len(rows)))
        for own in times:
            step = ssm.AdaptiveFilter().step
            for t, y in enumerate(rows):
                start = now()
                step(y)
                own[t] = now() - start
        return np.percentile(times.min(axis=0), 99.99) / 1e9, []

    note = "each step's time is the least of three runs"
    yield Match(SelfTimed(percentile, 1), [stepping(partial(ssm.KalmanFilter, LEVEL), rows)], note=note)


def detector(options):
    from river.anomaly import GaussianScorer

    from streamssm.river import SurpriseDetector

    values = metric(options.size(20_000))

    def side(make, samples):
        def run():
            model = make()
            for sample in samples:
                model.score_one(*sample)
                model.learn_one(*sample)
            return []

        return Side(run, len(samples))

    ours = side(SurpriseDetector, [({"y": y},) for y in values])
    yield Match(ours, [side(GaussianScorer, [(None, y) for y in values])])


_cost = partial(Row, is_cost=True)

ROWS = [
    _cost("adaptive", "`AdaptiveFilter.step`, a seasonal metric", "`KalmanFilter.step`", 6, mean_step),
    _cost(
        "adaptive-slowest",
        "`AdaptiveFilter.step`, 99.99th percentile",
        "a mean `KalmanFilter.step`",
        200,
        slow_step,
    ),
    _cost("detector", "`SurpriseDetector`, to score and learn", "River's `GaussianScorer`", 5, detector),
]
