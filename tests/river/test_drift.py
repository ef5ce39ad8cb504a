"""The drift detector."""

import numpy as np
import pytest
from support.filters import saved_and_loaded

import streamssm as ssm
from streamssm.river import (
    SurpriseDriftDetector,
)
from streamssm.river.mean_shift import MeanShiftTest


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


@pytest.mark.parametrize(("shift", "dof", "delay"), [(0.5, None, 100), (1, None, 25), (2, 3, 25)])
def test_a_small_shift_is_found_soon(script, shift, dof, delay):
    delays, false = script["drift_runs"](SurpriseDriftDetector, shift, dof, after=300)
    assert (len(delays), false) == (20, 0)
    assert np.median(delays) <= delay


STREAMS = {
    "errors": lambda rng: 1.0 * (rng.random(4000) < 0.1),
    "skewed": lambda rng: rng.lognormal(0, 1, 4000),
    "correlated": lambda rng: np.convolve(rng.normal(size=4000), [1, 0.3, 0.1]),
    "wandering": lambda rng: rng.normal(size=4000).cumsum(),
    "constant": lambda rng: np.full(4000, 0.1),
}


@pytest.mark.parametrize("name", STREAMS)
def test_the_test_of_the_mean_is_quiet_on_noise_of_any_shape(name):
    test = MeanShiftTest()
    assert max(map(test.update, STREAMS[name](np.random.default_rng(0)).tolist())) < 12.75  # the default's


def test_a_rise_in_the_rate_of_errors_is_found():
    errors = (np.random.default_rng(0).random(1500) < np.repeat([0.1, 0.1, 0.3], 500)).tolist()
    (found,) = drifts(SurpriseDriftDetector(), errors)
    assert 1000 < found < 1150


def test_a_bias_in_one_component_of_a_given_filter_is_found():
    Y = np.random.default_rng(0).normal(size=(1300, 2))
    Y[1000:, 1] += 0.8
    Y[::7, 0] = np.nan
    f = ssm.KalmanFilter(ssm.local_level(dims=2, process_var=0, measurement_var=1))
    (found,) = drifts(SurpriseDriftDetector(f), Y)
    assert 1000 < found < 1080


def test_units_change_nothing():
    values = np.random.default_rng(0).normal(size=700) + np.repeat([0, 1], 350)
    found = [
        drifts(SurpriseDriftDetector(), (unit * values + 9 * unit).tolist()) for unit in (1, 1e-30, -1e30)
    ]
    assert found[0] == found[1] == found[2] != []
