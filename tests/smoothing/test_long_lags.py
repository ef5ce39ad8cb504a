"""A long lag spreads the composing of its maps over the steps. Its results are those of whole-sequence smoothing."""

import numpy as np
import pytest
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm

MODELS = {
    "mean": ssm.constant_velocity(process_var=1e-7, measurement_var=4),
    "probs": ssm.HMM(
        transition=[[0.999, 0.001], [0.002, 0.998]], emission=ssm.emissions.Poisson(rates=[5, 5.3])
    ),
}


@pytest.mark.parametrize("lag", [63, 64, 65, 101])
@pytest.mark.parametrize("field", MODELS)
def test_each_result_is_that_of_smoothing_the_stream_so_far(field, lag):
    model = MODELS[field]
    Y = ssm.sample(model, 4 * lag, seed=0)[1]
    smoother = ssm.FixedLagSmoother(ssm.filter_for(model), lag)
    found = [getattr(it, field) for it in [*smoother.step_many(Y), *smoother.flush()]]
    expected = [getattr(ssm.smooth(model, Y[: t + lag + 1]), field)[t] for t in range(len(Y))]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("field", MODELS)
def test_a_checkpoint_at_any_step_goes_on_with_the_same_bits(field):
    Y = ssm.sample(MODELS[field], 300, seed=0)[1]
    smoother = ssm.FixedLagSmoother(ssm.filter_for(MODELS[field]), 65)
    for t in range(170):
        smoother.step(Y[t])
        smoother = saved_and_loaded(smoother)
    whole = ssm.FixedLagSmoother(ssm.filter_for(MODELS[field]), 65).step_many(Y)
    assert_same(smoother.step_many(Y[170:]), whole[170 - 65 :])


def test_a_second_sensor_counts_at_any_step():
    model = MODELS["mean"]
    Y = ssm.sample(model, 200, seed=0)[1]
    twice = ssm.FixedLagSmoother(ssm.KalmanFilter(model), 64)
    for y in Y:
        twice.step(y)
        twice.update(y)
    expected = ssm.smooth(model.replace(measurement_var=2), Y).mean[-64]
    np.testing.assert_allclose(twice.step(None).mean, expected, rtol=1e-9)
