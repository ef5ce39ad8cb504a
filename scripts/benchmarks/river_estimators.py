"""The forecaster and the regressor, from a new estimator's first sample, beside River's own and statsforecast's."""

import contextlib
import json
import subprocess
from functools import partial
from pathlib import Path

import numpy as np

from .environments import python_with
from .timing import Match, Row, SelfTimed, Side, Unavailable

HERE = Path(__file__).resolve().parent


@contextlib.contextmanager
def statsforecast():
    """Its version, and a function that sends it a request. It has an environment of its own."""
    command = [python_with("statsforecast"), "-I", HERE / "statsforecast_peer.py"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        if not (version := peer.stdout.readline().strip()):
            raise Unavailable("statsforecast does not start; delete build/statsforecast to install it again")

        def ask(cpu_time=False, **request):
            print(json.dumps(request | {"cpu_time": cpu_time}), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield version, ask


def seasonal(steps, season, seed=0):
    rng, t = np.random.default_rng(seed), np.arange(steps)
    level = 200 + 0.05 * t + rng.normal(0, 0.5, steps).cumsum()
    return (level * (1 + 0.1 * np.sin(2 * np.pi * t / season)) + rng.normal(0, 2, steps)).tolist()


def forecaster(options, *, season):
    from river.time_series import HoltWinters

    from streamssm.river import StateSpaceForecaster

    ys = seasonal(options.size(1000), season)

    def side(make):
        def run():
            model = make()
            for y in ys:
                model.learn_one(y)
            return model

        return Side(run, len(ys), lambda model: [model.forecast(1)])

    ours = side(lambda: StateSpaceForecaster(season))
    other = side(lambda: HoltWinters(alpha=0.3, beta=0.1, gamma=0.6, seasonality=season))
    yield Match(ours, [other], 0.1, "the methods differ, so their next forecasts need only agree within 10%")


def regressor(options):
    from river import linear_model, preprocessing

    from streamssm.river import KalmanRegressor

    table = np.random.default_rng(0).normal(size=(options.size(2000), 5))
    samples = [
        (dict(zip("abcd", row[:4].tolist(), strict=True)), float(row @ [3, -2, 1, 0, 0.5])) for row in table
    ]

    def side(make):
        def run():
            model, predictions = make(), []
            for x, y in samples:
                predictions.append(model.predict_one(x))
                model.learn_one(x, y)
            return [predictions[-20:]]

        return Side(run, len(samples))

    other = side(lambda: preprocessing.StandardScaler() | linear_model.LinearRegression())
    yield Match(
        side(KalmanRegressor), [other], 0.15, "the methods differ, so they need only agree within 15%"
    )


def monthly(options):
    from streamssm.river import StateSpaceForecaster

    series, steps = [seasonal(count, 12, seed) for seed, count in enumerate((48, 72, 96, 120))], 18

    def ours():
        found = []
        for ys in series:
            model = StateSpaceForecaster(12)
            for y in ys:
                model.learn_one(y)
            found.append([model.forecast(steps), *zip(*model.forecast_interval(steps), strict=True)])
        return found

    with statsforecast() as (version, ask):
        other = partial(ask, options.cpu_time, model="AutoETS", series=series, season=12, steps=steps)
        note = f"statsforecast {version}; both give 95% intervals, and need only agree within 15%"
        yield Match(Side(ours, len(series)), [SelfTimed(other, len(series))], 0.15, note)


ROWS = [
    *(
        Row(
            f"river-forecaster-{season}",
            f"`StateSpaceForecaster.learn_one`, season of {season}",
            "River's `HoltWinters`",
            10,
            partial(forecaster, season=season),
            is_cost=True,
        )
        for season in (12, 24)
    ),
    Row(
        "river-regressor",
        "`KalmanRegressor`, 4 features, predict and learn",
        "River's `StandardScaler` and `LinearRegression`",
        1,
        regressor,
        is_cost=True,
    ),
    Row(
        "forecast-monthly",
        "Learn 4 to 10 years of months, and forecast 18",
        "`AutoETS`",
        5,
        monthly,
        "ms a series",
    ),
]
