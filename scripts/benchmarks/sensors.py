"""Changing matrices, fusion, nonlinear and switching steps, beside filterpy and the plain step."""

import copy
import math
from functools import partial

import numpy as np

import streamssm as ssm

from . import data
from .timing import Match, Row, Side

STEPS, PEER_STEPS = 20_000, 1000
START = {"initial_mean": [3000, 2000, 1, -1], "initial_cov": np.diag([100, 100, 1, 1])}
RADAR = ssm.range_bearing(process_var=1e-6, range_var=25, bearing_var=1e-4, **START)
MOTION = ssm.constant_velocity(dims=2, process_var=1e-6, measurement_var=25, **START)
MOVE, NOISE = MOTION.discretize()


def beside_plain_steps(options, work):
    """`work(f, ys)` does once for each of `ys` what is compared with a step of the tracker."""
    model = data.tracker()
    ys = data.stream(model, options.size(STEPS)).tolist()

    def plain(f, ys):
        for y in ys:
            f.step(y)

    def side(does):
        f = ssm.KalmanFilter(model)
        f.step_many(ys[:10])
        return Side(partial(does, f, ys), len(ys), lambda _: ())

    yield Match(side(work), [side(plain)])


def own_variance(f, ys):
    for y in ys:
        f.step(y, emission_cov=9.0)


def own_matrix(f, ys):
    cov = np.array([[9.0, 2.0], [2.0, 4.0]])
    for y in ys:
        f.step(y, emission_cov=cov)


def forecasts(f, ys):
    for _ in ys:
        _ = f.forecast(1).mean


def copies(f, ys):
    for _ in ys:
        copy.copy(f)


def polar(z):
    return np.array([math.hypot(z[0], z[1]), math.atan2(z[1], z[0])])


def polar_slopes(z):
    square = z[0] * z[0] + z[1] * z[1]
    distance = math.sqrt(square)
    return np.array([[z[0] / distance, z[1] / distance, 0, 0], [-z[1] / square, z[0] / square, 0, 0]])


def polar_rows(z):
    return np.column_stack([np.hypot(z[:, 0], z[:, 1]), np.arctan2(z[:, 1], z[:, 0])])


def written(vectorized):
    """The radar model, by the same functions that filterpy is given."""
    return ssm.NonlinearGaussian(
        transition=(lambda z: z @ MOVE.T) if vectorized else (lambda z: MOVE @ z),
        transition_cov=NOISE,
        emission=polar_rows if vectorized else polar,
        emission_cov=RADAR.emission_cov,
        transition_jacobian=lambda z: MOVE,
        emission_jacobian=polar_slopes,
        vectorized=vectorized,
        **START,
    )


def our_steps(make, ys, count):
    """Timed on all of `ys`, and compared after the first `count`. A peer predicts before its first update."""

    def run(ys):
        f = make()
        f.predict()
        for y in ys:
            e = f.step(y)
        return e.mean, e.log_likelihood

    return Side(partial(run, ys), len(ys), lambda _: run(ys[:count]))


def started(peer):
    peer.x, peer.P = np.array(MOTION.initial_mean), np.array(MOTION.initial_cov)
    peer.F, peer.Q, peer.R = MOVE, NOISE, np.array(RADAR.emission_cov)
    return peer


def nonlinear(options, *, unscented, model):
    from filterpy import kalman

    ys = data.stream(RADAR, options.size(STEPS if model is RADAR else 2 * PEER_STEPS))
    part = list(ys[: options.size(PEER_STEPS)])

    def run():
        if unscented:
            points = kalman.MerweScaledSigmaPoints(4, alpha=1, beta=2, kappa=0)
            f = started(kalman.UnscentedKalmanFilter(4, 2, 1, polar, lambda z, dt: MOVE @ z, points))
        else:
            f = started(kalman.ExtendedKalmanFilter(4, 2))
        total, functions = 0, () if unscented else (polar_slopes, polar)
        for y in part:
            f.predict()
            f.update(y, *functions)
            total += f.log_likelihood
        return f.x, total

    make = partial(ssm.UnscentedKalmanFilter if unscented else ssm.ExtendedKalmanFilter, model)
    # filterpy's unscented update leaves the step's process noise out of its sigma points.
    yield Match(our_steps(make, ys.tolist(), len(part)), [Side(run, len(part))], 1e-5 if unscented else 1e-8)


def with_rate(z):
    distance = math.hypot(z[0], z[1])
    return np.array([distance, math.atan2(z[1], z[0]), (z[0] * z[2] + z[1] * z[3]) / distance])


