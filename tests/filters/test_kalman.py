import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as Statsmodels
from support import generate, precise
from support.dense import Joint

import streamssm as ssm


def assert_filtered(es, expected, tolerance=1e-9):
    for ours, theirs in zip((es.mean, es.cov, es.log_c), expected, strict=True):
        assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


@given(generate.seeds, st.integers(1, 7), st.integers(1, 4))
def test_matches_the_dense_joint_gaussian_with_gaps_controls_and_irregular_steps(seed, n, m):
    rng = np.random.default_rng(seed)
    model = generate.linear(rng, n, m, inputs=2)
    dt, u = rng.integers(0, 6, 8), rng.normal(size=(8, 2))
    Y = generate.stream(rng, model, 8, dt=dt, u=u)
    assert_filtered(ssm.KalmanFilter(model).step_many(Y, dt, u), Joint(model, Y, dt, u).filtered())


@given(generate.seeds, st.sampled_from(generate.NAMED), st.integers(1, 3))
def test_named_models_match_their_differential_equation(seed, build, dims):
    rng = np.random.default_rng(seed)
    model = build(dims=dims, process_var=rng.uniform(0.1, 2, dims), measurement_var=rng.uniform(0.5, 2, dims))
    model = model.replace(initial_cov=generate.covariance(rng, model.n_states))
    dt = rng.uniform(0, 1.5, 7) * (rng.random(7) < 0.8)
    Y = generate.stream(rng, model, 7, dt=dt)
    assert_filtered(ssm.KalmanFilter(model).step_many(Y, dt), Joint(model, Y, dt).filtered())


@pytest.mark.parametrize("diffuse", [False, True])
def test_matches_statsmodels(diffuse):
    rng = np.random.default_rng(1)
    model = generate.linear(rng, 4, 3, initial_mean=None)
    if diffuse:
        model = model.replace(initial_cov="diffuse", emission_cov=np.diag([1.0, 2, 3]))
    Y = generate.stream(rng, model, 200)
    peer = Statsmodels(3, 4, tolerance=0)
    peer.bind(Y.copy())
    peer["design"], peer["obs_cov"], peer["obs_intercept"] = (
        model.emission,
        model.emission_cov,
        model.emission_offset,
    )
    peer["transition"], peer["state_cov"], peer["selection"] = (
        model.transition,
        model.transition_cov,
        np.eye(4),
    )
    peer["state_intercept"] = model.transition_offset
    peer.initialize_diffuse() if diffuse else peer.initialize_known(model.initial_mean, model.initial_cov)
    theirs = peer.filter()
    start = theirs.nobs_diffuse
    expected = theirs.filtered_state.T, theirs.filtered_state_cov.transpose(2, 0, 1), theirs.llf_obs
    assert_filtered(ssm.KalmanFilter(model).step_many(Y)[start:], [part[start:] for part in expected])


def test_nile_log_likelihood(nile):
    f = ssm.KalmanFilter(ssm.local_level(process_var=1469.1, measurement_var=15099))
    assert f.step_many(nile).log_c[0] == 0
    assert f.log_likelihood == pytest.approx(-632.5456, abs=5e-5)


@pytest.mark.parametrize("name", precise.hard_cases())
def test_hard_cases_match_mpmath(name):
    model, Y = precise.hard_cases()[name]
    es = ssm.KalmanFilter(model).step_many(Y)
    mean, cov, log_c = precise.filtered(model, Y)
    for t in range(len(Y)):
        assert precise.relative_error(es.cov[t], cov[t]) < 1e-6
        assert precise.relative_error(es.mean[t], mean[t]) < 1e-6
    assert_allclose(es.log_c, log_c, rtol=1e-6)


def test_innovation_and_nis_match_the_textbook():
    rng = np.random.default_rng(2)
    model = generate.linear(rng, 3, 3)
    y = np.array([1.0, np.nan, -2.0])
    e = ssm.KalmanFilter(model).step(y)
    error = y - model.emission @ model.initial_mean - model.emission_offset
    S = (model.emission @ model.initial_cov @ model.emission.T + model.emission_cov)[::2, ::2]
    assert_allclose(e.innovation, error)
    assert e.nis == pytest.approx(error[::2] @ np.linalg.solve(S, error[::2]))
    assert_allclose(e.sd**2, e.cov.diagonal())


def test_a_missing_first_observation_leaves_the_initial_distribution():
    model = generate.linear(np.random.default_rng(3))
    e = ssm.KalmanFilter(model).step(None, dt=5)
    assert (e.step, e.log_c) == (0, 0)
    assert np.isnan(e.nis)
    assert_allclose(e.mean, model.initial_mean)
    assert_allclose(e.cov, model.initial_cov)


@given(generate.seeds, st.sampled_from(["transition_cov", "initial_cov", "emission_cov"]), st.integers(0, 2))
def test_singular_covariances(seed, name, rank):
    rng = np.random.default_rng(seed)
    model = generate.linear(
        rng, 4 if name == "emission_cov" else 3, 3, **{name: generate.covariance(rng, 3, rank)}
    )
    Y = generate.stream(rng, model, 6)
    assert_filtered(ssm.KalmanFilter(model).step_many(Y), Joint(model, Y).filtered())


def test_a_noiseless_measurement_can_be_repeated_but_not_contradicted():
    model = generate.linear(np.random.default_rng(4), 3, 1, emission_cov=0)
    f = ssm.KalmanFilter(model)
    first = f.step(0.7)
    again = f.step(0.7, dt=0)
    assert again.log_c == 0
    assert_allclose(again.mean, first.mean)
    assert_allclose(again.cov, first.cov)
    with pytest.raises(ssm.ImpossibleObservationError, match="no variance"):
        f.step(0.71, dt=0)


