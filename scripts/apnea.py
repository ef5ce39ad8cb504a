"""Tell sleep apnea from breathing, by a two-regime model of chest volume.

The recording is data set B of the Santa Fe time series competition (Rigney et al. 1993), as
classic/santafe_b.txt in the folder that STREAMSSM_DATA names.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

import streamssm as ssm

TRAINING, HELD_OUT = slice(6200, 7200), slice(5200, 6200)
RATE = 2  # rows a second


def chest_volume(folder):
    return np.loadtxt(Path(folder) / "classic" / "santafe_b.txt", comments="%", encoding="utf-8")[:, 1]


def fit_linear(Y, n_states):
    return ssm.fit("linear_gaussian", Y, n_states=n_states).model


def fit_switching(Y, **options):
    return ssm.fit("switching", Y, n_regimes=2, n_states=2, **options).model


def mean_log_c(model, Y):
    return ssm.filter_for(model).step_many(Y).log_c.mean()


def apnea_probability(model, Y):
    """Apnea is the regime in which the chest moves least."""
    probs = ssm.smooth(model, Y).probs
    return probs[:, np.argmin(np.diff(Y) ** 2 @ probs[1:] / probs[1:].sum(axis=0))]


def plot(model, volume, path):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, figsize=(12, 6), layout="constrained")
    for axes, rows, title in zip(panels, (TRAINING, HELD_OUT), ("Training", "Held out"), strict=True):
        seconds = np.arange(rows.start, rows.stop) / RATE
        axes.plot(seconds, volume[rows], color="black", linewidth=0.7)
        axes.fill_between(
            seconds,
            apnea_probability(model, volume[rows]),
            step="mid",
            transform=axes.get_xaxis_transform(),
            color="tab:orange",
            alpha=0.3,
            linewidth=0,
            label="probability of the apnea regime",
        )
        axes.set(title=title, xlabel="seconds", ylabel="chest volume", xlim=seconds[[0, -1]])
    panels[0].legend(loc="upper right")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--to", default="apnea.png", metavar="FILE", help="the plot (default: apnea.png)")
    options = parser.parse_args()
    if "STREAMSSM_DATA" not in os.environ:
        sys.exit("set STREAMSSM_DATA to the folder that holds classic/santafe_b.txt")
    volume = chest_volume(os.environ["STREAMSSM_DATA"])
    switching = fit_switching(volume[TRAINING])
    models = {f"linear, {n} states": fit_linear(volume[TRAINING], n) for n in (2, 4)}
    print("| Model | Mean log c, training | Mean log c, held out |\n|---|---|---|")
    for name, model in (models | {"switching, 2 chains of 2 states": switching}).items():
        print(
            f"| {name} | {mean_log_c(model, volume[TRAINING]):.3f} | {mean_log_c(model, volume[HELD_OUT]):.3f} |"
        )
    plot(switching, volume, options.to)
    print(f"wrote {options.to}")


if __name__ == "__main__":
    main()
