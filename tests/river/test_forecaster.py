"""The forecaster."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import streamssm as ssm
from streamssm.river import (
    StateSpaceForecaster,
)
from streamssm.structural import Level, Seasonal, Structural


def test_the_forecasters_intervals_cover_as_they_claim(script):
    assert_allclose(script["forecast_coverage"](True, 2500, 0), 0.95, atol=0.02)


def test_the_forecaster_uses_features_and_keeps_its_place_over_gaps():
    rng, model = np.random.default_rng(0), StateSpaceForecaster(season=4)
    assert model.forecast(2) == [0, 0]
    for t in range(200):
        price = rng.normal()
        y = t / 2 + [0, 9, 3, 6][t % 4] - 4 * price + rng.normal(0, 0.1)
        model.learn_one(None if t % 11 == 5 else y, {"price": price})
    assert_allclose(model.forecast(2, [{"price": 1}, {"price": -1}]), [96, 113.5], atol=0.2)
    assert_allclose(model.forecast(2), [100, 109.5], atol=1)
    assert np.ptp(model.forecast_interval(1)) == pytest.approx(16, rel=0.2)
    with pytest.raises(ssm.InvalidValueError, match="xs must have a dict for each of 3"):
        model.forecast(3, [{}])


def test_the_comparisons_with_river_hold(script):
    airline, water, approval = script["airline"](), script["water_flow"](), script["regression"]()
    assert (airline["streamssm"] < airline["SNARIMAX"]).all()
    assert max(airline["streamssm"].mean(), airline["log=True"].mean()) < airline["Holt-Winters"].mean()
    assert water["streamssm"].mean() < 1.05 * water["last value"].mean()
    assert (water["streamssm"] < water["Holt-Winters"]).all()
    assert approval["streamssm"] < approval["scaled LinearRegression"]


def test_the_competitions_are_forecast_better_than_by_exponential_smoothing(script, recordings):
    """The limits are the sMAPE and MASE of statsforecast's AutoETS, and the least coverage."""
    limits = {
        "m1_monthly": (14.81, 1.050, 91),
        "m1_quarterly": (16.99, 1.588, 88),
        "m1_yearly": (19.84, 3.868, 82),
        "m4_hourly": (21.86, 1.360, 91),
    }
    for name, scores in script["competitions"]().items():
        smape, mase, coverage = scores.mean(axis=0)
        assert (smape < limits[name][0], mase < limits[name][1]) == (True, True), name
        assert limits[name][2] <= coverage <= 98, name


def taught(ys, *arguments, **options):
    model = StateSpaceForecaster(*arguments, **options)
    for y in ys:
        model.learn_one(y)
    return model


def noise(count):
    return np.random.default_rng(0).normal(size=count)


T = np.arange(54)
YEAR = np.array([0, 3, 8, 12, 9, 4, -2, -7, -11, -9, -5, -2])
SERIES = {
    "flat": 98.0 + T * 7 % 5,
    "constant": np.full(54, 100.0),
    "seasonal": 100 + T + YEAR[T % 12] + np.sin(T * T),
}


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("spike", [1000, 0, -900])
def test_a_spike_at_any_step_becomes_no_season_or_trend(name, spike):
    for at in range(42):
        ys = np.where(at == T, spike, SERIES[name])[:42]
        assert_allclose(taught(ys, 12).forecast(12), SERIES[name][42:], atol=5, err_msg=f"at {at}")


def test_many_spikes_are_set_aside_but_reach_the_interval():
    ys = 100 + noise(600) + 200 * (np.random.default_rng(1).random(600) < 0.04)
    model = taught(ys, 12)
    assert_allclose(model.forecast(12), 100, atol=1)
    assert (
        model.forecast_interval(1, probability=0.8)[0][1]
        < 105
        < 290
        < model.forecast_interval(1, None, 0.99)[0][1]
    )


@pytest.mark.parametrize(("season", "steps"), [(12, 24), (12, 40), (52, 160)])
def test_a_peak_that_comes_twice_is_a_season(season, steps):
    mean = 100 + 400 * (np.arange(steps + season) % season == season - 1)
    assert_allclose(taught(mean[:steps] + noise(steps), season).forecast(season), mean[steps:], atol=4)


def test_a_shift_is_followed_once_a_second_value_confirms_it():
    ys = [*(100 + noise(50)), 200, 200]
    doubting, sure = taught(ys[:-1], 12), taught(ys, 12)
    assert_allclose(doubting.forecast(24), 100, atol=2)
    assert doubting.forecast_interval(1)[0][1] > 198
    assert_allclose(sure.forecast(24), 200, atol=2)


@pytest.mark.parametrize("last", range(7))
def test_a_pattern_with_gaps_is_forecast_from_any_day(last):
    week = np.array([150, 70, 120, 60, 100, np.nan, np.nan])
    ys = np.tile(week, 13) + noise(91)
    expected = np.roll(week, -last - 1)
    assert_allclose(
        np.where(np.isnan(expected), np.nan, taught(ys[: 78 + last], 7).forecast(7)), expected, atol=2
    )


