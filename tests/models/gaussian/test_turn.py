"""The coordinated turn, alone and among unlike regimes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import streamssm as ssm

START = {"initial_mean": [10, -5, 8, 3, 0.02], "initial_cov": np.diag([4, 4, 1, 1, 0.01])}
TURN = ssm.coordinated_turn(process_var=0.1, turn_var=1e-3, measurement_var=4, **START)
STICKY = [[0.98, 0.02], [0.02, 0.98]]


def written_out(**changes):
    """The same model, from the matrix exponential of its differential equation."""

    def move(z, dt):
        drift = np.eye(4, k=2)
        drift[2, 3], drift[3, 2] = -z[4], z[4]
        return [*expm(drift * dt) @ z[:4], z[4]]

    keywords = {
        name: getattr(TURN, name) for name in ("transition_cov", "emission", "emission_cov", "state_names")
    }
    return ssm.NonlinearGaussian(transition=move, **keywords | START | changes)


def manoeuvres(seed, rates=(0, 0.1, 0, -0.15, 0), leg=40):
    velocity = 20 * np.exp(1j * np.repeat(rates, leg).cumsum())
    path = (
        velocity * np.sinc(np.repeat(rates, leg) / np.pi / 2) * np.exp(-0.5j * np.repeat(rates, leg))
    ).cumsum()
    truth = np.column_stack([path.real, path.imag])
    return truth, truth + np.random.default_rng(seed).normal(0, 10, truth.shape)


@pytest.mark.parametrize("kind", [ssm.ExtendedKalmanFilter, ssm.UnscentedKalmanFilter])
def test_the_compiled_turn_solves_its_differential_equation(kind):
    dt = np.array([1, 1e-3, 0.2, 0, 3, 1, 1, 0.5, 6, 1])
    Y = ssm.sample(TURN, 10, seed=0, dt=dt)[1]
    assert_allclose(Y, ssm.sample(written_out(), 10, seed=0, dt=dt)[1], atol=1e-10)
    ours, expected = kind(TURN).step_many(Y, dt), kind(written_out()).step_many(Y, dt)
    assert_allclose(ours.mean, expected.mean, atol=1e-6)
    assert_allclose(ours.cov, expected.cov, atol=1e-6)


def test_the_default_start_does_not_depend_on_the_unit_of_time():
    Y, model = manoeuvres(0)[1], ssm.coordinated_turn(process_var=0.1, turn_var=1e-3, measurement_var=100)
    scaled = model.replace(process_var=0.1 / 64**3, turn_var=1e-3 / 64**3)
    ours, expected = ssm.filter_for(scaled).step_many(Y, dt=64), ssm.filter_for(model).step_many(Y)
    assert_allclose(ours.mean * [1, 1, 64, 64, 64], expected.mean, rtol=1e-8, atol=1e-8)


def test_it_is_saved_and_pickled(tmp_path):
    for model in (
        TURN,
        TURN.replace(initial_mean=None, initial_cov=None),
        TURN.replace(initial_cov="diffuse"),
    ):
        ssm.save(model, tmp_path / "turn.json")
        assert ssm.load(tmp_path / "turn.json") == model == pickle.loads(pickle.dumps(model))


def test_straight_flight_with_a_turn_beats_either_alone_at_its_best():
    flights = [manoeuvres(seed) for seed in range(10)]

    def error(model):
        errors = [ssm.filter_for(model).step_many(Y).mean[:, :2] - truth for truth, Y in flights]
        return np.sqrt(np.mean(np.square(errors)))

    straight = ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=100)
    turning = ssm.coordinated_turn(process_var=0.01, turn_var=1e-3, measurement_var=100)
    both = error(ssm.Switching(transition=STICKY, regimes=[straight, turning], shared_state=True))
    assert both < 0.9 * min(error(straight.replace(process_var=q)) for q in np.logspace(-1, 2, 7))
    alone = [
        turning.replace(process_var=q, turn_var=w) for q in (0.01, 0.1, 1) for w in np.logspace(-4.5, -2, 6)
    ]
    assert both < 0.97 * min(map(error, alone))


def test_unlike_sizes_equal_filterpy_on_padded_models():
    from filterpy.kalman import IMMEstimator, KalmanFilter

    regimes = [
        kind(dims=2, process_var=q, measurement_var=100, initial_mean=np.ones(n), initial_cov=50 * np.eye(n))
        for kind, q, n in [
            (ssm.constant_velocity, 0.1, 4),
            (ssm.constant_acceleration, 1, 6),
            (ssm.local_level, 9, 2),
        ]
    ]
    transition = np.full((3, 3), 0.05) + 0.85 * np.eye(3)
    f = ssm.SwitchingFilter(ssm.Switching(transition=transition, regimes=regimes, shared_state=True))
    filters = [KalmanFilter(6, 2) for _ in regimes]
    for it, regime in zip(filters, regimes, strict=True):
        padding = (0, 6 - regime.n_states)
        it.F, it.Q, it.P = (np.pad(part, padding) for part in (*regime.discretize(), regime.initial_cov))
        it.x, it.H, it.R = np.pad(regime.initial_mean, padding), np.eye(2, 6), regime.emission_cov
    peer = IMMEstimator(filters, np.ones(3), transition)
    f.predict()
    for y in manoeuvres(0, leg=10)[1]:
        peer.predict()
        peer.update(y)
        e = f.step(y)
        assert_allclose(
            [*e.mean, *e.cov.flat, *e.probs], [*peer.x, *peer.P.flat, *peer.mu], rtol=1e-9, atol=1e-9
        )


def three(turn):
    start = {"dims": 2, "measurement_var": 4, "process_var": 0.1}
    regimes = [turn, ssm.constant_velocity(**start), ssm.constant_acceleration(**start)]
    return ssm.Switching(
        transition=np.full((3, 3), 0.05) + 0.85 * np.eye(3), regimes=regimes, shared_state=True
    )


def test_a_rate_of_turn_is_not_taken_for_an_acceleration():
    model = three(TURN)
    assert model.state_indices == ((0, 1, 2, 3, 6), (0, 1, 2, 3), (0, 1, 2, 3, 4, 5))
    states, Y = ssm.sample(model, 10, seed=1)
    assert not states[states[:, -1] == 1, 4:7].any()
    ours, expected = ssm.smooth(model, Y), ssm.smooth(three(written_out()), Y)
    assert list(ours.to_pandas().columns).index("turn_rate") > list(ours.to_pandas().columns).index(
        "y1_acceleration"
    )
    assert_allclose(ours.filtered.mean, expected.filtered.mean, atol=1e-5)
    assert_allclose(ours.mean, expected.mean, atol=1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_unlike_regimes_start_from_nothing_with_gaps_between_the_fixes(order):
    Y = np.full((60, 2), np.nan)
    Y[::5] = np.arange(0, 60, 5)[:, None] * [3, 1]
    model = three(ssm.coordinated_turn(process_var=0.1, turn_var=1e-3, measurement_var=4))
    es = ssm.SwitchingFilter(model, order=order).step_many(Y)
    assert np.isfinite(es.sd[15:]).all()
    assert_allclose(es.mean[-1, :4], [177, 59, 3, 1], atol=0.5)
    assert_allclose(ssm.smooth(model, Y).mean[:56, 0], 3 * np.arange(56), atol=0.5)


def test_smoothers_of_unlike_regimes_beat_the_filter():
    truth, Y = manoeuvres(1)
    straight = ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=100)
    turning = ssm.coordinated_turn(process_var=0.01, turn_var=1e-3, measurement_var=100)
    model = ssm.Switching(transition=STICKY, regimes=[straight, turning], shared_state=True)
    smoothed, lagged = ssm.smooth(model, Y), ssm.FixedLagSmoother(ssm.SwitchingFilter(model), 10).step_many(Y)
    errors = [
        np.sqrt(np.mean((it.mean[:190, :2] - truth[:190]) ** 2))
        for it in (smoothed.filtered, lagged, smoothed)
    ]
    assert max(errors[1:]) < 0.7 * errors[0]
    assert np.mean(smoothed.state == np.repeat([0, 1, 0, 1, 0], 40)) > 0.9


def test_a_regime_may_have_a_nonlinear_sensor_and_a_faulty_one_is_named():
    radar = ssm.range_bearing(process_var=0.1, range_var=1, bearing_var=1e-4, initial_mean=[100, 50, 1, 0])
    Y, model = (
        ssm.sample(radar, 10, seed=0)[1],
        ssm.Switching(transition=STICKY, regimes=[radar] * 2, shared_state=True),
    )
    ours, alone = ssm.SwitchingFilter(model), ssm.UnscentedKalmanFilter(radar)
    assert_allclose(ours.step_many(Y).mean, alone.step_many(Y).mean, atol=1e-8)
    assert_allclose(ours.forecast(2).cov, alone.forecast(2).cov, atol=1e-8)
    with pytest.raises(ssm.InvalidValueError, match="row 0: emission returned NaN"):
        ssm.SwitchingFilter(three(written_out(emission=lambda z: z[:2] * np.nan))).step_many(Y)
