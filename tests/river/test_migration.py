"""Stored forecasters and regressors open, with what they had learned."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import estimators, pickled, stored

import streamssm as ssm
from streamssm.river import KalmanRegressor, StateSpaceForecaster

OURS = stored.FIXTURES / "forecast-migration"


@pytest.mark.parametrize("kind", [KalmanRegressor, StateSpaceForecaster])
def test_the_first_releases_fixtures_go_on_about_as_they_did(kind):
    ((entry, content),) = (
        it for it in pickled.read(stored.FIXTURES / "pickles-1") if it[0]["label"] == kind.__name__
    )
    loaded = ssm.load(stored.FIXTURES / "checkpoint-format-1" / f"{kind.__name__.lower()}.ssm")
    assert (type(loaded), loaded.memory) == (kind, 32)
    found = stored.go_on(loaded, [])
    assert found == stored.go_on(pickle.loads(content), [])
    # The noise of the stream has a deviation of 1, and its values one of 6.
    assert np.abs(np.subtract(found, entry["gives"])).mean() < 0.6


def test_a_season_that_is_longer_than_the_stored_samples_is_kept():
    expected = 100 * np.exp(0.3 * np.sin(2 * np.pi * np.arange(900, 1100) / 200))
    assert_allclose(ssm.load(OURS / "long-season.ssm").forecast(200), expected, rtol=0.03)


def test_features_that_are_in_no_stored_sample_are_kept():
    model = ssm.load(OURS / "rare-features.ssm")
    before = [-0.81, 9.82, 20.17, 28.32, 41.41, 50.02]  # what the first release predicts from this file
    assert_allclose([model.predict_one({k: 1}) for k in range(6)], before, atol=1)


@pytest.mark.parametrize("name", ["forecaster", "regressor", "transformer"])
def test_the_present_stored_form_goes_on(name):
    expected = json.loads((OURS / "present.json").read_text())[name]
    assert_allclose(stored.go_on(ssm.load(OURS / f"present-{name}.ssm"), []), expected, rtol=1e-8)


def test_the_present_drift_detector_goes_on():
    detector, values = ssm.load(OURS / "present-drift.ssm"), 1 + np.sin(np.arange(100.0) ** 2)
    found = [t for t, y in enumerate(values) if (detector.update(y), detector.drift_detected)[1]]
    assert found == json.loads((OURS / "present.json").read_text())["drift"] != []


@pytest.mark.parametrize("name", ["cov", "mean", "record", "settings", "traces", "drift"])
def test_arrays_that_do_not_fit_are_refused(name):
    model = KalmanRegressor()
    estimators.follow(model, estimators.samples(5))
    build, (state,) = model._average.__reduce__()
    state["groups"][0][name] = state["groups"][0][name][:-1]
    with pytest.raises(TypeError, match="a kernel needs"):
        build(state)
