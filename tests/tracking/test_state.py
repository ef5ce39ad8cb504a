"""Copies, pickles, checkpoints and threads."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.tracking import MOTION, everything, fleet, run, scenes

import streamssm as ssm

FIXTURES = Path(__file__).parent.parent / "fixtures" / "tracker-format-1"
REGIMES = [MOTION, MOTION.replace(process_var=5)]
MODELS = {
    "points": MOTION,
    "boxes": ssm.boxes(fps=25),
    "switching": ssm.Switching(transition=[[0.9, 0.1], [0.2, 0.8]], regimes=REGIMES, shared_state=True),
}


def steps(name):
    scans = scenes.pavement(0, 3, 30)[1] if name == "boxes" else scenes.radar(0, 4, frames=30)[1]
    for scan in scans:
        yield (
            {"Y": scan[:, :4], "scores": scan[:, 4], "labels": np.where(scan[:, 3] > 150, "near", "far")}
            if name == "boxes"
            else {"Y": scan, "offsets": scan[:, 0] % 1 / 9, "emission_cov": 25 + scan[:, 1] % 5}
        )


def through_a_file(tracker, folder):
    ssm.save(tracker, folder / "tracker.ssm")
    return ssm.load(folder / "tracker.ssm")


@pytest.mark.parametrize("lag", [0, 3])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "renew", [lambda it, _: copy.copy(it), lambda it, _: pickle.loads(pickle.dumps(it)), through_a_file]
)
def test_a_copy_goes_on_exactly_from_any_scan(renew, name, lag, tmp_path):
    original, results = ssm.Tracker(MODELS[name], lag=lag), ([], [])
    for scan in steps(name):
        for tracker, own in zip((renew(original, tmp_path), original), results, strict=True):
            own += [tracker.step(**scan)]
    ours, theirs = ([it for it in own if it] for own in results)
    assert everything(ours) == everything(theirs) == everything(pickle.loads(pickle.dumps(ours)))
    assert ours[-1].labels == theirs[-1].labels
    assert len(ours[-1]) >= 3


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("ending", ["ssm", "pickle"])
def test_a_stored_tracker_goes_on(name, ending):
    path = FIXTURES / f"{name}.{ending}"
    tracker = ssm.load(path) if ending == "ssm" else pickle.loads(path.read_bytes())
    expected = json.loads((FIXTURES / f"{name}.json").read_text())
    tracks = [tracker.step(**scan) for scan in expected["next"]][-1]
    assert tracks.ids.tolist() == expected["ids"]
    assert_allclose(tracks.positions, expected["positions"], rtol=1e-8)


def test_a_model_file_holds_boxes(tmp_path):
    ssm.save(model := ssm.boxes(process_var=0.5, fps=12), tmp_path / "boxes.json")
    assert ssm.load(tmp_path / "boxes.json") == model


def test_a_state_whose_rows_do_not_exist_is_refused():
    tracker = ssm.Tracker(MOTION, lag=2)
    for scan in fleet(4):
        tracker.step(scan)
    state = tracker._state()
    state["table"]["window"][0]["rows"] = state["table"]["window"][0]["rows"][:1].copy()
    with pytest.raises(ValueError, match="a row that its scan lacks"):
        ssm.Tracker._from_state(state)


def test_threads_take_turns():
    scan, tracker = fleet(1)[0], ssm.Tracker(MOTION)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: (copy.copy(tracker), tracker.step(scan))[1], range(100)))
    assert everything(sorted(results, key=lambda it: it.step)) == everything(
        run(ssm.Tracker(MOTION), [scan] * 100)
    )
