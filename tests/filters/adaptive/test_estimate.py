"""The adaptive filter's estimate and its band, against the truth and against filters that are told the model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import streamssm as ssm


def wandering(ratio, steps=3000, seed=0):
    rng = np.random.default_rng(seed)
    level = rng.normal(0, ratio**0.5, steps).cumsum()
    return level, level + rng.normal(size=steps), rng


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("ratio", [0.01, 0.1, 1, 10])
@pytest.mark.parametrize("irregular", [False, True])
def test_it_is_nearly_the_true_kalman_filter(ratio, irregular):
    rng, model = np.random.default_rng(1), ssm.local_level(process_var=ratio, measurement_var=1)
    dt = rng.exponential(size=10_000) if irregular else None
    level, y = ssm.sample(model, 10_000, dt=dt, seed=2)
    y[irregular & (rng.random(10_000) < 0.1)] = np.nan
    ours, best = (f.step_many(y, dt)[100:] for f in (ssm.AdaptiveFilter(), ssm.KalmanFilter(model)))
    assert rms(ours.mean - level[100:]) < 1.05 * rms(best.mean - level[100:])
    assert 0.92 < np.mean(np.abs(ours.mean - level[100:]) < 1.96 * ours.sd) < 0.98
    assert ours.log_c.mean() > best.log_c.mean() - 0.05


@pytest.mark.parametrize("ratio", [0.01, 1, 10])
def test_with_wild_values_and_steps_it_beats_the_self_tuning_filter(ratio):
    level, y, rng = wandering(ratio)
    size = 10 * np.sqrt(1 + ratio) * rng.choice([-1, 1], 3000) * rng.uniform(1, 2, 3000)
    steps, wild = np.cumsum(size * (rng.random(3000) < 0.003)), rng.random(3000) < 0.02
    y = y + steps + wild * size[::-1]
    filters = ssm.AdaptiveFilter(gate=0.999), ssm.SelfTuningFilter(), ssm.SelfTuningFilter(gate=0.999)
    ours, *others = (f.step_many(y) for f in filters)
    errors = [rms((it.mean[:, 0] - level - steps)[50:]) for it in (ours, *others)]
    assert errors[0] < min(errors[1:])
    assert ours.outlier[wild].mean() > 0.8


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("size", [12, -1e9, 1e100])
def test_a_spike_is_ignored_and_a_step_followed_at_its_second_reading(rates, size):
    y = np.random.default_rng(0).normal(size=400)
    y[100] = size
    y[300:] += 50
    f = ssm.AdaptiveFilter(rates=rates, gate=0.999)
    es = f.step_many(y)
    assert np.abs(es.mean[50:301, 0]).max() < 2
    assert np.abs(es.mean[301:, 0] - 50).max() < 3
    assert es.outlier[100]
    assert es.log_c[200:300].mean() > -1.8
    assert f.findings[0][4:] == (1, 1)
    assert f.findings[0].noise_sd == pytest.approx(1, rel=0.15)
    assert_array_equal(es.mean, ssm.AdaptiveFilter(rates=rates).step_many(y).mean)  # the gate only flags


@pytest.mark.parametrize("row", range(5))
def test_a_wild_value_at_the_start_leaves_no_trace(row):
    y = np.random.default_rng(0).normal(size=200)
    y[row] = 1e9
    es = ssm.AdaptiveFilter().step_many(y)[12:]
    assert np.abs(es.mean).max() < 2
    assert es.sd.max() < 2
    assert es.log_c[30:].mean() > -1.9


@pytest.mark.parametrize("factor", [0.01, 30])
def test_the_band_follows_a_change_of_the_noise(factor):
    y = np.random.default_rng(0).normal(size=1000) * np.repeat([1, factor], 500)
    es = ssm.AdaptiveFilter(gate=0.999).step_many(y)
    assert 0.03 * factor < np.median(es.sd[600:]) < 0.4 * factor
    assert es.outlier.sum() <= 5


def test_a_coarse_sensor_has_an_honest_band_and_a_stuck_one_recovers():
    signal = 2 * np.sin(np.arange(2000) / 90)
    es = ssm.AdaptiveFilter().step_many(np.round(2 * signal) / 2)[200:]
    assert np.mean(np.abs(es.mean[:, 0] - signal[200:]) < 1.96 * es.sd[:, 0]) > 0.92
    assert -12 < es.log_c.min() < es.log_c.max() < 12
    y = signal + np.random.default_rng(0).normal(0, 0.2, 2000)
    y[300:1500] = y[300]
    es = ssm.AdaptiveFilter(gate=0.999).step_many(y)
    assert es.outlier.sum() <= 5
    assert rms(es.mean[1505:, 0] - signal[1505:]) < 0.15


def test_a_constant_is_passed_through_and_its_first_spike_ignored():
    es = ssm.AdaptiveFilter(gate=0.999).step_many([7] * 50 + [900] + [7] * 5)
    assert (es.mean == 7).all()
    assert np.isinf(es.sd[:50]).all()
    assert not es.log_c[:51].any()
    assert np.flatnonzero(es.outlier).tolist() == [50]


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize(("unit", "offset", "tick"), [(1e-100, 0, 1), (-1e100, 0, 1e-9), (0.37, 1e6, 86400)])
def test_units_change_nothing_but_the_units(rates, unit, offset, tick):
    _, y, _ = wandering(0.1, 600)
    y += 5 * np.sin(np.arange(600) * np.pi / 12) + 40 * (np.arange(600) % 250 == 99)
    plain = ssm.AdaptiveFilter(rates=rates).step_many(y)[3:]
    moved = ssm.AdaptiveFilter(rates=rates).step_many(y * unit + offset, tick)[3:]
    assert_allclose((moved.mean[:, 0] - offset) / unit, plain.mean[:, 0], atol=1e-5)
    assert_allclose(moved.sd / abs(unit) * [1, tick][: 1 + rates], plain.sd, rtol=1e-5)
    assert_allclose(moved.log_c + np.log(abs(unit)), plain.log_c, atol=1e-5)


def test_columns_are_independent():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(300, 3)).cumsum(axis=0) * [1, 1e6, 1e-6]
    Y[rng.random(Y.shape) < 0.2] = np.nan
    together = ssm.AdaptiveFilter(3, rates=True).step_many(Y)
    apart = [ssm.AdaptiveFilter(rates=True).step_many(y) for y in Y.T]
    assert_allclose(together.log_c, sum(it.log_c for it in apart))
    for j, it in enumerate(apart):
        assert_array_equal(together.mean[:, j::3], it.mean)
        assert_array_equal(together.cov[:, j::3, j::3], it.cov)


@pytest.mark.parametrize(("dt", "noise"), [(1, 10), (5, 30)])
def test_an_aircraft_in_a_hard_turn_is_not_lost(dt, noise):
    t = np.arange(300.0) * dt
    heading = np.radians(np.clip(6 * (t - t[100]), 0, 180))
    velocity = 200 * np.column_stack([np.cos(heading), np.sin(heading)])
    path = (velocity.cumsum(axis=0) - velocity / 2) * dt
    Y = path + np.random.default_rng(0).normal(0, noise, path.shape)
    Y[250] += 1e5
    es = ssm.AdaptiveFilter(2, rates=True, gate=0.999).step_many(Y, dt)
    assert np.abs(es.mean[10:, :2] - path[10:]).max() < 15 * noise
    assert rms(es.mean[160:, :2] - path[160:]) < 0.7 * noise
    assert np.median(np.abs(es.mean[:, 2:] - velocity)) < 1
    assert es.outlier[250]
    assert es.outlier.sum() <= 4


def test_a_wild_fix_among_other_suspects_gives_no_velocity():
    y = np.r_[np.random.default_rng(0).normal(0, 0.01, 100), 2, 1e6, 2, 2, 2]
    assert np.abs(ssm.AdaptiveFilter(rates=True).step_many(y).mean).max() < 3


def test_known_variances_are_used():
    rng, model = np.random.default_rng(0), ssm.local_level(process_var=0.1, measurement_var=1)
    level, variances = ssm.sample(model, 3000, seed=1)[0], rng.choice([1.0, 400], 3000)
    y = level[:, 0] + rng.normal(0, np.sqrt(variances))
    ours, best = (
        f.step_many(y, emission_cov=variances) for f in (ssm.AdaptiveFilter(), ssm.KalmanFilter(model))
    )
    assert rms(ours.mean - level) < 1.1 * rms(best.mean - level)
    f = ssm.AdaptiveFilter()
    assert [f.step(a, emission_cov=b).log_c for a, b in zip(y, variances, strict=True)] == ours.log_c.tolist()
    with pytest.raises(ssm.InvalidValueError, match="emission_cov must be positive"):
        f.step(1, emission_cov=-1)


@pytest.mark.parametrize("build", [ssm.local_level, ssm.constant_velocity])
@pytest.mark.parametrize("lag", [3, 20])
def test_a_lag_improves_the_estimate(build, lag):
    """With rates the smoother stays ready for a manoeuvre, and so gains less than the true one."""
    model = build(process_var=0.05, measurement_var=1)
    states, y = ssm.sample(model, 3000, seed=0)
    filters = ssm.AdaptiveFilter(rates=model.n_states > 1), ssm.KalmanFilter(model)
    ours, best = (ssm.FixedLagSmoother(f, lag).step_many(y)[100:] for f in filters)
    causal = ssm.KalmanFilter(model).step_many(y)[100:-lag]
    for k, truth in enumerate(states[100:-lag].T):
        assert rms(ours.mean[:, k] - truth) < 0.9 * rms(causal.mean[:, k] - truth)
        assert model.n_states > 1 or rms(ours.mean[:, k] - truth) < 1.15 * rms(best.mean[:, k] - truth)
        assert np.mean(np.abs(ours.mean[:, k] - truth) < 1.96 * ours.sd[:, k]) > 0.88


def test_with_a_lag_a_step_is_in_its_right_place():
    level = np.repeat([0, 50], 100)
    y = level + np.random.default_rng(0).normal(size=200)
    y[50] = 99
    es = ssm.FixedLagSmoother(ssm.AdaptiveFilter(), 8).step_many(y)
    assert np.abs(es.mean[:, 0] - level[:-8]).max() < 2
    assert np.isfinite(es.sd).all()


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["auto", None, (3, 12.5)]))
def test_no_stream_makes_a_result_absurd(seed, rates, season):
    rng, t = np.random.default_rng(seed), np.arange(60.0)
    shapes = [rng.normal(size=60), 0 * t, t, t % 7, rng.standard_cauchy(60), np.nan * t, 0.5**t]
    pieces = [shapes[k][: rng.choice([1, 2, 60])] for k in rng.integers(len(shapes), size=10)]
    y = np.concatenate(
        [(it + rng.choice([0, 1e6])) * 10.0 ** rng.choice([0, 0, -90, 8, 90]) for it in pieces]
    )
    dt = rng.choice([0, 1e-300, 1, 300, 1e300], len(y), p=[0.05, 0.01, 0.9, 0.03, 0.01])
    f = ssm.AdaptiveFilter(rates=rates, season=season, gate=0.99)
    es = f.step_many(y, dt)
    assert np.isfinite(es.mean).all()
    assert np.isfinite(es.log_c).all()
    assert (es.sd > 0).all()
    assert not np.isnan(f.forecast(5).interval()).any()


@pytest.mark.parametrize(
    "options",
    [
        {"dims": 0},
        {"rates": "yes"},
        {"season": "daily"},
        {"season": 1},
        {"season": (2, 3, 4, 5)},
        {"gate": 2},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ssm.InvalidValueError, match=f"{next(iter(options))} must be"):
        ssm.AdaptiveFilter(**options)


def test_an_early_wild_fix_is_flagged_and_a_lagged_band_closes_over_it():
    y = 5 * np.arange(100.0) + np.random.default_rng(0).normal(0, 4, 100)
    y[50] += 70
    es = ssm.FixedLagSmoother(ssm.AdaptiveFilter(rates=True, gate=0.999), 5).step_many(y)
    assert np.flatnonzero(es.outlier).tolist() == [50]
    assert es.sd[45:, 0].max() < 4