def test_two_sensors_that_share_all_their_noise_count_once():
    one = ssm.LinearGaussian(transition=0.9, transition_cov=1, emission=0.3, emission_cov=0.7, initial_cov=2)
    two = one.replace(emission=[[0.3], [0.9]], emission_cov=0.7 * np.outer([1, 3], [1, 3]))
    y = np.array([0.2, -1.3, 0.8])
    es = ssm.KalmanFilter(one).step_many(y)
    assert_filtered(ssm.KalmanFilter(two).step_many(np.outer(y, [1, 3])), (es.mean, es.cov, es.log_c))


def test_two_sensors_of_different_size_and_rate_equal_one_with_gaps():
    rng = np.random.default_rng(5)
    model = generate.linear(rng, 3, 2, emission_offset=None)
    C2, R2 = rng.normal(size=(1, 3)), 0.4
    both = model.replace(
        emission=np.vstack([model.emission, C2]),
        emission_cov=np.block([[model.emission_cov, np.zeros((2, 1))], [np.zeros((1, 2)), R2]]),
    )
    Y = ssm.sample(both, 9, seed=0)[1]
    Y[np.arange(9) % 3 > 0, 2] = np.nan
    mean, cov, log_c = Joint(both, Y).filtered()
    f = ssm.KalmanFilter(model)
    for t, y in enumerate(Y):
        e = f.step(y[:2])
        if t % 3 == 0:
            e = f.update(y[2], emission=C2, emission_cov=R2)
        assert e.step == t
        assert_allclose(e.mean, mean[t])
        assert_allclose(e.cov, cov[t])
    assert f.log_likelihood == pytest.approx(log_c.sum())


def test_matrices_given_to_a_step_last_for_that_step_alone():
    f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    f.step(3.0)
    A = np.array([[2.0]])
    assert f.step(None, transition=A, transition_cov=5).cov == 2 * 4 + 5
    A[0, 0] = 3
    assert f.step(None, transition=A, transition_cov=5).mean == 18
    assert f.step(None, dt=0.5).cov == 13 * 9 + 5 + 0.5
    with pytest.raises(ValueError, match=r"transition must have shape \(1, 1\)"):
        f.step(None, transition=np.eye(2))
    with pytest.raises(ValueError, match="update has no keyword 'transition'"):
        f.update(1, transition=1)


def test_a_long_gap_costs_little_and_reaches_the_stationary_distribution():
    model = generate.linear(np.random.default_rng(6))
    f = ssm.KalmanFilter(model)
    f.step([1, 2])
    e = f.step(None, dt=1e15)
    assert_allclose(e.mean, model.transition @ e.mean + model.transition_offset)
    assert_allclose(e.cov, model.transition @ e.cov @ model.transition.T + model.transition_cov)


def test_overflow_is_an_error_and_changes_nothing():
    f = ssm.KalmanFilter(ssm.LinearGaussian(transition=2, transition_cov=1, emission=1, emission_cov=1))
    before = f.step(1)
    with pytest.raises(ssm.NumericalError, match="dt = 5000"):
        f.step(1, dt=5000)
    assert f.estimate is before


def test_a_matrix_model_refuses_a_fractional_interval():
    with pytest.raises(ValueError, match=r"dt must be a whole number.*0\.5"):
        ssm.KalmanFilter(generate.linear(np.random.default_rng(0))).step([1, 2], dt=0.5)


@given(generate.seeds, st.integers(-120, 120), st.booleans())
def test_units_change_nothing_but_the_units(seed, exponent, diffuse):
    rng = np.random.default_rng(seed)
    model = generate.linear(rng, 3, 2, initial_cov="diffuse") if diffuse else generate.linear(rng, 3, 2)
    Y, unit = generate.stream(rng, model, 12), 2.0**exponent
    powers = {"initial_mean": 1, "transition_offset": 1, "emission_offset": 1}
    powers |= {"transition_cov": 2, "emission_cov": 2, "initial_cov": 2}
    scaled = model.replace(**{name: getattr(model, name) * unit**power for name, power in powers.items()})
    ours, theirs = ssm.KalmanFilter(model).step_many(Y), ssm.KalmanFilter(scaled).step_many(Y * unit)
    assert_array_equal(ours.mean * unit, theirs.mean)
    assert_array_equal(ours.cov * unit**2, theirs.cov)
    assert_array_equal(ours.nis, theirs.nis)


def test_forecast_matches_the_dense_joint_gaussian():
    rng = np.random.default_rng(7)
    model = generate.linear(rng, 3, 2, inputs=1)
    dt, u = rng.integers(1, 4, 8), rng.normal(size=8)
    Y = ssm.sample(model, 8, seed=0, dt=dt, u=u)[1]
    f = ssm.KalmanFilter(model)
    f.step_many(Y[:5], dt[:5], u[:5])
    fc = f.forecast(3, dt[5:], u[5:])
    for h in range(3):
        mean, cov = Joint(model, Y, dt, u).state(5 + h, 5)
        assert_allclose(fc.state_mean[h], mean)
        assert_allclose(fc.mean[h], model.emission @ mean + model.emission_offset)
        assert_allclose(fc.cov[h], model.emission @ cov @ model.emission.T + model.emission_cov)
    lower, upper = fc.interval(0.95)
    assert_allclose(upper - lower, 2 * 1.959963984540054 * np.sqrt(fc.cov.diagonal(axis1=1, axis2=2)))
