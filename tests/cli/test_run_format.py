"""A checkpoint of a run with sensors, ticks, angles or a row in doubt goes on as it would have.

Running this file writes the fixtures of the present format, if there are none yet.
"""

import contextlib
import shutil
from pathlib import Path

import pandas as pd
import pytest

from streamssm.cli import main
from streamssm.storage import checkpoint

FIXTURES = Path(__file__).parents[1] / "fixtures"
FOLDERS = [FIXTURES / f"run-format-{it}" for it in range(1, checkpoint.FORMAT + 1)]
STORED = 21  # rows, of which the last has a wild time
FIXED = "--process-var 0.1 --measurement-var 4"
RUNS = {
    "fusion": "--model sensors.toml --latlon lat,lon --late 3 --every 4",
    "fixes": f"--latlon lat,lon --altitude height --measurement-sd error {FIXED} --lag 2",
    "compass": f"--columns heading --angles heading --model constant_velocity {FIXED} --learn --late 3",
    "alarms": "--columns height --alarms",
}
MODEL = """kind = "constant_velocity"
dims = 2
process_var = 0.1

[sensors.gps]
kind = "position"
var = 4
columns = ["lat", "lon"]

[sensors.log]
kind = "velocity"
var = 1
columns = ["north", "east"]
"""


def run(name, *more):
    return main(["run", "input.csv", *RUNS[name].split(), "--quiet", *more])


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda it: it.name)
@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on(folder, name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    assert run(name, "--to", f"{name}-begun.csv", "--checkpoint", f"{name}.checkpoint") == 0
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{name}-{it}.csv") for it in ("begun", "whole")), rtol=1e-8)


def line(n):
    time, fix = 10**6 if n == STORED - 1 else n - 2 * (n % 9 == 8), n // 3
    position = f"{50 + fix / 1e4:.5f},{fix * fix % 5 / 1e5:.5f},{100 + n * n % 7}"
    return f"a,{time},{'log' if n % 4 == 3 else 'gps'},{position},{2 + n % 3},3.7,0,{(340 + 3 * n) % 360}\n"


if __name__ == "__main__":
    FOLDERS[-1].mkdir()
    with contextlib.chdir(FOLDERS[-1]):
        header = "key,time,sensor,lat,lon,height,error,north,east,heading\n"
        Path("input.csv").write_text(header + "".join(map(line, range(32))))
        Path("sensors.toml").write_text(MODEL)
        for name in RUNS:
            run(name, "--to", f"{name}-whole.csv")
            run(
                name,
                "--to",
                f"{name}-begun.csv",
                "--checkpoint",
                f"{name}.checkpoint",
                "--limit",
                str(STORED),
            )
