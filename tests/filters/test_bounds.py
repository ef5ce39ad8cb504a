"""Bounds on the state, and replacing a belief."""

import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from support import generate
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm

TRACKER = ssm.constant_velocity(process_var=0.1, measurement_var=1)
SWITCHING = ssm.Switching(
    transition=[[0.9, 0.1], [0.2, 0.8]], regimes=[TRACKER, TRACKER.replace(process_var=5)], shared_state=True
)
every_kind = pytest.mark.parametrize(
    "make",
    [
        lambda **options: ssm.KalmanFilter(TRACKER, **options),
        lambda **options: ssm.UnscentedKalmanFilter(TRACKER, **options),
        lambda **options: ssm.SwitchingFilter(SWITCHING, **options),
        lambda **options: ssm.SwitchingFilter(SWITCHING, order=2, **options),
        lambda **options: ssm.Fusion(SWITCHING, late=2, **options),
    ],
)


def most_probable(mean, cov):
    """Within the cube from -1 to 1, by trying each face."""
    best, least = None, np.inf
    for sides in map(np.array, itertools.product((-1, 0, 1), repeat=len(mean))):
        held = sides != 0
        z = mean + cov[:, held] @ np.linalg.solve(cov[np.ix_(held, held)], (sides - mean)[held])
        if np.abs(z).max() <= 1 + 1e-12 and (cost := (z - mean) @ np.linalg.solve(cov, z - mean)) < least:
            best, least = z, cost
    return best


@settings(max_examples=60)
@given(seed=generate.seeds)
def test_the_mean_goes_to_the_most_probable_state_in_range(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    mean, cov = rng.normal(0, 2, n), generate.covariance(rng, n, rank=n) + 1e-3 * np.eye(n)
    model = generate.linear(rng, n, initial_mean=mean, initial_cov=cov)
    e = ssm.KalmanFilter(model, bounds=(-1, 1)).predict()
    assert_allclose(e.mean, most_probable(mean, cov), atol=1e-9)
    assert_allclose(e.cov, cov, atol=1e-12)


@every_kind
def test_every_result_is_in_range(make):
    Y = np.concatenate([np.arange(8, -8, -1), np.full(8, -3), np.arange(20)])
    f = make(bounds={0: (0, None)})
    es, forecast = f.step_many(Y[:12]), f.forecast(5)
    assert 0 <= es.mean[:, 0].min() < 0.01
    assert forecast.state_mean[:, 0].min() >= 0
    assert_same(saved_and_loaded(f).step_many(Y[12:]), f.step_many(Y[12:]))
    assert_allclose(f.estimate.mean, [19, 1], atol=0.01)
    if not isinstance(f, ssm.Fusion):
        assert ssm.FixedLagSmoother(make(bounds={0: (0, None)}), 3).step_many(Y).mean[:, 0].min() >= 0


def test_a_smoother_carries_the_move_back():
    model = ssm.local_level(process_var=1, measurement_var=2)
    # Unbounded, the second mean would be -2. The gain of the step back is 2 / 3.
    assert_allclose(ssm.smooth(model, [4, -6], bounds=(0, None)).mean.ravel(), [4 - 2 / 3 * 4, 0], atol=1e-12)
    Y = ssm.sample(TRACKER, 20, seed=0)[1]
    loose, free = ssm.smooth(TRACKER, Y, bounds=(-1e6, 1e6)), ssm.smooth(TRACKER, Y)
    assert_allclose(np.hstack([loose.mean, loose.sd]), np.hstack([free.mean, free.sd]), atol=1e-12)


@pytest.mark.parametrize("bounds", [{1: (2, 3)}, ([-9, 2], [9, 3]), [(None, 9), (2, 3)]])
def test_the_spellings_of_bounds(bounds):
    assert ssm.KalmanFilter(TRACKER, bounds=bounds).step_many([0, 0, 0]).mean[-1, 1] == 2


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ({2: (0, 1)}, "each key of bounds"),
        ({0: (1, 0)}, "no room for state 0"),
        ({0: 1}, "bounds"),
        ((1, 0), "no lower bound may be above"),
        ([(0, 1), (2, 5)], "could be"),
        (3, "bounds must be"),
    ],
)
def test_bad_bounds_are_named(bounds, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.KalmanFilter(TRACKER, bounds=bounds)


@every_kind
def test_reset_replaces_the_belief_and_the_stream_goes_on(make):
    f = make()
    before = f.step_many([0, 1, 2, 3])[-1]
    e = f.reset(mean=[50, -1], cov=[[2, 1], [1, 3]])
    assert (e.step, e.log_likelihood) == (3, before.log_likelihood)
    assert_allclose([*e.mean, *e.cov.flat], [50, -1, 2, 1, 1, 3])
    assert_allclose(copy.copy(f).step(None).mean, [49, -1])
    assert_allclose(f.reset(mean=[0, 0]).cov, [[2, 1], [1, 3]])
    assert_allclose(f.reset(cov=[np.inf, 4]).sd, [np.inf, 2])
    assert_allclose(f.step(1000).mean[0], 1000)
    for bad in ({"mean": [1, 2, 3]}, {"cov": -1}, {"mean": [1, np.nan]}, {"mean": [0, 0], "cov": "vague"}):
        last = f.estimate
        with pytest.raises(ssm.InvalidValueError, match=list(bad)[-1]):
            f.reset(**bad)
        assert f.estimate is last
    assert f.reset().step == -1
    assert_same(f.step_many([0, 1, 3]), make().step_many([0, 1, 3]))


def test_reset_before_the_first_step_gives_the_first_state():
    f = ssm.KalmanFilter(TRACKER)
    f.reset(mean=[1, 2], cov=3)
    expected = ssm.KalmanFilter(TRACKER.replace(initial_mean=[1, 2], initial_cov=3 * np.eye(2)))
    assert_array_equal(f.step_many([0, 1]).mean, expected.step_many([0, 1]).mean)
