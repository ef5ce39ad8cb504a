"""The River estimators."""

import copy
import itertools
import math
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import anomaly, checks, preprocessing
from support.estimators import ESTIMATORS, ask, follow, samples, teach
from support.filters import saved_and_loaded

import streamssm as ssm
from streamssm.river import (
    KalmanRegressor,
    KalmanTransformer,
    RegimeClusterer,
    StateSpaceForecaster,
    SurpriseDetector,
    SurpriseDriftDetector,
)
from streamssm.structural import Level, Regressors, Structural

every_estimator = pytest.mark.parametrize("template", ESTIMATORS, ids=str)


@pytest.mark.parametrize(
    "model", [KalmanTransformer(), KalmanRegressor(), StateSpaceForecaster(), RegimeClusterer()], ids=str
)
def test_rivers_checks_pass(model):
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_rivers_checks_pass_for_the_detector(monkeypatch):
    """River would download its credit card data, so local data stand in."""
    rng = np.random.default_rng(0)
    labels = rng.random(1500) < 0.03
    data = [(dict(zip("abcde", rng.normal(0, 1 + 5 * y, 5).tolist(), strict=True)), y) for y in labels]
    monkeypatch.setattr(checks, "_yield_datasets", lambda model, scale=1: [data[: 150 * scale]])
    checks.check_estimator(SurpriseDetector())


@every_estimator
def test_asking_changes_nothing(template):
    asked, left = template.clone(), template.clone()
    for x, y in samples(60):
        before = pickle.dumps(asked)
        assert ask(asked, x) == ask(asked, x)
        ask(asked, {"never seen": 1e9})
        assert pickle.dumps(asked) == before
        teach(asked, x, y), teach(left, x, y)
    assert follow(asked, samples(20, 1)) == follow(left, samples(20, 1))


@every_estimator
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it)), saved_and_loaded]
)
def test_a_copy_goes_on_alone(template, clone):
    model, data = template.clone(), list(samples(90))
    whole = follow(template.clone(), data)
    for start, end in ((0, 20), (20, 55), (55, 90)):
        model, old = clone(model), model
        follow(old, samples(3))
        assert follow(model, data[start:end]) == whole[start:end]


@every_estimator
def test_memory_is_bounded(template):
    model, data = template.clone(), samples(900)
    sizes = []
    for _ in range(9):
        for x, y in itertools.islice(data, 100):
            teach(model, x, y)
        sizes.append(len(pickle.dumps(model)))
    assert max(sizes[5:]) < max(sizes[1:5]) + 2000


@every_estimator
@pytest.mark.parametrize(
    ("x", "cause"), [({"a": 1, "z": math.inf}, "feature 'z' must be"), ([1], "x must be a dict")]
)
def test_a_bad_sample_is_named_and_changes_nothing(template, x, cause):
    model = template.clone()
    follow(model, samples(30))
    before = pickle.dumps(model)
    with pytest.raises(ssm.InvalidValueError, match=cause):
        teach(model, x, 1)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("template", [ESTIMATORS[1], ESTIMATORS[2], ESTIMATORS[3]], ids=str)
def test_units_change_nothing_but_the_units(template):
    data = list(samples(80))
    moved = [({name: 1e-8 * value + 1e-5 for name, value in x.items()}, 1e8 * y) for x, y in data]
    unit = 1 if isinstance(template, SurpriseDetector) else 1e8
    assert_allclose(
        np.divide(follow(template.clone(), moved), unit), follow(template.clone(), data), atol=0.02
    )


def test_the_transformer_is_the_filter_and_fills_gaps():
    rng = np.random.default_rng(0)
    dt = rng.exponential(size=200)
    states, Y = ssm.sample(ssm.constant_velocity(process_var=0.01, measurement_var=4), 200, seed=0, dt=dt)
    model, errors = KalmanTransformer(rates=True, time="t", period=60), []
    for t, state, (y,) in zip(60 * dt.cumsum(), states, Y, strict=True):
        x = {"t": t, "kind": "boat", "x": y if rng.random() > 0.2 or not errors else None}
        found = model.transform_one(x)
        model.learn_one(x)
        assert (found["t"], found["kind"]) == (t, "boat")
        errors.append(state - [found["x"], found["x_rate"]])
    assert (np.std(errors[50:], axis=0) < [1.4, 0.35]).all()
    with pytest.raises(ssm.OutOfOrderError):
        model.learn_one({"t": 0, "x": 1})


