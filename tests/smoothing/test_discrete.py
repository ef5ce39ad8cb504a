"""HMM smoothing and decoding against every path and hmmlearn."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import generate, peers
from support.paths import Paths

import streamssm as ssm

kinds = st.sampled_from(generate.EMISSIONS)


def case(seed, kind, zeros, K=3, steps=6):
    rng = np.random.default_rng(seed)
    model, dt = generate.hmm(rng, kind, K, zeros), rng.integers(0, 4, steps)
    return model, generate.stream(rng, model, steps, dt=dt), dt


@given(generate.seeds, kinds, st.booleans())
def test_smoothing_equals_enumeration(seed, kind, zeros):
    model, Y, dt = case(seed, kind, zeros)
    r, paths = ssm.smooth(model, Y, dt), Paths(model, Y, dt)
    assert_allclose(r.probs, [paths.state(t, 6) for t in range(6)], atol=1e-12)
    assert_allclose(r.pair_probs, [paths.pair(t) for t in range(5)], atol=1e-12)
    assert r.log_likelihood == pytest.approx(paths.log_likelihood(6), abs=1e-9)


@given(generate.seeds, kinds, st.booleans(), st.sampled_from([0, 1, 6, 7, 8, 20]))
def test_a_fixed_lag_equals_enumeration(seed, kind, zeros, lag):
    model, Y, dt = case(seed, kind, zeros, K=2, steps=16 if 6 < lag < 20 else 9)
    s, paths = ssm.FixedLagSmoother(ssm.HMMFilter(model), lag), Paths(model, Y, dt)
    results = [*s.step_many(Y, dt), *s.flush()]
    expected = [paths.state(t, min(t + lag + 1, len(Y))) for t in range(len(Y))]
    assert_allclose([e.probs for e in results], expected, atol=1e-12)


@pytest.mark.parametrize("kind", generate.EMISSIONS)
def test_a_long_sequence_as_hmmlearn_sees_it(kind):
    model = generate.hmm(np.random.default_rng(0), kind, 5)
    Y = ssm.sample(model, 2000, seed=1)[1]
    peer, X = peers.hmmlearn(model, Y)
    assert_allclose(ssm.smooth(model, Y).probs, peer.predict_proba(X), atol=1e-9)
    log_prob, states = peer.decode(X)
    assert ssm.viterbi(model, Y).log_prob == pytest.approx(log_prob, rel=1e-12)
    assert (ssm.viterbi(model, Y).states == states).mean() > 0.99  # but for exact ties


def test_later_data_can_overturn_a_wild_observation():
    model = ssm.HMM.left_to_right(ssm.emissions.Gaussian(means=[0, 60, 120], covs=1))
    Y = [0, 60, 0, 0, 0, 60, 1000]
    paths, s = Paths(model, Y), ssm.FixedLagSmoother(ssm.HMMFilter(model), 6)
    expected = [paths.state(t, 7) for t in range(7)]
    assert_allclose(ssm.smooth(model, Y).probs, expected, atol=1e-9)
    assert_allclose([e.probs for e in (*s.step_many(Y), *s.flush())], expected, atol=1e-9)
    counts = sum(paths.pair(t) for t in range(6))[:2]
    learned = ssm.fit(model, Y, learn="transition", max_iter=1).model.transition[:2]
    assert_allclose(learned, counts / counts.sum(axis=1, keepdims=True), atol=1e-9)


def test_drawn_paths_have_the_joint_posterior():
    model, Y, dt = case(5, "scalar", True, steps=4)
    drawn = ssm.smooth(model, Y, dt).sample(100_000, seed=0) @ 3 ** np.arange(3, -1, -1)
    expected = Paths(model, Y, dt).weights(4)
    assert_allclose(np.bincount(drawn, minlength=81) / 100_000, expected, atol=0.005)
    assert expected[drawn].min() > 0


@given(generate.seeds, kinds, st.booleans(), st.sampled_from([1, 4, 30, 10**9]))
def test_the_best_paths_equal_enumeration(seed, kind, zeros, count):
    model, Y, dt = case(seed, kind, zeros, steps=5)
    scores = Paths(model, Y, dt).log_joint(5)
    found = [ssm.viterbi(model, Y, dt), *ssm.best_paths(model, Y, count, dt)]
    best = np.sort(scores[scores > -np.inf])[::-1][:count]
    assert_allclose([path.log_prob for path in found], [best[0], *best], atol=1e-9)
    indices = [path.states @ 3 ** np.arange(4, -1, -1) for path in found]
    assert_allclose(scores[indices], [best[0], *best], atol=1e-9)
    assert len(set(indices[1:])) == len(best)


@given(generate.seeds, kinds, st.booleans())
def test_online_viterbi_equals_batch(seed, kind, zeros):
    model, Y, dt = case(seed, kind, zeros, K=4, steps=150)
    v, states = ssm.OnlineViterbi(model), []
    for t, (y, interval) in enumerate(zip(Y, dt, strict=True)):
        v = copy.copy(v) if t == 70 else v
        states += v.step(y, interval)
    assert zeros or len(states) > 100
    assert_array_equal(states + v.flush(), ssm.viterbi(model, Y, dt).states)


@given(generate.seeds, st.booleans(), st.integers(0, 4))
def test_a_forced_path_is_on_time_and_possible(seed, zeros, max_lag):
    model = generate.hmm(np.random.default_rng(seed), "scalar", 4, zeros)
    Y, v, states = ssm.sample(model, 60, seed=seed)[1], ssm.OnlineViterbi(model, max_lag), []
    for t, y in enumerate(Y):
        new = v.step(y)
        assert zeros or new == ssm.viterbi(model, Y[: t + 1]).states[len(states) :][: len(new)].tolist()
        states += new
        assert len(states) == t + 1 - v.pending >= t + 1 - max_lag
    states += v.flush()
    assert model.transition[states[:-1], states[1:]].all()


def test_an_impossible_observation_is_named_or_skipped():
    model = ssm.HMM(transition=[[0.9, 0.1], [0.1, 0.9]], emission=ssm.emissions.Categorical(probs=np.eye(2)))
    for call in (
        ssm.smooth,
        ssm.viterbi,
        ssm.fit,
        lambda *given, **options: ssm.best_paths(*given, 2, **options),
    ):
        with pytest.raises(ssm.ImpossibleObservationError, match="row 1: y = 5"):
            call(model, [1, 5, 1])
    assert ssm.best_paths(model, [1, 5, 1], 2, impossible="missing")[1].states.tolist() == [1, 0, 1]
