"""The limit for the bulk filter: a C loop that does the tracker's arithmetic and nothing else."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import streamssm as ssm

from . import data
from .timing import Match, Row, Side, Unavailable

FLAGS = [
    "-O3",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-shared",
    "-fPIC",
]  # the first three are the kernels' own


def bare_loop(options):
    if not shutil.which("cc"):
        raise Unavailable("there is no C compiler")
    model = data.tracker()
    ys = data.stream(model, options.size(100_000), gaps=True)
    numbers = [
        ctypes.c_double(it) for it in (model.process_var, model.measurement_var, model.initial_cov[0, 0])
    ]
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "bare_loop.so"))
        subprocess.run(["cc", *FLAGS, Path(__file__).with_suffix(".c"), "-o", library, "-lm"], check=True)
        loop = ctypes.CDLL(library).filter

        def theirs():
            results = np.empty((len(ys), 4)), np.zeros((len(ys), 4, 4)), np.empty(len(ys))
            loop(ctypes.c_ssize_t(len(ys)), ys.ctypes, *numbers, *(it.ctypes for it in results))
            return results

        def ours():
            results = ssm.KalmanFilter(model).step_many(ys)
            return results.mean, results.cov, results.log_c

        yield Match(Side(ours, len(ys)), [Side(theirs, len(ys))])


ROWS = [Row("many-c", "`step_many`, gaps", "a bare C loop for this one model", 4, bare_loop, is_cost=True)]
