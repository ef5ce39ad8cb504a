"""The particle filter and its resamplers."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from support import generate, nonlinear
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm
from streamssm._kernels.particle import RESAMPLERS, resample

every_resampler = pytest.mark.parametrize("resampler", RESAMPLERS)
LINEAR = ssm.LinearGaussian(transition=0.8, transition_cov=1, emission=1, emission_cov=1.5, initial_cov=2)


def walk(**changes):
    functions = {
        "sample_initial": lambda rng, n: rng.normal(0, 2**0.5, n),
        "sample_transition": lambda rng, z, context: 0.8 * z + rng.standard_normal(len(z)),
        "log_emission": lambda y, z, context: -((y - z) ** 2 / 1.5 + np.log(3 * np.pi)) / 2,
    }
    return ssm.Nonlinear(**functions | changes)


def assert_centred(runs, exact, precision):
    """The mean of independent runs is within five standard errors, which are themselves this small."""
    error = np.std(runs, axis=0, ddof=1) / len(runs) ** 0.5
    assert error.max() < precision
    assert (np.abs(np.mean(runs, axis=0) - exact) <= 5 * error + 1e-12).all()


@every_resampler
def test_expected_counts_are_n_times_the_weights(resampler):
    rng, weights = np.random.default_rng(0), np.array([0, 0.03, 0.41, 0, 0.125, 0.26, 0.175, 0])
    counts = np.array([np.bincount(resample(resampler, weights, rng), minlength=8) for _ in range(10_000)])
    assert (np.abs(counts.mean(axis=0) - 8 * weights) <= 4 * counts.std(axis=0) / 100).all()
    multinomial = 8 * weights * (1 - weights)
    if resampler == "multinomial":
        assert_allclose(counts.var(axis=0), multinomial, rtol=0.1)
    else:
        assert (counts.var(axis=0) <= 1.05 * multinomial).all()


@every_resampler
@given(
    weights=st.lists(st.sampled_from([0, 1, 1e-300]) | st.floats(1e-9, 1), min_size=1, max_size=30).filter(
        any
    )
)
def test_a_resampler_keeps_its_bounds(resampler, weights):
    weights = np.array(weights, dtype=float)
    counts = np.bincount(resample(resampler, weights, np.random.default_rng(0)), minlength=len(weights))
    gap = counts - len(weights) * (weights / weights.sum())
    assert counts.sum() == len(weights)
    assert not counts[weights == 0].any()
    low, high = {"systematic": (-1, 1), "stratified": (-2, 2), "residual": (-1, 30)}.get(resampler, (-30, 30))
    assert (gap >= low - 1e-9).all()
    assert (gap <= high + 1e-9).all()


@pytest.mark.parametrize(
    ("resampler", "below"), [*((name, 0.5) for name in RESAMPLERS), ("systematic", 0), ("systematic", 1)]
)
def test_the_likelihood_is_unbiased(resampler, below):
    Y = [0.5, 2, None, -1, 0.3, 1]
    exact = ssm.KalmanFilter(LINEAR).step_many(Y).log_likelihood[-1]
    model, options = walk(), {"resampler": resampler, "resample_below": below}
    runs = [ssm.ParticleFilter(model, 10, seed, **options).step_many(Y) for seed in range(1200)]
    ratios = np.exp([es.log_likelihood[-1] - exact for es in runs])
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / len(runs) ** 0.5 < 0.2
    share = np.mean([es.resampled for es in runs])
    assert {0: share == 0, 0.5: 0.05 < share < 0.5, 1: share == 4 / 6}[below]


def test_the_error_falls_as_one_over_the_root_of_n():
    Y = ssm.sample(LINEAR, 10, seed=0)[1]
    exact, sizes = ssm.KalmanFilter(LINEAR).step_many(Y), [50, 400, 3200]
    errors = []
    for size in sizes:
        runs = [ssm.ParticleFilter(LINEAR, size, seed).step_many(Y) for seed in range(100)]
        errors.append(
            np.array(
                [[es.log_likelihood - exact.log_likelihood, (es.mean - exact.mean)[:, 0]] for es in runs]
            )
        )
    slopes = np.polyfit(np.log(sizes), np.log(np.sqrt(np.square(errors)[..., -1].mean(axis=1))), 1)[0]
    assert_allclose(slopes, -0.5, atol=0.07)


@pytest.mark.parametrize("hidden", [False, True])
def test_on_a_linear_model_with_gaps_and_inputs_it_nears_the_kalman_filter(hidden):
    rng = np.random.default_rng(0)
    model = generate.linear(rng, inputs=1)
    dt, u = rng.integers(0, 3, 10), rng.normal(size=10)
    Y = generate.stream(rng, model, 10, dt=dt, u=u)
    functions = nonlinear.as_functions(
        model,
        transition=lambda z, u: z @ model.transition.T + model.transition_offset + model.control @ u,
        emission=lambda z: z @ model.emission.T + model.emission_offset,
        vectorized=True,
    )

    def everything(f):
        es, ahead = f.step_many(Y, dt, u), f.forecast(2, u=[1, -1])
        e = f.update(0.5, emission=[1, 0, -1], emission_cov=2)
        parts = es.mean, es.cov, es.sd, es.log_c, ahead.mean, ahead.cov, ahead.state_mean, ahead.state_cov
        return np.concatenate([*parts, ahead.interval(0.8), e.mean], axis=None)

    runs = [everything(ssm.ParticleFilter(functions if hidden else model, 5000, seed)) for seed in range(20)]
    assert_centred(runs, everything(ssm.KalmanFilter(model)), 0.1)


def test_a_belief_with_two_modes_matches_a_fine_grid():
    def move(z):
        return z / 2 + 5 * z / (1 + z**2) + 0.5

    def log_emission(y, z):
        return norm.logpdf(y, z**2 / 5)

    model = ssm.Nonlinear(
        sample_initial=lambda rng, n: rng.normal(0, 2, n),
        sample_transition=lambda rng, z: rng.normal(move(z), 1.5),
        log_emission=log_emission,
        sample_emission=lambda rng, z: rng.normal(z**2 / 5),
    )
    Y, grid = ssm.sample(model, 12, seed=3)[1], np.linspace(-16, 16, 1201)
    Y[5] = np.nan
    arguments = grid, norm.pdf(grid, 0, 2), move, 1.5, log_emission
    probs, smoothed, log_c = nonlinear.on_a_grid(*arguments, Y)
    runs = [ssm.ParticleFilter(model, 10_000, seed).step_many(Y) for seed in range(20)]
    assert_centred([es.log_c for es in runs], log_c, 0.01)
    assert_centred([es.mean[:, 0] for es in runs], probs @ grid, 0.04)
    assert_centred([es.sd[:, 0] for es in runs], np.sqrt(probs @ grid**2 - (probs @ grid) ** 2), 0.04)
    assert_centred([es.expectation(np.sin) for es in runs], probs @ np.sin(grid), 0.01)
    ends = np.mean([es.quantile([0.1, 0.9]) for es in runs], axis=0)
    assert_allclose((probs[:, None] * (grid <= ends)).sum(axis=2), [[0.1, 0.9]] * 12, atol=0.015)

    smoothers = [ssm.FixedLagSmoother(ssm.ParticleFilter(model, 10_000, seed), 3) for seed in range(20)]
    lagged = np.array([[e.mean[0] for e in (*s.step_many(Y), *s.flush())] for s in smoothers])
    assert_centred(lagged[:, -4:], smoothed[-4:] @ grid, 0.04)
    assert_centred(lagged[:, 0], nonlinear.on_a_grid(*arguments, Y[:4])[1][0] @ grid, 0.04)


def test_stochastic_volatility_matches_a_fine_grid():
    model, grid = (
        ssm.stochastic_volatility(mean=-9, persistence=0.9, process_var=0.19),
        np.linspace(-16, -2, 500),
    )
    Y = ssm.sample(model, 20, seed=0)[1][:, 0]
    Y[[3, 8, 9]] = 0, np.nan, np.nan
    probs, _, log_c = nonlinear.on_a_grid(
        grid,
        norm.pdf(grid, -9),
        lambda z: 0.9 * z - 0.9,
        0.19**0.5,
        lambda y, z: norm.logpdf(y, 0, np.exp(z / 2)),
        Y,
    )
    seen = np.flatnonzero(~np.isnan(Y))
    es = ssm.ParticleFilter(model, 50_000).step_many(Y[seen], dt=np.diff(seen, prepend=0))
    assert_allclose(es.log_c, log_c[seen], atol=0.02)
    assert_allclose(es.mean[:, 0], probs[seen] @ grid, atol=0.03)


def test_whole_number_states_stay_whole_and_match_the_hmm_filter():
    model = generate.hmm(np.random.default_rng(0))
    means, sds = model.emission.moments()[0].ravel(), model.emission.moments()[1].ravel() ** 0.5
    edges = model.transition.cumsum(axis=1)
    chain = ssm.Nonlinear(
        sample_initial=lambda rng, n: rng.choice(3, n, p=model.initial),
        sample_transition=lambda rng, z: (rng.random((len(z), 1)) > edges[z]).sum(axis=1),
        log_emission=lambda y, z: norm.logpdf(y, means[z], sds[z]),
    )
    Y = ssm.sample(model, 10, seed=0)[1]
    probs = ssm.ParticleFilter(chain, 20_000).step_many(Y).expectation(lambda z: np.eye(3)[z])
    assert_allclose(probs, ssm.HMMFilter(model).step_many(Y).probs, atol=0.02)


def test_the_fields_of_a_result_agree_with_its_particles():
    e = ssm.ParticleFilter(nonlinear.pendulum(initial_mean=[1e9, 0]), 37).step([0.5, 0])
    z, weights = e.particles, e.weights
    assert_allclose(e.mean, weights @ z)
    assert_allclose(e.cov, np.cov((z - z[0]).T, aweights=weights, bias=True), atol=1e-9)
    assert_allclose([weights.sum(), e.ess], [1, 1 / (weights @ weights)])
    levels = [0, 0.2, 0.7, 1]
    assert_array_equal(
        e.quantile(levels), np.quantile(z, levels, axis=0, weights=weights, method="inverted_cdf")
    )
    with pytest.raises(ssm.InvalidValueError, match="q must be from 0 to 1"):
        e.quantile(95)
    with pytest.raises(ssm.InvalidValueError, match="each of 37 particles"):
        e.expectation(np.sum)


def test_weights_too_small_for_floating_point_still_count():
    model = walk(sample_initial=lambda rng, n: np.array([0.0, 100]))
    f = ssm.ParticleFilter(model, 2)
    assert f.step(0).weights.tolist() == [1, 0]
    assert_allclose(f.update(100).weights, 0.5)
    assert_allclose(f.log_likelihood, norm.logpdf([0, 100], 0, 1.5**0.5).sum())


def at_step_three(good, bad):
    armed = []

    def function(first, z, context):
        value = good(first, z, context)
        return bad(value) if armed and context.step == 3 else value

    return function, armed


def with_one(value):
    return lambda array: np.concatenate([array[:-1], [value]])


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize(
    ("name", "bad", "cause"),
    [
        ("log_emission", lambda x: x - np.inf, "every weight is zero"),
        ("log_emission", with_one(np.nan), "log_emission returned NaN for 1 of 50 particles"),
        ("log_emission", lambda x: x * np.nan, "log_emission returned NaN for 50 of 50"),
        ("log_emission", with_one(np.inf), "log_emission returned an infinite value"),
        ("log_emission", np.sum, r"log_emission must return an array of shape \(50,\), got shape \(\)"),
        ("log_emission", lambda x: "no", "what log_emission returns must be real numbers"),
        ("sample_transition", with_one(np.nan), "sample_transition returned NaN for 1 of 50"),
        ("sample_transition", with_one(np.inf), "sample_transition returned an infinite value"),
        (
            "sample_transition",
            lambda x: np.outer(x, x),
            r"sample_transition must return .* got shape \(50, 50\)",
        ),
        ("sample_transition", lambda x: None, "sample_transition must return .* got None"),
        ("sample_transition", lambda x: 1 / 0, "division by zero"),
    ],
)
def test_a_fault_is_named_and_leaves_the_filter_and_its_generator_unchanged(name, bad, cause, many):
    function, armed = at_step_three(getattr(walk(), name), bad)
    f = ssm.ParticleFilter(walk(**{name: function}), 50, resample_below=1)
    f.step_many([1, 2, 3][: 1 if many else 3])
    g = copy.copy(f)
    armed.append(True)
    with pytest.raises((ssm.InvalidValueError, ZeroDivisionError), match=cause):
        f.step_many([1, 2, 3]) if many else f.step(1)
    armed.clear()
    assert_same(f.step_many([1, 2, 3]), g.step_many([1, 2, 3]))


def test_an_impossible_observation_may_count_as_missing():
    model = walk(log_emission=lambda y, z: np.where(abs(y - z) < 1, 0, -np.inf))
    es = ssm.ParticleFilter(model, impossible="missing").step_many([0, 99, np.inf, 0])
    assert es.outlier.tolist() == [False, True, True, False]
    assert_array_equal(es.mean, ssm.ParticleFilter(model).step_many([0, None, None, 0]).mean)


def test_a_function_may_change_its_arguments():
    def move(rng, z):
        z *= 0.8
        z += rng.standard_normal(len(z))
        return z

    def score(y, z):
        z -= y
        y[:] = 0
        return -(z**2 / 1.5 + np.log(3 * np.pi)) / 2

    Y, careless = np.ones((6, 1)), ssm.ParticleFilter(walk(sample_transition=move, log_emission=score))
    assert_same(
        [*careless.step_many(Y[:3]), *map(careless.step, Y[3:])], ssm.ParticleFilter(walk()).step_many(Y)
    )
    assert Y.all()


def test_seeds():
    def run(seed):
        return ssm.ParticleFilter(walk(), 10, seed).step(1).log_c

    assert run(1) == run(1) == run(np.random.default_rng(1)) != run(2)
    assert run(None) != run(None)


def test_many_results_can_go_without_their_particles():
    kept, brief = (
        ssm.ParticleFilter(walk(), 10).step_many([1, 2], keep_particles=it) for it in (None, False)
    )
    assert_same(brief, kept)
    assert_same([e._summary() for e in kept], kept)
    assert kept.particles.shape == kept.weights.shape == (2, 10)
    with pytest.raises(ssm.InvalidValueError, match="keep_particles=True"):
        brief.quantile(0.5)


def test_a_smoother_takes_a_second_sensor_and_is_restored_with_its_functions():
    def other(y, z):
        return norm.logpdf(y, 2 * z)

    both = walk(log_emission=lambda y, z, context: walk().log_emission(y[0], z, context) + other(y[1], z))
    apart, together = (ssm.FixedLagSmoother(ssm.ParticleFilter(it, 100), 3) for it in (walk(), both))
    for y in np.random.default_rng(0).normal(size=(6, 2)):
        together.step(y)
        apart.step(y[0])
        apart = saved_and_loaded(apart)
        apart.update(y[1], log_emission=other)
    for ours, theirs in zip(apart.flush(), together.flush(), strict=True):
        assert_allclose([*ours.mean, ours.log_c, ours.ess], [*theirs.mean, theirs.log_c, theirs.ess])


def test_without_sample_emission_only_the_state_is_forecast():
    forecast = ssm.ParticleFilter(walk()).forecast(2)
    assert_allclose(forecast.state_cov.ravel(), [2, 2.28], rtol=0.15)
    with pytest.raises(ssm.InvalidValueError, match="sample_emission"):
        forecast.interval()


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (LINEAR.replace(initial_cov="diffuse"), {}, "diffuse start"),
        (LINEAR.replace(emission_cov=0), {}, "emission_cov must be positive definite"),
        (walk(sample_initial=lambda rng, n: 0.0), {}, r"sample_initial must return .*\(1000, n\)"),
        (walk(sample_initial=lambda rng, n: [np.nan] * n), {}, "sample_initial returned NaN"),
        ("volatility", {}, "model must be"),
        (LINEAR, {"n_particles": 0}, "n_particles"),
        (LINEAR, {"resampler": "best"}, "resampler must be one of"),
        (LINEAR, {"resample_below": 500}, "resample_below"),
        (LINEAR, {"seed": -1}, "seed"),
    ],
)
def test_a_bad_filter_is_refused(model, options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.ParticleFilter(model, **options)


def test_volatility_takes_any_units_and_any_return():
    Y, unit = np.array([0.5, 0, -2, 1]), 1e-150
    runs = [
        ssm.ParticleFilter(ssm.stochastic_volatility(mean=2 * np.log(it), persistence=0.9, process_var=0.1))
        for it in (1, unit)
    ]
    assert_allclose(runs[1].step_many(Y * unit).log_c + np.log(unit), runs[0].step_many(Y).log_c)
    with pytest.raises(ssm.ImpossibleObservationError, match="every weight is zero"):
        runs[0].step(1e300)


def test_results_and_forecasts_become_frames():
    model = ssm.stochastic_volatility(mean=0, persistence=0.9, process_var=0.1)
    f = ssm.ParticleFilter(model, 10)
    frame = f.step_many(pd.Series([1, 2], index=["a", "b"])).to_pandas()
    assert frame.index.tolist() == ["a", "b"]
    assert frame.columns[:5].tolist() == ["step", "log_variance", "log_variance_sd", "ess", "resampled"]
    assert f.forecast(3).to_pandas().shape == (3, 4)
