"""The clusterer."""

import numpy as np
import pytest

import streamssm as ssm
from streamssm.river import (
    RegimeClusterer,
)


@pytest.mark.parametrize("first_change", [30, 1500])
def test_the_clusterer_finds_regimes_that_overlap(first_change):
    rng = np.random.default_rng(0)
    truth = np.concatenate([np.zeros(first_change, int), (1 + np.arange(1500) // 50) % 2])
    model, labels, Y = RegimeClusterer(), [], []
    for regime in truth:
        x = {"a": 1e6 * rng.normal(2 * regime), "b": 1e-6 * rng.normal(0, 1 + regime)}
        labels.append(model.predict_one(x))
        Y.append(list(x.values()))
        model.learn_one(x)
    emission = ssm.emissions.Gaussian(means=[[0, 0], [2e6, 0]], covs=[[1e12, 1e-12], [1e12, 4e-12]])
    best = (
        ssm.HMMFilter(ssm.HMM(transition=[[0.98, 0.02], [0.02, 0.98]], emission=emission)).step_many(Y).state
    )
    right = np.mean(labels[-700:] == truth[-700:])
    assert max(right, 1 - right) > np.mean(best[-700:] == truth[-700:]) - 0.02
    assert sorted(it["a"] for it in model.centers.values()) == pytest.approx([0, 2e6], abs=3e5)
