"""Several sensors, and readings that come late."""

import contextlib
import copy
import datetime
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from time import sleep

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from support import generate
from support.filters import assert_same, saved_and_loaded
from support.nonlinear import as_functions

import streamssm as ssm
from streamssm import Sensor

STRAIGHT = ssm.constant_velocity(dims=2, process_var=1, measurement_var=1)
TURNING = ssm.coordinated_turn(process_var=0.1, turn_var=0.02, measurement_var=1)
BOTH = ssm.Switching(transition=[[0.9, 0.1], [0.1, 0.9]], regimes=[STRAIGHT, TURNING], shared_state=True)
SENSORS = {
    "lidar": Sensor.position(var=0.0225),
    "radar": Sensor.radar(range_var=0.09, bearing_var=9e-4, rate_var=0.09),
    "wheel": Sensor.velocity(var=[0.04, 0.09]),
}


def polar(z):
    distance = np.hypot(z[0], z[1])
    return np.array([distance, np.arctan2(z[1], z[0]), (z[0] * z[2] + z[1] * z[3]) / distance])


def log(rng, count=40, names=tuple(SENSORS)):
    """Readings of a target that passes behind the radar. Some share their time."""
    times = np.round(np.sort(rng.uniform(0, count / 10, count)), 1)
    rows = {}
    for time in times.tolist():
        z, name = np.array([-20 + time, 3 - 2 * time, 1, -2]), str(rng.choice(names))
        exact, sd = {"lidar": (z[:2], 0.15), "radar": (polar(z), [0.3, 0.03, 0.3]), "wheel": (z[2:], 0.2)}[
            name
        ]
        rows[time, name] = (exact + rng.normal(0, sd, len(exact))).tolist()
    return [(y, time, name) for (time, name), y in rows.items()]


def feed(f, rows):
    return [f.step(y, time=time, sensor=name) for y, time, name in rows]


def feed_many(f, rows, **options):
    Y, times, names = zip(*rows, strict=True)
    return f.step_many(Y, time=times, sensor=names, **options)


@pytest.mark.parametrize(
    "f", [STRAIGHT, ssm.UnscentedKalmanFilter(TURNING), BOTH, ssm.SwitchingFilter(BOTH, order=2)]
)
@settings(max_examples=25)
@given(seed=generate.seeds)
def test_any_order_of_arrival_within_late_ends_in_the_belief_of_the_sorted_stream(f, seed):
    rng = np.random.default_rng(seed)
    rows = [(np.add(y, 9 * (rng.random() < 0.3)), time, name) for y, time, name in log(rng)]
    arrived = [rows[it] for it in np.argsort([time + rng.uniform(0, 0.8) for _, time, _ in rows])]
    ours, ordered = (ssm.Fusion(f, SENSORS, late=0.8, gate=0.99, patience=2) for _ in range(2))
    results = feed(ours, arrived)
    feed(ordered, rows)
    for name in ("step", "mean", "cov", "log_likelihood"):
        assert_array_equal(getattr(ours.estimate, name), getattr(ordered.estimate, name))
    assert (ours.health, ours.time, ours.too_late) == (ordered.health, ordered.time, 0)
    assert_allclose(sum(e.log_c for e in results), ours.log_likelihood, atol=1e-6)
    assert_same(feed_many(ssm.Fusion(f, SENSORS, late=0.8, gate=0.99, patience=2), arrived), results)


