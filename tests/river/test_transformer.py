"""The transformer."""

import numpy as np
import pytest

import streamssm as ssm
from streamssm.river import (
    KalmanTransformer,
)


def test_the_transformer_is_the_filter_and_fills_gaps():
    rng = np.random.default_rng(0)
    dt = rng.exponential(size=200)
    states, Y = ssm.sample(ssm.constant_velocity(process_var=0.01, measurement_var=4), 200, seed=0, dt=dt)
    model, errors = KalmanTransformer(rates=True, time="t", period=60), []
    for t, state, (y,) in zip(60 * dt.cumsum(), states, Y, strict=True):
        x = {"t": t, "kind": "boat", "x": y if rng.random() > 0.2 or not errors else None}
        found = model.transform_one(x)
        model.learn_one(x)
        assert (found["t"], found["kind"]) == (t, "boat")
        errors.append(state - [found["x"], found["x_rate"]])
    assert (np.std(errors[50:], axis=0) < [1.4, 0.35]).all()
    with pytest.raises(ssm.OutOfOrderError):
        model.learn_one({"t": 0, "x": 1})
