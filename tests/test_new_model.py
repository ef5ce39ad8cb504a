"""The manual's steps for adding a named linear model are all that it takes."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import streamssm as ssm

PAGE = Path(__file__).parents[1] / "docs" / "architecture.md"
TRIAL = """
import pickle
import numpy as np
import streamssm as ssm
from streamssm.cli import main

for line in [
    "simulate --model fading_velocity --process-var 2 --measurement-var 9 --steps 3000 --seed 0 --to in.csv",
    "fit in.csv --model fading_velocity --to fitted.toml",
    "run in.csv --model fitted.toml --to whole.csv",
    "run in.csv --model fitted.toml --to resumed.csv --checkpoint state --limit 100",
    "run in.csv --model fitted.toml --to resumed.csv --checkpoint state",
    "run in.csv --model fading_velocity --to tuned.csv --checkpoint tuning",
]:
    assert main(line.split()) == 0, line
assert open("resumed.csv").read() == open("whole.csv").read()
fitted, tuning = ssm.load("fitted.toml"), ssm.load("tuning")
assert fitted == ssm.fading_velocity(**fitted.keywords()) == pickle.loads(pickle.dumps(fitted))
assert np.isclose(fitted.transition[1, 1], np.exp(-0.1))
for model in (fitted, tuning[next(iter(tuning))].model):
    np.testing.assert_allclose([model.process_var, model.measurement_var], [2, 9], rtol=0.25)
"""


def test_one_file_and_one_entry_add_a_model(tmp_path):
    section = PAGE.read_text(encoding="utf-8").partition("### Adding a named linear model")[2]
    source, entry = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    package = shutil.copytree(Path(ssm.__file__).parent, tmp_path / "streamssm")
    (package / "models" / "gaussian" / "fading.py").write_text(source)
    registry = package / "_registry.py"
    registry.write_text(registry.read_text().replace("\nKINDS = {\n", "\nKINDS = {\n" + entry))
    finished = subprocess.run([sys.executable, "-c", TRIAL], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