def test_each_result_is_the_kalman_filters_on_the_readings_so_far():
    rng = np.random.default_rng(0)
    rows = log(rng, 25, ("lidar", "wheel"))
    arrived = [rows[it] for it in np.argsort([time + rng.uniform(0, 1) for _, time, _ in rows])]
    for count, e in enumerate(feed(ssm.Fusion(STRAIGHT, SENSORS, late=1), arrived), 1):
        Y, times, names = zip(*sorted(arrived[:count], key=lambda row: row[1]), strict=True)
        expected = ssm.KalmanFilter(STRAIGHT).step_many(
            Y,
            np.diff(times, prepend=times[0]),
            emission=[np.eye(2, 4, 2 * (name == "wheel")) for name in names],
            emission_cov=[[0.04, 0.09] if name == "wheel" else [0.0225] * 2 for name in names],
        )[-1]
        assert_allclose([*e.sd, e.log_likelihood], [*expected.sd, expected.log_likelihood], atol=1e-9)
        assert_allclose(e.mean, expected.mean, atol=1e-9)


def test_a_radar_equals_filterpy_and_a_function():
    from filterpy.kalman import ExtendedKalmanFilter
    from scipy.optimize import approx_fprime

    model = STRAIGHT.replace(initial_mean=[-20, 3, 0, 0], initial_cov=np.eye(4))
    written = Sensor(emission=polar, emission_cov=[0.09, 9e-4, 0.09], emission_angles=1)
    rows, peer = log(np.random.default_rng(1), names=["radar"]), ExtendedKalmanFilter(4, 3)
    peer.x, peer.R, before = np.array(model.initial_mean), np.diag([0.09, 9e-4, 0.09]), rows[0][1]
    for y, time, _ in rows:
        (peer.F, peer.Q), before = model.discretize(time - before), time
        peer.predict()
        peer.update(
            y, lambda z: approx_fprime(z, polar), polar, residual=lambda a, b: np.angle(np.exp(1j * (a - b)))
        )
    for sensor in (SENSORS["radar"], written):
        e = feed(ssm.Fusion(model, {"radar": sensor}), rows)[-1]
        assert_allclose([*e.mean, *e.cov.flat], [*peer.x, *peer.P.flat], atol=1e-5)
    f = ssm.UnscentedKalmanFilter(model)
    ours, theirs = (feed(ssm.Fusion(f, {"radar": it}), rows)[-1] for it in (SENSORS["radar"], written))
    assert_allclose(ours.mean, theirs.mean)


@pytest.mark.parametrize("model", [STRAIGHT, TURNING, BOTH, STRAIGHT.replace(initial_cov=1e6 * np.eye(4))])
@pytest.mark.parametrize("first", [*SENSORS, "written"])
def test_any_sensor_starts_the_track(model, first):
    if first == "written" and model.n_states == 4 and np.isfinite(model.initial_cov).all():
        model = model.replace(initial_cov="diffuse")
    sensors = SENSORS | {
        "written": Sensor(emission=polar, emission_cov=[0.09, 9e-4, 0.09], emission_angles=1)
    }
    f, z = ssm.Fusion(model, sensors), np.array([-20, 3, 1, -2])
    e = f.step({"lidar": z[:2], "wheel": z[2:]}.get(first, polar(z)), time=-0.001, sensor=first)
    known = slice(2, 4) if first == "wheel" else slice(2)
    assert_allclose(e.mean[known], z[known], atol=1e-3)
    rows = log(np.random.default_rng(2))
    e = feed(f, rows)[-1]
    assert (np.abs(e.mean[:4] - (z + rows[-1][1] * np.array([1, -2, 0, 0]))) < 3 * e.sd[:4]).all()


@pytest.mark.parametrize("seed", range(6))
def test_ranges_to_three_beacons_start_a_track_together(seed):
    rng, beacons = np.random.default_rng(seed), np.array([[0, 0], [100, 0], [0, 100]])
    place, velocity = rng.uniform(-50, 150, 2), rng.normal(size=2)
    ranges = [Sensor(emission=lambda z, at=at: np.hypot(*z[:2] - at), emission_cov=0.01) for at in beacons]
    f = ssm.Fusion(STRAIGHT.replace(process_var=0.01), dict(zip("abc", ranges, strict=True)), gate=0.9999)
    for row in range(60):
        truth = place + velocity * row / 10
        e = f.step(
            np.hypot(*truth - beacons[row % 3]) + rng.normal(0, 0.1), time=row / 10, sensor="abc"[row % 3]
        )
    assert_allclose(e.mean, [*truth, *velocity], atol=0.5)


