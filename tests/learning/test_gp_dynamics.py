"""The Gaussian process dynamical model."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel

import streamssm as ssm
from streamssm.learning.gp_dynamics import _LEARNABLE, _MEDIANS, Posterior
from streamssm.models.functions import Context


def wave(steps, seed=0):
    rng = np.random.default_rng(seed)
    phase = np.cumsum(rng.normal(0.4, 0.02, steps))
    return np.exp(np.sin(phase[:, None] + np.linspace(0, 5, 8))) + rng.normal(0, 0.05, (steps, 8))


@functools.cache
def fitted(order=1):
    return ssm.fit("gp_dynamics", wave(40), n_states=2, order=order)


def arbitrary(order, seed=0):
    rng = np.random.default_rng(seed)
    return ssm.GPDynamics(
        latents=rng.normal(size=(13, 2)),
        observations=rng.normal(size=(13, 3)),
        lengths=[7, 1, 5],
        order=order,
        scales=rng.uniform(0.5, 2, 3),
        transition_length=rng.uniform(0.5, 2, order),
        transition_linear=rng.uniform(0.1, 1),
        **{name: rng.uniform(0.1, 1) for name in ("emission_noise", "transition_noise", "transition_var")},
    )


def peers(model):
    """scikit-learn's regressions of the next point and of the frame."""
    X, order = model.latents, model.order
    later = [t for first, end in ((0, 7), (8, 13)) for t in range(first + order, end)]
    kernel = model.transition_var * RBF(model.transition_length.repeat(2)) + WhiteKernel(
        model.transition_noise
    )
    kernel += model.transition_linear[0] * DotProduct(0, "fixed")
    surface = RBF(1) + WhiteKernel(model.emission_noise)
    move, see = (GaussianProcessRegressor(it, alpha=0, optimizer=None) for it in (kernel, surface))
    move.fit([X[t - order : t][::-1].ravel() for t in later], X[later])
    see.fit(X, (model.observations - model.observations.mean(axis=0)) / model.scales)
    return move, see, np.delete(X, later, axis=0)


def assert_gradient(posterior, vector):
    steps = 1e-5 * np.eye(len(vector))
    differences = [(posterior(vector + step)[0] - posterior(vector - step)[0]) / 2e-5 for step in steps]
    assert_allclose(posterior(vector)[1], differences, rtol=1e-6, atol=1e-7 * np.abs(differences).max())


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("learn", [_LEARNABLE, ("latents", "emission_noise", "transition_length")])
def test_the_gradient_matches_finite_differences(order, learn):
    posterior = Posterior(arbitrary(order), set(learn))
    assert_gradient(posterior, posterior.first_vector())


@pytest.mark.parametrize("order", [1, 2])
def test_the_posterior_matches_scikit_learn_up_to_a_constant(order):
    gaps = []
    for seed in range(3):
        model = arbitrary(order, seed)
        move, see, first = peers(model)
        expected = (
            move.log_marginal_likelihood() + see.log_marginal_likelihood() - 13 * np.log(model.scales).sum()
        )
        expected += norm.logpdf(first).sum()
        expected += sum(norm.logpdf(np.log(getattr(model, name) / it)).sum() for name, it in _MEDIANS.items())
        posterior = Posterior(model, {"latents"}, least_noise=0)
        gaps.append(posterior(posterior.first_vector())[0] - expected)
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize("order", [1, 2])
def test_predictions_match_scikit_learn(order):
    model, rng = arbitrary(order), np.random.default_rng(1)
    (move, see, _), z = peers(model), rng.normal(size=(4, 2 * order))
    mean, sd = move.predict(z, return_std=True)
    assert_allclose(model.transition_mean(z), np.hstack([mean, z[:, : 2 * order - 2]]))
    draws = model._samplers().sample_transition(rng, z[:1].repeat(20_000, axis=0), Context(1, 1, None))
    assert_allclose(draws[:, :2].std(axis=0), sd[0], rtol=0.03)
    mean, sd = see.predict(z[:, :2], return_std=True)
    mean, sd = model.observations.mean(axis=0) + model.scales * mean, model.scales * sd
    assert_allclose(model.emission_mean(z), mean)
    assert_allclose(model.emission_mean(z[0, :2]), mean[0])
    expected = [
        multivariate_normal.logpdf([1, 2], m[::2], s[::2] ** 2) for m, s in zip(mean, sd, strict=True)
    ]
    assert_allclose(model.log_emission(np.array([1, np.nan, 2]), z), expected)