def test_the_regressor_follows_a_drift_with_honest_intervals():
    u = np.random.default_rng(0).normal(size=(1500, 2))
    states, Y = ssm.sample(
        Structural(Level(0.01) + Regressors(2, [0.01, 0]), measurement_var=1), 1500, seed=0, u=u
    )
    model, inside = KalmanRegressor(), []
    for (a, b), (y,) in zip(u.tolist(), (Y + 3 * u[:, 1:]).tolist(), strict=True):
        lower, upper = model.predict_interval_one({"a": a, "b": b})
        inside.append(lower < y < upper)
        model.learn_one({"a": a, "b": b}, y)
    assert 0.93 < np.mean(inside) < 0.97
    assert model.weights == {"a": pytest.approx(states[-1, 2], abs=0.8), "b": pytest.approx(3, abs=0.1)}
    assert model.predict_one({"a": 0, "b": 1}) == pytest.approx(model.intercept + model.weights["b"])
    law = (preprocessing.StandardScaler(with_std=False) | model).predict_one({"a": 1, "b": 1}, with_dist=True)
    assert law.mu + 1.959964 * law.sigma == pytest.approx(model.predict_interval_one({"a": 1, "b": 1})[1])


@pytest.mark.parametrize("features", ["one-hot", "repeated", "waves"])
def test_features_that_the_data_can_hardly_tell_apart(features):
    rng, model, errors = np.random.default_rng(0), KalmanRegressor(sparse=features == "one-hot"), []
    for t in range(500):
        k, a, b = int(rng.integers(4)), rng.normal(), rng.normal()
        waves = {
            f"{it.__name__}{j}": it(2 * math.pi * j * t / 200)
            for j in range(1, 7)
            for it in (math.sin, math.cos)
        }
        x, mean = {
            "one-hot": ({k: 1}, 10 * k),
            "repeated": ({"a": a, "b": b + 1e6, "sum": a + b + 1e6, "twice": 2 * a, "one": 1}, 5 * a - b),
            "waves": (waves, 10 * waves["sin1"] + 5 * waves["cos6"]),
        }[features]
        errors.append(model.predict_one(x) - mean)
        model.learn_one(x, mean + rng.normal())
    assert np.abs(errors).max() < 60
    assert np.std(errors[300:]) < 0.5


@pytest.mark.parametrize(("tiny", "until"), [(1e-17, 5), (1e-80, 70), (1e-80, 200), (1e-300, 70)])
def test_a_feature_that_begins_as_rounding_error(tiny, until):
    rng, model, errors = np.random.default_rng(0), KalmanRegressor(memory=64), []
    for t in range(until + 60):
        x = {"a": rng.normal(), "b": rng.normal() * (1 if t >= until else tiny * (t >= until % 100 - 5))}
        errors.append(model.predict_one(x) - x["a"] - 9 * x["b"])
        model.learn_one(x, x["a"] + 9 * x["b"] + rng.normal(0, 0.1))
    assert np.abs(errors[until + 8 :]).max() < 0.3


def test_a_distribution_before_any_learning_is_vague():
    assert KalmanRegressor().predict_one({}, with_dist=True).sigma > 1e100


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(Path(__file__).parents[2] / "scripts" / "compare_river.py")


def test_the_forecasters_intervals_cover_as_they_claim(script):
    assert_allclose(script["forecast_coverage"](True, 2500, 0), 0.95, atol=0.02)


def test_the_forecaster_uses_features_and_keeps_its_place_over_gaps():
    rng, model = np.random.default_rng(0), StateSpaceForecaster(season=4)
    assert model.forecast(2) == [0, 0]
    for t in range(200):
        price = rng.normal()
        y = t / 2 + [0, 9, 3, 6][t % 4] - 4 * price + rng.normal(0, 0.1)
        model.learn_one(None if t % 11 == 5 else y, {"price": price})
    assert_allclose(model.forecast(2, [{"price": 1}, {"price": -1}]), [96, 113.5], atol=0.2)
    assert_allclose(model.forecast(2), [100, 109.5], atol=1)
    assert np.ptp(model.forecast_interval(1)) == pytest.approx(16, rel=0.2)
    with pytest.raises(ssm.InvalidValueError, match="xs must have a dict for each of 3"):
        model.forecast(3, [{}])


def test_the_comparisons_with_river_hold(script):
    airline, water, approval = script["airline"](), script["water_flow"](), script["regression"]()
    assert (airline["streamssm"] < airline["SNARIMAX"]).all()
    assert (water["streamssm"] < water["Holt-Winters"]).all()
    assert approval["streamssm"] < approval["scaled LinearRegression"]


