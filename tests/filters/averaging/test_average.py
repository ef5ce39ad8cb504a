"""One member of the average is the exact Kalman filter of its model, and the weights are its likelihood's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import streamssm as ssm
from streamssm._kernels.forecasting import FIELDS
from streamssm.filters.averaging import family
from streamssm.filters.averaging.average import ModelAverage
from streamssm.filters.averaging.family import Family, Member, Pattern, Slope


def alone(member, harmonics, log=False):
    waves = family._waves(harmonics)
    return ModelAverage(Family(waves, [family._group([member] * 4, waves)]), log, 10**9, False, True)


def textbook(period):
    """The member of the test below, with its waves as pairs that rotate."""
    turns = [2 * np.pi * k / period for k in (1, 2)]
    rotations = [[[np.cos(it), np.sin(it)], [-np.sin(it), np.cos(it)]] for it in turns]
    shares = np.repeat([2 / 3, 1 / 3], 2) if period > 4 else np.array([4 / 5, 4 / 5, 1 / 5, 0])
    return ssm.LinearGaussian(
        transition=linalg.block_diag([[1, 1], [0, 0.9]], 0.5, *rotations),
        transition_cov=np.diag([0.3, 0.01, 0.7, *(0.4 / period * shares)]),
        emission=[[1, 0, 1, 1, 0, 1, 0]],
        emission_cov=0.01,
        initial_cov=np.diag([np.inf, 2, 0.7 / 0.75, *(5 * shares)]),
    )


@pytest.mark.parametrize("period", [4, 7, 9.5])
@pytest.mark.parametrize("log", [False, True])
def test_a_member_is_the_kalman_filter(period, log):
    ys = np.sin(np.arange(30.0) ** 2 + 1) * np.geomspace(3, 0.5, 30) + np.arange(30) / 9
    ys[[4, 17, 18, 29]] = np.nan
    average = alone(Member(0.3, Slope(2, 0.01, 0.9), Pattern(5, 0.4), 0.5), {period: 2}, log)
    f = ssm.KalmanFilter(textbook(period))
    results = f.step_many(ys)
    for y in np.exp(ys) if log else ys:
        average.learn(y, {})
    mean, variance, _ = average.kernel.forecast([{}] * 9, True)[1][:, int(log)].T
    expected = f.forecast(9)
    assert_allclose(mean, expected.mean[:, 0], rtol=1e-9)
    assert_allclose(variance / variance[0], expected.cov[:, 0, 0] / expected.cov[0, 0, 0], rtol=1e-9)
    noise = average.groups[0]["record"][0, int(log), FIELDS["lasting_var"], 0]
    assert noise == pytest.approx(results.nis[1:][np.isfinite(ys[1:])].mean(), rel=1e-9)


def test_the_evidence_is_a_sum_of_student_t_log_densities():
    """Only its differences count, so constants are left out."""
    ys, shares, expected = [0.3, -0.4, 1.1, 0.2, 0.9, 1.5, 0.1], [0.02, 0.2, 0.5, 0.9], []
    for share in shares:
        f = ssm.KalmanFilter(ssm.local_level(process_var=share, measurement_var=1 - share))
        results = f.step_many(ys)[1:]
        errors, spreads = results.innovation[:, 0], results.innovation[:, 0] ** 2 / results.nis
        counts = np.arange(1, 6)
        scales = np.sqrt(results.nis.cumsum()[:-1] / counts * spreads[1:])
        expected.append(stats.t.logpdf(errors[1:], counts, scale=scales).sum())
    waves = family._waves({})
    members = family._group([Member(share, Slope(), Pattern()) for share in shares], waves)
    average = ModelAverage(Family(waves, [members]), False, 10**15, False, True)
    for y in ys:
        average.learn(y, {})
    weights = np.exp(expected)
    assert_allclose(average.kernel.weights()[0][0, 0], weights / weights.sum(), rtol=1e-9)


def test_fixed_coefficients_are_a_ridge_regression_however_the_inputs_grew(monkeypatch):
    monkeypatch.setattr(family, "FORECAST_COEFFICIENTS", ((2.0, 0.0),))
    rng, average = np.random.default_rng(0), alone(Member(0, Slope(), Pattern()), {})
    U = rng.normal(size=(25, 2)) * np.geomspace([1e-9, 1], [1, 1], 25)
    U[0], ys = 0, np.sin(np.arange(25.0) ** 2 + 1)
    for u, y in zip(U.tolist(), ys, strict=True):
        average.learn(y, dict(enumerate(u)))
    X, units = np.column_stack([np.ones(25), U]), average.inputs[:, FIELDS["unit"]]
    expected = np.linalg.solve(X.T @ X + np.diag([0, *(units**2 / 2)]), X.T @ ys)
    intercept, slopes = average.coefficients()
    assert_allclose([intercept, *slopes.values()], expected, rtol=1e-8)
