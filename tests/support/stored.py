"""The fixtures of the checkpoint format. For a new format, write them with this, and keep the old ones:

PYTHONPATH=tests python -m support.stored
"""

import contextlib
import json
import re
from pathlib import Path

import numpy as np
from river import base

import streamssm as ssm
from streamssm.cli import main
from streamssm.river import SurpriseDriftDetector
from streamssm.storage import checkpoint
from support import estimators
from support.filters import CASES

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Their method has changed, so they go on with other numbers. The tests of each migration have the right ones.
MIGRATED = ("statespaceforecaster", "kalmanregressor", "surprisedetector")
RUNS = {
    "tracks": "--latlon lat,lon --process-var 0.01 --measurement-var 25 --gate 0.999 --lag 2 --reorder 3",
    "learning": "--columns lat",
}


def go_on(loaded, ys):
    """Numbers that depend on all that was stored."""
    if isinstance(loaded, SurpriseDriftDetector):
        return [(loaded.update(y[0] + 5 * t), float(loaded.drift_detected))[1] for t, y in enumerate(ys)]
    if isinstance(loaded, base.Base):
        answers = estimators.follow(loaded, estimators.samples(20, seed=1))
        return np.hstack([list(it.values()) if isinstance(it, dict) else it for it in answers]).tolist()
    if isinstance(loaded, ssm.Statistics):
        return [loaded.log_likelihood, *ssm.maximize(CASES["kalman"]()[0].model, loaded).transition.flat]
    if isinstance(loaded, ssm.IncrementalEM):
        loaded.update("second", ys, after="first")
        return loaded.model.transition.ravel().tolist()
    if isinstance(loaded, ssm.OnlineViterbi):
        return [state for states in [*map(loaded.step, ys), loaded.flush()] for state in states]
    if isinstance(loaded, ssm.FixedLagSmoother):
        results = [*map(loaded.step, ys), *loaded.flush()]
        return [float(np.ravel(it.mean if hasattr(it, "mean") else it.probs)[0]) for it in results]
    if isinstance(loaded, ssm.FilterBank):
        return loaded.step_many(["a", 7] * 10, ys).log_likelihood.tolist()
    return loaded.step_many(ys).log_likelihood.tolist()


def _things():
    """A label, the case that it is made from, and something in mid-stream."""
    for name, make in CASES.items():
        f, Y = make()
        f.step_many(Y[:20])
        yield name, name, f
    for name in ("kalman", "hmm, full", "particle", "switching, parallel", "unscented"):
        f, Y = CASES[name]()
        bank, smoother = ssm.FilterBank(f), ssm.FixedLagSmoother(CASES[name]()[0], 3)
        bank.step_many(["a", 7] * 10, Y[:20])
        list(map(smoother.step, Y[:20]))
        yield from [(f"bank, {name}", name, bank), (f"smoother, {name}", name, smoother)]
    f, Y = CASES["hmm, full"]()
    decoder = ssm.OnlineViterbi(f.model, 9)
    list(map(decoder.step, Y[:20]))
    yield "viterbi", "hmm, full", decoder
    f, Y = CASES["kalman"]()
    em = ssm.IncrementalEM(f.model)
    em.update("first", Y[:20])
    yield from [("incremental", "kalman", em), ("statistics", "kalman", em.statistics)]
    for template in estimators.ESTIMATORS:
        estimators.follow(model := template.clone(), estimators.samples(50))
        yield type(model).__name__, "kalman", model
    list(map((detector := SurpriseDriftDetector()).update, np.sin(np.arange(100.0) ** 2)))
    yield "SurpriseDriftDetector", "kalman", detector


def run(name, *more):
    """In a folder that has the input."""
    return main(["run", "input.csv", *RUNS[name].split(), "--quiet", *more])


def write():
    folder, index = FIXTURES / f"checkpoint-format-{checkpoint.FORMAT}", []
    folder.mkdir()
    for label, case, thing in _things():
        name, ys = re.sub(r"\W+", "-", label.lower()) + ".ssm", CASES[case]()[1][20:]
        ssm.save(thing, folder / name)
        ys = ys.tolist() if isinstance(ys, np.ndarray) else list(ys)
        index.append(json.dumps({"file": name, "case": case, "next": ys, "gives": go_on(thing, ys)}))
    (folder / "index.jsonl").write_text("\n".join(index) + "\n")
    rows = [f"{'ab'[t % 2]},{t},{50 + t / 1e4 + t * t % 7 / 1e5:.5f},{t % 5 / 1e5:.5f}\n" for t in range(24)]
    with contextlib.chdir(folder):
        Path("input.csv").write_text("key,t,lat,lon\n" + "".join(rows))
        for name in RUNS:
            run(name, "--to", f"{name}-whole.csv")
            run(name, "--to", f"{name}-begun.csv", "--checkpoint", f"{name}.checkpoint", "--limit", "15")


if __name__ == "__main__":
    write()
