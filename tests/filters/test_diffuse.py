"""The diffuse start against a prior variance of 1e60 in 200 digits."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import generate, precise

import streamssm as ssm


def assert_is_the_limit(model, Y, dt=None):
    es = ssm.KalmanFilter(model).step_many(Y, dt)
    mean, cov, log_c = precise.filtered(model, Y, dt)
    precise.assert_same_beliefs(es, mean, cov)
    assert_allclose(es.log_c, log_c, rtol=1e-9, atol=1e-9)


@given(generate.seeds, st.integers(1, 4), st.integers(1, 3), st.booleans())
def test_matrix_models_with_gaps_and_full_noise(seed, n, m, partly):
    rng = np.random.default_rng(seed)
    prior = np.diag(np.where(rng.random(n) < 0.5, 2.0, np.inf)) if partly else "diffuse"
    model = generate.linear(rng, n, m, initial_cov=prior)
    assert_is_the_limit(model, generate.stream(rng, model, 7, share=0.35))


@given(generate.seeds, st.sampled_from(generate.NAMED), st.integers(1, 2))
def test_named_models_with_gaps_and_repeated_times(seed, build, dims):
    rng = np.random.default_rng(seed)
    model = build(dims=dims, process_var=0.7, measurement_var=1.3)
    dt = rng.uniform(0.1, 3, 8) * (rng.random(8) < 0.7)
    assert_is_the_limit(model, generate.stream(rng, model, 8, share=0.35, dt=dt), dt)


def test_a_velocity_is_unknown_until_a_second_time_is_seen():
    f = ssm.KalmanFilter(ssm.constant_velocity(process_var=0, measurement_var=4))
    assert_array_equal(f.step(10).cov, [[4, 0], [0, np.inf]])
    assert_array_equal(f.forecast(1).interval(), [[[-np.inf]], [[np.inf]]])
    again = f.step(12, dt=0)
    assert_array_equal(again.sd, [np.sqrt(2), np.inf])
    assert again.log_c < 0
    e = f.step(17, dt=2)
    assert e.log_c == 0
    assert_allclose(e.mean, [17, 3])


def test_a_direction_that_is_never_observed_stays_diffuse_and_harms_nothing():
    two = ssm.LinearGaussian(
        transition=np.eye(2), transition_cov=np.eye(2), emission=[0.6, 0.8], emission_cov=2
    )
    y = np.random.default_rng(0).normal(size=5000).cumsum()
    f, g = ssm.KalmanFilter(two), ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    assert_allclose(f.step_many(y).log_c, g.step_many(y).log_c, rtol=1e-9)
    assert np.isinf(f.estimate.sd).all()
    assert_allclose(f.forecast(3).cov, g.forecast(3).cov)


def test_a_singular_transition_forgets_a_diffuse_direction():
    model = ssm.LinearGaussian(
        transition=np.outer([1, 0.5, 0.25], [0.25, 0.5, 0.125]),
        transition_cov=np.eye(3),
        emission=[1, 1, 0],
        emission_cov=1,
    )
    assert_is_the_limit(model, np.array([np.nan, 1, 2, 0.5, 1]))


def test_seasonal_dummies_with_a_season_that_is_long_unseen():
    A = np.eye(5, k=-1)
    A[0], A[1] = [1, 0, 0, 0, 0], [0, -1, -1, -1, -1]
    model = ssm.LinearGaussian(
        transition=A, transition_cov=np.diag([0.3, 0.1, 0, 0, 0]), emission=[1, 1, 0, 0, 0], emission_cov=0.5
    )
    y = ssm.sample(model, 30, seed=0)[1][:, 0]
    y[2:20:5] = np.nan
    assert_is_the_limit(model, y)


def test_a_noiseless_measurement_pins_a_diffuse_state_exactly():
    es = ssm.KalmanFilter(ssm.constant_velocity(process_var=3, measurement_var=0)).step_many([1, 4])
    assert_allclose(es.mean[1], [4, 3])
    assert_allclose(es.cov[1], [[0, 0], [0, 1]], atol=1e-15)
