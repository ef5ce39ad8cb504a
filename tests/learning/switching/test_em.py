"""Fitting switching models."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from support import generate
from support.regimes import enumerated, switching, tracker

import streamssm as ssm

both_forms = pytest.mark.parametrize("shared", [False, True])
both_methods = pytest.mark.parametrize("method", ["em", "lbfgs"])


def chains(transitions=(0.99, 0.9), variances=(1, 10), stay=0.95):
    regimes = [
        ssm.LinearGaussian(transition=a, transition_cov=q, emission=1, emission_cov=0.1, initial_cov=10)
        for a, q in zip(transitions, variances, strict=True)
    ]
    return ssm.Switching(transition=[[stay, 1 - stay], [1 - stay, stay]], regimes=regimes)


def awkward(seed, shared, steps):
    rng = np.random.default_rng(seed)
    model, dt, u = (
        switching(rng, shared, inputs=1),
        rng.choice([0, 1, 1, 2], steps),
        rng.normal(size=(steps, 1)),
    )
    return model, generate.stream(rng, model, steps, dt=dt, u=u), dt, u


@given(seed=generate.seeds)
@settings(max_examples=6)
def test_the_bound_rises_at_every_iteration_and_stays_a_bound(seed):
    model, *data = awkward(seed, False, 6)
    fit = ssm.fit(model, *data, max_iter=4, tol=0)
    assert fit.is_bound
    assert "bound=" in repr(fit)
    assert (np.diff(fit.log_likelihoods) > 0).all()
    assert fit.log_likelihood <= enumerated(fit.model, *data).log_likelihood + 1e-6


@both_forms
@pytest.mark.parametrize("named", [False, True])
def test_one_regime_is_fitted_as_a_linear_model_is(shared, named):
    model, Y, dt, u = awkward(1, shared, 60)
    regime, u = (tracker().regimes[1], None) if named else (model.regimes[0], u)
    one = ssm.Switching(transition=1, regimes=[regime], shared_state=shared)
    Y[:2], dt[:2] = [[1, 2], [3, 4]], 1
    ours, theirs = (ssm.fit(it, Y, dt, u, max_iter=3) for it in (one, regime))
    assert_allclose(ours.log_likelihoods, theirs.log_likelihoods)
    assert (ours.n_parameters, ours.n_observations) == (theirs.n_parameters, theirs.n_observations)
    for name, value in theirs.model.keywords().items():
        if not isinstance(value, str):
            assert_allclose(ours.model.regimes[0].keywords()[name], value, 1e-7, 1e-10, err_msg=name)


def test_with_a_shared_state_it_finds_a_maximum_of_the_exact_likelihood():
    regimes = [ssm.local_level(process_var=q, measurement_var=0.01, initial_cov=1) for q in (0.01, 9)]
    model, dt = tracker((0.8, 0.8)).replace(regimes=regimes), np.array([1, 0.4, 1.5, 0.7])
    data = [ssm.sample(model, 4, seed=seed, dt=dt)[1] for seed in range(12)]
    learn = ["transition", "regimes.1.process_var"]
    fit = ssm.fit(model, sequences=data, dt=[dt] * 12, learn=learn, hypotheses=8, method="lbfgs", tol=1e-6)

    def exact(model):
        return sum(enumerated(model, Y, dt).log_likelihood for Y in data)

    assert not fit.is_bound
    assert_allclose(fit.log_likelihood, exact(fit.model))
    quiet, wild = fit.model.regimes
    assert quiet == model.regimes[0]
    for step in (-0.003, 0.003):
        changes = [{"transition": fit.model.transition + step * np.outer(row, [1, -1])} for row in np.eye(2)]
        changes.append({"regimes": [quiet, wild.replace(process_var=wild.process_var * (1 + step))]})
        assert all(exact(fit.model.replace(**change)) < fit.log_likelihood for change in changes)


@both_methods
def test_it_recovers_parallel_chains(method):
    Y = ssm.sample(chains(), 3000, seed=0)[1]
    learn = ["transition", "regimes.transition", "transition_cov"]
    model = ssm.fit(chains((0.9, 0.7), (2, 5), 0.8), Y, learn=learn, method=method, tol=1e-2).model
    assert_allclose(model.transition.diagonal(), 0.95, atol=0.02)
    assert_allclose([it.transition.item() for it in model.regimes], [0.99, 0.9], atol=0.025)
    assert_allclose([it.transition_cov.item() for it in model.regimes], [1, 10], 0.15)
    assert all(it.emission_cov == 0.1 for it in model.regimes)


def test_it_recovers_a_manoeuvring_target_from_irregular_fixes():
    dt, truth = np.random.default_rng(0).exponential(size=1000), tracker(dims=1)
    Y = ssm.sample(truth, 1000, seed=1, dt=dt)[1]
    fit = ssm.fit(tracker((0.8, 0.7), (0.1, 1), dims=1, measurement_var=1), Y, dt, method="lbfgs", tol=0.05)
    assert fit.log_likelihood > ssm.smooth(truth, Y, dt).log_likelihood
    assert_allclose(np.log([it.process_var for it in fit.model.regimes]), np.log([0.01, 4]), atol=0.7)
    assert_allclose([it.measurement_var for it in fit.model.regimes], 4, 0.25)


@pytest.mark.parametrize("options", [{}, {"start": "filter"}])
def test_diffuse_chains_are_fitted(options):
    def levels(*variances):
        regimes = [ssm.local_level(process_var=q, measurement_var=1) for q in variances]
        return chains().replace(regimes=regimes)

    Y = ssm.sample(levels(0.1, 10), 1000, seed=0)[1]
    fit = ssm.fit(levels(1, 3), Y, learn="process_var", tol=1e-2, **options)
    assert np.diff(fit.log_likelihoods).min() >= 0
    assert_allclose(sorted(it.process_var for it in fit.model.regimes), [0.1, 10], 0.4)


def test_annealing_keeps_one_regime_from_taking_everything():
    Y = ssm.sample(chains(), 500, seed=0)[1]
    annealed, plain = (
        ssm.fit(chains(), Y, learn="transition", **it) for it in ({"anneal": 100}, {"start": "uniform"})
    )
    assert annealed.model.stationary().min() > 0.2
    assert plain.model.stationary().min() < 0.01


@both_forms
def test_a_structural_model_can_be_a_regime(shared):
    parts = ssm.structural.Level(0.1), ssm.structural.Seasonal(4, 0.01)
    regime = ssm.Structural(components=parts, measurement_var=1)
    Y, one = (
        ssm.sample(regime, 80, seed=0)[1],
        ssm.Switching(transition=1, regimes=[regime], shared_state=shared),
    )
    assert_allclose(*(ssm.fit(it, Y, max_iter=3).log_likelihoods for it in (one, regime)))
    assert_allclose(*(ssm.smooth(it, Y).mean for it in (one, regime)), atol=1e-9)
    with pytest.raises(ssm.InvalidValueError, match="in logarithms"):
        one.replace(regimes=[regime.replace(log=True)])


def test_two_regimes_predict_an_apnea_recording_better_than_one(recordings):
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "apnea.py"))
    volume = script["chest_volume"](recordings)
    training, held_out = volume[script["TRAINING"]], volume[script["HELD_OUT"]]
    model = script["fit_switching"](training, restarts=1, max_iter=30)
    assert (
        script["mean_log_c"](model, held_out)
        > script["mean_log_c"](script["fit_linear"](training, 2), held_out) + 0.1
    )
    apnea, moves = script["apnea_probability"](model, held_out)[1:] > 0.5, np.diff(held_out)
    assert 0.2 < apnea.mean() < 0.6
    assert moves[apnea].std() < moves[~apnea].std() / 3


@both_forms
def test_it_starts_from_the_data_alone(shared):
    states, Y = ssm.sample(chains((0.95, 0.3), (0.1, 10)).replace(shared_state=shared), 600, seed=0)
    Y[::17] = np.nan
    sizes = 1 if shared else [1, 2]
    fit = ssm.fit("switching", Y, n_regimes=2, n_states=sizes, shared_state=shared, restarts=2, max_iter=15)
    assert fit.model.n_states == (1 if shared else 3)
    assert np.mean(ssm.smooth(fit.model, Y).state == states[:, -1]) > 0.9


@both_forms
def test_an_impossible_value_is_refused_by_its_place_or_left_out(shared):
    model, Y, _, _ = awkward(2, shared, 20)
    bad, gap = Y.copy(), Y.copy()
    bad[7], gap[7] = np.inf, np.nan
    with pytest.raises(ssm.ImpossibleObservationError, match="sequence 1: row 7"):
        ssm.fit(model, sequences=[Y, bad])
    assert (
        ssm.fit(model, bad, impossible="missing", max_iter=2).model == ssm.fit(model, gap, max_iter=2).model
    )


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (chains(), {"learn": "process_var"}, "cannot name 'process_var'.*regimes.transition"),
        (chains(), {"learn": "regimes.2.emission"}, "cannot name"),
        (chains(), {"diagonal": "emission"}, "diagonal cannot name"),
        (chains(), {"hypotheses": 2}, "no keyword 'hypotheses'"),
        (chains(), {"restarts": 2}, "no keyword 'restarts'"),
        (tracker(dims=1), {"anneal": 100}, "no keyword 'anneal'"),
        ("switching", {"n_states": 1}, "needs n_regimes"),
        ("switching", {"n_regimes": 2, "n_states": [1, 2, 3]}, "one for each of 2 regimes"),
        ("switching", {"n_regimes": 2, "n_states": [1, 2], "shared_state": True}, "all of one size"),
    ],
)
def test_a_bad_option_is_named(model, options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.fit(model, np.sin(np.arange(30)), **options)
