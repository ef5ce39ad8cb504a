"""The extended and unscented filters."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from support import generate, nonlinear
from support.filters import assert_same, fields, saved_and_loaded
from support.nonlinear import as_functions, pendulum

import streamssm as ssm

both = pytest.mark.parametrize("kind", [ssm.ExtendedKalmanFilter, ssm.UnscentedKalmanFilter])
NAMES = {ssm.ExtendedKalmanFilter: "extended", ssm.UnscentedKalmanFilter: "unscented"}


def assert_close(ours, theirs, tolerance=1e-8):
    for name, value in fields(theirs).items():
        assert_allclose(fields(ours)[name], value, rtol=tolerance, atol=tolerance, err_msg=name)


def turn(angle):
    return np.angle(np.exp(1j * angle))


@both
@settings(max_examples=15)
@given(seed=generate.seeds)
def test_on_a_linear_model_it_is_the_kalman_filter_and_smoother(kind, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    noise = generate.covariance(rng, n, rank=int(rng.integers(1, n + 1)))
    model = generate.linear(rng, n, int(rng.integers(1, 4)), inputs=2, transition_cov=noise)
    dt, u = rng.integers(0, 4, 12), rng.normal(size=(12, 2))
    Y = generate.stream(rng, model, 12, dt=dt, u=u)
    exact, hidden = ssm.KalmanFilter(model), as_functions(model)
    filtered, smoothed = exact.step_many(Y, dt, u), ssm.smooth(model, Y, dt, u)
    for f in (kind(hidden), kind(model)):
        assert_close(f.step_many(Y, dt, u), filtered)
        for name, value in vars(exact.forecast(3, u=u[:3])).items():
            assert_allclose(getattr(f.forecast(3, u=u[:3]), name), value, atol=1e-8)
    ours = ssm.smooth(hidden, Y, dt, u, filter=NAMES[kind])
    assert_close(ours, smoothed)
    assert_allclose(ours.cross_cov, smoothed.cross_cov, atol=1e-8)
    lagged = [ssm.FixedLagSmoother(f, 6).step_many(Y, dt, u) for f in (kind(hidden), ssm.KalmanFilter(model))]
    assert_close(*lagged)


@both
def test_a_diffuse_start_a_gate_and_continuous_time_are_the_kalman_filters(kind):
    model = ssm.constant_velocity(process_var=0.5, measurement_var=2)
    hidden = ssm.NonlinearGaussian(
        transition=lambda z, dt: [z[0] + dt * z[1], z[1]],
        transition_cov=lambda dt: model.discretize(dt)[1],
        emission=lambda z: z[0],
        emission_cov=2,
        initial_mean=[0, 0],
        initial_cov="diffuse",
    )
    dt = np.random.default_rng(0).uniform(0, 2, 40)
    Y = ssm.sample(model, 40, seed=1, dt=dt)[1]
    Y[10] += 50
    Y[25:] += 500
    expected = ssm.KalmanFilter(model, 0.999, patience=2).step_many(Y, dt)
    assert expected.outlier.sum() == 3
    assert_close(kind(hidden, 0.999, patience=2).step_many(Y, dt), expected)


@pytest.mark.parametrize("spread", [(1, 2, 0), (0.3, 2, 1), (1, 0, 0), (1, 0, 1), (1.5, 2, -1)])
def test_the_unscented_filter_and_smoother_match_the_textbook(spread):
    model, spread = pendulum(), dict(zip(("alpha", "beta", "kappa"), spread, strict=True))
    Y = ssm.sample(model, 30, seed=0)[1]
    r = ssm.smooth(model, Y, **spread)
    ours = r.filtered.mean, r.filtered.cov, r.log_c, r.mean, r.cov
    for value, expected in zip(ours, nonlinear.unscented(model, Y, **spread), strict=True):
        assert_allclose(value, expected, atol=1e-11)


@pytest.mark.parametrize("analytic", [True, False])
def test_the_extended_filter_matches_filterpy(analytic):
    from filterpy.kalman import ExtendedKalmanFilter

    jacobians = {
        "transition_jacobian": lambda z: np.array([[1, 0.2], [-0.6 * np.cos(z[0]), 0.95]]),
        "emission_jacobian": lambda z: np.array([[np.cos(z[0]), 0], [-0.3 * np.sin(z[0]), 1]]),
    }
    model = pendulum(vectorized=False, **jacobians if analytic else {})
    f, peer = ssm.ExtendedKalmanFilter(model), ExtendedKalmanFilter(2, 2)
    peer.x, peer.P, peer.Q, peer.R = (
        np.array(it)
        for it in (model.initial_mean, model.initial_cov, model.transition_cov, model.emission_cov)
    )
    peer.predict_x = lambda u: setattr(peer, "x", nonlinear.swing(peer.x))
    for t, y in enumerate(ssm.sample(model, 30, seed=0)[1]):
        if t:
            peer.F = jacobians["transition_jacobian"](peer.x)
            peer.predict()
        peer.update(y, jacobians["emission_jacobian"], nonlinear.bob)
        e = f.step(y)
        assert_allclose([*e.mean, *e.cov.flat], [*peer.x, *peer.P.flat], atol=1e-12 if analytic else 1e-7)


@both
def test_the_covariance_survives_a_vague_start_and_a_precise_sensor(kind):
    model = ssm.constant_acceleration(process_var=0, measurement_var=1e-8, initial_cov=1e12 * np.eye(3))
    Y = np.arange(30.0) ** 2 / 100
    ours, exact = kind(as_functions(model)).step_many(Y), ssm.KalmanFilter(model).step_many(Y)
    assert_allclose(ours.cov[-1], exact.cov[-1], rtol=1e-4)
    assert np.linalg.eigvalsh(ours.cov[3:]).min() > 0


@both
@pytest.mark.parametrize("unit", [2.0**-60, 2.0**50])
def test_changing_units_changes_only_the_units(kind, unit):
    model = pendulum()
    scaled = model.replace(
        transition=lambda z: unit * nonlinear.swing(z / unit),
        emission=lambda z: nonlinear.bob(z / unit),
        transition_cov=model.transition_cov * unit**2,
        initial_mean=model.initial_mean * unit,
        initial_cov=model.initial_cov * unit**2,
    )
    Y = ssm.sample(model, 20, seed=0)[1]
    assert_allclose(kind(scaled).step_many(Y).mean / unit, kind(model).step_many(Y).mean, rtol=1e-12)


@pytest.mark.parametrize("kind", [*NAMES, lambda model: ssm.ParticleFilter(model, 3000)])
def test_an_angle_that_spins_is_tracked_as_if_it_did_not_wrap(kind):
    line = ssm.LinearGaussian(
        transition=1,
        transition_offset=0.7,
        transition_cov=0.04,
        emission=1,
        emission_cov=0.09,
        initial_mean=3.1,
        initial_cov=0.1,
    )
    circle = as_functions(
        line,
        transition=lambda z: turn(z + 0.7),
        emission=turn,
        state_angles=0,
        emission_angles=0,
        vectorized=True,
    )
    Y = ssm.sample(line, 40, seed=0)[1]
    tolerance = 1e-8 if kind in NAMES else 0.1
    pairs = [(kind(circle).step_many(turn(Y)), ssm.KalmanFilter(line).step_many(Y))]
    smoothers = ssm.FixedLagSmoother(kind(circle), 2), ssm.FixedLagSmoother(ssm.KalmanFilter(line), 2)
    pairs.append((smoothers[0].step_many(turn(Y)), smoothers[1].step_many(Y)))
    if kind in NAMES:
        pairs.append((ssm.smooth(circle, turn(Y), filter=NAMES[kind]), ssm.smooth(line, Y)))
    for ours, exact in pairs:
        assert np.abs(ours.mean).max() <= np.pi
        assert_allclose(turn(ours.mean - exact.mean), 0, atol=tolerance)
        assert_allclose(ours.sd, exact.sd, atol=tolerance)
        assert_allclose(ours.log_c, exact.log_c, atol=2 * tolerance)


def crossing(steps=60):
    """A target that passes behind the sensor, where its bearing jumps by a turn."""
    model = ssm.range_bearing(process_var=0.01, range_var=4, bearing_var=1e-4, sensor=[10, 20])
    return model, *ssm.sample(model.replace(initial_mean=[-500, 140, 1, -4]), steps, seed=0)


@both
def test_a_target_is_tracked_from_nothing_and_across_the_cut(kind):
    model, states, Y = crossing()
    assert np.abs(np.diff(Y[:, 1])).max() > 6
    es = kind(model).step_many(Y)
    assert_allclose(es.mean[0, :2], [10, 20] + Y[0, 0] * np.array([np.cos(Y[0, 1]), np.sin(Y[0, 1])]))
    assert np.isinf(es.sd[0, 2:]).all()
    assert (es.log_c[:2] == 0).all()
    assert (np.abs(es.mean - states) < 4 * es.sd).all()
    assert 1.3 < es.nis[2:].mean() < 2.7
    turned = np.column_stack([Y[:, 0], Y[:, 1] % (2 * np.pi)])
    assert_close(kind(model).step_many(turned), es)


@both
def test_a_track_that_jumps_is_found_again(kind):
    model, _, Y = crossing()
    Y[20:, 1] += 2
    es = kind(model, 0.9999, patience=2).step_many(Y)
    assert np.flatnonzero(es.outlier).tolist() == [20, 21]
    assert_allclose(es.mean[23:], kind(model).step_many(Y[22:]).mean[1:], atol=1e-6)


@both
def test_half_an_observation_cannot_start_a_track(kind):
    model, _, Y = crossing(3)
    f = kind(model)
    assert np.isinf(f.step([Y[0, 0], None]).sd).all()
    assert np.isinf(f.forecast(1).interval()).all()
    assert np.isfinite(f.step_many(Y[1:]).sd[-1]).all()


@both
def test_a_second_sensor(kind):
    model = generate.linear(np.random.default_rng(0))
    ours, exact = (
        ssm.FixedLagSmoother(kind(as_functions(model)), 2),
        ssm.FixedLagSmoother(ssm.KalmanFilter(model), 2),
    )
    for y in ssm.sample(model, 4, seed=0)[1]:
        for s, emission in ((ours, lambda z: z[0] - z[2]), (exact, [1, 0, -1])):
            s.step(y, emission_cov=np.eye(2))
            s.update(y[0], emission=emission, emission_cov=0.5)
    assert_close(ours.flush(), exact.flush())


@both
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transition": lambda z: z * np.nan}, "transition returned NaN at z = "),
        ({"emission": lambda z: z + np.inf}, "emission returned an infinite value"),
        ({"emission": lambda z: z[:1]}, r"emission must return an array of shape \(2,\), got shape \(1,\)"),
        ({"transition": lambda z: None}, "transition must return an array of shape .*, got None"),
        ({"transition_cov": lambda dt: -np.eye(2)}, "the variances in what transition_cov returns"),
    ],
)
def test_a_faulty_function_is_named_and_changes_nothing(kind, changes, cause):
    f = kind(pendulum(vectorized=False, **changes))
    before = f.predict()
    with pytest.raises(ssm.InvalidValueError, match=cause):
        f.step([0, 0])
    assert f.estimate is before


@both
def test_a_function_may_change_its_argument_or_reuse_its_result(kind):
    kept = np.empty(2)

    def swing(z):
        z[:] = nonlinear.swing(z)
        return z

    def bob(z):
        kept[:] = nonlinear.bob(z)
        return kept

    Y = ssm.sample(pendulum(), 10, seed=0)[1]
    careless = pendulum(transition=swing, emission=bob, vectorized=False)
    assert_close(kind(careless).step_many(Y), kind(pendulum()).step_many(Y), 1e-11)


@both
def test_an_update_sees_the_context_of_its_step_even_after_a_restore(kind):
    f = kind(pendulum(emission=lambda z, step, u: nonlinear.bob(z) + step * u))
    f.step([0, 0], u=1)
    g = copy.copy(f)
    f.predict(u=0.5)
    assert_same([saved_and_loaded(f).update([1, 1])], [g.step([1, 1], u=0.5)])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": 0}, "alpha"),
        ({"kappa": -2}, "kappa must be above -2"),
        ({"beta": 0, "kappa": -1}, "indefinite"),
    ],
)
def test_a_bad_spread_is_refused(options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.UnscentedKalmanFilter(pendulum(), **options)
