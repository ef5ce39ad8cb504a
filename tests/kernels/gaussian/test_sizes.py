"""The Kalman kernels that are chosen by a model's size and structure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from support import generate
from support.dense import Joint

import streamssm as ssm
from streamssm._kernels.kalman import Kalman
from streamssm._kernels.separable import SeparableKalman

CLOSE = {"rtol": 1e-9, "atol": 1e-9}


def separable(rng, order, axes, interleaved):
    parts = [generate.linear(rng, order, 1, inputs=1) for _ in range(axes)]
    places = np.arange(order * axes)
    places = places.reshape(axes, order).T.ravel() if interleaved else places
    joined = {
        name: block_diag(*(getattr(part, name) for part in parts))
        for name in ("transition", "transition_cov", "initial_cov", "emission", "emission_cov")
    }
    for name in ("transition", "transition_cov", "initial_cov"):
        joined[name] = joined[name][np.ix_(places, places)]
    joined["emission"] = joined["emission"][:, places]
    return generate.linear(rng, order * axes, axes, inputs=1, **joined)


def journey(rng, model, steps):
    dt, u = rng.integers(0, 4, steps), rng.normal(size=(steps, model.n_inputs))
    return generate.stream(rng, model, steps, dt=dt, u=u), dt, u


def assert_exact(model, Y, dt, u):
    r, joint, steps = ssm.smooth(model, Y, dt, u), Joint(model, Y, dt, u), len(Y)
    es = ssm.KalmanFilter(model).step_many(Y, dt, u)
    for ours, expected in zip((es.mean, es.cov, es.log_c), joint.filtered(), strict=True):
        assert_allclose(ours, expected, **CLOSE)
    mean, cov = joint.posterior(steps)
    assert_allclose(r.mean, mean, **CLOSE)
    assert_allclose(r.cov, [cov[t, :, t] for t in range(steps)], **CLOSE)
    assert_allclose(r.cross_cov, [cov[t + 1, :, t] for t in range(steps - 1)], **CLOSE)
    assert_array_equal(es.cov, [e.cov for e in es])
    assert_array_equal(es.mean, [e.mean for e in es])


@pytest.mark.parametrize("n", [5, 7, 8, 9, 12, 13, 16, 18, 23, 32, 37])
def test_a_large_state_matches_the_dense_joint_gaussian(n):
    rng = np.random.default_rng(n)
    model = generate.linear(rng, n, 3, inputs=1)
    assert_exact(model, *journey(rng, model, 5))


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_axes_match_the_dense_joint_gaussian_and_the_general_step(order, axes, interleaved):
    rng = np.random.default_rng([order, axes])
    model = separable(rng, order, axes, interleaved)
    Y, dt, u = journey(rng, model, 8)
    assert_exact(model, Y, dt, u)
    f, general = ssm.KalmanFilter(model), Kalman(model._dynamics(), model._sensor())
    assert type(f._engine) is SeparableKalman
    arguments = f.estimate, len(Y), Y, dt.astype(float), u, True
    assert_array_equal(f._engine.run(*arguments)[0], general.run(*arguments)[0])


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (2, 2)])
def test_a_settled_covariance_gives_the_numbers_of_single_steps(shape):
    settled = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        model, u = separable(rng, *shape, interleaved=True), rng.normal(size=(400, 1))
        Y = generate.stream(rng, model, 400, 0, u=u)
        Y[100, 0], Y[200], Y[300] = np.nan, np.nan, 1e6
        es, f = ssm.KalmanFilter(model, 0.999999).step_many(Y, u=u), ssm.KalmanFilter(model, 0.999999)
        assert_array_equal(es._records, [f.step(y, u=drive)._record for y, drive in zip(Y, u, strict=True)])
        assert es.outlier[300]
        settled += (es.cov[98] == es.cov[99]).all()
    assert settled


@pytest.mark.parametrize("name", ["transition", "transition_cov", "emission", "emission_cov", "initial_cov"])
def test_one_entry_between_two_axes_counts(name):
    rng = np.random.default_rng(0)
    model = separable(rng, 2, 2, interleaved=True)
    matrix = np.array(getattr(model, name))
    matrix[1, 0] = 0.1
    if name.endswith("cov"):
        matrix[0, 1] = 0.1
    model = model.replace(**{name: matrix})
    assert_exact(model, *journey(rng, model, 6))


def test_a_sensor_that_ties_two_axes_is_not_forgotten():
    model = ssm.constant_velocity(dims=2, process_var=1, measurement_var=2, initial_cov=np.eye(4))
    both = ssm.LinearGaussian(
        transition=model.transition,
        transition_cov=model.transition_cov,
        emission=np.vstack([model.emission, [1, 1, 0, 0]]),
        emission_cov=2 * np.eye(3),
        initial_mean=model.initial_mean,
        initial_cov=model.initial_cov,
    )
    f = ssm.KalmanFilter(model)
    f.step([1, 2])
    f.update(4, emission=[[1, 1, 0, 0]], emission_cov=2)
    last = f.step_many([[2, 3], [3, 5]])[-1]
    mean, cov = Joint(both, np.array([[1, 2, 4], [2, 3, np.nan], [3, 5, np.nan]])).state(2, 3)
    assert_allclose(last.mean, mean, **CLOSE)
    assert_allclose(last.cov, cov, **CLOSE)


@given(generate.seeds, st.sampled_from([(2, 2), (3, 1), (9, 2)]), st.integers(-450, 450))
def test_units_at_the_ends_of_the_range_change_nothing_but_rounding(seed, shape, exponent):
    rng = np.random.default_rng(seed)
    model, unit = separable(rng, *shape, interleaved=True), 2.0**exponent
    Y, dt, u = journey(rng, model, 6)
    powers = dict.fromkeys(["initial_mean", "transition_offset", "emission_offset", "control"], 1)
    powers |= dict.fromkeys(["transition_cov", "emission_cov", "initial_cov"], 2)
    scaled = model.replace(**{name: getattr(model, name) * unit**power for name, power in powers.items()})
    ours, theirs = ssm.smooth(model, Y, dt, u), ssm.smooth(scaled, Y * unit, dt, u)
    assert_allclose(theirs.mean / unit, ours.mean, **CLOSE)
    assert_allclose(theirs.cov / unit**2, ours.cov, **CLOSE)
    assert_allclose(
        theirs.filtered.log_c + np.log(unit) * np.isfinite(Y).sum(1), ours.filtered.log_c, **CLOSE
    )
