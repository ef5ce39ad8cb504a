"""HMMs from labels, with a shared covariance, and with an alphabet that is named in advance."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from support import generate
from support.paths import Paths

import streamssm as ssm

METHODS = pytest.mark.parametrize("method", ["em", "lbfgs"])


def moves(states, K):
    counts = np.zeros((K, K))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    return counts


@METHODS
@pytest.mark.parametrize("kind", ["full", "poisson", "categorical"])
def test_full_labels_give_the_counting_estimates(method, kind):
    rng = np.random.default_rng(0)
    states, Y = ssm.sample(generate.hmm(rng, kind), 200, seed=rng)
    fit = ssm.fit("hmm", Y, labels=states, emission="gaussian" if kind == "full" else kind, method=method)
    counts, emission = moves(states, 3), fit.model.emission
    leaving = counts.sum(axis=1, keepdims=True)
    assert_allclose(fit.model.transition, counts / leaving, rtol=1e-12)
    assert_allclose(fit.stderr["transition"], np.sqrt(counts * (leaving - counts) / leaving**3), rtol=1e-3)
    assert fit.model.initial.tolist() == np.eye(3)[states[0]].tolist()
    for state in range(3):
        own = Y[states == state]
        if kind == "categorical":
            assert_allclose(
                emission.probs[state],
                [np.mean([y == it for y in own]) for it in emission.symbols],
                rtol=1e-12,
            )
        else:
            assert_allclose(emission.moments()[0][state], own.mean(axis=0), rtol=1e-12)
        if kind == "full":
            assert_allclose(emission.covs[state], np.cov(own.T, ddof=0), rtol=1e-11)


def test_full_labels_leave_the_variance_of_a_rare_flag_as_it_is():
    states, flags = np.arange(200) // 100, (np.arange(200) % 20 == 0).astype(float)
    assert_allclose(ssm.fit("hmm", flags, labels=states).model.emission.covs, 0.05 * 0.95)


@settings(max_examples=20)
@given(generate.seeds, st.sampled_from([*generate.EMISSIONS, "lags", "driven"]))
def test_the_likelihood_is_that_of_the_paths_that_agree_with_the_labels(seed, kind):
    rng = np.random.default_rng(seed)
    model, u = (
        (generate.driven(rng), rng.normal(size=(6, 2)))
        if kind == "driven"
        else (generate.hmm(rng, kind), None)
    )
    dt = rng.integers(1, 3, 6)
    states, Y = ssm.sample(model, 6, dt=dt, u=u, seed=rng)
    Y, known = generate.with_gaps(rng, Y), rng.random(6) < 0.5
    paths = Paths(model, Y, dt, u)
    agree = (paths.paths == states)[:, known].all(axis=1)
    fit = ssm.fit(model, Y, dt, u, labels=np.where(known, states, None), max_iter=0, collapse="ignore")
    assert fit.log_likelihood == pytest.approx(logsumexp(paths.log_joint(6)[agree]))


@settings(max_examples=15)
@given(generate.seeds, st.sampled_from([*generate.EMISSIONS, "lags"]), st.floats(0, 1))
def test_partial_labels_never_lower_the_likelihood(seed, kind, share):
    rng = np.random.default_rng(seed)
    states, Y = ssm.sample(generate.hmm(rng, kind), 150, seed=rng)
    labels = np.where(rng.random(150) < share, states, np.nan)
    fit = ssm.fit(generate.hmm(rng, kind), Y, labels=labels, max_iter=2, tol=0, collapse="ignore")
    # A step that would lower it is not taken, and shows as no gain.
    assert (np.diff(fit.log_likelihoods) > 0).all() or share > 0.97


@pytest.mark.parametrize("emission", ["gaussian", "gaussian_mixture", ["gaussian", "gaussian"]])
def test_a_few_labels_name_the_states(emission):
    rng = np.random.default_rng(0)
    states = np.arange(300) // 25 % 3
    Y, names = (
        rng.normal(size=(300, 2)) + 4 * states[:, None],
        np.array(["walk", "run", "sit"], object)[states],
    )
    labels = pd.Series(np.where(np.arange(300) % 40 == 7, names, None))
    fit = ssm.fit(
        "hmm",
        sequences=[Y[:90], Y[90:]],
        labels=[labels[:90], labels[90:]],
        emission=emission,
        restarts=2,
        max_iter=20,
    )
    assert fit.labels == ("run", "sit", "walk")
    assert np.mean(np.array(fit.labels)[ssm.viterbi(fit.model, Y).states] == names) > 0.98


def test_labels_go_with_a_function_too():
    def build(stay):
        return ssm.HMM.banded(ssm.emissions.Poisson(rates=[3, 3]), stay=stay)

    fit = ssm.fit(
        build, [3] * 9, labels=[0, 0, 0, 1, 1, 1, 1, 0, 0], start={"stay": 0.5}, bounds={"stay": (0, 1)}
    )
    assert fit.params["stay"] == pytest.approx(6 / 8, abs=1e-5)


def test_a_shared_covariance_follows_hmmlearn():
    from hmmlearn.hmm import GaussianHMM

    rng = np.random.default_rng(0)
    Y, start = ssm.sample(generate.hmm(rng, "full"), 300, seed=rng)[1], generate.hmm(rng, "full")
    peer = GaussianHMM(3, "tied", covars_prior=0, covars_weight=0, init_params="", n_iter=5, tol=-np.inf)
    peer.startprob_, peer.transmat_ = start.initial, start.transition
    peer.means_, peer.covars_ = start.emission.means, start.emission.covs.mean(axis=0)
    peer.fit(Y)
    fit = ssm.fit(start, Y, shared_cov=True, max_iter=5, tol=0)
    assert_allclose(fit.model.emission.covs, peer.covars_, rtol=1e-8)
    assert fit.bic == pytest.approx(peer.bic(Y))


@pytest.mark.parametrize("kind", ["diagonal", "mixture", "lags", "vector lags", "diagonal lags"])
def test_both_methods_reach_one_shared_covariance(kind):
    rng = np.random.default_rng(1)
    model = generate.hmm(rng, kind, 2)
    Y = ssm.sample(model, 300, seed=rng)[1]
    slow = ssm.fit(model, Y, shared_cov=True, max_iter=30)
    quick = ssm.fit(slow.model, Y, shared_cov=True, method="lbfgs", max_iter=200)
    again = ssm.fit(quick.model, Y, shared_cov=True, max_iter=1)
    assert (np.diff(slow.log_likelihoods) > 0).all()
    assert 0 <= again.log_likelihood - quick.log_likelihood < 1e-3
    covs = quick.model.emission.covs
    assert (covs == covs[(0,) * (1 + (kind == "mixture"))]).all()


def test_learners_on_the_stream_keep_a_covariance_shared():
    model = ssm.HMM.banded(ssm.emissions.Gaussian(means=[0, 5], covs=3))
    ys = ssm.sample(model.replace(emission=model.emission.replace(covs=1)), 1000, seed=0)[1]
    online, chunks = (
        ssm.OnlineEM(ssm.HMMFilter(model), shared_cov=True),
        ssm.IncrementalEM(model, shared_cov=True),
    )
    online.step_many(ys)
    for covs in (online.model.emission.covs, chunks.update(0, ys).emission.covs):
        assert covs[0] == covs[1] == pytest.approx(1, rel=0.3)


def test_an_alphabet_keeps_its_order_and_a_place_for_what_has_not_occurred():
    text = "abba" * 5 + "ca" * 10
    fit = ssm.fit("hmm", text, n_states=2, symbols="cbaXY")
    emission = fit.model.emission
    assert emission.symbols == tuple("cbaXY")
    assert_allclose(emission.probs[:, 3:], 1 / 41 / 2)
    assert ssm.smooth(fit.model, text).log_likelihood == pytest.approx(fit.log_likelihood)
    assert np.isfinite(ssm.HMMFilter(fit.model).step("X").log_c)


FORWARDS = ssm.HMM.left_to_right(ssm.emissions.Poisson(rates=[1, 5]))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ssm.fit(FORWARDS, [1, 2, 3], labels=[0, 1, 0]), "row 2: the labels are impossible"),
        (lambda: ssm.fit(FORWARDS, [1, 2, 3], labels=[0, 1]), "an entry for each of 3 steps"),
        (lambda: ssm.fit(FORWARDS, [1, 2, 3], labels=[0, 1, -1]), "with None where the state is not known"),
        (lambda: ssm.fit("hmm", [1, 2], labels=[None, None]), "needs n_states"),
        (lambda: ssm.fit("local_level", [1, 2], labels=[0, 0]), "no keyword 'labels'"),
        (lambda: ssm.fit(FORWARDS, [1, 2], shared_cov=True), "whose emission has covs"),
        (lambda: ssm.fit("hmm", "abz", n_states=2, symbols="ab"), "'z' is impossible.*not among the symbols"),
        (lambda: ssm.fit("hmm", [1, 2], n_states=2, emission="poisson", symbols=[1]), "symbols goes with"),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        call()
