"""What an earlier release stored still opens, and goes on as it would have."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import river
from numpy.testing import assert_allclose
from support import stored
from support.filters import CASES

import streamssm as ssm
from streamssm.storage import checkpoint

FOLDERS = [stored.FIXTURES / f"checkpoint-format-{it}" for it in range(1, checkpoint.FORMAT + 1)]
ENTRIES = [
    pytest.param(folder, entry, id=f"{folder.name}/{entry['file']}")
    for folder in FOLDERS
    for entry in map(json.loads, (folder / "index.jsonl").read_text().splitlines())
    if entry["file"].removesuffix(".ssm") not in stored.MIGRATED
]


@pytest.mark.parametrize(("folder", "entry"), ENTRIES)
def test_a_checkpoint_goes_on(folder, entry):
    if entry["case"] == "delay line" and river.__version__ != "0.27.0":
        pytest.skip("a regressor's attributes are read only by the River that wrote them")
    loaded = ssm.load(folder / entry["file"], model=getattr(CASES[entry["case"]]()[0], "model", None))
    ys = [tuple(y) if isinstance(y, list) else y for y in entry["next"]]
    assert_allclose(stored.go_on(loaded, ys), entry["gives"], rtol=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        "statistics",
        "incremental",
        "online-em-linear",
        "smoother-switching-parallel",
        "regimeclusterer",
        *stored.MIGRATED,
    ],
)
def test_it_opens_in_a_process_that_has_imported_nothing_else(name):
    program = f"import streamssm; print(type(streamssm.load({str(FOLDERS[-1] / name)!r} + '.ssm')).__name__)"
    found = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert found.strip() == type(ssm.load(FOLDERS[-1] / f"{name}.ssm")).__name__


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda it: it.name)
@pytest.mark.parametrize("name", stored.RUNS)
def test_a_run_goes_on(folder, name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    assert stored.run(name, "--to", f"{name}-begun.csv", "--checkpoint", f"{name}.checkpoint") == 0
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{name}-{it}.csv") for it in ("begun", "whole")), rtol=1e-8)


def test_a_recording_is_read():
    f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    pipeline = ssm.Pipeline(stored.FIXTURES / "recording-format-1.jsonl", f)
    assert [(it["key"], it["time"], it["x"]) for it in pipeline] == [("007", 0.5, 10), ("007", 1.5, 13)]
    assert pipeline.counters.rejected == 1
