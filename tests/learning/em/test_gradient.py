"""Gradients against finite differences of the filter's log-likelihood, and statistics as sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import generate
from support.slopes import assert_gradient

import streamssm as ssm


@given(generate.seeds, st.integers(1, 3), st.integers(1, 3), st.sampled_from(["proper", "diffuse", "partly"]))
def test_linear_models(seed, n, m, start):
    rng = np.random.default_rng(seed)
    changes = {"diffuse": {"initial_cov": "diffuse"}, "partly": {"initial_cov": np.diag([np.inf, 1, 2][:n])}}
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    model = generate.linear(
        rng, n, m, 2, transition=0.9 * rotation + 0.2 * np.tri(n), **changes.get(start, {})
    )
    dt, u = rng.integers(0, 3, 25), rng.normal(size=(25, 2))
    assert_gradient(rng, model, generate.stream(rng, model, 25, dt=dt, u=u), dt, u)


@given(generate.seeds, st.sampled_from(generate.NAMED))
def test_named_models(seed, build):
    rng = np.random.default_rng(seed)
    model, dt = build(dims=2, process_var=0.4, measurement_var=[1, 3]), rng.choice([0, 0.3, 2], 25)
    assert_gradient(rng, model, generate.stream(rng, model, 25, dt=dt), dt)


@given(generate.seeds, st.sampled_from(generate.EMISSIONS), st.booleans())
def test_hidden_markov_models(seed, kind, zeros):
    rng = np.random.default_rng(seed)
    model, dt = generate.hmm(rng, kind, zeros=zeros), rng.integers(0, 3, 30)
    assert_gradient(rng, model, generate.stream(rng, model, 30, dt=dt), dt)


def test_a_singular_covariance_has_none():
    model = generate.linear(np.random.default_rng(0), transition_cov=np.diag([1, 1, 0]))
    with pytest.raises(ssm.InvalidValueError, match="transition_cov is singular"):
        ssm.gradient(model, [[1, 2]])
    assert list(ssm.gradient(model, [[1, 2]], learn="emission")) == ["emission"]


@pytest.mark.parametrize("make", [generate.linear, lambda rng: generate.hmm(rng, "full")])
def test_statistics_add_and_scale(make):
    rng = np.random.default_rng(0)
    model = make(rng)
    a, b = (generate.stream(rng, model, 100) for _ in range(2))
    first, second = (ssm.sufficient_statistics(model, Y) for Y in (a, b))
    merged = ssm.maximize(model, 0.1 * sum([first, second * 2]))
    expected = ssm.fit(model, sequences=[b, a, b], max_iter=1).model
    assert_allclose(merged.transition, expected.transition)
    assert ssm.smooth(merged, a).log_likelihood == pytest.approx(ssm.smooth(expected, a).log_likelihood)
    with pytest.raises(ssm.InvalidValueError, match="cannot add"):
        first + ssm.sufficient_statistics(generate.hmm(rng), [1])
