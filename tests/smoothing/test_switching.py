"""Smoothing switching models, against every path of regimes."""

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
FIELDS = ("log_likelihood", "probs", "pair_probs", "mean", "cov")


def short_case(seed, shared, steps=5):
    rng = np.random.default_rng(seed)
    model, dt, u = (
        switching(rng, shared, inputs=1),
        rng.choice([0, 1, 1, 2], steps),
        rng.normal(size=(steps, 1)),
    )
    return model, generate.stream(rng, model, steps, dt=dt, u=u), dt, u


@both_forms
@given(seed=generate.seeds)
@settings(max_examples=10)
def test_with_a_hypothesis_for_every_path_it_is_exact(shared, seed):
    model, *data = short_case(seed, shared)
    ours, exact = ssm.smooth(model, *data, hypotheses=16), enumerated(model, *data)
    for name in FIELDS:
        assert_allclose(getattr(ours, name), getattr(exact, name), 1e-8, 1e-10, err_msg=name)


def test_it_is_exact_in_continuous_time_too():
    model, dt = tracker(dims=1, initial_cov=np.eye(2)), np.array([1, 0.3, 2.5, 0, 1.2])
    Y = ssm.sample(model, 5, seed=1, dt=dt)[1]
    ours, exact = ssm.smooth(model, Y, dt, hypotheses=16), enumerated(model, Y, dt)
    for name in FIELDS:
        assert_allclose(getattr(ours, name), getattr(exact, name), 1e-8, 1e-10, err_msg=name)


@both_forms
def test_more_hypotheses_come_closer(shared):
    errors = np.zeros(3)
    for seed in range(3):
        model, *data = short_case(seed, shared, 8)
        exact = enumerated(model, *data)
        found = [ssm.smooth(model, *data, hypotheses=it) for it in (1, None, 16)]
        errors += [
            np.abs(it.probs - exact.probs).mean() + np.abs(it.mean - exact.mean).mean() for it in found
        ]
    assert errors[2] < errors[1] < min(errors[0], 0.03)


def test_a_manoeuvring_target_is_smoothed_with_honest_errors():
    rng = np.random.default_rng(0)
    dt = rng.exponential(size=3000)
    states, Y = ssm.sample(tracker(), 3000, seed=rng, dt=dt)
    r = ssm.smooth(tracker(), generate.with_gaps(rng, Y), dt)
    assert 0.9 < ((r.mean - states[:, :-1]) / r.sd).std() < 1.1
    assert abs(np.mean(r.state == states[:, -1]) - r.probs.max(axis=1).mean()) < 0.025


@pytest.mark.parametrize("hypotheses", [1, 2, None])
def test_a_regime_with_no_noise_is_not_made_to_explain_a_manoeuvre(hypotheses):
    regimes = [ssm.constant_acceleration(process_var=q, measurement_var=4) for q in (0, 1)]
    model = ssm.Switching(transition=[[0.98, 0.02], [0.02, 0.98]], regimes=regimes, shared_state=True)
    states, Y = ssm.sample(model, 1500, seed=0)
    r = ssm.smooth(model, Y, hypotheses=hypotheses)
    assert (r.mean - states[:, :-1])[:, 0].std() < (r.filtered.mean - states[:, :-1])[:, 0].std()


@both_forms
def test_moving_averages_that_are_observed_exactly_are_smoothed_stably(shared):
    regimes = [
        ssm.LinearGaussian(
            transition=[[a, 1], [0, 0]],
            transition_cov=q * np.outer([1, 0.3], [1, 0.3]),
            emission=[1, 0],
            emission_cov=0,
            emission_offset=3,
            initial_cov=np.eye(2),
        )
        for a, q in ((0.9, 1), (0.2, 5))
    ]
    model = ssm.Switching(transition=[[0.98, 0.02], [0.02, 0.98]], regimes=regimes, shared_state=shared)
    states, Y = ssm.sample(model, 2000, seed=0)
    r = ssm.smooth(model, Y)
    assert (r.mean - states[:, :-1]).std() < (r.filtered.mean - states[:, :-1]).std()
    assert r.sd.mean() < r.filtered.sd.mean()


