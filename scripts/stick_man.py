"""Fit a Gaussian process dynamical model to a running man, plot its latent path, and fill in hidden markers.

It reads mocap/run1.txt (Ohio State ACCAD) in the folder that STREAMSSM_DATA names.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

import streamssm as ssm

MISSING = -9999.99


def read_frames(folder):
    """All 217 frames of the 34 markers that are never missing, in millimetres from their centre."""
    table = np.loadtxt(Path(folder) / "mocap" / "run1.txt", skiprows=1, usecols=range(2, 125))
    markers = table.reshape(len(table), -1, 3)
    markers = markers[:, (markers != MISSING).all(axis=(0, 2))]
    return (markers - markers.mean(axis=1, keepdims=True)).reshape(len(markers), -1)


def errors(model, frames, seed):
    """The root mean square distance to a hidden marker, by the model, the mean pose and the last seen value."""
    hidden = (np.random.default_rng(seed).random((len(frames), frames.shape[1] // 3)) < 0.5).repeat(3, axis=1)
    hidden[0] = False  # so that there is always a last seen value
    results = ssm.ParticleFilter(model, 2000, seed).step_many(np.where(hidden, np.nan, frames))
    last = frames.copy()
    for t in range(1, len(frames)):
        last[t, hidden[t]] = last[t - 1, hidden[t]]
    guesses = results.expectation(model.emission_mean), model.observations.mean(axis=0), last
    return [np.sqrt(3 * np.square(guess - frames)[hidden].mean()) for guess in guesses]


def plot(latents, path):
    import matplotlib.pyplot as plt

    # The model is the same under any rotation of the latent space, so turn it to face the loop.
    axes = np.linalg.svd(np.diff(latents, axis=0), full_matrices=False)[2]
    x, y, z = axes @ latents.T
    figure = plt.figure(figsize=(11, 5), layout="constrained")
    face, solid = figure.add_subplot(1, 2, 1, aspect="equal"), figure.add_subplot(1, 2, 2, projection="3d")
    for panel, points in ((face, (x, y)), (solid, (x, y, z))):
        panel.plot(*points, color="0.6")
        dots = panel.scatter(*points, c=np.arange(len(x)), zorder=3)
    figure.colorbar(dots, label="frame", shrink=0.7)
    figure.suptitle("The latent path of the run")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, choices=[1, 2], default=1)
    parser.add_argument("--to", default="stick_man.png", help="the plot (default: %(default)s)")
    options = parser.parse_args()
    if not os.environ.get("STREAMSSM_DATA"):
        sys.exit("set STREAMSSM_DATA to the folder that holds mocap/run1.txt")
    frames = read_frames(os.environ["STREAMSSM_DATA"])
    Y = frames[::4]
    model, early = (ssm.fit("gp_dynamics", it, n_states=3, order=options.order).model for it in (Y, Y[:40]))
    steps = np.linalg.norm(np.diff(model.latents, axis=0), axis=1)
    print(
        f"{len(Y)} x {Y.shape[1]}; the longest latent step is {steps.max() / np.median(steps):.2f} times the median"
    )
    print("Error of a hidden marker in mm, with half of them hidden, as the mean of 5 seeds")
    print(f"{'held-out frames':32}{'model':>8}{'mean pose':>12}{'last seen':>12}")
    for name, fitted, held in (
        ("midway between the fitted ones", model, frames[2::4]),
        ("the last 15, fitted on 40", early, Y[40:]),
    ):
        ours, mean, last = np.mean([errors(fitted, held, seed) for seed in range(5)], axis=0)
        print(f"{name:32}{ours:8.1f}{mean:12.1f}{last:12.1f}")
    plot(model.latents, options.to)
    print(f"wrote {options.to}")


if __name__ == "__main__":
    main()
