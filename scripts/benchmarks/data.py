"""The models and the seeded streams that are timed."""

from pathlib import Path

import numpy as np

import streamssm as ssm

GAPS = 0.1
MODEL_FILE = """\
kind = "constant_velocity"
dims = 2
process_var = 0.5
measurement_var = 25.0
initial_cov = [[1000, 0, 0, 0], [0, 1000, 0, 0], [0, 0, 1000, 0], [0, 0, 0, 1000]]
"""


def tracker():
    """4 states and 2 measurements, as in MODEL_FILE. Not every peer can start diffuse."""
    return ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=25.0, initial_cov=1000 * np.eye(4))


def dense(n: int, m: int):
    """A stable model with no zero in any matrix."""
    rng = np.random.default_rng(0)

    def covariance(size):
        root = rng.standard_normal((size, 2 * size))
        return root @ root.T / (2 * size)

    return ssm.LinearGaussian(
        transition=0.95 * np.linalg.qr(rng.standard_normal((n, n)))[0],
        transition_cov=covariance(n),
        emission=rng.standard_normal((m, n)),
        emission_cov=covariance(m),
        initial_mean=np.zeros(n),
        initial_cov=covariance(n),
    )


def hidden_markov(n: int, m: int = 2):
    """Sticky states that can all reach each other, with overlapping Gaussians of diagonal covariance."""
    rng = np.random.default_rng(0)
    emission = ssm.emissions.Gaussian(means=rng.normal(0, 3, (n, m)), covs=rng.uniform(0.5, 2, (n, m)))
    return ssm.HMM(transition=0.8 * np.eye(n) + 0.2 * rng.dirichlet(np.ones(n), n), emission=emission)


def volatility():
    return ssm.stochastic_volatility(mean=-1.0, persistence=0.97, process_var=0.03)


def stream(model, steps: int, gaps: bool = False):
    ys = ssm.sample(model, steps, seed=1)[1]
    if gaps:
        ys[np.random.default_rng(2).random(ys.shape) < GAPS] = np.nan
    return ys


def fleet(keys: int, ticks: int):
    """Text keys, and positions of shape (ticks, keys, 2). A gap is a whole observation."""
    rng = np.random.default_rng(3)
    ys = rng.normal(0, 5, (ticks, keys, 2)) + rng.normal(0, 3, (keys, 2)) * np.arange(ticks)[:, None, None]
    ys[rng.random((ticks, keys)) < GAPS] = np.nan
    return [f"{key:09d}" for key in range(keys)], ys


def tracks_file(path: Path, rows: int, keys: int = 1000) -> None:
    """Columns key, time, x and y. Keys report in random order, so their intervals are irregular."""
    rng = np.random.default_rng(4)
    who, times = rng.integers(keys, size=rows), np.arange(rows) / keys
    places = rng.normal(0, 3, (keys, 2))[who] * times[:, None] + rng.normal(0, 5, (rows, 2))
    lines = map("{:09d},{:.3f},{:.2f},{:.2f}\n".format, who.tolist(), times.tolist(), *places.T.tolist())
    path.write_text("key,time,x,y\n" + "".join(lines))