def with_rate_slopes(z):
    distance = math.hypot(z[0], z[1])
    x, y = z[0] / distance, z[1] / distance
    across = (y * z[2] - x * z[3]) / distance
    return np.array([[x, y, 0, 0], [-y / distance, x / distance, 0, 0], [y * across, -x * across, x, y]])


def fusion(options, *, likelihood):
    """A lidar and a radar in turn, with gates, and with half a second of history for late readings."""
    from filterpy.kalman import ExtendedKalmanFilter

    rng, dt, plane = np.random.default_rng(0), 0.05, np.eye(2, 4)
    states = ssm.sample(MOTION, options.size(STEPS), seed=0, dt=dt)[0]
    parts = {
        "lidar": (lambda z: plane, lambda z: z[:2], np.diag([0.0225] * 2)),
        "radar": (with_rate_slopes, with_rate, np.diag([0.09, 9e-4, 0.09])),
    }
    rows = []
    for index, z in enumerate(states):
        _, function, cov = parts[name := ("lidar", "radar")[index % 2]]
        rows.append((function(z) + rng.normal(0, cov.diagonal() ** 0.5), index * dt, name))
    part = rows[: options.size(PEER_STEPS)]
    sensors = {
        "lidar": ssm.Sensor.position(var=0.0225),
        "radar": ssm.Sensor.radar(range_var=0.09, bearing_var=9e-4, rate_var=0.09),
    }

    def ours(rows):
        f = ssm.Fusion(MOTION, sensors, late=0.5, gate=1 - 1e-9)
        for y, time, name in rows:
            e = f.step(y, time=time, sensor=name)
        return e.mean, e.log_likelihood * likelihood

    def theirs():
        f, total = started(ExtendedKalmanFilter(4, 3)), 0
        f.F, f.Q = MOTION.discretize(dt)
        for y, time, name in part:
            if time:
                f.predict()
            f.update(y, *parts[name])
            if likelihood:
                total += f.log_likelihood
        return f.x, total

    yield Match(Side(partial(ours, rows), len(rows), lambda _: ours(part)), [Side(theirs, len(part))])


def switching(options):
    from filterpy.kalman import IMMEstimator, KalmanFilter

    regimes = [MOTION.replace(process_var=q) for q in (0.01, 1, 25)]
    transition = np.full((3, 3), 0.02) + 0.94 * np.eye(3)
    model = ssm.Switching(transition=transition, regimes=regimes, shared_state=True)
    ys = data.stream(model, options.size(STEPS))
    part = list(ys[: options.size(PEER_STEPS // 4)])

    def run():
        filters = [started(KalmanFilter(4, 2)) for _ in regimes]
        for f, regime in zip(filters, regimes, strict=True):
            f.Q, f.H, f.R = regime.transition_cov, regime.emission, regime.emission_cov
        peer, total = IMMEstimator(filters, np.ones(3), transition), 0
        for y in part:
            peer.predict()
            prior = peer.cbar
            peer.update(y)
            total += math.log(prior @ peer.likelihood)
        return peer.x, total

    yield Match(
        our_steps(partial(ssm.SwitchingFilter, model), ys.tolist(), len(part)), [Side(run, len(part))]
    )


def cost(name, work, target, does):
    return Row(name, work, "a plain step", target, partial(beside_plain_steps, work=does), is_cost=True)


def radar(name, work, target, unscented, model):
    return Row(name, work, "filterpy", target, partial(nonlinear, unscented=unscented, model=model))


ROWS = [
    cost("own-variance", "`step` of the tracker, with its own `emission_cov`", 3, own_variance),
    cost("own-matrix", "the same with a correlated matrix", 3, own_matrix),
    cost("forecast", "`forecast(1)` of the tracker, and reading its mean", 5, forecasts),
    cost("copy", "`copy.copy` of the tracker's filter", 10, copies),
    Row("fusion", "`Fusion.step`, lidar and radar", "filterpy", 20, partial(fusion, likelihood=True)),
    Row("fusion-bare", "the same", "filterpy with no likelihood", 20, partial(fusion, likelihood=False)),
    radar("extended", "extended step on `range_bearing`", 100, False, RADAR),
    radar("unscented", "unscented step on `range_bearing`", 100, True, RADAR),
    radar("extended-python", "extended step on Python functions", 5, False, written(False)),
    radar("unscented-python", "unscented step on Python functions", 5, True, written(False)),
    radar("unscented-vectorized", "unscented step on vectorised functions", 15, True, written(True)),
    Row("imm", "IMM step, three regimes of the tracker", "filterpy", 100, switching),
]
