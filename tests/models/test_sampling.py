import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov
from support import dense, generate

import streamssm as ssm
from streamssm.emissions import Poisson


def test_linear_draws_have_the_moments_of_the_dense_joint_gaussian():
    rng = np.random.default_rng(0)
    model, dt, u = generate.linear(rng, 2, 2, inputs=1), [1, 2, 0], [[0], [1.5], [1]]
    draws = np.array([ssm.sample(model, 3, seed=rng, dt=dt, u=u)[1].ravel() for _ in range(6000)])
    joint = dense.Joint(model, np.zeros((3, 2)), dt, u)
    white = np.linalg.solve(np.linalg.cholesky(joint.yy), (draws - joint.y_mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.05)
    assert_allclose(np.cov(white), np.eye(6), atol=0.06)


def test_hmm_draws_follow_the_transitions_and_emissions():
    model = generate.hmm(np.random.default_rng(0), "poisson", zeros=True).replace(
        transition=[[0.5, 0.5, 0], [0, 0.8, 0.2], [0.3, 0, 0.7]]
    )
    states, counts = ssm.sample(model, 100_000, seed=0)
    pairs = np.bincount(3 * states[:-1] + states[1:]).reshape(3, 3)
    assert_allclose(pairs / pairs.sum(axis=1, keepdims=True), model.transition, atol=0.01)
    assert not pairs[model.transition == 0].any()
    assert_allclose([counts[states == k].mean(axis=0) for k in range(3)], model.emission.rates, rtol=0.03)


def test_the_seed_decides_the_draws():
    model = ssm.local_level(process_var=1, measurement_var=1)
    first, again, other = (ssm.sample(model, 5, seed=seed)[1] for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first != other).all()


@given(generate.seeds, st.integers(1, 5))
def test_the_stationary_gaussian_solves_the_lyapunov_equation(seed, n):
    model = generate.linear(np.random.default_rng(seed), n)
    mean, cov = model.stationary()
    assert_allclose(mean, np.linalg.solve(np.eye(n) - model.transition, model.transition_offset), atol=1e-10)
    assert_allclose(cov, solve_discrete_lyapunov(model.transition, model.transition_cov), atol=1e-10)


@pytest.mark.parametrize(
    ("transition", "expected"),
    [
        ([[0, 1], [1, 0]], [0.5, 0.5]),
        ([[0.5, 0.5], [0, 1]], [0, 1]),
        ([[1, 1e-30], [3e-30, 1]], [0.75, 0.25]),
    ],
)
def test_stationary_distributions_of_periodic_absorbing_and_nearly_split_chains(transition, expected):
    assert_allclose(ssm.HMM(transition=transition, emission=Poisson(rates=[1, 2])).stationary(), expected)


def test_where_there_is_no_one_stationary_distribution_the_error_says_why():
    with pytest.raises(ssm.InvalidValueError, match="not unique"):
        ssm.HMM(transition=np.eye(2), emission=Poisson(rates=[1, 2])).stationary()
    with pytest.raises(ssm.InvalidValueError, match="unit circle"):
        ssm.local_level(process_var=1, measurement_var=1).stationary()


def test_left_to_right_and_banded_chains():
    emission = Poisson(rates=[1, 2, 3, 4])
    forward = ssm.HMM.left_to_right(emission, stay=0.8, max_jump=2)
    assert_allclose(
        forward.transition, [[0.8, 0.1, 0.1, 0], [0, 0.8, 0.1, 0.1], [0, 0, 0.8, 0.2], [0, 0, 0, 1]]
    )
    assert_array_equal(forward.initial, [1, 0, 0, 0])
    assert_allclose(ssm.HMM.banded(emission, stay=0.8).transition[:2], [[0.8, 0.2, 0, 0], [0.1, 0.8, 0.1, 0]])
