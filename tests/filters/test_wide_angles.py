"""The extended and unscented filters, on angles of any spread."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamssm as ssm

spreads = pytest.mark.parametrize("variance", [0.01, 1.5, np.pi**2 / 3, np.pi**2, 40, 1e4, 1e10])


def turn(angle):
    return np.angle(np.exp(1j * angle))


def heading(variance, n=4, **changes):
    keywords = {
        "transition": lambda z: z,
        "transition_cov": 1e-4 * np.eye(n),
        "emission": lambda z: turn(z[0]),
        "emission_cov": 0.01,
        "initial_mean": np.zeros(n),
        "initial_cov": np.diag([variance] + [1] * (n - 1)),
        "state_angles": 0,
        "emission_angles": 0,
    }
    return ssm.NonlinearGaussian(**keywords | changes)


@spreads
@pytest.mark.parametrize("kind", [ssm.UnscentedKalmanFilter, ssm.ExtendedKalmanFilter])
@pytest.mark.parametrize("n", [1, 4, 20])
def test_a_compass_gives_the_closed_form(kind, variance, n):
    f = kind(heading(variance, n))
    assert_allclose(f.step_many([None, None]).cov[-1, 0, 0], variance + 1e-4, rtol=1e-6)
    e, prior = f.update(1.0), variance + 1e-4
    assert_allclose([e.mean[0], e.cov[0, 0]], np.array([1, 0.01]) * prior / (prior + 0.01), rtol=1e-5)


@spreads
def test_a_wide_rate_of_turn_gives_a_wide_angle(variance):
    move = np.array([[1, 0.7], [0, 1]])
    model = heading(
        0.01, 2, transition=lambda z: [turn(z[0] + 0.7 * z[1]), z[1]], initial_cov=np.diag([0.01, variance])
    )
    e = ssm.UnscentedKalmanFilter(model).step_many([None, None])[-1]
    assert_allclose(e.cov, move @ model.initial_cov @ move.T + model.transition_cov, rtol=1e-6)


@spreads
@pytest.mark.parametrize("truth", [-2.5, 0.25])
def test_a_magnetometer_finds_the_heading_and_is_never_confidently_wrong(variance, truth):
    truth = np.clip(truth, -2 * variance**0.5, None)
    model = heading(
        variance,
        emission=lambda z: [np.cos(z[0]), np.sin(z[0])],
        emission_cov=0.01 * np.eye(2),
        emission_angles=None,
    )
    es = ssm.UnscentedKalmanFilter(model).step_many([[np.cos(truth), np.sin(truth)]] * 30)
    assert es.mean[0, 0] * truth > 0
    assert (np.abs(turn(es.mean[:, 0] - truth)) < 3 * es.sd[:, 0]).all()
    assert abs(turn(es.mean[-1, 0] - truth)) < 0.05


@pytest.mark.parametrize("sd", [1, 30, 1e4])
def test_a_bearing_across_a_wide_position_stays_within_half_a_turn(sd):
    named = ssm.range_bearing(
        process_var=1,
        range_var=1,
        bearing_var=1e-3,
        initial_mean=[-10, 0.3, 0, 0],
        initial_cov=sd**2 * np.eye(4),
    )
    written = ssm.NonlinearGaussian(
        **{name: getattr(named, name) for name in ssm.NonlinearGaussian._KEYWORDS if name != "n_inputs"}
    )
    ours, compiled = (ssm.UnscentedKalmanFilter(it).step_many([[12, 3], [13, -3]]) for it in (written, named))
    assert_allclose(ours.mean, compiled.mean, rtol=1e-8, atol=1e-8 * sd)
