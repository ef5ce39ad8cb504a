"""Matrices that change with time."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from support import generate
from support.filters import assert_same
from support.nonlinear import as_functions

import streamssm as ssm

TRACKER = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=4)
NAMES = (
    *("transition", "transition_cov", "control", "transition_offset"),
    *("emission", "emission_cov", "emission_offset"),
)


def changing(rng, steps=12, n=3, m=2):
    """A model, every matrix for each step, observations with gaps, and inputs."""
    models = [generate.linear(rng, n, m, inputs=2) for _ in range(steps + 1)]
    matrices = {name: np.array([getattr(it, name) for it in models[1:]]) for name in NAMES}
    Y = rng.normal(0, 2, (steps, m))
    Y[rng.random(Y.shape) < 0.2] = np.nan
    return models[0], matrices, Y, rng.normal(size=(steps, 2))


def dense(model, given, Y, u, seen):
    """The mean and covariance of each state, and the log-likelihood, given the first `seen` observations."""
    steps, n = len(Y), model.n_states
    means, weights = [model.initial_mean], np.eye(steps * n)
    for t in range(1, steps):
        A = given["transition"][t]
        means.append(A @ means[-1] + given["control"][t] @ u[t] + given["transition_offset"][t])
        weights[t * n : (t + 1) * n, : t * n] = A @ weights[(t - 1) * n : t * n, : t * n]
    zz = weights @ block_diag(model.initial_cov, *given["transition_cov"][1:]) @ weights.T
    rows = np.flatnonzero(~np.isnan(Y[:seen].ravel()))
    C = block_diag(*given["emission"])[rows]
    yy = C @ zz @ C.T + block_diag(*given["emission_cov"])[np.ix_(rows, rows)]
    errors = Y.ravel()[rows] - C @ np.ravel(means) - given["emission_offset"].ravel()[rows]
    gain = np.linalg.solve(yy, C @ zz).T
    cov = (zz - gain @ C @ zz).reshape(steps, n, steps, n)
    total = multivariate_normal(cov=yy).logpdf(errors) if len(rows) else 0
    return (np.ravel(means) + gain @ errors).reshape(steps, n), cov[range(steps), :, range(steps)], total


def at_step(matrices, t):
    return {name: value[t] for name, value in matrices.items()}


@settings(max_examples=10)
@given(seed=generate.seeds)
def test_filter_smoothers_and_likelihood_equal_the_dense_joint_gaussian(seed):
    rng = np.random.default_rng(seed)
    model, matrices, Y, u = changing(rng, 8, int(rng.integers(1, 5)), int(rng.integers(1, 4)))
    smoothed = ssm.smooth(model, Y, u=u, **matrices)
    lagged = ssm.FixedLagSmoother(ssm.KalmanFilter(model), 2).step_many(Y, u=u, **matrices)
    for seen in range(1, 9):
        means, covs, total = dense(model, matrices, Y, u, seen)
        results = [smoothed.filtered[seen - 1], *([lagged[seen - 3]] if seen > 2 else [])]
        for e in results + list(smoothed) * (seen == 8):
            assert_allclose(e.mean, means[e.step], atol=1e-9)
            assert_allclose(e.cov, covs[e.step], atol=1e-9)
        assert_allclose(results[0].log_likelihood, total, atol=1e-9)


def test_filter_smoother_and_likelihood_equal_statsmodels():
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    model, matrices, Y, u = changing(np.random.default_rng(0), 60)
    peer = KalmanSmoother(2, 3, 3)
    peer.bind(Y.copy())
    peer.initialize_known(np.array(model.initial_mean), np.array(model.initial_cov))
    drive = matrices["transition_offset"] + np.einsum("tij,tj->ti", matrices["control"], u)
    moves = {
        "transition": matrices["transition"],
        "state_cov": matrices["transition_cov"],
        "state_intercept": drive,
    }
    seen = {"design": "emission", "obs_cov": "emission_cov", "obs_intercept": "emission_offset"}
    for name, value in moves.items():  # its matrices are those of the move out of a step
        peer[name] = np.moveaxis(np.roll(value, -1, axis=0), 0, -1)
    for name, ours in seen.items():
        peer[name] = np.moveaxis(matrices[ours], 0, -1)
    peer["selection"] = np.eye(3)
    theirs, ours = peer.smooth(), ssm.smooth(model, Y, u=u, **matrices)
    assert_allclose(ours.filtered.mean, theirs.filtered_state.T, atol=1e-9)
    assert_allclose(ours.filtered.cov, theirs.filtered_state_cov.T, atol=1e-9)
    assert_allclose(ours.mean, theirs.smoothed_state.T, atol=1e-9)
    assert_allclose(ours.cov, theirs.smoothed_state_cov.T, atol=1e-9)
    assert_allclose(ours.log_c, theirs.llf_obs, atol=1e-9)


@pytest.mark.parametrize("spell", [lambda it: it, np.ndarray.tolist, np.asfortranarray, np.ma.array])
def test_single_steps_and_banks_equal_step_many(spell):
    model, matrices, Y, u = changing(np.random.default_rng(1))
    expected = ssm.KalmanFilter(model).step_many(Y, u=u, **matrices)
    f, bank = ssm.KalmanFilter(model), ssm.FilterBank(ssm.KalmanFilter(model))
    each = [{name: spell(value) for name, value in at_step(matrices, t).items()} for t in range(len(Y))]
    assert_same([f.step(Y[t], u=u[t], **each[t]) for t in range(len(Y))], expected)
    assert_same([bank.step("a", Y[t], u=u[t], **each[t]) for t in range(len(Y))], expected)
    twice = {name: value.repeat(2, axis=0) for name, value in matrices.items()}
    both = bank.step_many(["b", "c"] * len(Y), Y.repeat(2, axis=0), u=u.repeat(2, axis=0), **twice)
    assert_same(both[1::2], expected)


@pytest.mark.parametrize("name", NAMES)
def test_giving_the_models_own_matrix_changes_nothing(name):
    model, _, Y, u = changing(np.random.default_rng(2))
    model = model.replace(emission_offset=None if name == "emission" else model.emission_offset)
    dt, own = np.arange(12) % 3, np.array([getattr(model, name)] * 12)
    assert_same(
        ssm.KalmanFilter(model).step_many(Y, dt, u, **{name: own}),
        ssm.KalmanFilter(model).step_many(Y, dt, u),
    )


def switching(model):
    regimes = [model, model.replace(process_var=20)]
    return ssm.SwitchingFilter(
        ssm.Switching(transition=[[0.9, 0.1], [0.2, 0.8]], regimes=regimes, shared_state=True)
    )


@pytest.mark.parametrize("kind", [ssm.KalmanFilter, ssm.UnscentedKalmanFilter, switching])
def test_a_covariance_is_one_variance_or_one_for_each_component_or_a_matrix(kind):
    dt = np.linspace(0.1, 2, 10)
    Y, expected = ssm.sample(TRACKER, 10, seed=0, dt=dt)[1], kind(TRACKER.replace(measurement_var=9))
    expected = expected.step_many(Y, dt)
    for cov in (9, [9, 9], np.diag([9, 9]), np.float32(9)):
        f = kind(TRACKER)
        assert_same([f.step(y, gap, emission_cov=cov) for y, gap in zip(Y, dt, strict=True)], expected)
        assert_same(kind(TRACKER).step_many(Y, dt, emission_cov=[cov] * 10), expected)
    assert_same(kind(TRACKER).step_many(Y, dt, emission_cov=9), expected)


def test_a_switching_smoother_of_equal_regimes_is_the_kalman_smoother():
    model, matrices, Y, u = changing(np.random.default_rng(4))
    seen = {name: value for name, value in matrices.items() if name.startswith("emission")}
    seen["emission_cov"][np.isnan(Y).all(axis=1)] = np.nan
    both = ssm.Switching(transition=[[0.9, 0.1], [0.2, 0.8]], regimes=[model] * 2, shared_state=True)
    assert_allclose(ssm.smooth(both, Y, u=u, **seen).mean, ssm.smooth(model, Y, u=u, **seen).mean, atol=1e-9)


def test_correlated_and_independent_fixes_may_alternate():
    rng = np.random.default_rng(0)
    Y = ssm.sample(TRACKER, 12, seed=0)[1]
    covs = [
        generate.covariance(rng, 2, rank=1 + t % 2) if t % 3 == 2 else np.diag([t, 1.0]) for t in range(12)
    ]
    general = ssm.LinearGaussian(**{name: getattr(TRACKER, name) for name in NAMES})
    expected = ssm.KalmanFilter(general).step_many(Y, emission=[general.emission] * 12, emission_cov=covs)
    assert_allclose(ssm.KalmanFilter(TRACKER).step_many(Y, emission_cov=covs).mean, expected.mean, atol=1e-10)


def test_a_nonlinear_model_takes_each_steps_variance():
    model, matrices, Y, _ = changing(np.random.default_rng(3))
    model = model.replace(control=None)
    ours = ssm.smooth(as_functions(model), Y, emission_cov=matrices["emission_cov"])
    assert_allclose(ours.mean, ssm.smooth(model, Y, emission_cov=matrices["emission_cov"]).mean, atol=1e-8)


def test_a_model_with_no_control_may_be_given_one_and_a_sensor_of_another_size():
    f = ssm.KalmanFilter(ssm.local_level(process_var=0, measurement_var=1, initial_cov=0))
    assert f.step_many([None, None], u=[1, 2], control=[10, 20]).mean[-1] == 40
    assert f.step(None, u=np.array([1]), control=2).mean == 42
    es = ssm.KalmanFilter(TRACKER).step_many(
        [1, 2], emission=[[1, 0, 0, 0], [0, 1, 0, 0]], emission_cov=[1, 4]
    )
    assert_array_equal(es.innovation, [[1], [2]])


def test_what_belongs_to_a_missing_component_may_be_missing():
    Y = np.array([[1, 2], [np.nan, 3], [np.nan, np.nan], [4, 5]])
    expected = ssm.KalmanFilter(TRACKER).step_many(Y)
    assert_same(ssm.KalmanFilter(TRACKER).step_many(Y, emission_cov=Y * 0 + 4), expected)
    assert_same(ssm.KalmanFilter(TRACKER).step_many(Y, emission_cov=[4, 4, None, 4]), expected)
    assert_same(
        ssm.KalmanFilter(TRACKER).step_many(Y, emission=TRACKER.emission + 0 * Y[:, :, None]), expected
    )


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("emission_cov", -1, "variances in emission_cov must be from 0 up"),
        ("emission_cov", np.nan, "emission_cov must be finite"),
        ("emission_cov", np.inf, "emission_cov must be finite"),
        ("emission_cov", [[1, 2], [2, 1]], "positive semidefinite"),
        ("emission_cov", [[1, 0.5], [0, 1]], "symmetric"),
        ("transition_cov", np.eye(4) - 0.4, "positive semidefinite"),
        ("transition", np.full((4, 4), np.inf), "transition must be finite"),
        ("emission_offset", [0, np.nan], "emission_offset must be finite"),
    ],
)
def test_a_bad_matrix_is_named_with_its_row_and_changes_nothing(name, value, cause):
    f = ssm.KalmanFilter(TRACKER, gate=0.99)
    before, good = f.step([0, 0]), np.eye(len(value)) if np.ndim(value) == 2 else np.ones(np.shape(value))
    with pytest.raises(ssm.InvalidValueError, match=cause):
        f.step([1, 1], **{name: value})
    with pytest.raises(ssm.InvalidValueError, match=f"row 2: .*{cause}"):
        f.step_many(np.ones((3, 2)), **{name: [good, good, value]})
    assert f.estimate is before
    refused = []
    bank = ssm.FilterBank(f)
    bank.step_many(
        "abc", np.ones((3, 2)), on_error=lambda row, _: refused.append(row), **{name: [good, value, good]}
    )
    assert (refused, list(bank)) == ([1], ["a", "c"])


@pytest.mark.parametrize(
    ("matrices", "cause"),
    [
        ({"emission_cov": np.eye(2)}, "a first axis for time, with an entry for each of 3 steps"),
        ({"emission_cov": np.ones((3, 3))}, r"emission_cov must have shape \(2, 2\)"),
        ({"transition": np.ones((3, 2, 2))}, r"transition must have shape \(4, 4\)"),
        ({"emission": np.ones((3, 1, 4))}, r"emission_cov must have shape \(1, 1\)"),
        ({"emission_cov": "abc"}, "real numbers"),
        ({"emission_var": 1}, "emission_var"),
        ({"transition_cov": 1, "dt": 0.5}, "whole"),
    ],
)
def test_a_bad_shape_is_named(matrices, cause):
    for call in (
        ssm.KalmanFilter(TRACKER).step_many,
        ssm.FixedLagSmoother(ssm.KalmanFilter(TRACKER)).step_many,
    ):
        with pytest.raises(ssm.InvalidValueError, match=cause):
            call(np.ones((3, 2)), **matrices)


def test_a_singular_covariance_typed_to_eight_digits_is_accepted_as_it_is():
    rng = np.random.default_rng(0)
    for _ in range(100):
        n = int(rng.integers(2, 7))
        scales = 10.0 ** rng.uniform(-3, 3, n)
        exact = generate.covariance(rng, n, rank=int(rng.integers(1, n))) * np.outer(scales, scales)
        typed = np.array([[float(f"{it:.7e}") for it in row] for row in exact])
        model = generate.linear(rng, n, transition_cov=typed, initial_cov=np.zeros((n, n)))
        f, bound = ssm.KalmanFilter(model), np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
        f.predict()
        for e in (copy.copy(f).predict(), f.predict(transition_cov=typed)):
            assert_allclose(e.cov / bound, exact / bound, atol=1e-5)
