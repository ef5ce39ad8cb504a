"""Each sensor's own gate, patience and health."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamssm as ssm
from streamssm import Sensor

STRAIGHT = ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=1)
TURNING = ssm.coordinated_turn(process_var=0.01, turn_var=1e-5, measurement_var=1)
SENSORS = {
    "gps": Sensor.position(var=1),
    "camera": Sensor.position(var=1),
    "wheel": Sensor.velocity(var=0.01),
    "radar": Sensor.radar(range_var=1, bearing_var=1e-5, rate_var=0.01, at=(0, -300)),
}
every_model = pytest.mark.parametrize(
    "model",
    [
        STRAIGHT,
        STRAIGHT.replace(initial_cov=1e4 * np.eye(4)),
        TURNING,
        ssm.Switching(transition=[[0.9, 0.1], [0.1, 0.9]], regimes=[STRAIGHT, TURNING], shared_state=True),
    ],
)


def run(model, periods, jump=(0, 0, 0, 0), fault=lambda name, time: 0, until=100, seed=0):
    """The state jumps at time 30. Returns the filter, and the time, sensor, flag and errors of each reading."""
    rng, f, rows = (
        np.random.default_rng(seed),
        ssm.Fusion(model, {it: SENSORS[it] for it in periods}, gate=0.99999),
        [],
    )
    schedule = [
        (time, name) for name, period in periods.items() for time in np.arange(rng.random(), until, period)
    ]
    for time, name in sorted(schedule):
        z = np.array([2 * time, time, 2, 1])
        if time >= 30:
            z += jump + (time - 30) * np.array([*jump[2:], 0, 0])
        apart = z[:2] - (0, -300)
        exact, sd = (z[2:], 0.1) if name == "wheel" else (z[:2], 1)
        if name == "radar":
            exact = [np.hypot(*apart), np.arctan2(apart[1], apart[0]), apart @ z[2:] / np.hypot(*apart)]
            sd = [1, 1e-5**0.5, 0.1]
        if (error := fault(name, time)) is not None:
            e = f.step(exact + rng.normal(0, sd, len(exact)) + error, time=time, sensor=name)
            rows.append((time, name, e.outlier, *(np.hypot(*it) for it in (e.mean[:4] - z).reshape(2, 2))))
    return f, *map(np.array, zip(*rows, strict=True))


@every_model
@pytest.mark.parametrize("wheel", [0.1, 1, 20])
def test_a_good_velocity_sensor_does_not_block_recovery_from_a_jump(model, wheel):
    f, times, names, flags, position, velocity = run(model, {"gps": 1, "wheel": wheel}, jump=(500, 0, 0, 0))
    assert (flags[names == "gps"].sum(), flags[names == "wheel"].sum()) == (5, 0)
    assert position[times > 37].max() < 4
    undisturbed = run(model, {"gps": 1, "wheel": wheel})[-1]
    assert velocity[times > 25].max() < 2 * undisturbed[times > 25].max()
    assert f.health["gps"] == ("healthy", 95, 5, 1, 0)


@every_model
@pytest.mark.parametrize(
    ("faulty", "sound"), [("gps", "camera"), ("gps", "radar"), ("radar", "gps"), ("wheel", "gps")]
)
@pytest.mark.parametrize("period", [0.05, 1, 3])
def test_a_sensor_that_contradicts_a_healthy_one_is_set_aside_and_taken_back(model, faulty, sound, period):
    def fault(name, time):
        return 30 * (name == faulty and 30 <= time < 60)

    f, *_ = run(model, {faulty: period, sound: 1}, fault=fault, until=59)
    assert [it.status for it in f.health.values()] == ["set aside", "healthy"]
    f, times, names, flags, position, _ = run(model, {faulty: period, sound: 1}, fault=fault)
    assert position[times > 10].max() < 4
    assert not flags[names == sound].any()
    assert flags[times >= 60].sum() == 2
    assert f.health[faulty][::4] == ("healthy", 1)
    assert f.health[faulty].restarts == 0


@every_model
@pytest.mark.parametrize("jump", [(200, 0, 0, 0), (100, 100, -10, 5)])
@pytest.mark.parametrize(
    "periods", [{"gps": 1, "camera": 1}, {"gps": 0.1, "radar": 2}, {"gps": 1, "radar": 0.5, "wheel": 0.2}]
)
def test_a_jump_that_all_sensors_see_is_followed(model, jump, periods):
    f, times, _, flags, position, _ = run(model, periods, jump)
    assert not flags[times > 50].any()
    assert position[times > 50].max() < 4
    assert {it.status for it in f.health.values()} == {"healthy"}


@every_model
def test_two_slow_sensors_outvote_a_fast_one_that_drifts_away(model):
    def fault(name, time):
        return 0.2 * max(time - 30, 0) * (name == "gps")

    f, times, _, _, position, _ = run(model, {"gps": 0.05, "camera": 1, "radar": 1}, fault=fault, until=150)
    assert [it.status for it in f.health.values()] == ["set aside", "healthy", "healthy"]
    assert position[times > 90].max() < 4


@every_model
def test_outliers_that_do_not_agree_among_themselves_restart_nothing_beside_a_healthy_sensor(model):
    def fault(name, time):
        return 300 * np.sin(time**2) + 400 if name == "gps" and 30 <= time < 50 else 0

    f, times, _, _, position, _ = run(model, {"gps": 1, "wheel": 0.2}, fault=fault)
    assert f.health["gps"] == ("healthy", 80, 20, 0, 0)
    assert position[times > 10].max() < 4


def test_a_restart_keeps_what_only_others_measure():
    model = ssm.constant_velocity(dims=3, process_var=0.01, measurement_var=1)
    sensors = {
        "gps": Sensor(emission=np.eye(2, 6), emission_cov=1),
        "height": Sensor(emission=np.eye(6)[2], emission_cov=1),
    }
    f = ssm.Fusion(model, sensors, gate=0.999)
    f.step_many([7, 8, 9], sensor="height")
    es = f.step_many([[0, 0]] * 10 + [[90, 0]] * 8, sensor="gps")
    assert f.health["gps"].restarts == 1
    assert_allclose(es.mean[-1], [90, 0, 27, 0, 0, 1], atol=1e-9)


def test_a_sensor_that_is_set_aside_is_used_again_once_it_has_long_been_alone():
    def fault(name, time):
        return 1e4 * (name == "gps" and time >= 30) if name == "gps" or time < 45 else None

    _, times, names, flags, *_ = run(STRAIGHT, {"gps": 1, "camera": 1}, fault=fault, until=120)
    assert flags[(names == "gps") & (times > 30) & (times < 95)].all()
    assert not flags[times > 101].any()


def test_each_sensor_has_its_own_gate_and_patience():
    model = ssm.local_level(process_var=0.01, measurement_var=1)
    Y = [0, 0, 0, 50, 50, 50, 50, np.inf, 50]
    expected = ssm.KalmanFilter(model, 0.999, patience=2).step_many(Y)
    sensors = {"gated": Sensor.position(var=1, gate=0.999, patience=2), "open": Sensor.position(var=1)}
    ours = ssm.Fusion(model, sensors).step_many(Y, sensor="gated")
    assert_array_equal(ours.outlier, expected.outlier)
    assert_allclose([ours.mean[:, 0], ours.log_c], [expected.mean[:, 0], expected.log_c])
    assert not ssm.Fusion(model, sensors).step_many(Y[:7], sensor="open").outlier.any()
