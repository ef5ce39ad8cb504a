"""The autoregressive, input-output and factorial HMMs, against every path."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import generate
from support.filters import assert_same, saved_and_loaded
from support.paths import Paths

import streamssm as ssm

few = settings(max_examples=8)
MODELS = {
    **{
        kind: functools.partial(generate.hmm, kind=kind)
        for kind in ("lags", "vector lags", "diagonal lags", "inputs")
    },
    **{
        f"driven {kind}": functools.partial(generate.driven, kind=kind)
        for kind in ("vector inputs", "lags", "categorical")
    },
}
SWITCH = [[0.9, 0.1], [0.1, 0.9]]


def decoded(model, Y, dt, u):
    v = ssm.OnlineViterbi(model)
    return [s for t in range(len(Y)) for s in v.step(Y[t], dt[t], None if u is None else u[t])] + v.flush()


def assert_matches(model, paths, Y, dt, u, label=lambda states: states):
    T = len(Y)
    probs, log_c = paths.filtered()
    r = ssm.smooth(model, Y, dt, u)
    assert_allclose(r.filtered.probs, probs, atol=1e-12)
    assert_allclose(r.filtered.log_c, log_c, atol=1e-11)
    assert_allclose(r.probs, [paths.state(t, T) for t in range(T)], atol=1e-12)
    s = ssm.FixedLagSmoother(ssm.filter_for(model), 2)
    assert_allclose(s.step_many(Y, dt, u).probs, [paths.state(t, t + 3) for t in range(T - 2)], atol=1e-12)
    joint = paths.log_joint(T)
    best, ranked = ssm.viterbi(model, Y, dt, u), ssm.best_paths(model, Y, 2, dt, u)
    assert best.log_prob == pytest.approx(joint.max())
    assert_allclose([path.log_prob for path in ranked], np.sort(joint)[::-1][: len(ranked)])
    for states in (best.states, ranked[0].states, np.array(decoded(model, Y, dt, u))):
        found = (label(paths.paths) == states).reshape(len(joint), -1).all(axis=1)
        assert joint[found] == pytest.approx([joint.max()])
    return r


@pytest.mark.parametrize("name", MODELS)
@few
@given(seed=generate.seeds, zeros=st.booleans())
def test_inference_matches_path_enumeration(name, seed, zeros):
    rng = np.random.default_rng(seed)
    model, dt = MODELS[name](rng, K=2 + seed % 2, zeros=zeros), rng.choice([0, 1, 2], 7, p=[0.1, 0.8, 0.1])
    u = rng.normal(size=(7, 2)) if model.n_inputs else None
    Y = generate.stream(rng, model, 7, 0.08, dt=dt, u=u)
    paths = Paths(model, Y, dt, u)
    r = assert_matches(model, paths, Y, dt, u)
    assert_allclose(r.pair_probs, [paths.pair(t) for t in range(6)], atol=1e-12)


@pytest.mark.parametrize("sizes", [(2, 3), (2, 2, 2), (3, 1), (4,)])
@few
@given(seed=generate.seeds, zeros=st.booleans(), m=st.integers(1, 3))
def test_a_factorial_model_matches_path_enumeration(sizes, seed, zeros, m):
    rng = np.random.default_rng(seed)
    model, dt = generate.factorial(rng, sizes, m, zeros), rng.choice([0, 1, 1, 3], 4)
    Y = generate.stream(rng, model, 4, dt=dt)
    paths = Paths(model.to_hmm(), Y, dt)
    r = assert_matches(model, paths, Y, dt, None, lambda z: np.stack(np.unravel_index(z, sizes), axis=-1))
    for chain, states in enumerate(np.unravel_index(paths.paths, sizes)):
        expected = [np.bincount(column, paths.weights(4), sizes[chain]) for column in states.T]
        assert_allclose(r.marginals[chain], expected, atol=1e-12)
        assert_allclose(r[2].marginals[chain], expected[2], atol=1e-12)
    assert_array_equal(r.states[1], r[1].states)


@pytest.mark.parametrize("zeros", [False, True])
def test_a_factorial_model_matches_its_flat_hmm_even_after_wild_values(zeros):
    rng = np.random.default_rng(4)
    model = generate.factorial(rng, (3, 2, 4), 2, zeros)
    flat, Y = model.to_hmm(), generate.stream(rng, model, 300)
    Y[[20, 21, 150, 151]] = np.array([[900, -700], [-900, 700]] * 2)
    ours, theirs = ssm.smooth(model, Y), ssm.smooth(flat, Y)
    assert_allclose(ours.log_c, theirs.log_c, rtol=1e-9, atol=1e-9)
    assert_allclose(ours.probs, theirs.probs, atol=1e-8)
    assert ssm.viterbi(model, Y).log_prob == pytest.approx(ssm.viterbi(flat, Y).log_prob, rel=1e-12)
    assert_array_equal(np.ravel_multi_index(ours.sample(seed=1).T, (3, 2, 4)), theirs.sample(seed=1))
    moves = ssm.gradient(flat, Y, learn="transition")["transition"] * flat.transition
    counts = ssm.gradient(model, Y, learn="transitions")["transitions"][1] * model.transitions[1]
    assert_allclose(counts, moves.reshape(3, 2, 4, 3, 2, 4).sum(axis=(0, 2, 3, 5)), atol=1e-7)
    f, g = ssm.filter_for(model), ssm.filter_for(flat)
    f.step_many(Y), g.step_many(Y)
    assert_allclose(f.forecast(3).cov, g.forecast(3).cov)
    assert_allclose(f.forecast(3).interval(), g.forecast(3).interval())


def test_the_largest_factorial_model_runs_and_a_larger_one_is_refused():
    model = ssm.FactorialHMM(transitions=[SWITCH] * 16, means=[[0, 2**c] for c in range(16)], cov=1e-3)
    states, Y = ssm.sample(model, 5, seed=0)
    assert_array_equal(ssm.smooth(model, Y).states, states)
    assert_array_equal(ssm.viterbi(model, Y).states, states)
    with pytest.raises(ssm.InvalidValueError, match="may have 2,048 steps"):
        ssm.smooth(model, np.zeros(3000))
    with pytest.raises(ssm.InvalidValueError, match=r"131,072 joint states.*65,536"):
        ssm.FactorialHMM(transitions=[SWITCH] * 17, means=[[0, 1]] * 17, cov=1)


def test_a_smoother_goes_back_through_the_transitions_that_a_learner_had():
    rng = np.random.default_rng(0)
    model = generate.factorial(rng, (3,), 1)
    Y = generate.stream(rng, generate.factorial(rng, (3,), 1), 200)
    ours, theirs = (
        ssm.FixedLagSmoother(ssm.OnlineEM(ssm.filter_for(it), name, lag=2), 5).step_many(Y).probs
        for it, name in ((model, "transitions"), (model.to_hmm(), "transition"))
    )
    assert_allclose(ours, theirs, atol=1e-10)


def test_a_second_sensor_reaches_a_factorial_smoother():
    model = generate.factorial(np.random.default_rng(0))
    results = []
    for it in (model, model.to_hmm()):
        s = ssm.FixedLagSmoother(ssm.filter_for(it), 4)
        for y in ([1, None], [0, 2], [3, 1]):
            s.step(y), s.update([None, 0.5])
        results.append([e.probs for e in s.flush()])
    assert_allclose(*results, atol=1e-13)


def test_a_value_is_scored_only_after_enough_complete_ones():
    f = ssm.HMMFilter(generate.hmm(np.random.default_rng(0), "lags"))
    scored = f.step_many([1, 2, 3, None, 1, 2, 3, 1, 1], dt=[1] * 7 + [2, 1]).log_c != 0
    assert scored.tolist() == [False, False, True, False, False, False, True, False, False]
    assert np.isfinite(f.forecast(2).mean).all()
    f.predict()
    assert np.isnan(f.forecast(2).mean).all()
    for wild in (np.inf, 1e200):
        with pytest.raises(ssm.ImpossibleObservationError):
            f.step(wild)


def test_a_move_that_an_input_all_but_rules_out_stays_possible():
    emission = ssm.emissions.Categorical(probs=np.eye(2))
    model = ssm.InputOutputHMM(
        initial=[1, 0],
        transition=np.full((2, 2), 0.5),
        transition_weights=[[0, 1], [0, 0]],
        emission=emission,
    )
    assert ssm.HMMFilter(model).step_many([0, 1], u=-2000).log_c[1] == pytest.approx(-2000)


def test_an_update_keeps_the_input_of_its_prediction():
    rng = np.random.default_rng(0)
    model, u = generate.driven(rng), rng.normal(size=(9, 2))
    Y, f = ssm.sample(model, 9, u=u, seed=0)[1], ssm.HMMFilter(model)
    halves = [(f.predict(u=x), f.update(y))[1] for y, x in zip(Y, u, strict=True)]
    assert_same(halves, ssm.HMMFilter(model).step_many(Y, u=u))


@pytest.mark.parametrize("name", ["vector lags", "driven lags", "driven vector inputs"])
def test_a_forecast_has_the_moments_of_all_paths(name):
    rng = np.random.default_rng(1)
    model = MODELS[name](rng, K=2)
    e, m, u = model.emission, model.n_observed, rng.normal(size=(8, 2))
    past, ahead = (u[:4], u[4:]) if model.n_inputs else (None, None)
    Y, f = ssm.sample(model, 4, u=past, seed=0)[1].reshape(4, m), ssm.HMMFilter(model)
    f.step_many(Y, u=past)
    future = np.vstack([Y, np.full((4, m), np.nan)]).reshape(8, *e.intercepts.shape[1:])
    paths, first, second = Paths(model, future, None, u), 0, 0
    for path, weight in zip(paths.paths, paths.weights(8), strict=True):
        # Each value as a constant and a loading on each of the standard normal shocks.
        values = [np.column_stack([y, np.zeros((m, 4 * m))]) for y in Y]
        for t, k in enumerate(path[4:]):
            value = np.zeros((m, 1 + 4 * m))
            value[:, 0] = e.intercepts[k] + (0 if e.order else e.coefficients[k] @ u[4 + t])
            value[:, 1 + t * m :][:, :m] = np.linalg.cholesky(e.covs[k].reshape(m, m))
            lagged = (e.coefficients[k, i].reshape(m, m) @ values[-1 - i] for i in range(e.order))
            values.append(value + sum(lagged))
        first, second = first + weight * values[-1][:, 0], second + weight * values[-1] @ values[-1].T
    forecast = f.forecast(4, u=ahead)
    assert_allclose(forecast.mean[-1], first)
    assert_allclose(forecast.cov[-1], second - np.outer(first, first))
    assert (np.diff(forecast.interval(), axis=0) > 0).all()
    if ahead is None:
        assert_allclose(f.forecast(2, dt=2).cov, forecast.cov[1::2])


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("make", [*MODELS.values(), generate.factorial])
def test_a_model_survives_its_file(make, suffix, tmp_path):
    model = make(np.random.default_rng(0))
    ssm.save(model, tmp_path / f"model.{suffix}")
    assert ssm.load(tmp_path / f"model.{suffix}") == model == saved_and_loaded(model)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda e: e.Autoregressive(coefficients=[0.5, 0.2], covs=1), r"\(states, order\)"),
        (lambda e: e.Autoregressive(coefficients=[[0.5]], covs=1, intercepts=[1, 2]), "intercepts must have"),
        (lambda e: e.Regression(coefficients=[[0.5]], covs=[1, 2]), "covs must have.*intercepts"),
        (lambda e: e.Regression(coefficients=[[0.5]], covs=1).log_likelihood(1), "depends on an input"),
        (
            lambda e: ssm.InputOutputHMM(
                transition=SWITCH,
                transition_weights=SWITCH,
                emission=e.Regression(coefficients=SWITCH, covs=1),
            ),
            r"transition_weights must have shape \(2, 2, 2\)",
        ),
        (lambda e: ssm.FactorialHMM(transitions=[SWITCH] * 2, means=[[0, 1]], cov=1), "means must be a list"),
        (lambda e: ssm.FactorialHMM(transitions=[SWITCH], means=[[0, 1, 2]], cov=1), r"means\[0\] must have"),
        (lambda e: ssm.FactorialHMM(transitions=[SWITCH], means=[[0, 1]], cov=0), "cov must be positive"),
    ],
)
def test_bad_parameters_are_named(build, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        build(ssm.emissions)