def test_ordinary_samples_have_uniform_scores_and_a_spike_stands_out():
    Y = ssm.sample(ssm.local_level(dims=2, process_var=0.1, measurement_var=[1, 1e6]), 2000, seed=0)[1]
    Y[[1000, 1010], 0] += 1e4, 12
    model = anomaly.ThresholdFilter(SurpriseDetector(), 0.9999)
    scores = np.array([(model.score_one(x), model.learn_one(x))[0] for x in map(dict, map(enumerate, Y))])
    assert_allclose(np.quantile(scores[100:], [0.1, 0.5, 0.95]), [0.1, 0.5, 0.95], atol=0.03)
    assert (scores[[1000, 1010]] >= 0.9999).all()
    assert (scores >= 0.9999).sum() <= 4


def test_the_detector_knows_a_season_and_a_constant():
    rng, model = np.random.default_rng(0), SurpriseDetector(season=6)
    for t in range(120):
        model.learn_one({"load": 50 * (t % 6 == 3) + rng.normal(), "errors": 0})
    assert model.score_one({"load": 0, "errors": 0}) < 0.9
    assert model.score_one({"load": 50}) > 0.9999
    assert model.score_one({"errors": 1}) == 120 / 121


@pytest.mark.parametrize("first_change", [30, 1500])
def test_the_clusterer_finds_regimes_that_overlap(first_change):
    rng = np.random.default_rng(0)
    truth = np.concatenate([np.zeros(first_change, int), (1 + np.arange(1500) // 50) % 2])
    model, labels, Y = RegimeClusterer(), [], []
    for regime in truth:
        x = {"a": 1e6 * rng.normal(2 * regime), "b": 1e-6 * rng.normal(0, 1 + regime)}
        labels.append(model.predict_one(x))
        Y.append(list(x.values()))
        model.learn_one(x)
    emission = ssm.emissions.Gaussian(means=[[0, 0], [2e6, 0]], covs=[[1e12, 1e-12], [1e12, 4e-12]])
    best = (
        ssm.HMMFilter(ssm.HMM(transition=[[0.98, 0.02], [0.02, 0.98]], emission=emission)).step_many(Y).state
    )
    right = np.mean(labels[-700:] == truth[-700:])
    assert max(right, 1 - right) > np.mean(best[-700:] == truth[-700:]) - 0.02
    assert sorted(it["a"] for it in model.centers.values()) == pytest.approx([0, 2e6], abs=3e5)


def drifts(detector, values):
    return [t for t, value in enumerate(values) if (detector.update(value), detector.drift_detected)[1]]


@pytest.mark.parametrize(("shift", "factor"), [(0, 3), (0, 0.2), (3, 1)])
def test_a_drift_is_reported_once_and_a_spike_is_not(shift, factor):
    values = np.random.default_rng(0).normal(size=4000)
    values[2000:] = values[2000:] * factor + shift
    values[700] = 30
    found = drifts(SurpriseDriftDetector(), (1e5 + values).tolist())
    assert len(found) == 1
    assert 2000 <= found[0] < 2120


def test_the_drift_detector_takes_any_filter_and_survives_a_checkpoint():
    coin = ssm.HMM(transition=1, emission=ssm.emissions.Categorical(probs=[[0.8, 0.2]], symbols="HT"))
    tosses = np.where(
        np.random.default_rng(0).random(900) < np.repeat([0.8, 0.8, 0.3], 300), "H", "T"
    ).tolist()
    detector = SurpriseDriftDetector(ssm.HMMFilter(coin))
    assert drifts(detector, tosses[:600]) == []
    found = drifts(saved_and_loaded(detector), tosses[600:])
    assert found == drifts(detector, tosses[600:])
    assert len(found) == 1
    assert drifts(detector.clone(), tosses) == [600 + found[0]]


def test_a_checkpoint_loads_in_a_new_process_that_imports_little_of_river(tmp_path):
    model = KalmanRegressor()
    follow(model, samples(30))
    ssm.save(model, tmp_path / "model")
    code = (
        "import sys, streamssm as ssm; print(ssm.load(sys.argv[1]).predict_one({'a': 1}));"
        "assert not {'river.time_series', 'river.anomaly'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "model"], capture_output=True, text=True)
    assert (done.stderr, float(done.stdout or "nan")) == ("", model.predict_one({"a": 1}))