def test_a_model_in_whole_steps_takes_times_that_are_whole_steps_apart():
    model, times = generate.linear(np.random.default_rng(0)), np.array([0.1, 1.1, 2.1, 4.1])
    Y, f = ssm.sample(model, 4, seed=0)[1], ssm.Fusion(model, late=5)
    assert_array_equal(
        f.step_many(Y, times=times).mean, ssm.KalmanFilter(model).step_many(Y, [1, 1, 1, 2]).mean
    )
    with pytest.raises(ssm.InvalidValueError, match="whole number"):
        f.step(Y[0], time=3)


def test_a_radar_in_three_dimensions_stands_anywhere():
    model = ssm.constant_velocity(dims=3, process_var=1e-6, measurement_var=1)
    radar = Sensor.radar(range_var=1e-4, bearing_var=1e-8, at=(10, 20, 5))
    f = ssm.Fusion(model, {"radar": radar, "height": Sensor(emission=np.eye(6)[2], emission_cov=1e-4)})
    f.step(17, time=0, sensor="height")
    assert_allclose(f.step([13, np.arctan2(4, 3)], time=0, sensor="radar").mean[:3], [13, 24, 17])


def test_a_later_reading_is_refused_and_counted():
    f = ssm.Fusion(STRAIGHT, SENSORS, late=datetime.timedelta(milliseconds=210))
    f.step([0, 0], time=1.7e9 + 0.5, sensor="lidar")
    before = f.step([0, 0], time=1.7e9 + 0.29, sensor="wheel")
    with pytest.raises(ssm.OutOfOrderError, match=r"0\.22 before the latest.* late = 0\.21"):
        f.step([9, 9], time=1.7e9 + 0.28, sensor="lidar")
    assert (f.estimate, f.too_late) == (before, 1)
    refused, rows = {}, [([1, 1], 1.7e9 + 1, "lidar"), ([1, 1], 0, "lidar"), ([1], 1.7e9 + 1, "wheel")]
    with pytest.raises(ssm.OutOfOrderError, match="row 1"):
        feed_many(f, rows[:2])
    assert (f.estimate, f.time) == (before, 1.7e9 + 0.5)
    assert len(feed_many(f, rows, on_error=refused.__setitem__)) == 1
    assert list(map(type, refused.values())) == [ssm.OutOfOrderError, ssm.InvalidValueError]


def test_at_neither_moves_the_filter_nor_shuts_a_reading_out():
    rows = log(np.random.default_rng(3))
    f, g = (ssm.Fusion(BOTH, SENSORS, late=1) for _ in range(2))
    assert f.at(5).step == 0
    for row in rows:
        feed(f, [row])
        f.at(row[1] + 100)
    feed(g, rows)
    assert_same([f.estimate], [g.estimate])
    assert_array_equal(f.at(f.time).mean, f.estimate.mean)
    assert_same([f.at(f.time + 0.25)], [g.predict(time=f.time + 0.25)])
    earlier = ssm.Fusion(BOTH, SENSORS, late=1)
    feed(earlier, [row for row in rows if row[1] <= f.time - 0.55])
    assert_same([f.at(f.time - 0.55)], [earlier.at(f.time - 0.55)])
    with pytest.raises(ssm.OutOfOrderError):
        f.at(f.time - 1.5)
    assert f.too_late == 0


