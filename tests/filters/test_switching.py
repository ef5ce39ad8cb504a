"""The switching filter, against the Kalman filter, filterpy and every path of regimes."""

import copy

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from support import generate
from support.regimes import enumerated, switching, tracker

import streamssm as ssm

both_forms = pytest.mark.parametrize("shared", [False, True])
both_orders = pytest.mark.parametrize("order", [1, 2])
STICKY = [[0.9, 0.1], [0.2, 0.8]]


def assert_close(ours, theirs, names=("mean", "cov", "log_c", "outlier"), tolerance=1e-9):
    for name in names:
        assert_allclose(getattr(ours, name), getattr(theirs, name), tolerance, tolerance, err_msg=name)


def twice(regime):
    return ssm.Switching(initial=[0.3, 0.7], transition=STICKY, regimes=[regime] * 2, shared_state=True)


@both_orders
@given(seed=generate.seeds)
@settings(max_examples=15)
def test_identical_regimes_are_the_kalman_filter(order, seed):
    rng = np.random.default_rng(seed)
    regime, dt, u = generate.linear(rng, inputs=2), rng.integers(0, 4, 30), rng.normal(size=(30, 2))
    Y = generate.stream(rng, regime, 30, dt=dt, u=u)
    ours = ssm.SwitchingFilter(twice(regime), order=order).step_many(Y, dt, u)
    assert_close(ours, ssm.KalmanFilter(regime).step_many(Y, dt, u))
    assert_allclose(ours.probs[-1], [0.3, 0.7] @ np.linalg.matrix_power(STICKY, dt[1:].sum()))


@both_orders
@pytest.mark.parametrize("start", ["diffuse", np.eye(6)])
def test_identical_regimes_gate_restart_and_smooth_as_the_kalman_filter_does(order, start):
    rng = np.random.default_rng(0)
    regime = ssm.constant_acceleration(dims=2, process_var=0.1, measurement_var=2, initial_cov=start)
    dt = rng.exponential(size=80)
    Y = generate.stream(rng, regime, 80, dt=dt)
    Y[20], Y[30, 0] = 500, np.inf
    Y[50:] += 1e4
    ours = ssm.FixedLagSmoother(ssm.SwitchingFilter(twice(regime), 0.95, patience=2, order=order), 3)
    theirs = ssm.FixedLagSmoother(ssm.KalmanFilter(regime, 0.95, patience=2), 3)
    expected = theirs.step_many(Y, dt)
    assert expected.outlier[50:].any()
    assert not expected.outlier[60:].all()
    assert_close(ours.step_many(Y, dt), expected, tolerance=1e-7)
    options = {"gate": 0.95, "patience": 2}
    whole = ssm.smooth(twice(regime), Y, dt, order=order, **options)
    assert_close(whole, ssm.smooth(regime, Y, dt, **options), tolerance=1e-7)


@given(seed=generate.seeds)
@settings(max_examples=10)
def test_it_matches_filterpy(seed):
    rng = np.random.default_rng(seed)
    model = switching(rng, True, 3, transition_offset=None, emission_offset=None)
    Y, f, peers = ssm.sample(model, 25, seed=rng)[1], ssm.SwitchingFilter(model), []
    for regime in model.regimes:
        peer = KalmanFilter(2, 2)
        peer.F, peer.Q, peer.H, peer.R = (
            regime.transition,
            regime.transition_cov,
            regime.emission,
            regime.emission_cov,
        )
        peer.x, peer.P = regime.initial_mean.copy(), regime.initial_cov.copy()
        peers.append(peer)
    # filterpy always moves first, so it starts from a step with nothing observed.
    imm = IMMEstimator(peers, model.initial, model.transition)
    f.step(None)
    for y in Y:
        imm.predict()
        prior = imm.cbar.copy()
        imm.update(y)
        e = f.step(y)
        assert_allclose(e.probs, imm.mu, 1e-8, 1e-12)
        assert_allclose(e.mean, imm.x, 1e-8, 1e-10)
        assert_allclose(e.cov, imm.P, 1e-8, 1e-10)
        assert_allclose(e.log_c, np.log(prior @ imm.likelihood), 1e-8)


@both_forms
@both_orders
def test_it_is_exact_until_it_has_to_merge(shared, order):
    rng = np.random.default_rng(5)
    model, u = switching(rng, shared, 3, inputs=1), rng.normal(size=(order, 1))
    Y = ssm.sample(model, order, seed=rng, u=u)[1]
    e, exact = ssm.SwitchingFilter(model, order=order).step_many(Y, u=u)[-1], enumerated(model, Y, u=u)
    assert_allclose(e.log_likelihood, exact.log_likelihood)
    for name in ("probs", "mean", "cov"):
        assert_allclose(getattr(e, name), getattr(exact, name)[-1], atol=1e-12)


@both_forms
@both_orders
def test_regimes_that_never_switch_have_exact_probabilities_at_any_lag(shared, order):
    rng = np.random.default_rng(6)
    model = switching(rng, shared).replace(transition=np.eye(2))
    Y = generate.stream(rng, model, 8)
    s = ssm.FixedLagSmoother(ssm.SwitchingFilter(model, order=order), 3)
    for e in s.step_many(Y):
        exact = enumerated(model, Y[: e.step + 4])
        assert_allclose(e.probs, exact.probs[e.step], atol=1e-10)


