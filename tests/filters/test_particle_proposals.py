"""Particles that are drawn with the observation in view."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from support import generate
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm

SHARP = ssm.local_level(process_var=1, measurement_var=1e-4, initial_cov=4)
READINGS = ssm.sample(SHARP, 40, seed=0)[1][:, 0]


def test_the_optimal_proposal_keeps_its_particles_under_a_sharp_sensor():
    blind, guided = (ssm.ParticleFilter(SHARP, proposal=it).step_many(READINGS) for it in (None, "optimal"))
    assert guided.ess.min() > 900 > 50 * blind.ess.mean()
    assert_allclose(guided.log_c, ssm.KalmanFilter(SHARP).step_many(READINGS).log_c, atol=5e-3)


@pytest.mark.parametrize("rank", [None, 1])
def test_it_matches_the_kalman_filter_with_gaps_inputs_and_singular_noise(rank):
    rng = np.random.default_rng(0)
    model = generate.linear(rng, 2, 2, 1, transition_cov=generate.covariance(rng, 2, rank))
    dt, u = rng.integers(0, 3, 20), rng.normal(size=20)
    Y = generate.stream(rng, model, 20, dt=dt, u=u)
    found, exact = (
        f.step_many(Y, dt, u)
        for f in (ssm.ParticleFilter(model, 10_000, proposal="optimal"), ssm.KalmanFilter(model))
    )
    assert np.abs((found.mean - exact.mean) / exact.sd).max() < 0.08
    assert found.log_likelihood[-1] == pytest.approx(exact.log_likelihood[-1], abs=0.15)


def test_a_sharp_radar_is_followed():
    model = ssm.range_bearing(
        process_var=1, range_var=1e-2, bearing_var=1e-6, initial_mean=[-100, 5, 0, -1], initial_cov=np.eye(4)
    )
    Y = ssm.sample(model, 15, seed=0)[1]
    blind, guided = (ssm.ParticleFilter(model, 500, proposal=it).step_many(Y) for it in (None, "optimal"))
    assert guided.ess.mean() > 5 * blind.ess.mean()
    assert guided.log_likelihood[-1] == pytest.approx(ssm.smooth(model, Y).log_likelihood, abs=1.5)


def test_it_goes_on_alike_after_a_copy_or_a_checkpoint_and_step_by_step():
    f = ssm.ParticleFilter(SHARP, 50, proposal="optimal")
    f.step_many(READINGS[:20])
    twin, loaded = copy.copy(f), saved_and_loaded(f)
    expected = f.step_many(READINGS[20:])
    assert_same([twin.step(y) for y in READINGS[20:]], expected)
    assert_same(loaded.step_many(READINGS[20:]), expected)


def own(**changes):
    def proposal(rng, z, y):
        new = rng.normal(y, 0.012, len(z))
        return new, norm.logpdf(new, y, 0.012)

    functions = {
        "sample_initial": lambda rng, n: rng.normal(0, 2, n),
        "sample_transition": lambda rng, z: rng.normal(z),
        "log_emission": lambda y, z: norm.logpdf(y, z, 0.01) if abs(y) < 1e3 else np.full(len(z), -np.inf),
        "log_transition": lambda new, z: norm.logpdf(new, z),
        "proposal": proposal,
    }
    return ssm.Nonlinear(**functions | changes)


def test_a_model_may_bring_its_own():
    found = ssm.ParticleFilter(own()).step_many(READINGS)
    assert found.ess[1:].min() > 400
    assert_allclose(found.log_c[2:], ssm.KalmanFilter(SHARP).step_many(READINGS).log_c[2:], atol=0.04)


def test_an_observation_that_is_set_aside_does_not_draw_the_particles_to_it():
    found = ssm.ParticleFilter(own(), impossible="missing").step_many([0, 0, 1e6])
    assert found.outlier[-1]
    assert (found.mean[-1, 0], found.sd[-1, 0]) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: own(log_transition=None), "needs log_transition"),
        (lambda: ssm.ParticleFilter(own(), proposal="optimal"), "for a Gaussian model"),
        (lambda: ssm.ParticleFilter(SHARP, proposal="best"), "proposal must be one of"),
        (
            lambda: ssm.ParticleFilter(own(proposal=lambda rng, z, y: z)).step_many([0, 0]),
            "must return a tuple",
        ),
        (
            lambda: ssm.ParticleFilter(own(proposal=lambda rng, z, y: (z, z * np.nan))).step_many([0, 0]),
            "proposal returned NaN",
        ),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        call()
