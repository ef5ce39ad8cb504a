"""`streamssm run` on a keyed file, beside the script that one would write with `csv` and filterpy."""

import csv
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from . import data
from .timing import Disagreement, Match, Row, Side

STATES = ["x", "y", "x_velocity", "y_velocity"]
COLUMNS = ["key", "time", "step", "x_observed", "y_observed"]
COLUMNS += [name + ending for name in STATES for ending in ("", "_sd")]
COLUMNS += ["log_c", "log_likelihood", "outlier"]


def script(source: Path, target: Path, count: int) -> Path:
    from filterpy.kalman import KalmanFilter

    model, tracks = data.tracker(), {}
    A, Q, q = np.eye(4), np.zeros((4, 4)), float(np.ravel(model.process_var)[0])
    with source.open(newline="") as given, target.open("w", newline="") as written:
        writer = csv.writer(written)
        writer.writerow(COLUMNS)
        for key, stamp, *position in itertools.islice(csv.reader(given), 1, count + 1):
            now, y = float(stamp), [float(it) for it in position]
            if key in tracks:
                f, then, step, total = tracks[key]
                dt = A[0, 2] = A[1, 3] = now - then
                Q[0, 0] = Q[1, 1] = q * dt**3 / 3
                Q[0, 2] = Q[2, 0] = Q[1, 3] = Q[3, 1] = q * dt**2 / 2
                Q[2, 2] = Q[3, 3] = q * dt
                f.predict(F=A, Q=Q)
            else:
                f, step, total = KalmanFilter(4, 2), 0, 0.0
                f.x, f.P, f.H, f.R = np.zeros(4), model.initial_cov.copy(), model.emission, model.emission_cov
            f.update(np.array(y))
            log_c = float(f.log_likelihood)
            tracks[key] = f, now, step + 1, total + log_c
            belief = itertools.chain(*zip(f.x.tolist(), np.sqrt(f.P.diagonal()).tolist(), strict=True))
            writer.writerow([key, stamp, step, *y, *belief, log_c, total + log_c, "false"])
    return target


def run(options):
    rows = options.size(1_000_000)
    part = options.size(10_000)

    def columns(path):
        with path.open(newline="") as file:
            header, *lines = itertools.islice(csv.reader(file), part + 1)
        if header != COLUMNS:
            raise Disagreement(f"the columns are {', '.join(header)}")
        return np.array([[*line[:-1], line[-1] == "true"] for line in lines], object).astype(float).T

    with tempfile.TemporaryDirectory() as folder:
        source, model, target = (Path(folder, name) for name in ("tracks.csv", "tracker.toml", "results.csv"))
        data.tracks_file(source, rows)
        model.write_text(data.MODEL_FILE)
        command = [sys.executable, "-m", "streamssm", "run", source, "--model", model, "--to", target]

        def ours():
            subprocess.run([*command, "--key", "key", "--time", "time"], check=True, capture_output=True)
            return target

        other = Side(lambda: script(source, Path(folder, "script.csv"), part), part, columns)
        note = (
            f"we run all {rows:,} rows, start-up included; the script is timed on the first {part:,}, "
            "start-up excluded; 1,000 keys at irregular times"
        )
        yield Match(Side(ours, rows, columns), [other], note=note)


ROWS = [Row("run", "`streamssm run`, keyed CSV to CSV", "`csv` and filterpy", 150, run, "µs a row")]
