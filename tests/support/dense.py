"""A linear Gaussian model as one dense joint Gaussian over all states and observations. No recursion."""

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal


def continuous_step(model, dt):
    """A named model's matrices from its differential equation, by Van Loan's exponential."""
    n, dims = model.n_states, model.dims
    drift = np.eye(n, k=dims)
    noise = np.diag(np.concatenate([np.zeros(n - dims), np.broadcast_to(model.process_var, dims)]))
    block = expm(np.block([[-drift, noise], [np.zeros((n, n)), drift.T]]) * dt)
    A = block[n:, n:].T
    return A, A @ block[:n, n:]


def move(model, dt, u):
    """(A, b, Q) over one interval."""
    n = model.n_states
    if hasattr(model, "process_var"):
        A, Q = continuous_step(model, dt)
        return A, np.zeros(n), Q
    drive = np.zeros(n) if model.transition_offset is None else model.transition_offset
    if u is not None:
        drive = drive + model.control @ np.atleast_1d(u)
    A, b, Q = np.eye(n), np.zeros(n), np.zeros((n, n))
    for _ in range(int(dt)):
        A, b = model.transition @ A, model.transition @ b + drive
        Q = model.transition @ Q @ model.transition.T + model.transition_cov
    return A, b, Q


class Joint:
    def __init__(self, model, Y, dt=None, u=None):
        self.Y = np.asarray(Y, dtype=float).reshape(len(Y), -1)
        T, n = len(Y), model.n_states
        self.T, self.n, self.m = T, n, model.n_observed
        means, noises = [model.initial_mean], [model.initial_cov]
        weights = np.eye(T * n)
        for t in range(1, T):
            A, b, Q = move(model, 1 if dt is None else dt[t], None if u is None else u[t])
            means.append(A @ means[-1] + b)
            noises.append(Q)
            weights[t * n : (t + 1) * n, : t * n] = A @ weights[(t - 1) * n : t * n, : t * n]
        self.z_mean = np.concatenate(means)
        self.zz = weights @ block_diag(*noises) @ weights.T
        C = np.kron(np.eye(T), model.emission)
        offset = 0 if model.emission_offset is None else np.tile(model.emission_offset, T)
        self.y_mean = C @ self.z_mean + offset
        self.zy = self.zz @ C.T
        self.yy = C @ self.zy + np.kron(np.eye(T), model.emission_cov)

    def _seen(self, steps):
        return np.flatnonzero(~np.isnan(self.Y[:steps].ravel()))

    def posterior(self, steps):
        """The mean (T, n) and covariance (T, n, T, n) of all states given the first `steps` observations."""
        seen = self._seen(steps)
        gain = np.linalg.solve(self.yy[np.ix_(seen, seen)], self.zy[:, seen].T).T
        mean = self.z_mean + gain @ (self.Y.ravel()[seen] - self.y_mean[seen])
        cov = self.zz - gain @ self.zy[:, seen].T
        return mean.reshape(self.T, self.n), cov.reshape(self.T, self.n, self.T, self.n)

    def state(self, t, steps):
        mean, cov = self.posterior(steps)
        return mean[t], cov[t, :, t]

    def log_likelihood(self, steps):
        seen = self._seen(steps)
        if not len(seen):
            return 0.0
        return multivariate_normal(self.y_mean[seen], self.yy[np.ix_(seen, seen)]).logpdf(
            self.Y.ravel()[seen]
        )

    def filtered(self):
        means, covs = zip(*(self.state(t, t + 1) for t in range(self.T)), strict=True)
        return np.array(means), np.array(covs), np.diff([self.log_likelihood(t) for t in range(self.T + 1)])
