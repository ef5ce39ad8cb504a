"""`streamssm run` with no model, beside the same command with a fixed one."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from .timing import Match, Row, Side

FIXED = ["--model", "local_level", "--process-var", "0.01", "--measurement-var", "1"]


def write_levels(path: Path, steps: int, keys: int, columns: int) -> None:
    """Noisy random walks, with the keys reporting in turn."""
    rng, shape = np.random.default_rng(0), (steps, keys, columns)
    values = (0.1 * rng.normal(size=shape).cumsum(axis=0) + rng.normal(size=shape)).reshape(-1, columns)
    leading = [np.tile(np.arange(keys), steps)] * (keys > 1) + [np.arange(steps).repeat(keys)]
    names = ["key"] * (keys > 1) + ["time", *(f"x{index}" for index in range(columns))]
    formats = ["%d"] * len(leading) + ["%.4f"] * columns
    np.savetxt(path, np.column_stack([*leading, values]), formats, ",", header=",".join(names), comments="")


def no_model(options, *, steps, keys=1, columns=1):
    steps, keys = (options.size(steps), 1) if keys == 1 else (steps, options.size(keys))
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "readings.csv"), Path(folder, "results.csv")
        write_levels(source, steps, keys, columns)

        def side(*model):
            def run():
                command = [sys.executable, "-m", "streamssm", "run", source, *model, "--to", target]
                subprocess.run(command, check=True, capture_output=True)
                return []

            return Side(run, steps * keys)

        yield Match(side(), [side(*FIXED)], note=f"{steps * keys:,} rows, CSV to CSV, start-up included")


def _row(name, what, **shape):
    work = f"`streamssm run` with no model, {what}"
    return Row(name, work, "a fixed `local_level`", 2, partial(no_model, **shape), "µs a row", is_cost=True)


ROWS = [
    _row("run-default", "one key", steps=1_000_000),
    _row("run-default-keys", "100,000 keys of ten rows", steps=10, keys=100_000),
    _row("run-default-wide", "50 columns", steps=40_000, columns=50),
]
