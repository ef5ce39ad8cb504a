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


class Paths:
    @np.errstate(divide="ignore")
    def __init__(self, model, Y, dt=None):
        self.K, self.T = model.n_states, len(Y)
        self.paths = np.array(list(itertools.product(range(self.K), repeat=self.T)))
        self.prior = np.log(model.initial[self.paths[:, 0]])
        for t in range(1, self.T):
            matrix = np.linalg.matrix_power(model.transition, 1 if dt is None else int(dt[t]))
            self.prior += np.log(matrix[self.paths[:, t - 1], self.paths[:, t]])
        self.evidence = np.array(
            [log_densities(model.emission, y)[self.paths[:, t]] for t, y in enumerate(Y)]
        )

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
