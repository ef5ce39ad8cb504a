"""The regressor."""

import math

import numpy as np
import pytest
from river import preprocessing

import streamssm as ssm
from streamssm.river import (
    KalmanRegressor,
)
from streamssm.structural import Level, Regressors, Structural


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


def errors_after(change, start=300, steps=600):
    """`change(t, a, noise)` gives the mean and the target."""
    rng, model, errors = np.random.default_rng(0), KalmanRegressor(), []
    for t, (a, noise) in enumerate(rng.normal(size=(steps, 2)).tolist()):
        mean, y = change(t, a, noise)
        errors.append(abs(model.predict_one({"a": a}) - mean))
        model.learn_one({"a": a}, y)
    return np.array(errors[start:])


def test_a_spike_in_the_target_moves_it_little():
    assert errors_after(lambda t, a, noise: (3 * a, 3 * a + noise + 1e6 * (t == 320))).max() < 1


def test_it_follows_a_coefficient_that_jumps():
    errors = errors_after(lambda t, a, noise: ((mean := a * (3 if t < 300 else -30)), mean + noise))
    assert errors[40:].mean() < 0.7


def test_it_recovers_from_a_target_that_was_stuck():
    errors = errors_after(lambda t, a, noise: (3 * a, 3 * a + noise) if t >= 300 else (7, 7))
    assert errors[40:].mean() < 0.7


def test_a_precise_relation_is_found():
    assert errors_after(lambda t, a, noise: (100 * a + 5, 100 * a + 5 + 1e-4 * noise), start=10).max() < 1e-3
