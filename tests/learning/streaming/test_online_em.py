"""Learning on a stream, and over chunks."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import generate

import streamssm as ssm
from streamssm import emissions

NOISES = ["transition", "transition_cov", "emission_cov"]


def scalar(A, Q, R):
    return ssm.LinearGaussian(transition=A, transition_cov=Q, emission=1, emission_cov=R, initial_cov=1)


@pytest.mark.parametrize("seed", range(10))
def test_one_pass_finds_an_autoregression_in_noise(seed):
    o = ssm.OnlineEM(ssm.KalmanFilter(scalar(0.5, 3, 3)), learn=NOISES)
    o.step_many(ssm.sample(scalar(0.95, 0.5, 2), 200_000, seed=seed)[1])
    assert o.model.transition.item() == pytest.approx(0.95, abs=0.02)
    assert (o.model.transition_cov.item(), o.model.emission_cov.item()) == pytest.approx((0.5, 2), rel=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_one_pass_finds_a_two_state_hmm(seed):
    truth = ssm.HMM(
        transition=[[0.95, 0.05], [0.3, 0.7]], emission=emissions.Gaussian(means=[0, 1], covs=0.5)
    )
    start = ssm.HMM(
        transition=[[0.7, 0.3], [0.5, 0.5]], emission=emissions.Gaussian(means=[-0.5, 0.5], covs=2)
    )
    o = ssm.OnlineEM(ssm.HMMFilter(start))
    o.step_many(ssm.sample(truth, 200_000, seed=seed)[1])
    assert_allclose(o.model.transition, truth.transition, atol=0.05)
    assert_allclose(o.model.emission.means, [0, 1], atol=0.1)
    assert_allclose(o.model.emission.covs, 0.5, atol=0.1)


@pytest.mark.parametrize("gate", [None, 0.9999])
def test_forgetting_follows_a_tenfold_jump(gate):
    o = ssm.OnlineEM(ssm.KalmanFilter(scalar(0.95, 0.5, 2), gate), learn=["emission_cov"], forgetting=0.999)
    for R, steps in ((2, 50_000), (20, 5000), (2, 10_000)):
        o.step_many(ssm.sample(scalar(0.95, 0.5, R), steps, seed=R)[1])
        assert o.model.emission_cov.item() == pytest.approx(R, rel=0.15)


def test_a_score_uses_only_what_was_learned_before():
    o = ssm.OnlineEM(ssm.KalmanFilter(scalar(0.5, 3, 3)), learn=NOISES)
    o.step(0)
    for y in ssm.sample(scalar(0.95, 0.5, 2), 300, seed=0)[1]:
        forecast = o.forecast(1)
        error, variance = (y - forecast.mean).item(), forecast.cov.item()
        assert o.step(y).log_c == pytest.approx(-(error**2 / variance + np.log(2 * np.pi * variance)) / 2)
    assert o.model.transition.item() > 0.6


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1, 1e9)])
def test_a_tracker_with_gaps_and_irregular_times(unit, offset):
    rng = np.random.default_rng(0)
    dt = rng.exponential(size=60_000)
    Y = generate.stream(rng, ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=4), 60_000, dt=dt)
    o = ssm.OnlineEM(ssm.KalmanFilter(ssm.constant_velocity(dims=2, process_var=unit**2, measurement_var=1)))
    o.step_many(Y * unit + offset, dt)
    assert (o.model.process_var / unit**2, o.model.measurement_var / unit**2) == pytest.approx(
        (0.5, 4), rel=0.12
    )


def test_controls_and_long_gaps():
    rng = np.random.default_rng(0)
    truth, u = scalar(0.8, 1, 0.5).replace(control=2), rng.normal(size=40_000)
    dt = rng.choice([0, 1, 2, 10**9], 40_000, p=[0.1, 0.6, 0.29, 0.01])
    o = ssm.OnlineEM(ssm.KalmanFilter(scalar(0.3, 1, 1).replace(control=0)), learn=[*NOISES, "control"])
    o.step_many(ssm.sample(truth, 40_000, seed=1, dt=dt, u=u)[1], dt, u)
    assert (o.model.transition.item(), o.model.control.item()) == pytest.approx((0.8, 2), rel=0.06)


@pytest.mark.parametrize(
    ("emission", "usual", "late"),
    [
        (emissions.Categorical(probs=[[0.6, 0.3, 0.1], [0.2, 0.4, 0.4]], symbols="abc"), "ab", "c"),
        (emissions.Poisson(rates=[1, 5]), [0, 0], 4),
        (emissions.Gaussian(means=[0, 5], covs=1), [3, 3], 4),
    ],
)
def test_what_is_first_seen_late_is_not_impossible(emission, usual, late):
    model = ssm.HMM.banded(emission)
    o, em = ssm.OnlineEM(ssm.HMMFilter(model)), ssm.IncrementalEM(model)
    o.step_many(usual * 20_000)
    assert o.step(late).log_c > -50
    for _ in range(3):
        em.update("early", usual * 100)
    assert ssm.HMMFilter(em.update("late", [late] * 50)).step_many([late] * 5).log_c[-1] > -50


def test_a_batch_that_fails_late_undoes_its_learning():
    o = ssm.OnlineEM(ssm.KalmanFilter(scalar(0.5, 3, 3)))
    Y, untouched = ssm.sample(scalar(0.95, 0.5, 2), 500, seed=0)[1], copy.copy(o)
    with pytest.raises(ssm.ImpossibleObservationError, match="row 500"):
        o.step_many([*Y, [np.inf]])
    assert_array_equal(o.step_many(Y).mean, untouched.step_many(Y).mean)


def test_values_that_overflow_leave_the_model_usable():
    o = ssm.OnlineEM(ssm.KalmanFilter(scalar(0.9, 1, 1), impossible="missing"))
    o.step_many(np.tile([1.0, 2, 0, 1e153, 1e300], 200))
    assert all(np.isfinite(value).all() for value in o.model.keywords().values())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"learn": ["initial_mean"]}, "one first state"),
        ({"forgetting": 0.001}, "such as 0.999"),
        ({"lag": -1}, "lag"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.OnlineEM(ssm.KalmanFilter(scalar(1, 1, 1)), **options)


@pytest.mark.parametrize(
    ("truth", "start", "learn"),
    [
        (scalar(0.9, 1, 0.5), scalar(0.3, 3, 3), NOISES),
        (
            ssm.HMM.banded(emissions.Poisson(rates=[2, 9])),
            ssm.HMM.banded(emissions.Poisson(rates=[4, 5])),
            None,
        ),
    ],
)
def test_incremental_em_ends_where_batch_em_does(truth, start, learn):
    chunks = [ssm.sample(truth, 200, seed=seed)[1] for seed in range(7)]
    em = ssm.IncrementalEM(start, learn)
    for _ in range(60):
        em = pickle.loads(pickle.dumps(em))
        for key, chunk in enumerate(chunks):
            em.update(key, chunk)
    batch = ssm.fit(start, sequences=chunks, learn=learn, max_iter=1000, tol=1e-10)
    assert em.statistics.n_observations == 1400
    assert em.log_likelihood == pytest.approx(batch.log_likelihood, abs=1e-4)
    assert_allclose(em.model.transition, batch.model.transition, atol=1e-4)


def test_chunks_of_one_stream_go_on_from_each_other():
    model = ssm.local_level(process_var=1, measurement_var=4)
    Y, em = ssm.sample(model, 1000, seed=0)[1], ssm.IncrementalEM(model, learn=[])
    em.update(0, Y[:400])
    em.update(1, Y[400:], after=0)
    assert em.log_likelihood == pytest.approx(ssm.smooth(model, Y).log_likelihood)