@both_forms
def test_a_lag_of_one_is_exact_on_the_first_step_at_second_order(shared):
    model = switching(np.random.default_rng(7), shared)
    Y = ssm.sample(model, 2, seed=0)[1]
    e = ssm.FixedLagSmoother(ssm.SwitchingFilter(model, order=2), 1).step_many(Y)[0]
    for name in ("probs", "mean", "cov"):
        assert_allclose(getattr(e, name), getattr(enumerated(model, Y), name)[0], atol=1e-10)


def test_a_noiseless_decay_does_not_blow_up_on_the_way_back():
    regime = generate.linear(np.random.default_rng(0), transition_cov=np.zeros((3, 3)))
    Y = ssm.sample(regime, 300, seed=0)[1]
    exact, lagged = (
        ssm.smooth(regime, Y),
        ssm.FixedLagSmoother(ssm.SwitchingFilter(twice(regime)), 150).step_many(Y),
    )
    assert_close(ssm.smooth(twice(regime), Y), exact, tolerance=1e-3)
    assert_close(lagged, exact[:150], tolerance=1e-3)


@both_orders
def test_regimes_with_no_memory_are_a_hidden_markov_model(order):
    means, variances = [0, 3, -2], [1, 2, 0.5]
    regimes = [
        ssm.LinearGaussian(
            transition=0,
            transition_cov=v / 2,
            initial_cov=v / 2,
            emission=1,
            emission_cov=v / 2,
            emission_offset=mean,
        )
        for mean, v in zip(means, variances, strict=True)
    ]
    hmm = ssm.HMM.left_to_right(ssm.emissions.Gaussian(means=means, covs=variances))
    model = ssm.Switching(initial=hmm.initial, transition=hmm.transition, regimes=regimes)
    Y = ssm.sample(hmm, 40, seed=1)[1]
    Y[3] = 90  # it all but rules a regime out, which must be able to come back
    ours = ssm.FixedLagSmoother(ssm.SwitchingFilter(model, order=order), 5).step_many(Y)
    assert_close(ours, ssm.FixedLagSmoother(ssm.HMMFilter(hmm), 5).step_many(Y), ("probs", "log_c"))
    assert_close(ssm.smooth(model, Y), ssm.smooth(hmm, Y), ("probs", "log_c", "pair_probs"))


@both_orders
def test_a_lag_improves_regimes_and_positions(order):
    states, Y = ssm.sample(tracker(), 1500, seed=0)
    causal = ssm.SwitchingFilter(tracker(), order=order).step_many(Y)[:-8]
    lagged = ssm.FixedLagSmoother(ssm.SwitchingFilter(tracker(), order=order), 8).step_many(Y)
    right, errors = zip(
        *(
            (np.mean(it.state == states[:-8, -1]), (it.mean - states[:-8, :-1])[:, :2].std())
            for it in (causal, lagged)
        ),
        strict=True,
    )
    assert right[1] > right[0] + 0.04
    assert errors[1] < 0.7 * errors[0]


@both_orders
def test_two_sensors_in_turn_are_one_with_both(order):
    model = tracker()
    Y = ssm.sample(model, 30, seed=3)[1]
    apart, together = (ssm.FixedLagSmoother(ssm.SwitchingFilter(model, order=order), 40) for _ in range(2))
    for x, y in Y:
        apart.step([x, None])
        apart.update(y, emission=[0, 1, 0, 0], emission_cov=4)
    together.step_many(Y)
    assert_close(apart.filter.estimate, together.filter.estimate, ("probs", "mean", "cov", "log_likelihood"))
    for ours, theirs in zip(apart.flush(), together.flush(), strict=True):
        assert_allclose(ours.log_c, theirs.log_c)
        assert (np.abs(ours.mean - theirs.mean) < theirs.sd).all()


def test_a_diffuse_start_is_the_limit_of_a_wide_one():
    rng = np.random.default_rng(2)
    dt = rng.exponential(size=30)
    Y = generate.stream(rng, tracker(), 30, dt=dt)
    ours, wide = (ssm.smooth(tracker(initial_cov=it), Y, dt) for it in ("diffuse", 1e12 * np.eye(4)))
    assert_close(ours.filtered[6:], wide.filtered[6:], ("probs", "mean", "cov", "log_c"), 1e-6)
    assert_close(ours, wide, ("probs", "mean", "sd"), 1e-2)


def test_diffuse_chains_all_start_from_the_first_observations():
    regimes = [
        ssm.local_level(process_var=1, measurement_var=1),
        ssm.constant_velocity(process_var=1, measurement_var=2),
    ]
    model = ssm.Switching(initial=[0.4, 0.6], transition=STICKY, regimes=regimes)
    es = ssm.SwitchingFilter(model).step_many([5, 8, 11])
    assert_array_equal(es.log_c[:2], 0)
    assert_allclose(es.probs[1], model.initial @ model.transition)
    assert_allclose(es.mean[1], [5, 8, 3])
    assert es.log_c[2] < 0
    assert es.state[2] == 1


