"""The fixtures of pickles. A release that moves a class writes another folder, and keeps the old ones:

PYTHONPATH=tests python -m support.pickled FOLDER
"""

import contextlib
import copy
import gzip
import importlib
import json
import pickle
import re
import sys

import numpy as np

import streamssm as ssm
from streamssm.streams import Counters, Operator
from support import stored
from support.filters import CASES

PUBLIC = ("", ".emissions", ".structural", ".streams", ".river", ".plot")
FIELDS = ("mean", "cov", "probs", "log_c", "log_likelihood", "states", "history", "n_parameters", "rejected")
ROWS = {"id": ["a", "b"] * 5, "t": list(range(10)), "lat": 50 + np.arange(10) ** 2 / 1e5, "lon": np.zeros(10)}


def reading(value):
    """Numbers or text that depend on what a result, a model or an operator holds."""
    if isinstance(value, Operator):
        return value(None, ROWS)[1]["lat"].tolist()
    found = []
    for name in FIELDS:
        with contextlib.suppress(AttributeError, TypeError, ssm.StreamSSMError):
            found += np.asarray(getattr(value, name), dtype=float).ravel()[-6:].tolist()
    return found or re.sub(r" at 0x\w+", "", repr(value))


def _values():
    """Whatever a call returns, and is not stepped."""
    for name, make in CASES.items():
        f, Y = make()
        calls = {
            "results": lambda f=f, Y=Y: f.step_many(Y[:6]),
            "result": lambda f=f: f.estimate,
            "forecast": lambda f=f: f.forecast(2),
            "model": lambda f=f: f.model,
            "smoothed": lambda f=f, Y=Y: ssm.smooth(f.model, Y[:6]),
            "path": lambda f=f, Y=Y: ssm.viterbi(f.model, Y[:6]),
            "check": lambda make=make, Y=Y: ssm.check(make()[0].step_many(Y)),
            "statistics": lambda f=f, Y=Y: ssm.sufficient_statistics(f.model, Y[:6]),
            "flushed": lambda make=make, Y=Y: _flushed(make()[0], Y),
            "bank results": lambda make=make, Y=Y: ssm.FilterBank(make()[0]).step_many("ab", Y[:2]),
        }
        for what, call in calls.items():
            with contextlib.suppress(ssm.StreamSSMError, AttributeError):
                yield f"{what}, {name}", call()
    f, Y = CASES["switching, parallel"]()
    yield "variational", ssm.smooth(f.model, Y[:6], method="variational")
    f, Y = CASES["kalman, diffuse and gated"]()
    yield "fit", ssm.fit(f.model, Y)
    yield "operator", Operator(f, key="id", time="t", latlon="lat,lon", ttl=100)
    yield "counters", Counters()
    rejects = []
    list(ssm.Pipeline([{"t": 1, "x": 1}, {"t": 0, "x": 1}], CASES["structural"]()[0], rejects=rejects.append))
    yield "rejects", rejects
    try:
        ssm.load("absent.toml")
    except ssm.FileError as error:
        yield "error", error


def _flushed(f, Y):
    smoother = ssm.FixedLagSmoother(f, 3)
    smoother.step(Y[0])
    return smoother.flush()


def public_names():
    modules = {it: importlib.import_module(f"streamssm{it}") for it in PUBLIC}
    found = {(it, name): getattr(module, name) for it, module in modules.items() for name in module.__all__}
    return {name: value for name, value in found.items() if callable(value)}


def read(folder):
    """(entry of the index, its pickle) for each fixture."""
    entries = map(json.loads, (folder / "index.jsonl").read_text().splitlines())
    return list(
        zip(entries, pickle.loads(gzip.decompress((folder / "pickles.gz").read_bytes())), strict=True)
    )


def write(folder):
    index, pickles = [], []
    for label, case, thing in stored._things():
        with contextlib.suppress(pickle.PicklingError, AttributeError):  # the model has a lambda
            pickles.append(pickle.dumps(thing))
            ys = CASES[case]()[1][20:]
            ys = ys.tolist() if isinstance(ys, np.ndarray) else list(ys)
            index.append({"label": label, "next": ys, "gives": stored.go_on(thing, ys)})
    for label, value in _values():
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            pickles.append(pickle.dumps(value))
            index.append({"label": label, "reads": reading(copy.copy(value))})
    folder.mkdir()
    (folder / "index.jsonl").write_text("".join(json.dumps(it) + "\n" for it in index))
    (folder / "pickles.gz").write_bytes(gzip.compress(pickle.dumps(pickles), mtime=0))
    (folder / "names.pickle").write_bytes(pickle.dumps(public_names()))


if __name__ == "__main__":
    write(stored.FIXTURES / sys.argv[1])
