"""A hidden Markov model by listing every path, with densities from scipy."""

import itertools

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, poisson

import streamssm as ssm


def _normal(y, mean, cov):
    y, mean, cov = np.atleast_1d(y), np.atleast_1d(mean), np.atleast_1d(cov)
    cov = np.diag(cov) if cov.ndim == 1 else cov
    seen = ~np.isnan(y)
    return multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(y[seen]) if seen.any() else 0.0


@np.errstate(divide="ignore")
def log_densities(emission, y):
    states = range(emission.n_states)
    if y is None:
        return np.zeros(emission.n_states)
    if isinstance(emission, ssm.emissions.Categorical):
        return np.log(emission.probs[:, emission.symbols.index(y)])
    if isinstance(emission, ssm.emissions.Poisson):
        return np.array([np.nansum(poisson.logpmf(y, emission.rates[k])) for k in states])
    if isinstance(emission, ssm.emissions.Gaussian):
        return np.array([_normal(y, emission.means[k], emission.covs[k]) for k in states])
    parts = [
        [_normal(y, *part) for part in zip(emission.means[k], emission.covs[k], strict=True)] for k in states
    ]
    return logsumexp(np.array(parts) + np.log(emission.weights), axis=1)


def _transition(model, u):
    if model.kind != "input_output_hmm":
        return model.transition
    odds = model.transition * np.exp(model.transition_weights @ (u - model.baseline))
    return odds / odds.sum(axis=1, keepdims=True)


def _regressed(emission, Y, dt, u):
    known = {}
    for t, time in enumerate(np.arange(len(Y)) if dt is None else np.cumsum(dt)):
        if emission.kind == "regression":
            means = emission.intercepts + emission.coefficients @ u[t]
        else:
            lags = [known.get(time - 1 - lag, np.nan * Y[t]) for lag in range(emission.order)]
            means = emission.intercepts + [sum(map(np.dot, it, lags)) for it in emission.coefficients]
        known[time] = np.where(np.isnan(Y[t]), known.get(time, np.nan), Y[t])
        parts = zip(means, emission.covs, strict=True)
        yield np.array([0.0 if np.isnan(means).any() else _normal(Y[t], *part) for part in parts])


class Paths:
    @np.errstate(divide="ignore")
    def __init__(self, model, Y, dt=None, u=None):
        self.K, self.T = model.n_states, len(Y)
        u = [None] * self.T if u is None else u
        self.paths = np.array(list(itertools.product(range(self.K), repeat=self.T)))
        self.prior = np.log(model.initial[self.paths[:, 0]])
        for t in range(1, self.T):
            matrix = np.linalg.matrix_power(_transition(model, u[t]), 1 if dt is None else int(dt[t]))
            self.prior += np.log(matrix[self.paths[:, t - 1], self.paths[:, t]])
        conditional = getattr(model.emission, "kind", None) in ("autoregressive", "regression")
        densities = (
            _regressed(model.emission, Y, dt, u)
            if conditional
            else (log_densities(model.emission, y) for y in Y)
        )
        self.evidence = np.array([row[self.paths[:, t]] for t, row in enumerate(densities)])

    def log_joint(self, steps):
        return self.prior + self.evidence[:steps].sum(axis=0)

    def log_likelihood(self, steps):
        return logsumexp(self.log_joint(steps))

    def weights(self, steps):
        return np.exp(self.log_joint(steps) - self.log_likelihood(steps))

    def state(self, t, steps):
        return np.bincount(self.paths[:, t], self.weights(steps), self.K)

    def pair(self, t):
        index = self.paths[:, t] * self.K + self.paths[:, t + 1]
        return np.bincount(index, self.weights(self.T), self.K**2).reshape(self.K, self.K)

    def filtered(self):
        probs = np.array([self.state(t, t + 1) for t in range(self.T)])
        return probs, np.diff([self.log_likelihood(t) for t in range(self.T + 1)])
