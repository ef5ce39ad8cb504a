"""Compare streamssm's River estimators with River's own, and with statsforecast.

    python scripts/compare_river.py [competitions] [forecasts] [regression] [coverage] [drifts] [alarms] [statsforecast]

With no argument it prints all but the last, which installs statsforecast in build/ and takes some minutes.
The competitions need STREAMSSM_DATA to name a folder whose forecast/ holds JSON files. Each is a list of series,
with the fields `train`, `test` and `season`. The alarms need the data that compare_alarms.py describes.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
from river import datasets, drift, dummy, evaluate, linear_model, metrics, preprocessing, stats, time_series

import streamssm as ssm
from streamssm.river import KalmanRegressor, StateSpaceForecaster, SurpriseDriftDetector
from streamssm.structural import Level, Regressors, Seasonal, Structural, Trend


def competition_sets():
    paths = sorted((Path(os.environ.get("STREAMSSM_DATA", "")) / "forecast").glob("*.json"))
    if not paths:
        print("\nNo competitions: STREAMSSM_DATA does not name a folder that has forecast/*.json")
    return {path.stem: json.loads(path.read_text()) for path in paths}


def our_forecast(series):
    """The medians, and the two ends of the 95% intervals."""
    model, steps = (
        StateSpaceForecaster(series["season"] if series["season"] > 1 else None),
        len(series["test"]),
    )
    for y in series["train"]:
        model.learn_one(y)
    return model.forecast(steps), *zip(*model.forecast_interval(steps), strict=True)


def accuracy(all_series, forecasts):
    """A row for each series: sMAPE, MASE and the percentage of values inside their intervals."""
    found = []
    for series, forecast in zip(all_series, forecasts, strict=True):
        past, truth, lag = np.array(series["train"], float), np.array(series["test"], float), series["season"]
        median, lower, upper = np.array(forecast)
        miss, naive_miss = abs(truth - median), abs(past[lag:] - past[:-lag]).mean()
        inside = (lower <= truth) & (truth <= upper)
        found.append(
            [200 * (miss / (abs(truth) + abs(median))).mean(), miss.mean() / naive_miss, 100 * inside.mean()]
        )
    return np.array(found)


def print_accuracy(name, scores):
    cells = (
        "{:.2f} / {:.3f} / {:.1f}".format(*part.mean(axis=0)) for part in (scores, scores[::2], scores[1::2])
    )
    print(f"{name:26}" + "".join(f"{cell:>24}" for cell in cells))


def competitions():
    print("\nsMAPE / MASE / coverage of 95% intervals. The forecaster was designed on every other series.")
    print(f"{'':26}{'all':>24}{'designed on':>24}{'held out':>24}")
    found = {name: accuracy(series, map(our_forecast, series)) for name, series in competition_sets().items()}
    for name, scores in found.items():
        print_accuracy(name, scores)
    return found


def statsforecast():
    from benchmarks import river_estimators

    with river_estimators.statsforecast() as (version, ask):
        print(f"\nThe same for statsforecast {version}")
        for name, series in competition_sets().items():
            request = {"series": [it["train"] for it in series], "steps": len(series[0]["test"])}
            for model in ("AutoETS", "AutoTheta"):
                forecasts = ask(model=model, season=series[0]["season"], **request)[1]
                print_accuracy(f"{name}, {model}", accuracy(series, forecasts))


class LastValue:
    def learn_one(self, y):
        self.y = y

    def forecast(self, horizon):
        return [self.y] * horizon


def forecast_errors(model, ys, horizon):
    """The MAE at each step ahead: learn y[t], then forecast y[t + 1 : t + 1 + horizon], from t = horizon on."""
    errors = []
    for t, y in enumerate(ys[:-horizon]):
        model.learn_one(y)
        if t >= horizon:
            errors.append(np.subtract(model.forecast(horizon), ys[t + 1 : t + 1 + horizon]))
    return np.abs(errors).mean(axis=0)


def forecast_table(dataset, horizon, models):
    ys = [y for _, y in dataset]
    errors = {name: forecast_errors(model, ys, horizon) for name, model in models.items()}
    print(f"\n{type(dataset).__name__}: mean absolute error by steps ahead")
    print("ahead" + "".join(f"{name:>14}" for name in errors))
    for step in range(horizon):
        print(f"{step + 1:5}" + "".join(f"{it[step]:14.2f}" for it in errors.values()))
    print(" mean" + "".join(f"{it.mean():14.2f}" for it in errors.values()))
    return errors


def airline():
    models = {
        "streamssm": StateSpaceForecaster(season=12),
        "log=True": StateSpaceForecaster(season=12, log=True),
        "Holt-Winters": time_series.HoltWinters(
            alpha=0.3, beta=0.1, gamma=0.6, seasonality=12, multiplicative=True
        ),
        "SNARIMAX": time_series.SNARIMAX(p=12, d=1, q=12, m=12, sd=1),
        "last value": LastValue(),
    }
    return forecast_table(datasets.AirlinePassengers(), 12, models)


def water_flow():
    models = {
        "streamssm": StateSpaceForecaster(season=24),
        "Holt-Winters": time_series.HoltWinters(alpha=0.3, beta=0.1),
        "last value": LastValue(),
    }
    return forecast_table(datasets.WaterFlow(), 24, models)


def forecasts():
    airline()
    water_flow()


def regression():
    models = {
        "streamssm": KalmanRegressor(),
        "scaled LinearRegression": preprocessing.StandardScaler()
        | linear_model.LinearRegression(intercept_lr=0.1),
        "last value": dummy.StatisticRegressor(stats.RollingMax(1)),
    }
    print("\nTrumpApproval: mean absolute error under progressive_val_score")
    errors = {}
    for name, model in models.items():
        errors[name] = evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE()).get()
        print(f"{name:>24} {errors[name]:.3f}")
    return errors


def forecast_coverage(log, steps, seed):
    """The share of values inside their 95% intervals, for each of 5 steps ahead."""
    truth = Structural(Level(1e-3) + Trend(1e-8) + Seasonal(7, 1e-5), measurement_var=4e-3, log=log)
    ys, model, inside = ssm.sample(truth, steps, seed=seed)[1][:, 0], StateSpaceForecaster(7, log), []
    for t in range(steps - 5):
        model.learn_one(ys[t])
        lower, upper = np.transpose(model.forecast_interval(5))
        inside.append((lower < ys[t + 1 : t + 6]) & (ys[t + 1 : t + 6] < upper))
    return np.mean(inside, axis=0)


def regression_coverage(steps, seed):
    truth = Structural(Level(0.01) + Regressors(3, [0.01, 0.001, 0]), measurement_var=1)
    u, model, inside = np.random.default_rng([seed, 1]).normal(size=(steps, 3)), KalmanRegressor(), []
    for row, (y,) in zip(u.tolist(), ssm.sample(truth, steps, seed=seed, u=u)[1].tolist(), strict=True):
        lower, upper = model.predict_interval_one(x := dict(enumerate(row)))
        inside.append(lower < y < upper)
        model.learn_one(x, y)
    return np.mean(inside)


def coverage():
    print(
        "\nCoverage of 95% intervals on 3 streams of 2,000 steps from a matching model, from the first step on"
    )
    for log in (False, True):
        shares = np.mean([forecast_coverage(log, 2000, 3 * log + seed) for seed in range(3)], axis=0)
        print(f"forecaster with log={log}, 1 to 5 ahead:", *(f"{share:.1%}" for share in shares))
    print(f"regressor: {np.mean([regression_coverage(2000, seed) for seed in range(3)]):.1%}")


def drift_runs(make, shift, dof=None, runs=20, before=1000, after=1000):
    """The delay in each run that finds a shift of the mean, and the count of the other alarms."""
    delays, false = [], 0
    for seed in range(runs):
        rng, detector = np.random.default_rng(seed), make()
        values = rng.normal(size=before + after) if dof is None else rng.standard_t(dof, before + after)
        values[before:] += shift
        alarms = [
            t
            for t, y in enumerate(values.tolist(), -before)
            if (detector.update(y), detector.drift_detected)[1]
        ]
        found = [t for t in alarms if t >= 0][:1]
        delays, false = delays + found, false + len(alarms) - len(found)
    return delays, false


def drifts():
    print("\nA shift of the mean after 1,000 of 2,000 steps, in 20 runs")
    print(f"{'noise':12}{'shift':>6}  {'detector':12}{'found':>6}{'median delay':>14}{'other alarms':>14}")
    for noise, dof, shift in (("normal", None, 0.5), ("normal", None, 1), ("Student-t 3", 3, 2)):
        for name, make in (("streamssm", SurpriseDriftDetector), ("ADWIN", drift.ADWIN)):
            delays, false = drift_runs(make, shift, dof)
            print(f"{noise:12}{shift:6}  {name:12}{len(delays):6}{np.median(delays):14}{false:14}")


def alarms():
    import compare_alarms

    compare_alarms.alarms()


if __name__ == "__main__":
    usual = (competitions, forecasts, regression, coverage, drifts, alarms)
    parts = {part.__name__: part for part in (*usual, statsforecast)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    for part in [parts[name] for name in sys.argv[1:]] or usual:
        part()
