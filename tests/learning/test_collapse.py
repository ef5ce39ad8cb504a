"""Flags, rounded values and stuck sensors do not take a fit over in silence."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamssm as ssm
from streamssm.learning.collapse import resolution_of

pytestmark = pytest.mark.filterwarnings("error::streamssm.CollapseWarning")
REGIMES = np.arange(400) // 20 % 2


def with_flag(seed, share=0.5, columns=2):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.normal(size=(400, columns)) + 3 * REGIMES[:, None], rng.random(400) < share])


def share_right(states):
    return max(np.mean(states == REGIMES), np.mean(states != REGIMES))


@pytest.mark.parametrize(
    ("seed", "share", "columns", "options"),
    [
        (1, 0.5, 2, {}),
        (2, 0.5, 1, {"diagonal": True}),
        (3, 0.05, 2, {"method": "lbfgs"}),
        (4, 0.3, 2, {"order": 1}),
    ],
)
def test_an_irrelevant_flag_leaves_the_regimes_alone(seed, share, columns, options):
    Y = with_flag(seed, share, columns)
    model = ssm.fit("hmm", Y, n_states=2, max_iter=30, **options).model
    assert share_right(ssm.viterbi(model, Y).states) >= 0.95


def test_online_em_does_not_close_in_on_a_flag_either():
    start = ssm.HMM.banded(ssm.emissions.Gaussian(means=[0.2, 0.8], covs=0.2), stay=0.5)
    flags = np.tile(REGIMES, 5)
    online, chunks = ssm.OnlineEM(ssm.HMMFilter(start)), ssm.IncrementalEM(start)
    online.step_many(flags)
    for _ in range(5):
        chunks.update(0, flags)
    assert_allclose([online.model.emission.covs, chunks.model.emission.covs], 1 / (2 * np.pi))


@pytest.mark.parametrize("unit", [1, 1 / 60, 6e4])
def test_rounded_durations_do_not_reward_more_states(unit):
    minutes = np.round(np.random.default_rng(0).normal(np.where(REGIMES, 2, 8), np.where(REGIMES, 0.7, 2)))
    fits = {
        K: ssm.fit("hmm", minutes * unit, n_states=K, restarts=2, max_iter=40, collapse="ignore")
        for K in (2, 5)
    }
    assert fits[2].bic < fits[5].bic
    assert fits[5].model.emission.covs.min() >= 0.999 * unit**2 / (2 * np.pi)


def test_a_start_that_collapses_is_passed_over():
    rng = np.random.default_rng(0)
    rng.normal(size=600)
    ys = rng.normal(size=400) + 3 * REGIMES
    ys[100:130] = 1.234
    fit = ssm.fit("hmm", ys, n_states=3)
    assert fit.model.emission.covs.min() > 0.1
    assert "passed over" in fit.summary()


@pytest.mark.parametrize(
    ("make", "options", "text"),
    [
        (
            lambda rng: np.where(REGIMES, 9.5, rng.normal(size=400)),
            {},
            "state 1 has collapsed onto one value of column 0",
        ),
        (lambda rng: np.column_stack([rng.normal(size=400), REGIMES]), {}, "column 1 .*resolution"),
        (lambda rng: rng.normal(size=(400, 1)) * [1, 2], {}, "combination of the columns"),
        (
            lambda rng: np.column_stack([REGIMES, np.ones(400)]),
            {"emission": ["categorical", "gaussian"]},
            "column 1",
        ),
    ],
)
def test_a_collapse_is_announced(make, options, text):
    with pytest.warns(ssm.CollapseWarning) as said:
        fit = ssm.fit("hmm", make(np.random.default_rng(0)), n_states=2, restarts=1, **options)
    assert [str(it.message) for it in said] == list(fit.collapses)
    assert said[0].filename == __file__
    assert re.search(text, fit.summary())


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1, 1, 0], 1),
        ([0.1 + 0.2, 0.3, 0.3, 0.4, 0.4, 0.9], 0.1),
        ([0] * 30 + [5], 5),
        ([1.5, 1.5, 1.5, 0.31, 2.72], 0),
        ([7, 7, np.nan, np.inf], np.nan),
    ],
)
def test_the_resolution_of_a_column(values, expected):
    assert_allclose(resolution_of(np.array(values, float)[:, None]), expected)