def test_an_input_holds_until_the_next_even_when_it_comes_late():
    model = ssm.continuous(
        drift=[[0, 1], [0, 0]],
        diffusion=0,
        control=[0, 1],
        emission=[1, 0],
        emission_cov=1,
        initial_cov=np.zeros((2, 2)),
    )
    f = ssm.Fusion(model, {"gps": Sensor.position(var=1)}, late=5)
    f.step(None, time=0)
    f.step(0, time=3)
    assert_allclose(f.step(None, time=1, u=2).mean, [9, 6])
    assert_allclose(
        [f.at(4).mean, f.at(4, u=0).mean, f.forecast(1).state_mean[0]], [[16, 8], [15, 6], [16, 8]]
    )
    assert_allclose(f.step_many([None, None], time=[4, 5], u=[-2, None]).mean[-1], [17, 2])


def test_a_readings_own_covariance():
    rows = log(np.random.default_rng(4))
    wide = {
        name: it.replace(**{key: 2.0 for key in it.keywords() if "var" in key})
        for name, it in SENSORS.items()
    }
    expected = feed(ssm.Fusion(STRAIGHT, wide), rows)
    for spell in (lambda m: 2, lambda m: np.full(m, 2.0), lambda m: 2 * np.eye(m), lambda m: np.full(m, 2)):
        f, covs = ssm.Fusion(STRAIGHT, SENSORS), [spell(len(y)) for y, _, _ in rows]
        ours = [
            f.step(y, time=t, sensor=name, emission_cov=cov)
            for (y, t, name), cov in zip(rows, covs, strict=True)
        ]
        assert_same(ours, expected)
        assert_same(feed_many(ssm.Fusion(STRAIGHT, SENSORS), rows, emission_cov=covs), expected)


def test_a_table_is_padded_to_the_widest_sensor_and_may_have_clock_times():
    rows = log(np.random.default_rng(5))
    table = pd.DataFrame(
        [[*y, np.nan][:3] for y, _, _ in rows], index=pd.to_datetime([time for _, time, _ in rows], unit="s")
    )
    es = ssm.Fusion(STRAIGHT, SENSORS).step_many(
        table, time=table.index, sensor=pd.Series([it[2] for it in rows])
    )
    assert_allclose(es.mean, feed_many(ssm.Fusion(STRAIGHT, SENSORS), rows).mean, atol=1e-6)
    assert es.to_pandas().index.equals(table.index)
    assert_array_equal(np.isnan(es.innovation), table.isna())


def test_a_compass_crosses_north():
    model = ssm.local_level(process_var=0.01, measurement_var=1)
    f = ssm.Fusion(model, {"compass": Sensor.position(var=0.01, emission_angles=0)})
    assert_allclose(f.step_many([6.2, 0.1, 6.2, 0.1]).mean, 0, atol=0.1)


@pytest.mark.parametrize("clone", [copy.copy, lambda f: pickle.loads(pickle.dumps(f)), saved_and_loaded])
def test_a_copy_keeps_the_history_and_the_health(clone):
    rng = np.random.default_rng(6)
    rows = [(np.add(y, 5 * (name == "radar" and time > 1)), time, name) for y, time, name in log(rng)]
    rows = [rows[it] for it in np.argsort([time + rng.uniform(0, 1) for _, time, _ in rows])]
    whole = feed(ssm.Fusion(BOTH, SENSORS, late=1, gate=0.999, patience=2), rows)
    f = ssm.Fusion(BOTH, SENSORS, late=1, gate=0.999, patience=2)
    for index, row in enumerate(rows):
        g = clone(f) if index % 5 == 0 else copy.copy(f)
        feed(f, [([0, 0], row[1] + 0.1, "lidar")])
        assert_same(feed(f := g, [row]), whole[index : index + 1])


