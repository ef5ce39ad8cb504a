import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from support import generate

import streamssm as ssm

LEVEL = ssm.local_level(process_var=1e-4, measurement_var=1)
TRACKER = ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=1)


def test_an_outlier_is_scored_and_flagged_but_not_absorbed():
    Y = ssm.sample(TRACKER, 50, seed=0)[1]
    wild, gap = Y.copy(), Y.copy()
    wild[30, 0] += 1e3
    gap[30] = np.nan
    es, expected = (
        ssm.KalmanFilter(TRACKER, gate=0.99999).step_many(wild),
        ssm.KalmanFilter(TRACKER).step_many(gap),
    )
    assert np.flatnonzero(es.outlier).tolist() == [30]
    assert_array_equal(es.mean, expected.mean)
    assert_array_equal(es.cov, expected.cov)
    assert es.log_c[30] == ssm.KalmanFilter(TRACKER).step_many(wild).log_c[30]


def test_the_gate_is_the_predictive_quantile():
    model = ssm.local_level(process_var=1, measurement_var=1, initial_cov=3)
    edge = 2 * norm.ppf(0.9995)
    assert not ssm.KalmanFilter(model, gate=0.999).step(edge * 0.999999).outlier
    assert ssm.KalmanFilter(model, gate=0.999).step(edge * 1.000001).outlier


def test_the_share_flagged_is_right_however_many_components_are_present():
    rng = np.random.default_rng(0)
    model = generate.linear(rng, 2, 3, transition=np.zeros((2, 2)))
    Y = generate.stream(rng, model, 60_000, share=0.4)
    flagged = ssm.KalmanFilter(model, gate=0.95).step_many(Y).outlier
    present = np.isfinite(Y).sum(axis=1)
    assert_allclose([flagged[present == k].mean() for k in range(4)], [0, 0.05, 0.05, 0.05], atol=0.006)


@pytest.mark.parametrize("shift", [8, 1e3, 1e12])
@pytest.mark.parametrize(
    "model",
    [LEVEL, TRACKER, LEVEL.replace(initial_cov=1), TRACKER.replace(initial_cov=np.eye(4))],
    ids=["level", "tracker", "level with a prior", "tracker with a prior"],
)
def test_a_lasting_shift_is_followed(model, shift):
    states, Y = ssm.sample(model, 200, seed=1)
    Y[100:] += shift
    es = ssm.KalmanFilter(model, gate=0.9999, patience=4).step_many(Y)
    assert np.flatnonzero(es.outlier).tolist() == [100, 101, 102, 103]
    assert_allclose(es.mean[104:, 0] - states[104:, 0] - shift, 0, atol=3.5)


def test_a_state_that_is_held_for_certain_restarts_too():
    model = ssm.local_level(process_var=0, measurement_var=1, initial_cov=0)
    es = ssm.KalmanFilter(model, gate=0.999, patience=2).step_many([0, 50, None, 50, 50, 50])
    assert es.outlier.tolist() == [False, True, False, True, False, False]
    assert es.mean[-1] == 50


def test_a_restart_keeps_an_unobserved_state_finite():
    model = ssm.LinearGaussian(
        transition=np.eye(2),
        transition_cov=0.01 * np.eye(2),
        emission=[1, 0],
        emission_cov=1,
        initial_cov=np.eye(2),
    )
    e = ssm.KalmanFilter(model, gate=0.999).step_many([0] * 20 + [40] * 20)[-1]
    assert e.mean[0] == pytest.approx(40, abs=0.1)
    assert np.isfinite(e.cov).all()


@pytest.mark.parametrize("options", [{"gate": 0.99}, {"impossible": "missing"}])
@pytest.mark.parametrize("wild", [np.inf, -np.inf, 1e200])
def test_what_floating_point_cannot_score_is_set_aside_and_never_restarts_the_filter(options, wild):
    es = ssm.KalmanFilter(LEVEL, patience=2, **options).step_many([1, 1, wild, wild, 1] + [np.inf] * 5 + [1])
    assert es.outlier.sum() == 7
    assert not es.log_c[es.outlier].any()
    assert_allclose(es.mean, 1)


@pytest.mark.parametrize("gate", [0, 1, 3, "0.9", float("nan")])
def test_a_gate_is_a_probability(gate):
    with pytest.raises(ValueError, match="gate must be a number above 0 and below 1"):
        ssm.KalmanFilter(LEVEL, gate=gate)