@pytest.mark.parametrize("order", [1, 2])
def test_a_fit_climbs_and_then_samples_and_tracks_the_wave(order):
    fit, new = fitted(order), wave(30, seed=1)
    assert (np.diff(fit.log_likelihoods) > 0).all()
    assert_allclose(ssm.fit(fit.model, wave(40), max_iter=0).log_likelihoods, [fit.log_likelihood])
    drawn = ssm.sample(fit.model, 40, seed=0)[1]
    nearest = np.linalg.norm(drawn[:, None] - wave(40), axis=2).min(axis=1)
    assert np.median(nearest) < 0.5
    assert_allclose(drawn.std(axis=0), new.std(axis=0), rtol=0.3)
    seen = np.where(np.arange(8) < 4, np.nan, new)
    filled = ssm.filter_for(fit.model).step_many(seen).expectation(fit.model.emission_mean)
    assert np.std((filled - new)[:, :4]) < 0.15 * np.std(new)


def test_the_units_of_each_column_change_only_its_scale():
    units = 2.0 ** np.arange(-80, 80, 20)
    ours, plain = (ssm.fit("gp_dynamics", wave(20) * it, n_states=2, max_iter=10).model for it in (units, 1))
    assert_allclose(ours.latents, plain.latents, atol=1e-6)
    assert_allclose(ours.scales, plain.scales * units, rtol=1e-6)


def test_what_is_not_named_does_not_move():
    start = arbitrary(2)
    model = ssm.fit(start, sequences=np.split(start.observations, [7, 8]), learn="transition_noise").model
    assert model != start == model.replace(transition_noise=start.transition_noise)


def test_a_fitted_model_has_a_file_that_the_command_runs(command, write):
    ssm.save(fitted(2).model, "wave.toml")
    assert ssm.load("wave.toml") == fitted(2).model
    drawn = command("simulate", "--model", "wave.toml", "--steps", 5, "--seed", 0)
    run = command("run", write(drawn.out), "--model", "wave.toml")
    Y = np.transpose([drawn.column(f"y{index}") for index in range(8)])
    assert_array_equal(run.column("z1_before"), ssm.ParticleFilter(fitted(2).model).step_many(Y).mean[:, 3])


@pytest.mark.parametrize(
    ("Y", "options", "cause"),
    [
        (wave(9), {}, "needs n_states"),
        (wave(9), {"n_states": 9}, "n_states must be a whole number from 1 to 8"),
        (wave(9), {"n_states": 2, "order": 3}, "order must be"),
        (wave(2), {"n_states": 1, "order": 2}, "at least 3 frames"),
        (wave(9), {"n_states": 2, "lags": 3}, "no keyword 'lags'"),
        (wave(9), {"n_states": 2, "learn": ["order"]}, "learn must name"),
        (wave(9), {"n_states": 2, "dt": 2}, "one step apart"),
        (wave(9), {"n_states": 2, "least_noise": -1}, "least_noise"),
        (wave(9) * (np.arange(8) != 3), {"n_states": 2}, "column 3 of Y never changes"),
        ([[1, 2], [None, 3], [2, 1]], {"n_states": 1}, "must be complete"),
        (np.arange(3001), {"n_states": 1}, "the limit is 3,000"),
        ([], {"n_states": 1}, "must not be empty"),
    ],
)
def test_a_bad_fit_is_refused(Y, options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.fit("gp_dynamics", Y, **options)


@pytest.mark.parametrize(
    "changes",
    [{"lengths": [5, 5]}, {"scales": [1, 0, 1]}, {"emission_noise": 0}, {"latents": np.zeros((3, 2))}],
)
def test_a_bad_model_is_refused(changes):
    with pytest.raises(ssm.InvalidValueError, match=next(iter(changes))):
        arbitrary(1).replace(**changes)


def test_the_stick_man(recordings):
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "stick_man.py"))
    frames = script["read_frames"](recordings)
    assert frames[::4].shape == (55, 102)
    posterior = Posterior(ssm.fit("gp_dynamics", frames[::4], n_states=3, max_iter=0).model, set(_LEARNABLE))
    assert_gradient(posterior, posterior.first_vector())
    model = ssm.fit("gp_dynamics", frames[::4], n_states=3).model
    steps = np.diff(model.latents, axis=0)
    assert ((steps[1:] * steps[:-1]).sum(axis=1) > 0).all()
    ours, *others = script["errors"](model, frames[2::4], 0)
    assert ours < min(others) / 10
