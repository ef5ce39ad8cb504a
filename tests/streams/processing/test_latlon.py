"""Tracks in degrees, against geodesics from GeographicLib."""

import numpy as np
import pandas as pd
import pytest
from geographiclib.geodesic import Geodesic
from numpy.testing import assert_allclose

import streamssm as ssm

EARTH = Geodesic.WGS84


def track(fixes, build=ssm.constant_velocity, gate=None, **options):
    f = ssm.KalmanFilter(build(dims=2, process_var=0.01, measurement_var=25), gate)
    return pd.DataFrame(ssm.Pipeline(fixes, f, latlon="lat,lon", **options))


def flight(lat, lon, course, speed, times):
    points = [EARTH.Direct(lat, lon, course, speed * t) for t in times]
    fixes = [
        {"t": t, "lat": point["lat2"], "lon": point["lon2"]} for t, point in zip(times, points, strict=True)
    ]
    return fixes, np.array([point["azi2"] for point in points])


def metres_off(results, fixes):
    pairs = zip(results.lat, results.lon, fixes, strict=True)
    return np.array([EARTH.Inverse(lat, lon, fix["lat"], fix["lon"])["s12"] for lat, lon, fix in pairs])


@pytest.mark.parametrize(
    "start", [(35, 170, 70), (80, 10, 0), (-89.5, 0, 170), (0, -179.9, 270), (51, 0, 300)], ids=str
)
@pytest.mark.parametrize("gap", [2, 20])
def test_a_long_flight_across_the_antimeridian_or_a_pole(start, gap):
    fixes, courses = flight(*start, 250, range(0, 20_000, gap))
    results = track(fixes, gate=0.99)
    assert not results.outlier.any()
    assert metres_off(results[::50], fixes[::50]).max() < 0.1
    assert_allclose(results.speed[1:], 250, rtol=1e-4)
    assert np.abs((results.course[1:] - courses[1:] + 180) % 360 - 180).max() < 0.01
    assert results.lon.abs().max() <= 180


@pytest.mark.parametrize("latitude", [0, 60, -85])
def test_noise_is_in_metres_at_any_latitude(latitude):
    away = EARTH.Direct(latitude, 20, 40, 10)
    results = track(
        [{"lat": latitude, "lon": 20}, {"lat": away["lat2"], "lon": away["lon2"]}], ssm.local_level
    )
    plane = ssm.KalmanFilter(ssm.local_level(dims=2, process_var=0.01, measurement_var=25))
    expected = plane.step_many([[0, 0], [6, 8]])
    assert_allclose(results.log_c, expected.log_c, rtol=1e-6)
    assert_allclose(results[["lat_sd", "lon_sd"]], expected.sd)


@pytest.mark.parametrize("count", [1, 3])
def test_wild_fixes_leave_no_trace(count):
    fixes, _ = flight(50, -1, 45, 10, range(0, 3000, 10))
    wild, missing = [dict(fix) for fix in fixes], [dict(fix) for fix in fixes]
    for index in range(150, 150 + count):
        wild[index]["lon"], missing[index]["lon"] = 54.83, None
    results, expected = track(wild, gate=0.999), track(missing, gate=0.999)
    assert results.outlier.sum() == count
    assert_allclose(results[["lat", "lon"]], expected[["lat", "lon"]], rtol=0, atol=1e-7)


def test_a_fix_off_the_globe_is_rejected_and_no_fix_gives_no_position():
    rejects = []
    results = track(
        [{"lat": None, "lon": 3}, {"lat": 91, "lon": 181}, {"lat": 1, "lon": 350}], rejects=rejects
    )
    assert_allclose(results[["lat", "lon"]], [[np.nan, np.nan], [1, -10]])
    assert results.speed.isna().all()
    assert rejects[0].cause == "lat is 91.0, which is not on the globe"


def test_a_key_that_has_expired_starts_on_a_new_chart():
    model = ssm.local_level(dims=2, process_var=1, measurement_var=25, initial_cov=[[100, 0], [0, 100]])
    fixes = [{"t": 0, "lat": 50, "lon": 0}, {"t": 100, "lat": 50.01, "lon": 0}]
    _, again = ssm.Pipeline(fixes, ssm.KalmanFilter(model), latlon="lat,lon", ttl=10)
    assert (again["step"], again["lat"]) == (0, pytest.approx(50.01, abs=1e-12))


@pytest.mark.parametrize("interval", [0.5, 5])
def test_a_fix_that_is_only_repeated_is_no_new_evidence(interval):
    fixes, _ = flight(50, -1, 45, 10, np.arange(40) * interval)
    fixes = [fix | {"t": 1.7e9 + fix["t"]} for fix in fixes]
    logged = [fix | {"t": fix["t"] + interval * n / 4} for fix in fixes for n in range(4)]
    # Until a slow receiver has changed its fix once, only a repeat within a second can be told.
    results = track([logged[0], logged[0] | {"t": 1.7e9 + 0.1}, *logged[4:]])
    fresh = results[results.time.isin([fix["t"] for fix in fixes])]
    names = ["lat", "lon", "lat_sd", "speed", "log_likelihood"]
    assert_allclose(fresh[names][1:], track(fixes)[names][1:], rtol=1e-7)
    assert_allclose(results.speed[8:], 10, rtol=1e-3)


@pytest.mark.parametrize("copies", [1, 4])
def test_a_fix_that_stays_is_evidence_of_standing_still(copies):
    fixes, _ = flight(50, -1, 45, 1, [*range(0, 100, 10), *[100] * 30])
    logged = [fix | {"t": 10 * (step + n / copies)} for step, fix in enumerate(fixes) for n in range(copies)]
    results = track(logged)
    assert results.speed.iloc[-1] < 0.01
    assert metres_off(results[-1:], logged[-1:]) < 0.1
    assert copies > 1 or (results.log_c[2:] != 0).all()


@pytest.mark.parametrize("speed", [0, 10])
def test_the_default_gives_a_speed_though_an_axis_never_changes(speed):
    fixes = [fix | {"lon": 0} for fix in flight(50, 0, 0, speed, range(30))[0]]
    results = pd.DataFrame(ssm.Pipeline(fixes, latlon="lat,lon"))
    assert np.isnan(results.speed[0])
    assert_allclose(results.speed[1:], speed, rtol=1e-4)
    assert np.isfinite(results.lat_sd.iloc[-1]) == (speed > 0)
