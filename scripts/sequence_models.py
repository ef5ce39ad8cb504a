"""The figures of the n-gram and the autoregressive HMM on the recordings in STREAMSSM_DATA."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import streamssm as ssm


def alice(data):
    text = (data / "text/alice.txt").read_bytes()
    print(f"alice.txt, {len(text):,} bytes in one pass: order, bits per character, counts")
    for order in range(7):
        f = ssm.NGram(order, symbols=range(256))
        print(f"{order:2} {f.step_many(text).bits.mean():6.3f} {f.n_counts:8,}")


def held_out(data, n_states, **structure):
    """Each sequence's mean log c under a model of the other five. Neither model is scored on the first frame."""
    table = pd.read_csv(data / "mocap/cmu_mocap6.csv")
    runs = [run.drop(columns=["seq", "frame", "action"]).to_numpy() for _, run in table.groupby("seq")]
    scores = []
    for place, run in enumerate(runs):
        rest = runs[:place] + runs[place + 1 :]
        model = ssm.fit("hmm", sequences=rest, n_states=n_states, restarts=3, tol=0.1, **structure).model
        scores.append(ssm.HMMFilter(model.replace(initial=None)).step_many(run).log_c[1:].mean())
    return np.array(scores)


def mocap(data):
    print("cmu_mocap6.csv, held-out log c per frame: states, Gaussian, autoregressive, sequences won of 6")
    for n_states in (2, 4, 8, 12):
        plain, lagged = held_out(data, n_states), held_out(data, n_states, order=1)
        print(f"{n_states:2} {plain.mean():8.2f} {lagged.mean():8.2f} {(lagged > plain).sum():2}")


if __name__ == "__main__":
    if "STREAMSSM_DATA" not in os.environ:
        raise SystemExit("set STREAMSSM_DATA to the folder of recordings")
    alice(Path(os.environ["STREAMSSM_DATA"]))
    mocap(Path(os.environ["STREAMSSM_DATA"]))
