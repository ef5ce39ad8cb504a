"""Random models and streams, from a seed."""

import numpy as np
from hypothesis import strategies as st

import streamssm as ssm

seeds = st.integers(0, 2**32 - 1)
EMISSIONS = ("full", "diagonal", "scalar", "categorical", "poisson", "mixture")
NAMED = (ssm.local_level, ssm.constant_velocity, ssm.constant_acceleration)


def covariance(rng, n, rank=None):
    root = rng.normal(size=(n, n if rank is None else rank))
    return root @ root.T / n + (0.3 * np.eye(n) if rank is None else 0)


def linear(rng, n=3, m=2, inputs=0, **changes):
    A = rng.normal(size=(n, n))
    keywords = {
        "transition": 0.9 * A / np.linalg.norm(A, 2),
        "transition_cov": covariance(rng, n),
        "emission": rng.normal(size=(m, n)),
        "emission_cov": covariance(rng, m),
        "initial_mean": rng.normal(size=n),
        "initial_cov": covariance(rng, n),
        "control": rng.normal(size=(n, inputs)) if inputs else None,
        "transition_offset": rng.normal(size=n),
        "emission_offset": rng.normal(size=m),
    }
    return ssm.LinearGaussian(**keywords | changes)


def emission(rng, kind, K):
    e = ssm.emissions
    match kind:
        case "full":
            return e.Gaussian(means=rng.normal(0, 2, (K, 3)), covs=[covariance(rng, 3) for _ in range(K)])
        case "diagonal":
            return e.Gaussian(means=rng.normal(0, 2, (K, 2)), covs=rng.uniform(0.5, 2, (K, 2)))
        case "scalar":
            return e.Gaussian(means=rng.normal(0, 2, K), covs=rng.uniform(0.5, 2, K))
        case "categorical":
            return e.Categorical(probs=rng.dirichlet(np.ones(4), K), symbols=["a", "b", ("c", 1), 7])
        case "poisson":
            return e.Poisson(rates=rng.uniform(0.5, 12, (K, 2)))
        case "lags":
            return e.Autoregressive(
                coefficients=rng.uniform(-0.45, 0.45, (K, 2)),
                intercepts=rng.normal(0, 2, K),
                covs=rng.uniform(0.5, 2, K),
            )
        case "vector lags" | "diagonal lags":
            covs = (
                [covariance(rng, 2) for _ in range(K)]
                if kind == "vector lags"
                else rng.uniform(0.5, 2, (K, 2))
            )
            return e.Autoregressive(
                coefficients=rng.uniform(-0.24, 0.24, (K, 2, 2, 2)),
                intercepts=rng.normal(0, 2, (K, 2)),
                covs=covs,
            )
        case "inputs":
            return e.Regression(
                coefficients=rng.normal(size=(K, 2)),
                intercepts=rng.normal(0, 2, K),
                covs=rng.uniform(0.5, 2, K),
            )
        case "vector inputs":
            covs = [covariance(rng, 3) for _ in range(K)]
            return e.Regression(
                coefficients=rng.normal(size=(K, 3, 2)), intercepts=rng.normal(size=(K, 3)), covs=covs
            )
        case "mixture":
            covs = [[covariance(rng, 2) for _ in range(2)] for _ in range(K)]
            return e.GaussianMixture(
                weights=rng.dirichlet([3, 3], K), means=rng.normal(0, 3, (K, 2, 2)), covs=covs
            )


def hmm(rng, kind="scalar", K=3, zeros=False):
    transition = rng.dirichlet(np.ones(K), K) + np.eye(K)
    if zeros:
        transition *= (rng.random((K, K)) < 0.5) | np.eye(K, dtype=bool)
    transition /= transition.sum(axis=1, keepdims=True)
    return ssm.HMM(initial=rng.dirichlet(np.ones(K)), transition=transition, emission=emission(rng, kind, K))


def driven(rng, kind="inputs", K=3, zeros=False):
    """An input-output HMM with two inputs."""
    weights, baseline = rng.normal(size=(K, K, 2)), rng.normal(size=2)
    return ssm.InputOutputHMM(
        **hmm(rng, kind, K, zeros).keywords(), transition_weights=weights, baseline=baseline
    )


def factorial(rng, sizes=(2, 3), m=2, zeros=False):
    chains = [hmm(rng, K=K, zeros=zeros) for K in sizes]
    return ssm.FactorialHMM(
        initials=[chain.initial for chain in chains],
        transitions=[chain.transition for chain in chains],
        means=[rng.normal(0, 2, (K, m) if m > 1 else K) for K in sizes],
        cov=covariance(rng, m),
    )


def with_gaps(rng, Y, share=0.25):
    if Y.dtype == object:
        return [None if rng.random() < share else y for y in Y]
    return np.where(rng.random(Y.shape) < share, np.nan, Y)


def stream(rng, model, steps, share=0.25, **arguments):
    return with_gaps(rng, ssm.sample(model, steps, seed=rng, **arguments)[1], share)
