"""Compare streamssm's River estimators with River's own.

    python scripts/compare_river.py [forecasts] [regression] [coverage] [anomalies]

The anomalies need STREAMSSM_DATA to name a folder whose metrics/ holds series of the Numenta Anomaly
Benchmark and their anomaly_windows.json.
"""

import csv
import json
import os
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
from river import anomaly, datasets, dummy, evaluate, linear_model, metrics, preprocessing, stats, time_series

import streamssm as ssm
from streamssm.river import KalmanRegressor, StateSpaceForecaster, SurpriseDetector
from streamssm.structural import Level, Regressors, Seasonal, Structural, Trend

THRESHOLD = 0.9999
HOUR = 3600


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
        "streamssm": StateSpaceForecaster(season=12, log=True),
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


def scores(detector, values):
    """Each value is scored before it is learned."""
    found = []
    for value in values:
        sample = (None, value) if isinstance(detector, anomaly.GaussianScorer) else ({"value": value},)
        found.append(detector.score_one(*sample))
        detector.learn_one(*sample)
    return np.array(found)


def anomalies():
    folder = Path(os.environ.get("STREAMSSM_DATA", "")) / "metrics"
    if not (folder / "anomaly_windows.json").is_file():
        print("\nNo anomalies: STREAMSSM_DATA does not name a folder that has metrics/anomaly_windows.json")
        return
    print(
        "\nAnomalies: labelled windows with an alarm, and alarms outside them, after the first 15% of a series"
    )
    print("An episode is a run of false alarms with no gap of over an hour.")
    print(f"{'series':36}{'detector':24}{'threshold':>10}{'windows':>9}{'false':>7}{'episodes':>9}")
    for name, windows in json.loads((folder / "anomaly_windows.json").read_text()).items():
        with open(folder / name, newline="") as file:
            stamps, values = zip(*list(csv.reader(file))[1:], strict=True)
        times = np.array([datetime.fromisoformat(stamp + "Z").timestamp() for stamp in stamps])
        spans = [[datetime.fromisoformat(stamp + "Z").timestamp() for stamp in window] for window in windows]
        inside = np.array([(start <= times) & (times <= end) for start, end in spans])
        day = round(24 * HOUR / np.median(np.diff(times)))
        detectors = {
            "streamssm": (SurpriseDetector(), THRESHOLD),
            "streamssm, daily season": (SurpriseDetector(season=day), THRESHOLD),
            "GaussianScorer": (anomaly.GaussianScorer(), THRESHOLD),
            # Its score is no probability, so it has the threshold of the example in River's ThresholdFilter.
            "HalfSpaceTrees": (preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0), 0.995),
        }
        for label, (detector, threshold) in detectors.items():
            flags = scores(detector, map(float, values)) >= threshold
            flags[: int(0.15 * len(flags))] = False
            false = times[flags & ~inside.any(axis=0)]
            found = f"{(inside & flags).any(axis=1).sum()} of {len(windows)}"
            episodes = (np.diff(false, prepend=-np.inf) > HOUR).sum()
            print(f"{name[:-4]:36}{label:24}{threshold:10}{found:>9}{len(false):7}{episodes:9}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (forecasts, regression, coverage, anomalies)}
    if not parts.keys() >= set(sys.argv[1:]):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
