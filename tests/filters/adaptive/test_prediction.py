"""The adaptive filter's seasons and forecasts."""

import copy
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import streamssm as ssm


def after(y, dt=None, **options):
    f = ssm.AdaptiveFilter(**options)
    f.step_many(y, dt)
    return f


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("dt", [1, 3.5])
def test_a_forecasts_quantiles_are_those_of_the_density_that_scores(rates, dt):
    f = after(np.random.default_rng(0).standard_t(3, 300) + 3 * (np.arange(300) % 7), rates=rates)
    ends = f.forecast(1, dt).quantile([0.001, 0.05, 0.5, 0.9])[:, 0, 0]
    nodes, weights = np.polynomial.legendre.leggauss(100)
    for low, high, mass in zip(ends, ends[1:], [0.049, 0.45, 0.4], strict=False):
        density = [np.exp(copy.copy(f).step(y, dt).log_c) for y in (low + high + (high - low) * nodes) / 2]
        assert (high - low) / 2 * weights @ density == pytest.approx(mass, rel=1e-5)


@pytest.mark.parametrize("length", [7, 24, 168])
@pytest.mark.parametrize("slope", [0, 0.02])
def test_a_season_is_found_and_forecast(length, slope):
    rng, t = np.random.default_rng(0), np.arange(11 * length + 300)
    signal = rng.normal(0, 5, length)[t % length] + slope * t
    y = signal + rng.normal(0, 0.5, len(t))
    y[::97] += 500 * (t[::97] < len(t) / 2)
    f = after(y[:-length])
    assert f.season == length
    forecast = f.forecast(length)
    assert np.abs(forecast.mean[:, 0] - signal[-length:]).mean() < 0.5 + slope * length / 2
    lower, upper = forecast.interval(0.99)
    assert np.mean((lower[:, 0] < y[-length:]) & (y[-length:] < upper[:, 0])) > 0.85
    assert np.abs(f.step_many(y[-length:]).mean[:, 0] - signal[-length:]).mean() < 0.5


def test_two_seasons_are_found():
    t = np.arange(3000)
    y = 10 * np.sin(t * np.pi / 12) + 4 * (t % 168 > 120) + np.random.default_rng(0).normal(0, 0.3, 3000)
    assert after(y).findings[0].seasons == (24, 168)
    assert after(y, season=None).season is None
    assert after(y[:5], season=[168, 24]).season == 24


@pytest.mark.parametrize("season", ["auto", 7])
def test_a_season_keeps_its_place_over_gaps(season):
    t = np.flatnonzero(np.arange(705) % 7 < 5)
    week = np.array([9.0, 2, 7, 1, 5])
    y = week[t % 7] + np.random.default_rng(0).normal(0, 0.1, len(t))
    f = after(y, 86400 * np.diff(t, prepend=0), season=season)
    assert f.findings[0][2:4] == ((7,), 86400)
    assert_allclose(f.forecast(5, 86400 * np.array([3, 1, 1, 1, 1])).mean[:, 0], week, atol=0.4)


@pytest.mark.parametrize("poles", [[0], [0.95], [1], [1, 1]])
def test_noise_has_no_season(poles):
    rng = np.random.default_rng(0)
    assert not any(after(lfilter([1], np.poly(poles), rng.normal(size=3000))).season for _ in range(5))
    assert after(np.arange(1000.0)).season is None


def test_intervals_cover_at_every_horizon():
    y = ssm.sample(ssm.local_level(process_var=0.3, measurement_var=1), 6000, seed=0)[1]
    f, inside = after(y[:300]), []
    for start in range(300, 5950, 10):
        lower, upper = f.forecast(30).interval(0.9)
        inside.append((lower < y[start : start + 30]) & (y[start : start + 30] < upper))
        f.step_many(y[start : start + 10])
    assert_allclose(np.mean(inside, axis=0)[[0, 4, 29]], 0.9, atol=0.05)


def test_bursts_that_recur_are_in_the_tail_however_large():
    rng = np.random.default_rng(0)
    f = after(rng.normal(size=2000) + 1e6 * (rng.random(2000) < 0.1))
    assert f.forecast(1).quantile(0.9995).item() > 1e6


def test_before_there_is_a_scale():
    assert np.isinf(after([5]).forecast(2).interval()).all()
    assert (after([5, 5, 5]).forecast(2).quantile([0.1, 0.9]) == 5).all()
    assert ssm.AdaptiveFilter(2).forecast(0).quantile([0.5]).shape == (1, 0, 2)


def test_alarms_on_real_streams(recordings):
    script = runpy.run_path(Path(__file__).parents[3] / "scripts" / "compare_alarms.py")
    streams = script["read_streams"](recordings / "streams")
    assert script["benchmark_score"](streams, [script["ours"](it.values) for it in streams])[0] >= 75


@pytest.mark.parametrize("stuck", [np.s_[:500], np.s_[100:600], np.s_[300:]])
def test_a_stuck_stretch_is_no_season(stuck):
    for seed in range(10):
        y = np.random.default_rng(seed).normal(7, 1, 800)
        y[stuck] = 7
        assert after(y).season is None
