import numpy as np
from river import linear_model

import streamssm as ssm
from support import generate
from support.cases import pair


def vector_model(rng):
    return ssm.Autoregressive(
        coefficients=rng.uniform(-0.24, 0.24, (2, 2, 2)),
        intercept=[1, -2],
        noise_cov=generate.covariance(rng, 2),
    )


def scalar_model(rng):
    return ssm.Autoregressive(coefficients=[0.6, -0.3], noise_cov=2)


def ngram():
    symbols = np.random.default_rng(0).choice(list("abcde"), 40).astype(object)
    return ssm.NGram(order=2, max_counts=40), symbols


CASES = {
    "autoregression": pair(vector_model, ssm.AutoregressiveFilter),
    "online autoregression": pair(scalar_model, lambda model: ssm.OnlineAutoregression(1, forgetting=0.95)),
    "delay line": pair(scalar_model, lambda model: ssm.TappedDelayLine(linear_model.LinearRegression(), 1)),
    "n-gram": ngram,
}
