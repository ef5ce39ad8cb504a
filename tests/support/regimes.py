"""Switching models, and their exact posterior from one dense Gaussian for every path of regimes."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, fractional_matrix_power
from scipy.special import logsumexp

import streamssm as ssm
from support import generate
from support.dense import move


def switching(rng, shared, count=2, m=2, inputs=0, **changes):
    """Parallel chains differ in size. Only the first regime has a control."""
    regimes = [
        generate.linear(rng, 2 if shared else 1 + index % 2, m, inputs * (index == 0), **changes)
        for index in range(count)
    ]
    transition = (rng.dirichlet(np.ones(count), count) + np.eye(count)) / 2
    initial = rng.dirichlet(np.full(count, 3))
    return ssm.Switching(initial=initial, transition=transition, regimes=regimes, shared_state=shared)


def tracker(stay=(0.95, 0.8), process_vars=(0.01, 4), **keywords):
    keywords = {"dims": 2, "measurement_var": 4} | keywords
    return ssm.Switching(
        transition=[[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]],
        regimes=[ssm.constant_velocity(process_var=q, **keywords) for q in process_vars],
        shared_state=True,
    )


@dataclass
class Exact:
    log_likelihood: float
    probs: np.ndarray
    pair_probs: np.ndarray
    mean: np.ndarray
    cov: np.ndarray


def _given_path(model, path, Y, dt, u):
    T, n, m = len(Y), model.n_states, model.n_observed

    def moving(t):
        return [model.regimes[path[t]]] if model.shared_state else model.regimes

    means = [np.concatenate([it.initial_mean for it in moving(0)])]
    noises, weights = [block_diag(*(it.initial_cov for it in moving(0)))], np.eye(T * n)
    for t in range(1, T):
        A, b, Q = zip(*(move(it, dt[t], u[t] if it.n_inputs else None) for it in moving(t)), strict=True)
        A = block_diag(*A)
        means.append(A @ means[-1] + np.concatenate(b))
        noises.append(block_diag(*Q))
        weights[t * n : (t + 1) * n, : t * n] = A @ weights[(t - 1) * n : t * n, : t * n]
    mean, cov = np.concatenate(means), weights @ block_diag(*noises) @ weights.T

    C, errors = np.zeros((T, m, T, n)), Y.copy()
    for t, k in enumerate(path):
        C[t, :, t, model.state_slices[k]] = model.regimes[k].emission
        errors[t] -= 0 if model.regimes[k].emission_offset is None else model.regimes[k].emission_offset
    seen = ~np.isnan(Y.ravel())
    C, R = C.reshape(T * m, T * n)[seen], block_diag(*(model.regimes[k].emission_cov for k in path))
    errors, S = errors.ravel()[seen] - C @ mean, C @ cov @ C.T + R[np.ix_(seen, seen)]
    gain = np.linalg.solve(S, C @ cov).T
    score = -(errors @ np.linalg.solve(S, errors) + np.linalg.slogdet(2 * np.pi * S)[1]) / 2
    cov = (cov - gain @ C @ cov).reshape(T, n, T, n)
    return score, (mean + gain @ errors).reshape(T, n), np.einsum("titj->tij", cov)


def enumerated(model, Y, dt=None, u=None):
    Y = np.asarray(Y, dtype=float).reshape(len(Y), -1)
    T, K = len(Y), model.n_regimes
    dt, u = np.ones(T) if dt is None else dt, [None] * T if u is None else u
    moves = [fractional_matrix_power(model.transition, length).real for length in dt]
    paths, scores, means, covs = [], [], [], []
    for path in itertools.product(range(K), repeat=T):
        prior = model.initial[path[0]] * np.prod([moves[t][path[t - 1], path[t]] for t in range(1, T)])
        if prior > 0:
            score, mean, cov = _given_path(model, path, Y, dt, u)
            for kept, value in zip(
                (paths, scores, means, covs), (path, score + np.log(prior), mean, cov), strict=True
            ):
                kept.append(value)
    total = logsumexp(scores)
    weights, hot = np.exp(scores - total), np.eye(K)[np.array(paths)]
    mean = np.einsum("p,pti->ti", weights, means)
    apart = means - mean
    return Exact(
        total,
        np.einsum("p,ptk->tk", weights, hot),
        np.einsum("p,pti,ptj->tij", weights, hot[:, :-1], hot[:, 1:]),
        mean,
        np.einsum("p,ptij->tij", weights, covs + apart[..., None] * apart[..., None, :]),
    )