@pytest.mark.parametrize(
    "ys", [100 - 4 * np.arange(24) + noise(24), [9, 7, 8, 5, 4, 4, 2, 1, 1, 0]], ids=["line", "counts"]
)
def test_a_series_that_has_never_been_negative_is_not_forecast_to_be(ys):
    model = taught(ys)
    assert np.min(model.forecast_interval(50)) >= 0
    assert (np.array(model.forecast(50)) > 0).all() or min(ys) == 0
    assert taught(ys, log=False).forecast(50)[-1] < 0


def test_growth_does_not_run_away_unless_the_log_scale_is_asked_for():
    ys = 1.2 ** np.arange(20) * (1 + 0.01 * noise(20))
    free, exponential = taught(ys).forecast(200), taught(ys, log=True).forecast(200)
    assert_allclose(free[:2], 1.2 ** np.array([20, 21]), rtol=0.03)
    assert free[-1] < 100 * ys[-1]
    assert np.log(exponential[-1]) == pytest.approx(219 * np.log(1.2), rel=0.05)


def test_explicit_options_are_obeyed():
    line = 50 + 2 * np.arange(40) + noise(40)
    assert np.ptp(taught(line, trend=False).forecast(30)[20:]) < 1e-3
    assert_allclose(np.diff(taught(line, log=False, trend=True).forecast(20)), 2, atol=0.1)
    rises = np.diff(taught(line, log=False, damping=0.8).forecast(6))
    assert_allclose(rises[1:] / rises[:-1], 0.8, atol=0.02)
    wave = taught(SERIES["seasonal"], 12, False, trend=False, harmonics=1).forecast(60)[-12:]
    assert np.abs(np.fft.rfft(wave))[2:].max() < 1e-3
    with pytest.raises(ssm.ImpossibleObservationError, match="positive on a log scale"):
        taught([1, 0], log=True)


def test_a_week_is_found_beside_a_day():
    t = np.arange(900)
    mean = 50 + 10 * np.sin(t * np.pi / 12) * np.where(t // 24 % 7 > 4, 0.3, 1)
    for season in (24, (24, 168)):
        assert np.abs(taught(mean[:732] + noise(732), season).forecast(168) - mean[732:]).mean() < 0.7


def test_a_season_need_not_be_whole():
    t = np.arange(1200)
    mean = 50 + 10 * np.sin(2 * np.pi * t / 365.25) + 3 * (t % 7 > 4)
    assert np.abs(taught(mean[:1100] + noise(1100), (365.25, 7)).forecast(100) - mean[1100:]).mean() < 1


@pytest.mark.parametrize("season", [100, 365.25, 8760])
def test_no_member_runs_wild_in_the_first_round_of_a_long_season(season):
    t = np.arange(610)
    mean = 100 + t / 20 + 9 * np.sin(2 * np.pi * t / season)
    ends = np.transpose(taught(mean[:600] + noise(600) + 500 * (t[:600] == 17), season).forecast_interval(10))
    assert_allclose(ends - mean[600:], [[-2.5] * 10, [2.5] * 10], atol=1.5)


def test_it_recovers_from_a_stuck_sensor():
    mean = 100.0 + YEAR[np.arange(600) % 12]
    ys = np.where((np.arange(600) > 200) & (np.arange(600) < 500), 97, mean + noise(600))
    assert_allclose(taught(ys[:588], 12).forecast(12), mean[588:], atol=3)


@given(
    unit=st.sampled_from([1e-90, 1e-9, 3.0, 1e90]), ys=st.lists(st.none() | st.integers(-5, 999), max_size=40)
)
def test_units_and_order_of_the_quantiles(unit, ys):
    model, scaled = taught(ys, 4), taught([y and y * unit for y in ys], 4)
    (lower, upper), medians = np.transpose(model.forecast_interval(6)), np.array(model.forecast(6))
    assert ((lower <= medians) & (medians <= upper) & np.isfinite(medians)).all()
    assert_allclose(np.divide(scaled.forecast(6), unit), medians, rtol=1e-4, atol=1e-2)


def test_a_constant_has_an_interval_only_once_it_has_lasted():
    assert taught([5] * 3).forecast_interval(1) == [(0, math.inf)]
    assert_allclose(taught([5] * 30).forecast_interval(1), [(5, 5)])


def test_the_model_is_the_leading_member():
    truth = Structural(Level(0.5) + Seasonal(4, 0.001), measurement_var=0.5)
    ys = ssm.sample(truth, 800, seed=0)[1][:, 0] + np.tile([0, 5, 1, 3], 200)
    model = taught(ys, 4).model
    assert (model.variances["level_var"], model.measurement_var) == pytest.approx((0.5, 0.5), rel=0.4)
    assert ssm.KalmanFilter(model).step_many(ys).nis[20:].mean() == pytest.approx(1, abs=0.15)
    assert isinstance(StateSpaceForecaster(24).model, Structural)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"season": 1}, "at least 2 steps"),
        ({"season": (7, 7)}, "twice"),
        ({"season": "week"}, "season must be"),
        ({"season": 1e6, "harmonics": 10**5}, "states"),
        ({"harmonics": 2}, "needs a season"),
        ({"trend": False, "damping": 0.9}, "needs a trend"),
        ({"damping": 1}, "damping must be"),
        ({"log": 1}, "log must be"),
        ({"memory": 3}, "memory must be"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        StateSpaceForecaster(**options)
