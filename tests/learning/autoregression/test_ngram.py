"""Markov chains of any order over symbols."""

import copy
import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.filters import saved_and_loaded

import streamssm as ssm
from streamssm.learning.autoregression import ngram_chain as context_chain

texts = st.lists(st.sampled_from(["a", "a", "b", "b", "c", None]), max_size=60)
options = st.fixed_dictionaries(
    {
        "order": st.integers(0, 3),
        "symbols": st.sampled_from([None, "abcd"]),
        "max_counts": st.sampled_from([16, 1000]),
    }
)


def kneser_ney(text, order, context, symbol):
    """The textbook's, in fractions: a lower order counts the distinct symbols that come before."""
    grams = Counter(text[t - order : t + 1] for t in range(order, len(text)))
    follow = {}
    for length in range(order, -1, -1):
        follow[length] = {gram[-1]: n for gram, n in grams.items() if gram[:-1] == context[order - length :]}
        grams = Counter(gram[1:] for gram in grams) + Counter([text[:length]])
    probability, discount = Fraction(1, 4), Fraction(3, 4)
    for counts in filter(None, (follow[length] for length in range(order + 1))):
        own = max(counts.get(symbol, 0) - discount, 0)
        probability = (own + discount * len(counts) * probability) / sum(counts.values())
    return probability


@given(text=st.text("abc", min_size=3, max_size=60), order=st.integers(0, 3))
def test_the_probabilities_are_kneser_ney(text, order):
    f = ssm.NGram(order, symbols="abcd")
    f.step_many(text)
    expected = {it: float(kneser_ney(text, order, text[len(text) - order :], it)) for it in "abcd"}
    assert f.next_probs() == pytest.approx(expected, rel=1e-13)
    assert f.step("a").log_c == pytest.approx(math.log(expected["a"]))


@given(text=texts, options=options)
def test_each_prediction_sums_to_one_within_the_memory_bound(text, options):
    f = ssm.NGram(**options)
    for symbol in text:
        probs, log_c = f.next_probs(), f.step(symbol).log_c
        assert sum(probs.values()) == pytest.approx(1, abs=1e-14)
        assert min(probs.values()) > 0
        assert log_c == pytest.approx(0 if symbol is None else math.log(probs.get(symbol) or probs[None]))
        assert f.n_counts <= options["max_counts"]
    assert saved_and_loaded(f).next_probs() == f.next_probs()


@given(text=texts, options=options)
def test_marginals_sum_over_every_continuation(text, options):
    f = ssm.NGram(**options)
    f.step_many(text)
    forecast, paths = f.forecast(4), {tuple(text[-3:]): 1.0}
    for probs in forecast.symbol_probs:
        paths = {(*path, it): p * q for path, p in paths.items() for it, q in f.next_probs(path).items()}
        expected = [sum(p for path, p in paths.items() if path[-1] == it) for it in forecast.symbols]
        assert_allclose(probs, expected, atol=1e-14)
    assert_allclose(f.forecast(2, dt=2).symbol_probs, forecast.symbol_probs[1::2])


@pytest.mark.parametrize("direct", [500, 0])
def test_the_long_run(direct, monkeypatch):
    monkeypatch.setattr(context_chain, "_DIRECT", direct)
    f = ssm.NGram(2, symbols="abc")
    f.step_many(np.random.default_rng(0).choice(list("aabc"), 40))
    pairs = list(itertools.product("abc", repeat=2))
    matrix = np.array([[f.next_probs(a)[b[1]] * (a[1] == b[0]) for b in pairs] for a in pairs])
    expected = np.linalg.matrix_power(matrix, 4096)[0].reshape(3, 3).sum(axis=0)
    assert_allclose(list(f.stationary().values()), expected, atol=1e-11)

    periodic = ssm.NGram(2)
    periodic.step_many("xy" + "aab" * 30)
    assert periodic.stationary(smoothed=False) == pytest.approx(
        {"a": 2 / 3, "b": 1 / 3, "x": 0, "y": 0, None: 0}
    )

    split = ssm.NGram(1, symbols="ab")
    split.step_many([*"aaaa", None, *"bbbb"])
    assert split.stationary() == pytest.approx({"a": 0.5, "b": 0.5})
    with pytest.raises(ssm.InvalidValueError, match="not unique"):
        split.stationary(smoothed=False)


def test_samples_follow_the_forecast_and_teach_nothing():
    f = ssm.NGram(2, symbols="abc")
    f.step_many("abacabbaca")
    rng, before = np.random.default_rng(0), copy.copy(f)
    draws = np.array([ssm.sample(f, 3, seed=rng)[1] for _ in range(2000)])
    shares = np.column_stack([(draws == it).mean(axis=0) for it in "abc"])
    assert_allclose(shares, f.forecast(3).symbol_probs, atol=0.03)
    assert f.score("abc")[2] == pytest.approx(math.log(f.next_probs("ab")["c"]))
    assert f.next_probs() == before.next_probs()


def test_any_hashable_symbols_serve_and_others_are_refused():
    f = ssm.NGram(1)
    f.step_many([("a", 1), 2.5, "word", ("a", 1), np.int64(3)])
    assert saved_and_loaded(f).symbols == (("a", 1), 2.5, "word", 3)
    with pytest.raises(ssm.InvalidValueError, match="row 1: y must be one hashable symbol"):
        f.step_many(["new", ["list"]])
    assert "new" not in f.symbols
    with pytest.raises(ssm.ImpossibleObservationError, match="not among the symbols"):
        ssm.NGram(symbols="ab").step("z")
    assert ssm.NGram(symbols="ab", impossible="missing").step("z").outlier
    with pytest.raises(ssm.InvalidValueError, match="no symbol yet"):
        ssm.sample(ssm.NGram(), 3)


def test_alice_costs_fewer_bits_at_each_order(recordings):
    text = (recordings / "text/alice.txt").read_bytes()
    bits = [ssm.NGram(order, symbols=range(256)).step_many(text).bits.mean() for order in (1, 2, 3)]
    assert bits[0] > bits[1] > bits[2]
    assert bits[2] < 2.6
