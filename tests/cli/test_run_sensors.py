"""`run` on real sensors: their own accuracies, angles, repeated fixes, fusion, late rows and ticks."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.command import LEVEL

import streamssm as ssm

MOTION = 'kind = "constant_velocity"\ndims = 2\nprocess_var = 1\n'
LIDAR = '[sensors.L]\nkind = "position"\nvar = 0.0225\n'
RADAR = '[sensors.R]\nkind = "radar"\nrange_var = 0.09\nbearing_var = 9e-4\nrate_var = 0.09\n'
MODEL_FILE = f'{MOTION}{LIDAR}columns = ["px", "py"]\n{RADAR}columns = ["range", "bearing", "rate"]\n'
STATES = ["px", "py", "px_velocity", "py_velocity"]
METRES = np.array([110_574.3, 111_319.5])  # in a degree north and east, at the equator


def results(run):
    assert run.status == 0, run.err
    return pd.read_csv(io.StringIO(run.out))


def fusion(late=0):
    sensors = {
        "L": ssm.Sensor.position(var=0.0225),
        "R": ssm.Sensor.radar(range_var=0.09, bearing_var=9e-4, rate_var=0.09),
    }
    return ssm.Fusion(ssm.constant_velocity(dims=2, process_var=1, measurement_var=1), sensors, late=late)


def readings(count=40):
    """A radar row and a lidar row by turns, as (time, sensor, values)."""
    rng = np.random.default_rng(0)
    for step in range(count):
        x, y = 10 + step / 8, 5 - step / 16
        radar = [np.hypot(x, y), np.arctan2(y, x), (2 * x - y) / np.hypot(x, y)]
        values = np.array([x, y] if step % 2 else radar)
        yield step / 16, "RL"[step % 2], (values + rng.normal(0, 0.02, len(values))).round(4).tolist()


def log(rows, names=None):
    names = names or {"L": ["px", "py"], "R": ["range", "bearing", "rate"]}
    return [{"t": t, "kind": sensor} | dict(zip(names[sensor], y, strict=False)) for t, sensor, y in rows]


@pytest.mark.parametrize(
    ("model", "names", "axes"),
    [
        (MODEL_FILE, None, ["px", "py"]),
        (MOTION + LIDAR + RADAR, None, ["x", "y"]),
        (MOTION + LIDAR + RADAR, {"L": "abc", "R": "abc"}, ["x", "y"]),
    ],
    ids=["named columns", "columns apart", "shared columns"],
)
def test_each_row_goes_to_its_sensor(command, write, model, names, axes):
    pd.DataFrame(log(readings(), names)).to_csv("log.csv", index=False)
    run = command("run", "log.csv", "--model", write(model, "model.toml"), "--sensor", "kind")
    found, f = results(run), fusion()
    expected = [f.step(y, time=t, sensor=sensor) for t, sensor, y in readings()]
    assert_array_equal(found[[*axes, *(f"{it}_velocity" for it in axes)]], [it.mean for it in expected])
    assert list(found.sensor[:2]) == ["R", "L"]
    assert "sensor L: 20 rows used, 0 outliers" in run.err


def test_a_late_row_is_applied_and_a_later_one_is_rejected(command, write):
    rows = sorted(readings(), key=lambda row: row[0] + 0.2 * (row[1] == "L"))
    pd.DataFrame(log([*rows, (0.5, "L", [0, 0])])).to_csv("log.csv", index=False)
    run = command(
        "run", "log.csv", "--model", write(MODEL_FILE, "model.toml"), "--sensor", "kind", "--late", "250ms"
    )
    f = fusion()
    *_, expected = (f.step(y, time=t, sensor=sensor) for t, sensor, y in readings())
    assert_allclose(results(run)[STATES].iloc[-1], expected.mean, rtol=1e-12)
    assert list(results(run).row_time) == [row[0] for row in rows]
    assert list(results(run).time) == list(results(run).row_time.cummax())
    assert "line 42 rejected: its time, 0.5, is more than 0.25 before" in run.err


def test_late_needs_no_sensors(command, write):
    run = command("run", write("t,x\n0,1\n2,5\n1,2\n3,4\n"), *LEVEL, "--late", 1)
    expected = ssm.KalmanFilter(ssm.local_level(process_var=0.5, measurement_var=2)).step_many([1, 2, 5, 4])
    assert_allclose(run.column("x")[2:], expected.mean[2:, 0], rtol=1e-12)


@pytest.mark.parametrize("options", [[], ["--model", "local_level"], [*LEVEL, "--learn"]], ids=str)
def test_a_filter_that_learns_takes_late_rows_exactly(command, options):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": np.arange(200), "x": rng.normal(size=200).cumsum().round(3)})
    rows.to_csv("sorted.csv", index=False)
    arrivals = rows.iloc[np.argsort(rows.t + rng.uniform(0, 4, 200))]
    pd.concat([arrivals, rows[190:191]]).to_csv("late.csv", index=False)
    for limit in (["--limit", 77], []):
        run = command(
            "run", "late.csv", *options, "--late", 4, *limit, "--checkpoint", "state", "--to", "out.csv"
        )
    found, expected = pd.read_csv("out.csv"), results(command("run", "sorted.csv", *options))
    complete = found.time == found.index  # every row up to the latest time has come
    assert (complete.sum() > 50, (found.time != found.row_time).sum() > 30) == (True, True)
    names = ["step", "x", "x_sd", "log_likelihood"]
    assert_array_equal(found[names][complete], expected[names][complete])
    assert_allclose(found.log_c.cumsum(), found.log_likelihood)
    assert "200 results, 1 rejected" in run.err
    ticks = results(command("run", "late.csv", *options, "--late", 4, "--every", 0.5))
    assert (len(ticks), ticks.x.iloc[-1]) == (
        399 - 2 * arrivals.t.iloc[0],
        pytest.approx(expected.x.iloc[-1]),
    )


def test_ticks_take_no_observation_and_block_no_late_row(command, write):
    rows = sorted(readings(), key=lambda row: row[0] + 0.2 * (row[1] == "L"))
    pd.DataFrame(log(rows)).to_csv("log.csv", index=False)
    run = command(
        *("run", "log.csv", "--model", write(MODEL_FILE, "model.toml")),
        *("--sensor", "kind", "--late", "250ms", "--every", "100ms"),
    )
    found, f, expected = results(run), fusion(late=0.25), []
    for t, sensor, y in rows:
        while len(expected) / 10 < t:
            expected.append(f.at(len(expected) / 10).mean)
        f.step(y, time=t, sensor=sensor)
    assert list(found.time) == [tick / 10 for tick in range(25)]
    assert_array_equal(found[STATES], expected)
    assert found.px_observed.isna().all()
    assert "25 results, 0 rejected, 0 outliers" in run.err


def test_ticks_of_any_filter_follow_the_clock_for_each_key(command, write):
    times = ["10:00:00", "10:00:20", "10:00:30", "10:03:00"]
    path = write(
        "key,time,x\n"
        + "".join(f"{k},2024-05-01 {t},{x}\n" for k, t, x in zip("abaa", times, [1, 7, 3, 4], strict=True))
    )
    found = results(command("run", path, *LEVEL, "--every", "1m", "--ttl", 95))
    assert [(it.key, it.time[11:]) for it in found.itertuples()] == [
        *(("a", "10:00:00"), ("a", "10:01:00"), ("b", "10:01:00"), ("a", "10:02:00"), ("a", "10:03:00"))
    ]
    settled = 1 / (1 / (2 + 15) + 1 / 2)
    assert_allclose(found.x_sd**2, [2, settled + 15, 2 + 20, settled + 45, 2])


@pytest.mark.parametrize(
    ("times", "every", "ticks"),
    [
        (
            ["2024-05-01", "2024-05-02"],
            "12h",
            ["2024-05-01 00:00:00", "2024-05-01 12:00:00", "2024-05-02 00:00:00"],
        ),
        (["10:00:00", "10:00:01"], "500ms", ["10:00:00.000000", "10:00:00.500000", "10:00:01.000000"]),
        (
            ["1700000000000000300", "1700000000000002000"],
            "1e-6",
            ["1700000000000001000", "1700000000000002000"],
        ),
    ],
)
def test_ticks_are_spelled_alike(command, write, times, every, ticks):
    run = command("run", write("time,x\n" + "".join(f"{it},1\n" for it in times)), "--every", every)
    assert [row["time"] for row in run.rows] == ticks
    assert run.column("step") == [0] * (len(ticks) - 1) + [1]


def test_records_that_share_a_line_keep_their_sensors(command, write):
    records = log(readings())
    pd.DataFrame(records).to_csv("log.csv", index=False)
    pd.DataFrame([*records[:5], records[5] | {"t": None}, *records[5:]]).to_json("log.json", orient="records")
    options = ["--model", write(MODEL_FILE, "model.toml"), "--sensor", "kind"]
    assert command("run", "log.json", *options).column("px") == command("run", "log.csv", *options).column(
        "px"
    )


def test_an_endless_gap_gets_no_ticks(command, write):
    run = command(
        "run", write("t,x\n0,1\n1,2\n1e12,3\n1000000000001,4\n"), "--every", 1, "--time-format", "number"
    )
    assert (run.column("time"), "gets none" in run.err) == ([0, 1, 1e12, 1e12 + 1], True)


@settings(max_examples=settings.default.max_examples // 4)
@given(
    st.lists(st.floats(0, 0.3), min_size=40, max_size=40), st.integers(1, 79), st.sampled_from([None, 0.1])
)
def test_nothing_depends_on_batches_or_on_a_checkpoint(tmp_path, delays, stop, every):
    rows = [row for _, row in sorted(zip(delays, readings(), strict=True), key=lambda it: it[0] + it[1][0])]
    records = [record | {"key": key} for record in log(rows) for key in "ab"]
    options = {"sensor": "kind", "columns": "px,py,range,bearing,rate", "every": every}
    blank = dict.fromkeys(options["columns"].split(","))
    records = [blank | record for record in records]

    def run(source, **more):
        return repr(list(ssm.Pipeline(source, fusion(late=0.25), **options, **more)))[1:-1]

    (state := tmp_path / "state").unlink(missing_ok=True)
    parts = [run(records, checkpoint=state, limit=stop), run(records, checkpoint=state)]
    assert run(records) == run(iter(records)) == ", ".join(filter(None, parts))


def test_a_sensor_that_disagrees_is_reported_even_when_quiet(command, write):
    tables = "".join(f'[sensors.{it}]\nkind = "position"\nvar = 1\n' for it in "abc")
    rows = "".join(f"{t},{it},{20 + 50 * (it == 'c' and t > 20)}\n" for t in range(60) for it in "abc")
    model = write('kind = "local_level"\nprocess_var = 0.01\n' + tables, "model.toml")
    run = command("run", write("t,sensor,heat\n" + rows), "--model", model, "--gate", 0.999, "--quiet")
    assert_allclose(run.column("heat"), 20)
    assert run.err.startswith("streamssm: sensor c: 21 rows used, 39 outliers, set aside 1 time")


def test_a_velocity_sensor_beside_fixes_in_degrees_gives_north_and_east():
    sensors = {"gps": ssm.Sensor.position(var=25, columns=("lat", "lon"))}
    sensors["log"] = ssm.Sensor.velocity(var=1e-4, columns=("vn", "ve"))
    f = ssm.Fusion(ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=1), sensors)
    fixes = [{"sensor": "gps", "t": t, "lat": 60, "lon": 100 * t / 55_800} for t in range(0, 5000, 5)]
    records = [it for fix in fixes for it in (fix, {"sensor": "log", "t": fix["t"], "vn": 0, "ve": 100})]
    *_, last = ssm.Pipeline(records, f, latlon="lat,lon")
    assert (last["course"], last["lat"]) == (pytest.approx(90, abs=0.01), pytest.approx(60, abs=1e-4))


def test_only_its_own_sensor_makes_a_fix_a_repeat():
    sensors = {name: ssm.Sensor.position(var=25, columns=("lat", "lon")) for name in "ab"}
    sensors["log"] = ssm.Sensor.velocity(var=1, columns=("vn", "ve"))
    f = ssm.Fusion(ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=1), sensors)
    row = {"t": 0, "lat": 60, "lon": 5, "vn": 0, "ve": 0}
    found = ssm.Pipeline([row | {"sensor": it} for it in ("log", "a", "b", "a", "b")], f, latlon="lat,lon")
    assert_allclose([it["lat_sd"] ** 2 for it in found], [np.inf, 25, 12.5, 12.5, 12.5])


@pytest.mark.parametrize("options", [[], ["--lag", 2]], ids=str)
def test_each_row_has_its_own_accuracy(command, write, options):
    path = write("x,err\n1,2\n3,0.5\n9,0\n2,\n,\n4,3\n")
    run = command("run", path, *LEVEL, "--measurement-sd", "err", *options)
    model, Y, R = ssm.local_level(process_var=0.5, measurement_var=2), [1, 3, 2, None, 4], [4, 0.25, 2, 2, 9]
    f = ssm.FixedLagSmoother(ssm.KalmanFilter(model), 2 * bool(options))
    expected = [*(f.step(y, emission_cov=r) for y, r in zip(Y, R, strict=True)), *f.flush()]
    assert_allclose(run.column("x"), [it.mean.item() for it in expected if it is not None], rtol=1e-12)
    assert "line 4 rejected: err is 0" in run.err
    assert (
        "line 5 rejected: err is missing"
        in command("run", path, "--process-var", 1, "--measurement-sd", "err").err
    )


def test_altitude_is_a_third_axis_with_its_own_accuracy(command):
    rng = np.random.default_rng(0)
    Y = np.arange(30)[:, None] * [3.0, 4.0, -1.0] + rng.normal(size=(30, 3))
    Y, sds = Y - [*Y[0, :2], 0], rng.uniform(1, 3, (30, 2))
    columns = [np.arange(30), *(Y[:, :2] / METRES).T, Y[:, 2], *sds.T]
    pd.DataFrame(dict(zip(["t", "lat", "lon", "alt", "h", "v"], columns, strict=True))).to_csv(
        "gps.csv", index=False
    )
    options = ["--latlon", "lat,lon", "--altitude", "alt", "--measurement-sd", "h,v", "--process-var", 0.1]
    found = results(command("run", "gps.csv", *options))[1:]
    f = ssm.KalmanFilter(ssm.constant_velocity(dims=3, process_var=0.1, measurement_var=1))
    expected = f.step_many(Y, emission_cov=sds[:, [0, 0, 1]] ** 2)[1:]
    states = [axis + it for it in ("", "_velocity") for axis in ("lat", "lon", "alt")]
    assert_allclose(found[states] * [*METRES, 1, 1, 1, 1], expected.mean, atol=1e-3)
    assert_allclose(found[[f"{it}_sd" for it in states]], expected.sd, rtol=1e-9)
    assert_allclose(found.speed, np.hypot(*expected.mean[:, 3:5].T), rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [[], LEVEL, ["--model", "constant_velocity"], [*LEVEL, "--lag", 3]],
    ids=lambda it: " ".join(map(str, it)),
)
@pytest.mark.parametrize("lowest", [0, -180])
def test_a_compass_gives_what_the_unwrapped_angle_would(command, options, lowest):
    angle = (300 + 4 * np.arange(300) + np.random.default_rng(0).normal(0, 2, 300)).round(2)
    angle[[100, 101]] = np.nan
    pd.DataFrame({"t": range(300), "heading": angle}).to_csv("plain.csv", index=False)
    pd.DataFrame({"t": range(300), "heading": (angle - lowest) % 360 + lowest}).to_csv(
        "wrapped.csv", index=False
    )
    found = results(command("run", "wrapped.csv", "--angles", "heading", *options))
    expected = results(command("run", "plain.csv", *options))
    assert_allclose((found.heading - expected.heading + 180) % 360, 180, atol=1e-3)
    assert found.heading.between(0, 360, inclusive="left").all()


def test_a_half_turn_is_followed_and_an_opposite_spike_leaves_no_trace(command):
    angle = np.random.default_rng(0).normal(0, 2, 400) + 180 * (np.arange(400) >= 200)
    angle[100] += 179
    pd.DataFrame({"heading": angle % 360}).to_csv("compass.csv", index=False)
    found = results(command("run", "compass.csv", "--angles", "heading")).heading
    assert (abs((found[101:200] + 180) % 360 - 180).max() < 4, abs(found[210:] - 180).max() < 5) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--model", "model.toml"], "give --sensor, the column that names"),
        (
            ["--model", "model.toml", "--sensor", "kind", "--lag", 2],
            "--lag does not work with a model that has",
        ),
        (
            ["--model", "model.toml", "--sensor", "kind", "--columns", "px,py"],
            "reads 'range', which is not among",
        ),
        (["--model", "model.toml", "--sensor", "kind", "--alarms"], "alarms need one sensor"),
        (["--sensor", "kind"], "needs a model with named sensors"),
        (["--late", 1, "--lag", 1], "--late cannot go with --lag"),
        (
            ["--late", 1, "--season", 4, "--columns", "px", "--time-format", "epoch"],
            "the model's step as --period",
        ),
        (["--altitude", "px"], "altitude goes with latlon"),
        (["--angles", "kind"], "not among the observed columns"),
        (["--measurement-sd", 3], "give --measurement-var"),
        (["--every", 1, "--lag", 2], "cannot go with a lag"),
        (["--every", 1, "--no-time"], "every needs a time column"),
    ],
)
def test_a_mistake_is_named(command, write, options, cause):
    write(MODEL_FILE, "model.toml")
    pd.DataFrame(log(readings())).to_csv("log.csv", index=False)
    run = command("run", "log.csv", *options)
    assert (run.status, cause in run.err) == (2, True), run.err


def test_the_lidar_and_radar_log(recordings, command, write):
    lines = [line.split() for line in (recordings / "fusion" / "lidar_radar.txt").read_text().splitlines()]
    rows = [(int(it[-7]), it[0], it[1:-7], list(map(float, it[-6:-2]))) for it in lines]
    turning = 'kind = "coordinated_turn"\nprocess_var = 0.1\nturn_var = 0.02\n'
    model = write(MODEL_FILE.replace(MOTION, turning), "model.toml")
    truth = {time: state for time, _, _, state in rows}

    def errors(rows, *options):
        pd.DataFrame(log(row[:3] for row in rows)).to_csv("log.csv", index=False)
        found = results(command("run", "log.csv", "--model", model, "--sensor", "kind", *options))
        return found[STATES].to_numpy() - [truth[it] for it in found.time]

    assert (np.sqrt(np.mean(errors(rows) ** 2, axis=0)) <= [0.095, 0.09, 0.45, 0.40]).all()
    late = sorted(rows, key=lambda row: row[0] + 210_000 * (row[1] == "L"))
    assert np.sqrt(np.mean(np.sum(errors(late, "--late", "500ms")[:, :2] ** 2, axis=1))) <= 0.19


def test_the_car_in_three_dimensions(recordings, command):
    path = recordings / "fusion" / "car_gps_imu.csv"
    options = ["--latlon", "latitude,longitude", "--altitude", "altitude", "--measurement-sd", "epe"]
    run, logged = command("run", path, *options), pd.read_csv(path)
    found, fresh = results(run), logged[["latitude", "longitude"]].diff().ne(0).any(axis=1)
    assert f"{(~fresh).sum():,} repeated fixes passed over" in run.err
    errors = (found - logged[["latitude", "longitude", "altitude"]])[["latitude", "longitude", "altitude"]]
    assert ((errors * [111_250, 70_130, 1]).abs().max(axis=1) < 3 * logged.epe)[fresh][5:].all()
    assert found.speed.median() == pytest.approx(logged.speed.median() / 3.6, rel=0.25)
