"""A filter of each kind, with a stream that suits it."""

import numpy as np

import streamssm as ssm


def pair(model_of, filter_of):
    def make():
        model = model_of(np.random.default_rng(1))
        return filter_of(model), ssm.sample(model, 40, seed=2)[1]

    return make
