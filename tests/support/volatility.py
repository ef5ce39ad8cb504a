"""The likelihood of stochastic volatility by a plain filter on a fine grid."""

import numpy as np
from scipy.stats import norm


def on_a_grid(ys, mean, persistence, process_var, points=300):
    spread = np.sqrt(process_var / (1 - persistence**2))
    z = mean + np.linspace(-10, 10, points) * spread
    moves = norm.pdf(z, mean + persistence * (z[:, None] - mean), np.sqrt(process_var)) * (z[1] - z[0])
    moves[moves < 1e-100] = 0
    belief, total = norm.pdf(z, mean, spread) * (z[1] - z[0]), 0.0
    for y, densities in zip(ys, norm.pdf(np.reshape(ys, (-1, 1)), 0, np.exp(z / 2)), strict=True):
        if not np.isnan(y):
            belief = belief * densities
            total += np.log(belief.sum())
        belief = belief / belief.sum() @ moves
    return total