def test_a_checkpoint_takes_its_sensors_functions_from_a_new_filter(tmp_path):
    def make():
        radar = Sensor(emission=polar, emission_cov=[0.09, 9e-4, 0.09], emission_angles=1)
        wheel, lidar = (
            Sensor(emission=it, emission_cov=[0.04] * 2) for it in (lambda z: z[2:], lambda z: z[:2])
        )
        return ssm.Fusion(STRAIGHT, {"radar": radar, "wheel": wheel, "lidar": lidar}, late=1)

    f, rows = make(), log(np.random.default_rng(6))
    feed(f, rows[:20])
    ssm.save(f, tmp_path / "f.ssm")
    with pytest.raises(ssm.InvalidValueError, match="give it again"):
        ssm.load(tmp_path / "f.ssm")
    assert_same(feed(ssm.load(tmp_path / "f.ssm", model=make()), rows[20:]), feed(f, rows[20:]))


@pytest.mark.parametrize(
    "f",
    [
        ssm.KalmanFilter(STRAIGHT),
        ssm.SwitchingFilter(BOTH),
        ssm.ExtendedKalmanFilter(as_functions(STRAIGHT, emission=lambda z: (sleep(0), z[:2])[1])),
        ssm.Fusion(STRAIGHT, {"it": Sensor(emission=lambda z: (sleep(0), z[:2])[1], emission_cov=[1, 1])}),
    ],
)
def test_copies_that_share_an_engine_may_step_in_different_threads(f):
    def work(f, offset):
        Y, means = np.arange(40).reshape(20, 2) + offset, []
        for row in range(30):
            f = copy.copy(f)
            means += [f.step(Y[row % 20]).mean, f.forecast(1).state_mean[0], f.step([offset, None]).mean]
            if row % 10 == 0:
                means.append(copy.copy(f).step_many(Y, emission_cov=[[[2, 1], [1 + 1e-9, 2]]] * 20).mean[-1])
                means.append(copy.copy(f).step_many(Y).mean[-1])
        return means

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(work, [f] * 4, range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert_array_equal(together, [work(f, offset) for offset in range(4)])


def test_a_bank_hands_late_readings_to_each_key():
    rows = log(np.random.default_rng(7))
    rows = [rows[it] for it in np.argsort([time + 0.5 * (name == "lidar") for _, time, name in rows])]
    expected = feed(ssm.Fusion(STRAIGHT, SENSORS, late=1), rows)
    bank = ssm.FilterBank(ssm.Fusion(STRAIGHT, SENSORS, late=1))
    assert_same([bank.step("a", y, time=time, sensor=name) for y, time, name in rows], expected)
    Y, times, names = zip(*rows, strict=True)
    assert_same(saved_and_loaded(bank).step_many(["b"] * len(Y), Y, times, sensor=names), expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ({"y": [1, 2], "sensor": "sonar"}, "sensor must be one of 'lidar', 'radar', 'wheel', got 'sonar'"),
        ({"y": [1, 2]}, "sensor must be one of"),
        ({"y": [1, 2], "sensor": ["lidar"]}, "sensor must be one of"),
        ({"y": [1, 2], "sensor": "radar"}, r"y must have shape \(3,\)"),
        ({"y": [1, 2, 3], "sensor": "lidar"}, r"y must have shape \(2,\)"),
        ({"y": [1, np.inf], "sensor": "lidar"}, "it is infinite"),
        ({"y": [1, 2], "sensor": "lidar", "time": np.nan}, "time must be finite"),
        ({"y": [1, 2], "sensor": "lidar", "time": 1e300}, "overflows"),
        ({"y": [1, 2], "sensor": "lidar", "time": 9, "dt": 1}, "not both"),
        ({"y": [1, 2], "sensor": "lidar", "emission_cov": -1}, "variances in emission_cov"),
        ({"y": [1, 2], "sensor": "lidar", "emission_cov": np.eye(4)}, "emission_cov must have shape"),
    ],
)
def test_a_bad_reading_is_named_and_changes_nothing(call, cause):
    f, rows = ssm.Fusion(STRAIGHT, SENSORS, late=1), log(np.random.default_rng(8))
    feed(f, rows[:20])
    g = copy.copy(f)
    with pytest.raises(ssm.StreamSSMError, match=cause):
        f.step(**call)
    assert_same(feed(f, rows[20:]), feed(g, rows[20:]))


