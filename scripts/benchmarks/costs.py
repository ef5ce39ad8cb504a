"""What one thing costs beside another that does less. These sides have no results in common to check."""

import subprocess
import sys
from functools import partial

import streamssm as ssm

from . import data
from .timing import Match, Row, SelfTimed, Side

STEPS = 200_000


def stepping(make, rows) -> Side:
    """Feeding the rows, one call for each, to a new filter."""

    def run():
        step = make().step
        for y in rows:
            step(y)
        return []

    return Side(run, len(rows))


def lags(options):
    model = data.tracker()
    rows = data.stream(model, options.size(STEPS), gaps=True).tolist()
    long, short = (
        stepping(lambda lag=lag: ssm.FixedLagSmoother(ssm.KalmanFilter(model), lag), rows)
        for lag in (1000, 10)
    )
    yield Match(long, [short])


def online_em(options, *, make):
    model = make()
    rows = data.stream(model, options.size(STEPS), gaps=True).tolist()
    plain = partial(ssm.filter_for, model)
    yield Match(stepping(lambda: ssm.OnlineEM(plain()), rows), [stepping(plain, rows)])


def imports(options):
    clock = "process_time" if options.cpu_time else "perf_counter"

    def side(statement):
        code = f"from time import {clock} as now; start = now(); {statement}; print(now() - start)"
        return SelfTimed(lambda: (float(subprocess.check_output([sys.executable, "-c", code])), []), 1)

    yield Match(side("from streamssm import KalmanFilter, local_level"), [side("import numpy")])


_cost = partial(Row, is_cost=True)
_tracker, _hmm = (
    partial(online_em, make=data.tracker),
    partial(online_em, make=partial(data.hidden_markov, 8)),
)

ROWS = [
    _cost("import", "importing a Kalman filter and its model", "`import numpy`", 1.5, imports, "ms"),
    _cost("lag", "`FixedLagSmoother.step`, gaps, lag 1,000", "lag 10", 1.5, lags),
    _cost("online-em", "`OnlineEM.step`, gaps, the tracker", "`KalmanFilter.step`", 10, _tracker),
    _cost("online-em-hmm", "`OnlineEM.step`, gaps, an HMM of 8 states", "`HMMFilter.step`", 10, _hmm),
]
