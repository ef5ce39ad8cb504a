"""The state that an earlier release left in an engine's store goes on as it would have.

Running this file writes the fixtures of the present format, if there are none yet.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streamssm as ssm
from streamssm.storage import checkpoint
from streamssm.streams import Operator

FIXTURES = Path(__file__).parent.parent / "fixtures"
FOLDERS = [FIXTURES / f"operator-format-{it}" for it in range(1, checkpoint.FORMAT + 1)]
STEPS, STORED = np.arange(60), 42
ROWS = pd.DataFrame(
    {
        "id": np.array(["a", "b"])[STEPS % 2],
        "t": STEPS * 10,
        "lat": 50 + STEPS * 1e-3 + STEPS**2 % 7 * 1e-5,  # far enough for a chart's anchor to move
        "lon": -1 + STEPS * 5e-4 + STEPS**2 % 11 * 1e-5,
        "word": np.array(["dry", "wet"])[STEPS**2 % 5 % 2],
    }
)


def tracker():
    return ssm.KalmanFilter(ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=25), gate=0.999)


def weather():
    emission = ssm.emissions.Categorical(probs=[[0.8, 0.2], [0.3, 0.7]], symbols=["dry", "wet"])
    return ssm.HMMFilter(ssm.HMM(initial=[0.5, 0.5], transition=[[0.9, 0.1], [0.2, 0.8]], emission=emission))


CASES = {
    "tracker": (tracker, {"latlon": "lat,lon", "ttl": 100}),
    "learning-smoother": (
        lambda: ssm.FixedLagSmoother(ssm.OnlineEM(tracker(), lag=2), 3),
        {"latlon": "lat,lon"},
    ),
    "hmm": (weather, {"columns": "word", "period": 20}),
}


def operator(name):
    make, options = CASES[name]
    return Operator(make(), key="id", time="t", **options)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda it: it.name)
@pytest.mark.parametrize("name", CASES)
def test_a_stored_state_goes_on(folder, name):
    _, results = operator(name)((folder / f"{name}.state").read_bytes(), ROWS[STORED:], flush=True)
    ours = pd.DataFrame(results).drop(columns=["late", "rejected"]).sort_values("time", ignore_index=True)
    make, options = CASES[name]
    theirs = pd.DataFrame(list(ssm.Pipeline(ROWS, make(), key="id", time="t", **options))).sort_values("time")
    owed = 6 * ("smoother" in name)
    pd.testing.assert_frame_equal(
        ours, theirs[STORED - owed :].reset_index(drop=True), check_dtype=False, rtol=1e-8, atol=0
    )


if __name__ == "__main__":
    FOLDERS[-1].mkdir()
    for name in CASES:
        (FOLDERS[-1] / f"{name}.state").write_bytes(operator(name)(None, ROWS[:STORED])[0])