def test_regimes_that_see_different_parts_of_a_diffuse_state_still_settle():
    regimes = [
        ssm.LinearGaussian(transition=np.eye(2), transition_cov=np.eye(2), emission=row, emission_cov=1)
        for row in np.eye(2)
    ]
    es = ssm.SwitchingFilter(ssm.Switching(transition=STICKY, regimes=regimes, shared_state=True)).step_many(
        [0, 9, 9]
    )
    assert np.isfinite(es.sd[-1]).all()
    assert es.log_c[-1] < 0


@both_forms
@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_units_change_nothing_but_the_units(shared, unit):
    def run(unit):
        regimes = [ssm.constant_velocity(process_var=q * unit**2, measurement_var=unit**2) for q in (0.01, 4)]
        return ssm.smooth(ssm.Switching(transition=STICKY, regimes=regimes, shared_state=shared), Y * unit)

    Y = ssm.sample(tracker(dims=1), 40, seed=1)[1]
    ours, plain = run(unit), run(1)
    for a, b in ((ours, plain), (ours.filtered, plain.filtered)):
        assert_allclose(a.probs, b.probs, atol=1e-7)
        assert_allclose(a.sd / unit, b.sd, 1e-6)


def test_a_stuck_sensor_is_a_regime_with_no_noise():
    regimes = [ssm.local_level(process_var=q, measurement_var=0, initial_cov=1) for q in (1, 0)]
    model = ssm.Switching(initial=[1, 0], transition=STICKY, regimes=regimes, shared_state=True)
    es = ssm.SwitchingFilter(model).step_many([0.5, 1.5, 1.5, 1.5, 2])
    assert_array_equal(es.probs[:, 1], [0, 0, 1, 1, 0])
    assert_allclose(es.log_c[2:], [np.log(0.1), np.log(0.8), np.log(0.2) + norm.logpdf(0.5)])
    stuck = model.replace(transition=[[0, 1], [0, 1]])
    with pytest.raises(ssm.ImpossibleObservationError, match=r"row 2: .*in every regime"):
        ssm.SwitchingFilter(stuck).step_many([1, 1, 2])
    assert ssm.smooth(stuck, [1, 1, 2, 1], impossible="missing").outlier.tolist() == [
        False,
        False,
        True,
        False,
    ]


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_a_gate_sets_aside_about_its_share(dims):
    model = tracker(dims=dims)
    gated, plain, flagged = ssm.SwitchingFilter(model, gate=0.98), ssm.SwitchingFilter(model), []
    for y in ssm.sample(model, 6000, seed=0)[1]:
        gated._last = plain.estimate  # each test is from a belief that no refusal has thrown off
        flagged.append(gated.step(y).outlier)
        plain.step(y)
    assert 0.01 < np.mean(flagged) < 0.03


@both_forms
@both_orders
def test_a_forecast_has_the_moments_of_the_exact_mixture(shared, order):
    rng = np.random.default_rng(8)
    model, u = switching(rng, shared, inputs=1), rng.normal(size=(4, 1))
    f, Y = ssm.SwitchingFilter(model, order=order), np.full((4, 2), np.nan)
    Y[0] = 1, 2
    f.step(Y[0])
    forecast, exact = f.forecast(3, u=u[1:]), enumerated(model, Y, u=u)
    assert_allclose(forecast.probs, exact.probs[1:])
    assert_allclose(forecast.state_mean, exact.mean[1:])
    assert_allclose(forecast.state_cov, exact.cov[1:], atol=1e-12)


def test_a_forecast_of_the_observation_agrees_with_the_filters_own_density():
    f = ssm.SwitchingFilter(switching(np.random.default_rng(4), False, m=1))
    f.step_many([1, 2, 0])
    forecast, grid = f.forecast(1), np.arange(-30, 30, 0.02)
    mass = np.exp([copy.copy(f).step(y).log_c for y in grid]) * 0.02
    assert_allclose(forecast.mean[0, 0], mass @ grid, atol=1e-6)
    assert_allclose(forecast.cov[0, 0, 0], mass @ (grid - mass @ grid) ** 2, 1e-6)
    assert_allclose(
        np.interp(np.ravel(forecast.interval(0.9)), grid + 0.01, mass.cumsum()), [0.05, 0.95], atol=1e-4
    )


def test_a_forecast_from_a_diffuse_state_is_infinitely_wide():
    lower, upper = ssm.SwitchingFilter(tracker()).forecast(2).interval()
    assert (lower == -np.inf).all()
    assert (upper == np.inf).all()


def test_an_explosive_regime_is_an_error_that_changes_nothing():
    regime = ssm.LinearGaussian(transition=10, transition_cov=1, emission=1, emission_cov=1)
    f = ssm.SwitchingFilter(twice(regime))
    before = f.step(1)
    with pytest.raises(ssm.NumericalError, match="overflows"):
        f.step(1, dt=500)
    with pytest.raises(ssm.InvalidValueError, match="whole number"):
        f.step(1, dt=0.5)
    assert f.estimate is before
