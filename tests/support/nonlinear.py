"""Nonlinear models for the tests, and textbook filters to compare with."""

import numpy as np
from scipy.stats import multivariate_normal, norm

import streamssm as ssm


def swing(z):
    angle, speed = z[..., 0], z[..., 1]
    return np.stack([angle + 0.2 * speed, 0.95 * speed - 0.6 * np.sin(angle)], axis=-1)


def bob(z):
    return np.stack([np.sin(z[..., 0]), z[..., 1] + 0.3 * np.cos(z[..., 0])], axis=-1)


def pendulum(**changes):
    keywords = {
        "transition": swing,
        "transition_cov": [[0.01, 0.004], [0.004, 0.05]],
        "emission": bob,
        "emission_cov": [[0.1, 0.02], [0.02, 0.2]],
        "initial_mean": [1, 0],
        "initial_cov": [[0.2, 0.05], [0.05, 0.3]],
        "vectorized": True,
    }
    return ssm.NonlinearGaussian(**keywords | changes)


def as_functions(model, **changes):
    """A linear model, hidden in functions."""
    drive = 0 if model.transition_offset is None else model.transition_offset
    offset = 0 if model.emission_offset is None else model.emission_offset
    keywords = {
        "transition": lambda z, u: model.transition @ z + drive + (0 if u is None else model.control @ u),
        "emission": lambda z: model.emission @ z + offset,
        "n_inputs": model.n_inputs,
    }
    same = ("transition_cov", "emission_cov", "initial_mean", "initial_cov")
    return ssm.NonlinearGaussian(**{name: getattr(model, name) for name in same} | keywords | changes)


def unscented_moments(function, mean, cov, alpha, beta, kappa):
    """The mean and covariance of function(z), and its covariance with z, by weighted sums."""
    n = len(mean)
    scale = alpha**2 * (n + kappa)
    root = np.linalg.cholesky(scale * cov[::-1, ::-1])[::-1, ::-1]
    points = np.vstack([mean, mean + root.T, mean - root.T])
    weights = np.array([1 - n / scale] + [0.5 / scale] * 2 * n)
    values = function(points)
    centre = weights @ values
    weights[0] += 1 - alpha**2 + beta
    weighted = (values - centre).T * weights
    return centre, weighted @ (values - centre), (weighted @ (points - mean)).T


def unscented(model, Y, **spread):
    """Filtered means, covariances and log_c, and smoothed means and covariances."""
    mean, cov, filtered, predicted = model.initial_mean, model.initial_cov, [], []
    for t, y in enumerate(Y):
        if t:
            mean, cov, cross = unscented_moments(model.transition, mean, cov, **spread)
            cov = cov + model.transition_cov
            predicted.append((mean, cov, cross @ np.linalg.inv(cov)))
        expected, S, cross = unscented_moments(model.emission, mean, cov, **spread)
        S = S + model.emission_cov
        gain = cross @ np.linalg.inv(S)
        mean, cov = mean + gain @ (y - expected), cov - gain @ S @ gain.T
        filtered.append((mean, cov, multivariate_normal.logpdf(y, expected, S)))
    smoothed = [(mean, cov)]
    for (m, P, _), (ahead, spread_ahead, gain) in zip(filtered[-2::-1], predicted[::-1], strict=True):
        mean, cov = m + gain @ (mean - ahead), P + gain @ (cov - spread_ahead) @ gain.T
        smoothed.append((mean, cov))
    return [np.array(it) for it in (*zip(*filtered, strict=True), *zip(*smoothed[::-1], strict=True))]


def on_a_grid(grid, first, move, move_sd, log_emission, Y):
    """The filtered and the smoothed probability of each grid point at each step, and each log_c."""
    transition = norm.pdf(grid, move(grid)[:, None], move_sd)
    transition /= transition.sum(axis=1, keepdims=True)
    belief, filtered, log_c = first / first.sum(), [], []
    for t, y in enumerate(Y):
        belief = (belief @ transition if t else belief) * (
            1 if np.isnan(y) else np.exp(log_emission(y, grid))
        )
        log_c.append(np.log(belief.sum()))
        belief = belief / belief.sum()
        filtered.append(belief)
    smoothed = [belief]
    for belief in filtered[-2::-1]:
        smoothed.append(belief * (transition @ (smoothed[-1] / np.maximum(belief @ transition, 1e-300))))
    return np.array(filtered), np.array(smoothed[::-1]), np.array(log_c)
