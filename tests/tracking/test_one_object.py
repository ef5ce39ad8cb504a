"""With one object and no clutter, a tracker is the model's own filter, and with a lag its smoother."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.tracking import MOTION, run

import streamssm as ssm

CALM, AGILE = MOTION.replace(process_var=0.01), MOTION.replace(process_var=5)
CONTINUOUS = {
    "velocity": MOTION,
    "fast": MOTION.replace(initial_mean=[0, 0, 3e4, 500]),
    "tiny units": MOTION.replace(process_var=1e-30, measurement_var=1e-28),
    "known speeds": MOTION.replace(initial_cov=np.diag([np.inf, np.inf, 36, 36])),
    "known start": MOTION.replace(initial_cov=100 * np.eye(4) + 10),
    "level": ssm.local_level(process_var=100, measurement_var=1),
    "acceleration": ssm.constant_acceleration(dims=3, process_var=0.5, measurement_var=[1, 2, 3]),
    "continuous": ssm.continuous(
        drift=[[0, 1], [0, -0.1]], diffusion=[[0, 0], [0, 1]], emission=[[1, 0]], emission_cov=1
    ),
    "unlike regimes": ssm.Switching(
        transition=[[0.9, 0.1], [0.2, 0.8]],
        regimes=[CALM, ssm.constant_acceleration(dims=2, process_var=0.5, measurement_var=25)],
        shared_state=True,
    ),
    "switching": ssm.Switching(transition=[[0.9, 0.1], [0.2, 0.8]], regimes=[CALM, AGILE], shared_state=True),
}
MODELS = CONTINUOUS | {
    "matrices": ssm.LinearGaussian(
        transition=[[1, 1], [0, 0.9]],
        transition_cov=np.eye(2),
        emission=[[1, 0], [1, 1]],
        emission_cov=[[2, 1], [1, 2]],
        emission_offset=[5, -5],
    )
}


def assert_same(results, expected, first):
    """From the step `first` at the latest."""
    for tracks, estimate in zip(results, expected, strict=True):
        if tracks.step >= first or len(tracks):
            assert tracks.ids.tolist() == [1]
            scale = np.abs(estimate.mean).max()
            assert_allclose(tracks.mean[0], estimate.mean, rtol=1e-9, atol=1e-12 * scale)
            assert_allclose(tracks.sd[0], estimate.sd, rtol=1e-9)


def stream(model, dt=None):
    return ssm.sample(model, 40, dt=dt, seed=1)[1].reshape(40, -1)


@pytest.mark.parametrize(("clutter", "first"), [(0, 0), (None, 2)])
@pytest.mark.parametrize("name", MODELS)
def test_it_gives_the_filters_numbers(name, clutter, first):
    Y = stream(model := MODELS[name])
    Y[[12, 25]] = np.nan
    results = run(ssm.Tracker(model, clutter=clutter), [[] if np.isnan(y[0]) else [y] for y in Y])
    assert_same(results, ssm.filter_for(model).step_many(Y), first)
    assert [it.detection.tolist() for it in results[11:14]] == [[0], [-1], [0]]


@pytest.mark.parametrize("name", MODELS)
def test_a_lag_gives_the_smoothers_numbers_from_the_first_scan(name):
    Y = stream(model := MODELS[name])
    Y[20] = np.nan
    smoother = ssm.FixedLagSmoother(ssm.filter_for(model), 5)
    expected = [it for y in Y if (it := smoother.step(y)) is not None] + list(smoother.flush())
    results = run(ssm.Tracker(model, lag=5), [[] if np.isnan(y[0]) else [y] for y in Y])
    assert_same(results, expected, 0)


@pytest.mark.parametrize("name", ["velocity", "known start", "acceleration", "switching"])
def test_each_row_may_have_its_own_time_and_variance(name):
    rng, model = np.random.default_rng(2), MODELS[name]
    dts, shares = rng.uniform(1, 2, 40), rng.uniform(0, 0.5, 40)
    times, ages = np.cumsum(dts), dts * shares
    Y = stream(model, np.diff(times - ages, prepend=0))
    variances = rng.uniform(25, 50, Y.shape)
    tracker, f = ssm.Tracker(model, clutter=0), ssm.filter_for(model)
    for y, dt, age, variance in zip(Y, dts, ages, variances, strict=True):
        f.step(y, dt - age, emission_cov=np.diag(variance))
        assert_same([tracker.step([y], dt, offsets=[age], emission_cov=[variance])], [f.predict(age)], 0)


def test_a_lag_smooths_rows_that_have_offsets_to_the_times_of_the_scans():
    Y = stream(MOTION)
    spaced = np.stack([Y, np.full(Y.shape, np.nan)], axis=1).reshape(80, 2)
    smoothed = ssm.smooth(MOTION, spaced, dt=[0.75, 0.25] * 40)
    results = run(ssm.Tracker(MOTION, lag=40), Y[:, None], offsets=[0.25])
    assert_allclose([it.mean[0] for it in results], smoothed.mean[1::2], rtol=1e-9)
    assert_allclose([it.sd[0] for it in results], smoothed.sd[1::2], rtol=1e-9)


def test_an_object_far_from_the_models_start_is_not_drawn_to_it():
    tracks = run(ssm.Tracker(MOTION.replace(initial_cov=np.eye(4)), clutter=0), [[[900, 900]]])[0]
    assert_allclose(tracks.positions, [[900, 900]])


def test_a_box_is_a_kalman_filter_whose_noise_scales_with_its_height():
    model, rng = ssm.boxes(fps=20), np.random.default_rng(0)
    plain = ssm.constant_velocity(
        dims=4,
        process_var=model.process_var * 200**2,
        measurement_var=model.measurement_var * 200**2,
        initial_cov=np.diag([np.inf] * 4 + [0.5, 0.04, 0.0025, 0.01]) * 200**2,
    )
    centres = np.c_[np.arange(30)[:, None] * [4, 1, 0] + rng.normal([0, 0, 80], 3, (30, 3)), np.full(30, 200)]
    corners = centres - np.c_[centres[:, 2:] / 2, np.zeros((30, 2))]
    results = run(ssm.Tracker(model), corners[:, None])
    expected = ssm.KalmanFilter(plain).step_many(centres, dt=1 / 20)
    assert_same(results, expected, 2)
    x, y, width, height = expected.mean[-1, :4]
    assert_allclose(results[-1].positions, [[x - width / 2, y - height / 2, width, height]])
