"""A stored `Fusion` still opens, in the middle of a fault and with late readings to come."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamssm as ssm

FIXTURES = Path(__file__).parents[1] / "fixtures" / "fusion-format-1"


def readings():
    """A radar that goes wrong at time 2, and a lidar that comes 0.25 late."""
    rows = []
    for time in np.arange(0, 4, 0.1).tolist():
        x, y = 20 + 3 * time + 0.1 * np.sin(time * 90), 10 - time
        rows.append((time + 0.25, [x, y], time, "lidar"))
        rows.append((time, [np.hypot(x, y) + 9 * (2 <= time < 3), np.arctan2(y, x)], time, "radar"))
    return [row[1:] for row in sorted(rows)]


def go_on(f, rows):
    results = [f.step(y, time=time, sensor=name) for y, time, name in rows]
    return [[*e.mean, e.log_likelihood, float(e.outlier)] for e in results]


def from_the_model_file():
    f = ssm.Fusion(ssm.load(FIXTURES / "model.toml"), late=0.5)
    go_on(f, readings()[:44])
    return f


@pytest.mark.parametrize(
    "opened",
    [
        from_the_model_file,
        lambda: ssm.load(FIXTURES / "fusion.ssm"),
        lambda: pickle.loads((FIXTURES / "fusion.pickle").read_bytes()),
    ],
)
def test_it_goes_on(opened):
    f = opened()
    assert f.health["radar"].status == "suspect"
    assert_allclose(
        go_on(f, readings()[44:]), json.loads((FIXTURES / "next.json").read_text()), rtol=1e-8, atol=1e-9
    )
    assert f.health["radar"][::4] == ("healthy", 1)