@pytest.mark.parametrize("options", [{}, {"start": "uniform"}, {"start": "filter"}, {"anneal": 100}])
@given(seed=generate.seeds)
@settings(max_examples=10)
def test_the_bound_is_below_the_likelihood_and_falls_only_while_annealing(options, seed):
    model, *data = short_case(seed, False)
    r = ssm.smooth(model, *data, method="variational", **options)
    assert r.bound == r.bounds[-1]
    assert r.bounds.max() <= enumerated(model, *data).log_likelihood + 1e-10
    assert np.diff(r.bounds[14 * ("anneal" in options) :]).min() > -1e-10
    assert_allclose(r.pair_probs.sum(axis=2), r.probs[:-1], atol=1e-12)


def test_the_bound_is_tight_when_the_regimes_are_certain():
    model, Y, _, u = short_case(3, False, 8)
    model = model.replace(initial=[1, 0], transition=[[0, 1], [1, 0]])
    ours, exact = ssm.smooth(model, Y, u=u, method="variational"), enumerated(model, Y, u=u)
    assert ours.converged
    assert_allclose(ours.bound, exact.log_likelihood)
    for name in FIELDS:
        assert_allclose(getattr(ours, name), getattr(exact, name), 1e-8, 1e-10, err_msg=name)


def test_diffuse_chains_have_a_bound_on_the_same_likelihood():
    regimes = [
        ssm.local_level(process_var=1, measurement_var=1),
        ssm.constant_velocity(process_var=1, measurement_var=2),
    ]
    model, Y = ssm.Switching(transition=[[0.9, 0.1], [0.2, 0.8]], regimes=regimes), [None, 5, 8, 11, 4, 5, 20]
    r = ssm.smooth(model, Y, method="variational")
    assert np.diff(r.bounds).min() > -1e-10
    assert r.bound < ssm.smooth(model, Y, hypotheses=64).log_likelihood < r.bound + 1
    certain = ssm.smooth(model.replace(initial=[1, 0], transition=[[0, 1], [1, 0]]), Y, method="variational")
    assert_allclose(certain.bound, certain.log_likelihood)


@pytest.mark.parametrize("method", ["merging", "variational"])
def test_what_is_set_aside_counts_as_missing_and_any_length_will_do(method):
    model, Y, _, _ = short_case(1, False, 12)
    wild, gap = Y.copy(), Y.copy()
    wild[4], gap[4] = 1e3, np.nan
    ours = ssm.smooth(model, wild, method=method, gate=1 - 1e-9)
    assert np.flatnonzero(ours.outlier).tolist() == [4]
    assert ours.log_c[4] < -1e3
    assert_allclose(ours.mean, ssm.smooth(model, gap, method=method).mean)
    for steps in (0, 1):
        r = ssm.smooth(model, Y[:steps], method=method)
        assert (r.mean.shape, r.probs.shape, r.pair_probs.shape) == ((steps, 3), (steps, 2), (0, 2, 2))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (tracker(), {"method": "variational"}, "for parallel chains"),
        (tracker(), {"method": "exact"}, "method must be one of"),
        (tracker(), {"anneal": 10}, "no keyword 'anneal' for method='merging'"),
        (tracker(), {"hypotheses": 0}, "hypotheses must be"),
        (tracker().replace(shared_state=False), {"method": "variational", "anneal": True}, "temperature"),
        (tracker().replace(shared_state=False), {"method": "variational", "start": "here"}, "start must be"),
        (tracker(measurement_var=0).replace(shared_state=False), {"method": "variational"}, "singular"),
    ],
)
def test_a_bad_option_is_named(model, options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.smooth(model, np.zeros((3, 2)), **options)


def test_the_two_chain_experiment():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "two_chains.py"))
    least = {"filter": 81, "variational, annealed from 100": 78, "merging, 4 (the default smooth)": 89}
    for name, scores in script["experiment"](methods=least).items():
        assert scores.mean() > least[name], name
