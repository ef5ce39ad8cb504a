import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, poisson
from support import generate, peers
from support.paths import Paths

import streamssm as ssm
from streamssm.emissions import Categorical, Emission, Gaussian, Poisson


def assert_matches_enumeration(model, Y, dt=None):
    es = ssm.HMMFilter(model).step_many(Y, dt)
    probs, log_c = Paths(model, Y, dt).filtered()
    assert_allclose(es.probs, probs, rtol=1e-9, atol=1e-9)
    assert_allclose(es.log_c, log_c, rtol=1e-9, atol=1e-9)
    assert_array_equal(es.state, es.probs.argmax(axis=1))


@given(generate.seeds, st.sampled_from(generate.EMISSIONS), st.integers(1, 3), st.booleans())
def test_matches_path_enumeration_with_gaps_zeros_and_irregular_steps(seed, kind, K, zeros):
    rng = np.random.default_rng(seed)
    model, dt = generate.hmm(rng, kind, K, zeros), rng.integers(0, 6, 5)
    assert_matches_enumeration(model, generate.stream(rng, model, 5, dt=dt), dt)


@pytest.mark.parametrize("kind", generate.EMISSIONS)
def test_matches_hmmlearn(kind):
    model = generate.hmm(np.random.default_rng(0), kind, 4)
    Y = ssm.sample(model, 300, seed=0)[1]
    es = ssm.HMMFilter(model).step_many(Y)
    peer, X = peers.hmmlearn(model, Y)
    for t in (0, 1, 150, 299):
        log_likelihood, probs = peer.score_samples(X[: t + 1])
        assert es.log_likelihood[t] == pytest.approx(log_likelihood, rel=1e-9)
        assert_allclose(es.probs[t], probs[-1], atol=1e-9)


def test_an_observation_a_thousand_deviations_out():
    model = ssm.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], emission=Gaussian(means=[0, 3], covs=1))
    assert_matches_enumeration(model, [0.1, 1003, -1000, 2])


def test_a_far_observation_when_the_nearest_state_cannot_be_reached():
    model = ssm.HMM.left_to_right(Gaussian(means=[0, 3, 1000], covs=1))
    e = ssm.HMMFilter(model).step_many([0, 1000])[-1]
    assert e.probs.tolist() == [0, 1, 0]
    assert e.log_c == pytest.approx(np.log(0.1) + norm.logpdf(997))


def test_a_state_that_underflows_can_return():
    model = ssm.HMM.left_to_right(Gaussian(means=[0, 3, 6], covs=1))
    Y = [0, 1000, 500, -2000, 0.5, 3]
    assert_matches_enumeration(model, Y)
    assert ssm.HMMFilter(model).step_many(Y).state.tolist() == [0, 1, 2, 0, 0, 1]


WEATHER = ssm.HMM(
    initial=[1, 0], transition=np.eye(2), emission=Categorical(probs=[[1, 0], [0, 1]], symbols=["dry", "wet"])
)
COUNTS = ssm.HMM(transition=np.eye(2), emission=Poisson(rates=[0, 3]))


@pytest.mark.parametrize(
    ("model", "fine", "bad", "cause"),
    [
        (WEATHER, "dry", "snow", r"'snow' is impossible.*not among the symbols \('dry', 'wet'\)"),
        (WEATHER, "dry", "wet", "no state that can be reached"),
        (COUNTS, 0, 2.5, "whole number"),
        (COUNTS, 0, -1, "whole number"),
        (COUNTS, 0, np.inf, "inf is impossible"),
    ],
)
def test_an_impossible_observation_is_an_error_or_else_missing(model, fine, bad, cause):
    f = ssm.HMMFilter(model)
    before = f.step(fine)
    with pytest.raises(ssm.ImpossibleObservationError, match=cause):
        f.step(bad)
    assert f.estimate is before
    es = ssm.HMMFilter(model, impossible="missing").step_many([fine, bad, fine])
    assert es.outlier.tolist() == [False, True, False]
    assert_array_equal(es.log_c, ssm.HMMFilter(model).step_many([fine, None, fine]).log_c)


def test_a_transition_for_one_step():
    f = ssm.HMMFilter(WEATHER)
    f.step("dry")
    assert f.step("wet", transition=[[0.75, 0.25], [0, 1]]).log_c == pytest.approx(np.log(0.25))
    assert f.step("wet").log_c == 0


def test_a_huge_gap_reaches_the_stationary_distribution():
    model = generate.hmm(np.random.default_rng(0), K=5)
    assert_allclose(
        ssm.HMMFilter(model).step_many([0, None], dt=1e18).probs[1], model.stationary(), rtol=1e-12
    )


class Own(Emission):
    n_states = 2

    def __init__(self, function):
        self.log_likelihood = function


def test_an_emission_of_ones_own_takes_any_observation():
    own = ssm.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], emission=Own(lambda y: poisson.logpmf(len(y), [1, 5])))
    ours = ssm.HMMFilter(own).step_many(["a", "bcdef", None, {1: 2}])
    theirs = ssm.HMMFilter(own.replace(emission=Poisson(rates=[1, 5]))).step_many([1, 5, None, 1])
    assert_allclose(ours.log_c, theirs.log_c)
    with pytest.raises(ValueError, match=r"Own has no sample\(\)"):
        ssm.sample(own, 3)


@pytest.mark.parametrize(
    ("result", "cause"), [([0], r"shape \(2,\)"), ([0, np.nan], "finite or -inf"), ("x", "real")]
)
def test_a_faulty_emission_is_named(result, cause):
    with pytest.raises(ValueError, match=r"Own.log_likelihood\(1\) must .*" + cause):
        ssm.HMMFilter(ssm.HMM(transition=np.eye(2), emission=Own(lambda y: result))).step(1)


@pytest.mark.parametrize("kind", ["full", "poisson", "mixture"])
def test_a_forecast_matches_draws_from_the_model(kind):
    model = generate.hmm(np.random.default_rng(1), kind)
    model = model.replace(initial=model.stationary())
    draws = ssm.sample(model, 400_000, seed=0)[1]
    fc = ssm.HMMFilter(model).forecast(2)
    assert_allclose(fc.mean[1], draws.mean(axis=0), atol=0.05)
    assert_allclose(fc.cov[1], np.cov(draws.T), atol=0.15)
    assert_allclose(np.array(fc.interval(0.8))[:, 1], np.quantile(draws, [0.1, 0.9], axis=0), atol=0.06)


def test_a_forecast_of_symbols():
    f = ssm.HMMFilter(WEATHER.replace(transition=[[0.5, 0.5], [0, 1]]))
    f.step("dry")
    assert_allclose(f.forecast(2).symbol_probs, [[0.5, 0.5], [0.25, 0.75]])
    with pytest.raises(ValueError, match="symbol_probs"):
        f.forecast(2).interval()
