"""The filter that finds its own variances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import generate

import streamssm as ssm


@pytest.mark.parametrize("build", generate.NAMED)
@pytest.mark.parametrize("process_var", [1e-3, 10])
def test_it_predicts_nearly_as_well_as_the_true_model(build, process_var):
    rng = np.random.default_rng(0)
    truth, dt = build(dims=2, process_var=process_var, measurement_var=[1, 100]), rng.exponential(size=3000)
    Y = generate.stream(rng, truth, 3000, 0.1, dt=dt)
    ours, best = (
        ssm.SelfTuningFilter(truth.kind, dims=2).step_many(Y, dt),
        ssm.KalmanFilter(truth).step_many(Y, dt),
    )
    assert ours.log_c[50:].mean() > best.log_c[50:].mean() - 0.03


def test_it_ends_near_the_maximum_likelihood(nile):
    f = ssm.SelfTuningFilter()
    f.step_many(nile)
    assert ssm.smooth(f.model, nile).log_likelihood > -632.5456 - 0.1


@pytest.mark.parametrize(("unit", "offset", "tick"), [(1e-9, 0, 1), (1e9, 0, 1e-6), (1, 1e9, 86400)])
def test_units_change_nothing_but_the_units(nile, unit, offset, tick):
    plain = ssm.SelfTuningFilter("constant_velocity").step_many(nile)
    moved = ssm.SelfTuningFilter("constant_velocity").step_many(nile * unit + offset, tick)
    assert_allclose((moved.mean[:, 0] - offset) / unit, plain.mean[:, 0], rtol=1e-6)
    assert_allclose(moved.sd[:, 0] / unit, plain.sd[:, 0], rtol=1e-5)


def test_a_column_that_has_not_varied_is_passed_through():
    rng = np.random.default_rng(0)
    Y = rng.normal(7, 1e-3, (3000, 2))
    Y[:2000, 1] = 7
    f = ssm.SelfTuningFilter(dims=2)
    es = f.step_many(Y)
    assert (es.mean[:2000, 1] == 7).all()
    assert np.isinf(es.sd[:2000, 1]).all()
    assert np.isfinite(es.sd[1:, 0]).all()
    assert_allclose(f.model.measurement_var, 1e-6, rtol=0.5)


def test_with_a_gate_spikes_and_shifts_do_not_spoil_the_variances():
    Y = ssm.sample(ssm.local_level(process_var=0.1, measurement_var=1), 900, seed=0)[1]
    Y[[5, 300, 500]] += 1e4
    Y[400:] += 500
    f = ssm.SelfTuningFilter(gate=0.9999)
    es = f.step_many(Y)
    assert es.outlier[[300, 500]].all()
    assert es.outlier.sum() < 12
    assert (f.model.process_var, f.model.measurement_var) == pytest.approx((0.1, 1), rel=0.35)


def test_a_gate_does_not_lock_out_a_louder_stream():
    rng = np.random.default_rng(0)
    f = ssm.SelfTuningFilter(gate=0.999)
    es = f.step_many(np.concatenate([rng.normal(0, 1, 1000), rng.normal(0, 1000, 2000)]))
    assert es.outlier[-1000:].mean() < 0.01


def test_a_variance_that_is_given_stays():
    f = ssm.SelfTuningFilter(ssm.local_level(process_var=1, measurement_var=3), learn="process_var")
    f.step_many(ssm.sample(ssm.local_level(process_var=50, measurement_var=3), 1000, seed=0)[1])
    assert f.model.measurement_var == 3
    assert f.model.process_var == pytest.approx(50, rel=0.15)


def test_a_smoother_uses_the_latest_variances_for_all_that_it_holds(nile):
    s = ssm.FixedLagSmoother(ssm.SelfTuningFilter(), 30)
    for t, y in enumerate(nile):
        if (e := s.step(y)) is not None:
            assert_allclose(e.mean, ssm.smooth(s.model, nile[: t + 1]).mean[t - 30])


def test_its_results_keep_the_index_of_the_data(nile):
    flow = pd.Series(nile, index=range(1871, 1971), name="flow")
    frame = ssm.SelfTuningFilter().step_many(flow).to_pandas()
    assert frame.index.equals(flow.index)
    assert frame["flow"][1871] == nile[0]


def test_a_gate_does_not_collapse_the_variances_of_a_coarse_sensor():
    y, f = np.repeat([20, 20.5, 21, 21.5], 50), ssm.SelfTuningFilter(gate=0.999)
    assert f.step_many(y).log_c.min() > -100
    assert min(f.model.measurement_var, f.model.process_var) > 1e-10 * np.mean(np.diff(y) ** 2) / 2


@pytest.mark.parametrize("length", [100, 1500])
def test_a_gate_lets_a_stuck_sensor_resume(length):
    y = ssm.sample(ssm.local_level(process_var=0.002, measurement_var=0.1), 2500, seed=0)[1]
    y[300 : 300 + length] = y[300]
    assert ssm.SelfTuningFilter(gate=0.999).step_many(y).outlier.sum() <= 8


@pytest.mark.parametrize("name", ["local_level", "constant_velocity"])
def test_columns_are_fitted_as_they_would_be_alone(name):
    Y = ssm.sample(getattr(ssm, name)(dims=3, process_var=[0.1, 1, 9], measurement_var=1), 300, seed=0)[1]
    together = ssm.SelfTuningFilter(name, dims=3, memory=64).step_many(Y)
    for j, y in enumerate(Y.T):
        assert_allclose(
            together.mean[:, j::3], ssm.SelfTuningFilter(name, memory=64).step_many(y).mean, atol=1e-6
        )


def test_axes_that_share_their_variances_are_fitted_together():
    Y = ssm.sample(ssm.constant_velocity(dims=4, process_var=0.1, measurement_var=9), 700, seed=0)[1]
    f = ssm.SelfTuningFilter(ssm.constant_velocity(dims=4, process_var=1, measurement_var=1))
    f.step_many(Y)
    assert (f.model.process_var, f.model.measurement_var) == pytest.approx((0.1, 9), rel=0.2)
