"""Emissions that mix numbers and symbols."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from support import generate
from support.paths import log_densities

import streamssm as ssm
from streamssm.emissions import Categorical, Gaussian, Independent, Poisson


def mixed(rng, K=2):
    parts = [generate.emission(rng, kind, K) for kind in ("diagonal", "categorical", "poisson")]
    return generate.hmm(rng, K=K).replace(emission=Independent(parts))


def with_holes(rng, Y):
    return np.where(rng.random(Y.shape) < 0.2, None, Y)


@settings(max_examples=10)
@given(generate.seeds)
def test_its_density_is_the_product_of_the_parts_that_are_present(seed):
    rng = np.random.default_rng(seed)
    model = mixed(rng)
    gaussian, symbols, counts = model.emission.parts
    for y in with_holes(rng, ssm.sample(model, 5, seed=rng)[1]):
        own = [(gaussian, y[:2].astype(float)), (symbols, y[2]), (counts, y[3:].astype(float))]
        assert_allclose(
            model.emission.log_likelihood(list(y)), sum(log_densities(*it) for it in own), atol=1e-12
        )


def test_it_learns_as_one_gaussian_of_independent_columns_does():
    rng = np.random.default_rng(0)
    whole = generate.hmm(rng, "diagonal")
    Y, (means, covs) = generate.stream(rng, whole, 200), whole.emission.keywords().values()
    apart = whole.replace(emission=Independent(Gaussian(means=means[:, i], covs=covs[:, i]) for i in (0, 1)))
    assert_allclose(*(ssm.fit(it, Y, max_iter=5).log_likelihoods for it in (whole, apart)), rtol=1e-12)


def test_em_stops_where_the_likelihood_is_flat_though_cells_are_missing():
    rng = np.random.default_rng(0)
    model = mixed(rng)
    Y = with_holes(rng, ssm.sample(model, 300, seed=rng)[1])
    fit = ssm.fit(model, Y, tol=1e-9, max_iter=300)
    gaussian, symbols, counts = fit.model.emission.parts
    for step in (-1e-3, 1e-3):
        moved = symbols.replace(
            probs=symbols.probs * np.exp([step, 0, 0, 0]) / (symbols.probs @ np.exp([step, 0, 0, 0]))[:, None]
        )
        other = fit.model.replace(emission=Independent([gaussian, moved, counts]))
        assert ssm.smooth(other, Y).log_likelihood < fit.log_likelihood
    only = ssm.fit(model, Y, learn="means", max_iter=2)
    assert (list(only.params), only.model.emission.parts[1:]) == (["parts.0.means"], model.emission.parts[1:])


@pytest.mark.parametrize("emission", [None, ["gaussian", "categorical", "poisson"]])
def test_a_table_with_a_column_of_text_is_fitted_saved_and_forecast(emission, tmp_path):
    rng, states = np.random.default_rng(0), np.arange(300) // 30 % 2
    sky = np.where(rng.random(300) < 0.1 + 0.8 * states, "sun", "rain")
    table = pd.DataFrame({"heat": rng.normal(states), "sky": sky, "visits": rng.poisson(3 + 3 * states)})
    model = ssm.fit("hmm", table, n_states=2, emission=emission, restarts=2).model
    assert abs(np.mean(ssm.viterbi(model, table).states == states) - 0.5) > 0.47
    ssm.save(model, tmp_path / "model.toml")
    assert ssm.load(tmp_path / "model.toml") == model
    lower, upper = ssm.HMMFilter(model).forecast(1).interval()
    assert (lower < upper).tolist() == [[True, False, True]]


HEAT, SKY = Gaussian(means=[0, 1], covs=1), Categorical(probs=np.eye(2), symbols=["sun", "rain"])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Independent([]), "parts must be a list"),
        (lambda: Independent([HEAT, Poisson(rates=[1])]), "same number of states"),
        (lambda: Independent([HEAT, SKY]).log_likelihood([1]), "an entry for each of 2 columns"),
        (lambda: Independent([HEAT, SKY]).log_likelihood(["sun", 1]), "gaussian part, from column 0"),
        (
            lambda: ssm.HMMFilter(ssm.HMM.banded(Independent([HEAT, SKY]))).step([1, "hail"]),
            "'hail', it is not among",
        ),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        call()