@pytest.mark.parametrize(
    ("model", "sensor", "cause"),
    [
        (STRAIGHT, Sensor.position(var=[1, 2, 3]), r"sensor 's': var must have shape \(2, 2\)"),
        (STRAIGHT, Sensor(emission=[1, 0], emission_cov=1), r"emission must have shape \(1, 4\)"),
        (STRAIGHT, "lidar", "a Sensor for each name"),
        (ssm.local_level(process_var=1, measurement_var=1), SENSORS["radar"], "a radar needs"),
        (
            ssm.local_level(process_var=1, measurement_var=1),
            Sensor.velocity(var=1),
            "which states are the velocity",
        ),
        (generate.hmm(np.random.default_rng(0)), SENSORS["lidar"], "model must be a Gaussian"),
    ],
)
def test_a_sensor_that_does_not_fit_is_named(model, sensor, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.Fusion(model, {"s": sensor})


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_sensors_in_a_model_file(tmp_path, suffix):
    path = tmp_path / "typed.toml"
    path.write_text(
        'kind = "constant_velocity"\ndims = 2\nprocess_var = 1\n'
        '[sensors.lidar]\nkind = "position"\nvar = 0.0225\ncolumns = ["x", "y"]\n'
        '[sensors.radar]\nkind = "radar"\nrange_var = 0.09\nbearing_var = 9e-4\nrate_var = 0.09\n'
        "[sensors.wheel]\nemission = [[0, 0, 1, 0], [0, 0, 0, 1]]\nemission_cov = [0.04, 0.09]\n"
        '[sensors."rear \\"2\\".ü"]\nkind = "velocity"\nvar = 1\ngate = 0.99\n',
        encoding="utf-8",
    )
    model, rows = ssm.load(path), log(np.random.default_rng(9))
    assert_same(feed(ssm.filter_for(model, late=1), rows), feed(ssm.Fusion(STRAIGHT, SENSORS, late=1), rows))
    ssm.save(model, path.with_suffix(suffix))
    assert ssm.load(path.with_suffix(suffix)) == model
    path.write_text('kind = "local_level"\nprocess_var = 1\n[sensors.a]\nkind = "position"\nvars = 1\n')
    with pytest.raises(
        ssm.InvalidValueError, match="sensor 'a': position has no keyword 'vars'; did you mean var"
    ):
        ssm.load(path)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (TURNING, [0.068, 0.083, 0.314, 0.253, 0.121, 0.258]),
        (STRAIGHT, [0.088, 0.084, 0.394, 0.401, 0.163, 0.333]),
    ],
)
def test_the_manuals_errors_on_the_lidar_and_radar_log(model, expected, recordings):
    rows, truth = [], {}
    for line in (recordings / "fusion" / "lidar_radar.txt").read_text().splitlines():
        name, size = ("lidar", 2) if line[0] == "L" else ("radar", 3)
        numbers = list(map(float, line.split()[1:]))
        rows.append((numbers[:size], numbers[size] / 1e6, name))
        truth[rows[-1][1]] = numbers[size + 1 : size + 5]
    errors = feed_many(ssm.Fusion(model, SENSORS), rows).mean[:, :4] - list(truth.values())
    found = np.sqrt(np.mean(errors**2, axis=0)).tolist()
    for late in (0.21, 0):
        f, errors = ssm.Fusion(model, SENSORS, late=late), []
        for row in sorted(rows, key=lambda it: it[1] + 0.21 * (it[2] == "lidar")):
            with contextlib.suppress(ssm.OutOfOrderError):
                errors.append(feed(f, [row])[0].mean[:2] - truth[f.time][:2])
        found.append(np.sqrt(np.sum(np.square(errors), axis=1).mean()))
    assert_allclose(found, expected, atol=1e-3)
