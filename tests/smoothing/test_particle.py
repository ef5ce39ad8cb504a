"""Backward sampling, against the exact smoothers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from support import generate

import streamssm as ssm


def test_it_converges_to_the_exact_smoother():
    rng = np.random.default_rng(0)
    model, dt, u = generate.linear(rng, 2, 1, 1), rng.integers(0, 3, 25), rng.normal(size=25)
    Y = generate.stream(rng, model, 25, dt=dt, u=u)
    exact = ssm.smooth(model, Y, dt, u)
    rough, fine = (ssm.smooth(model, Y, dt, u, filter="particle", n_particles=it) for it in (50, 5000))
    errors = [np.sqrt(np.mean(((it.mean - exact.mean) / exact.sd) ** 2)) for it in (rough, fine)]
    assert errors[1] < min(0.04, errors[0] / 4)
    assert_allclose(fine.sd, exact.sd, rtol=0.08)
    apart = fine.sample(4000, seed=0) - exact.mean
    assert_allclose(np.einsum("kti,ktj->tij", apart[:, 1:], apart[:, :-1]) / 4000, exact.cross_cov, atol=0.12)


def test_a_model_with_whole_states_is_smoothed_as_its_hmm_is():
    hmm = ssm.HMM(transition=[[0.9, 0.1], [0.3, 0.7]], emission=ssm.emissions.Gaussian(means=[0, 1], covs=1))
    model = ssm.Nonlinear(
        sample_initial=lambda rng, n: rng.integers(2, size=n),
        sample_transition=lambda rng, z: (rng.random(len(z)) < hmm.transition[z, 1]).astype(int),
        log_emission=lambda y, z: norm.logpdf(y, z),
        log_transition=lambda new, z: np.log(hmm.transition[z, new]),
    )
    ys, dt = ssm.sample(hmm, 20, seed=0)[1], [1] * 10 + [3] + [1] * 9
    found = ssm.smooth(model, ys, dt, n_particles=5000)
    assert_allclose(found.mean[:, 0], ssm.smooth(hmm, ys, dt).probs[:, 1], atol=0.04)
    assert found.sample().shape == (20, 1)


def test_early_steps_keep_many_particles_where_their_descent_keeps_few():
    model = ssm.stochastic_volatility(mean=0, persistence=0.9, process_var=0.5)
    ys = ssm.sample(model, 300, seed=0)[1]
    lagged = ssm.FixedLagSmoother(ssm.ParticleFilter(model, 200), lag=300)
    lagged.step_many(ys)
    assert ssm.smooth(model, ys, n_particles=200).ess[0] > 40 > 10 * lagged.flush()[0].ess


def test_an_angle_is_smoothed_across_the_half_turn():
    model = ssm.NonlinearGaussian(
        transition=1, transition_cov=0.01, emission=1, emission_cov=0.04, initial_mean=np.pi, initial_cov=0.01,
        state_angles=0, emission_angles=0,
    )  # fmt: skip
    ys = np.pi + 0.3 * np.sin(np.arange(20))
    apart = ssm.smooth(model, ys, filter="particle", n_particles=3000).mean - ssm.smooth(model, ys).mean
    assert np.abs(np.sin(apart / 2)).max() < 0.01


@pytest.mark.parametrize("steps", [0, 1])
def test_any_length_will_do(steps):
    found = ssm.smooth(
        ssm.stochastic_volatility(mean=0, persistence=0.9, process_var=1), np.ones(steps), n_particles=9
    )
    assert (found.mean.shape, found.sample(2).shape) == ((steps, 1), (2, steps, 1))


def test_a_move_with_no_density_is_refused():
    with pytest.raises(ssm.InvalidValueError, match="no log_transition"):
        ssm.smooth(ssm.stochastic_volatility(mean=0, persistence=0.9, process_var=0), [1, 2])
    with pytest.raises(ssm.InvalidValueError, match="transition_cov must be positive definite"):
        ssm.smooth(
            ssm.local_level(process_var=0, measurement_var=1, initial_cov=1), [1, 2], filter="particle"
        )
