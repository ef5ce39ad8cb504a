"""Gaussian smoothing against a dense joint Gaussian, 200 digits and statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import generate, precise
from support.dense import Joint

import streamssm as ssm
from streamssm.filters.results import stack

CLOSE = {"rtol": 1e-9, "atol": 1e-9}


def case(seed, n, m, singular=False, steps=12):
    rng = np.random.default_rng(seed)
    changes = {
        name: generate.covariance(rng, n, n - 1) for name in ("transition_cov", "initial_cov") if singular
    }
    model = generate.linear(rng, n, m, inputs=2, **changes)
    dt, u = rng.integers(0, 4, steps), rng.normal(size=(steps, 2))
    return model, generate.stream(rng, model, steps, dt=dt, u=u), dt, u


@given(generate.seeds, st.integers(1, 7), st.integers(1, 3), st.booleans())
def test_smoothing_equals_the_dense_posterior(seed, n, m, singular):
    model, Y, dt, u = case(seed, n, m, singular)
    r, joint = ssm.smooth(model, Y, dt, u), Joint(model, Y, dt, u)
    mean, cov = joint.posterior(12)
    assert_allclose(r.mean, mean, **CLOSE)
    assert_allclose(r.cov, [cov[t, :, t] for t in range(12)], **CLOSE)
    assert_allclose(r.cross_cov, [cov[t + 1, :, t] for t in range(11)], **CLOSE)
    assert r.log_likelihood == pytest.approx(joint.log_likelihood(12), abs=1e-9)
    assert np.linalg.eigvalsh(r.cov).min() >= -1e-15 * r.cov.max()


@given(generate.seeds, st.integers(1, 5), st.sampled_from([0, 1, 4, 5, 7, 19, 50]), st.booleans())
def test_a_fixed_lag_equals_the_dense_posterior(seed, n, lag, singular):
    model, Y, dt, u = case(seed, n, 2, singular, steps=20)
    s, joint = ssm.FixedLagSmoother(ssm.KalmanFilter(model), lag), Joint(model, Y, dt, u)
    results = [s.step(*row) for row in zip(Y, dt, u, strict=True)]
    assert results[:lag] == [None] * min(lag, 20)
    results = results[lag:] + s.flush()
    assert [e.step for e in results] == list(range(20))
    for e in results:
        mean, cov = joint.state(e.step, min(e.step + lag + 1, 20))
        assert_allclose(e.mean, mean, **CLOSE)
        assert_allclose(e.cov, cov, **CLOSE)
    assert sum(e.log_c for e in results) == pytest.approx(s.log_likelihood)


@given(generate.seeds, st.sampled_from(generate.NAMED), st.integers(1, 12))
def test_a_diffuse_start_is_the_limit(seed, build, steps):
    rng = np.random.default_rng(seed)
    model, dt = build(dims=2, process_var=[0.3, 2], measurement_var=0.7), rng.choice([0, 0.5, 1, 3], steps)
    Y = generate.stream(rng, model, steps, 0.4, dt=dt)
    mean, cov, cross = precise.smoothed(model, Y, dt)
    r, s = ssm.smooth(model, Y, dt), ssm.FixedLagSmoother(ssm.KalmanFilter(model), 6)
    precise.assert_same_beliefs(r, mean, cov, 1e-8)
    if steps > 1 and np.isfinite(cov).all():
        assert_allclose(r.cross_cov, cross, rtol=1e-8, atol=1e-8)
    for e in s.step_many(Y, dt):
        mean, cov, _ = precise.smoothed(model, Y[: e.step + 7], dt)
        precise.assert_same_beliefs(stack([e]), mean[e.step][None], cov[e.step][None], 1e-8)


@pytest.mark.parametrize("name", precise.hard_cases())
def test_the_hard_cases(name):
    model, Y = precise.hard_cases()[name]
    s = ssm.FixedLagSmoother(ssm.KalmanFilter(model), len(Y) - 1)
    means, covs, crosses = precise.smoothed(model, Y)
    for ours in (ssm.smooth(model, Y), [*s.step_many(Y), *s.flush()]):
        for e, mean, cov in zip(ours, means, covs, strict=True):
            assert precise.relative_error(e.mean, mean) < 1e-5
            assert precise.relative_error(e.cov, cov) < 1e-5
    assert precise.relative_error(ssm.smooth(model, Y).cross_cov, crosses) < 1e-5


def test_the_nile_as_statsmodels_smooths_it(nile):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    peer = UnobservedComponents(nile, "llevel", use_exact_diffuse=True).smooth([15099, 1469.1])
    r = ssm.smooth(ssm.local_level(process_var=1469.1, measurement_var=15099), nile)
    assert_allclose(r.mean.ravel(), peer.smoothed_state[0], rtol=1e-9)
    assert_allclose(r.cov.ravel(), peer.smoothed_state_cov.ravel(), rtol=1e-9)


def test_drawn_paths_have_the_joint_posterior():
    model, Y, dt, u = case(3, 2, 2, singular=True, steps=4)
    r = ssm.smooth(model, Y, dt, u)
    paths = r.sample(200_000, seed=0).reshape(-1, 8)
    mean, cov = Joint(model, Y, dt, u).posterior(4)
    assert_allclose(paths.mean(axis=0), mean.ravel(), atol=0.01)
    assert_allclose(np.cov(paths.T), cov.reshape(8, 8), atol=0.015)
    assert_allclose(r.sample(seed=0).ravel(), paths[0])


def test_no_path_is_drawn_through_an_unknown_direction():
    with pytest.raises(ssm.InvalidValueError, match="diffuse"):
        ssm.smooth(ssm.constant_velocity(process_var=1, measurement_var=1), [3]).sample()


@pytest.mark.parametrize("lag", [2, 6])
def test_a_second_sensor_counts_towards_later_results(lag):
    both = generate.linear(
        np.random.default_rng(0), 3, 2, emission_cov=np.diag([0.5, 2]), emission_offset=None
    )
    Y = ssm.sample(both, 20, seed=1)[1]
    s = ssm.FixedLagSmoother(ssm.KalmanFilter(both.replace(emission=both.emission[0], emission_cov=0.5)), lag)
    for t, y in enumerate(Y):
        e, seen = s.step(y[0]), Y.copy()
        s.update(y[1], emission=both.emission[1], emission_cov=2)
        seen[t, 1] = np.nan
        if e is not None:
            assert_allclose(e.mean, Joint(both, seen).state(t - lag, t + 1)[0], **CLOSE)
    assert_allclose(stack(s.flush()).log_c, ssm.smooth(both, Y).log_c[-lag:])


def test_a_gate_keeps_outliers_and_level_shifts_out_of_the_past():
    model, Y = ssm.local_level(process_var=0.01, measurement_var=1), np.repeat([0.0, 100], 30)
    Y[10] = 1e6
    r = ssm.smooth(model, Y, gate=0.999)
    assert r.outlier[10]
    assert_allclose(r.mean.ravel(), np.repeat([0, 100], [35, 25]), atol=1e-9)


def test_a_long_lag_stays_exact():
    model = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=25)
    Y = generate.stream(np.random.default_rng(0), model, 7000, 0.1)
    due = ssm.FixedLagSmoother(ssm.KalmanFilter(model), 3000).step_many(Y)
    assert_allclose(due.mean, ssm.smooth(model, Y).mean[:4000], **CLOSE)


def test_streams_of_length_zero_and_one():
    model = ssm.local_level(process_var=1, measurement_var=2)
    assert (len(ssm.smooth(model, [])), ssm.smooth(model, []).log_likelihood) == (0, 0)
    assert ssm.smooth(model, [4]).cross_cov.shape == (0, 1, 1)
