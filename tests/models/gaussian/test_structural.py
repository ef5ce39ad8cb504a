"""Structural models, against their differential equations, a dense Gaussian and statsmodels."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm
from streamssm._kernels.gaussian_learning import VarianceSearch
from streamssm.models.gaussian.variance_scaled import Variances, linear_scale
from streamssm.structural import Cycle, Level, Regressors, Seasonal, Structural, Trend

FULL = Structural(
    Level(0.3) + Trend(0.02, damping=0.8) + Seasonal(5, 0.05) + Cycle(9, 0.4) + Regressors(2, [0.1, 0.03]),
    measurement_var=0.7,
)


def stream(model, steps, seed=0):
    rng = np.random.default_rng(seed)
    dt = rng.choice([0, 0.4, 1, 1, 2.7], steps)
    u = rng.normal(size=(steps, model.n_inputs)) if model.n_inputs else None
    Y = ssm.sample(model, steps, seed=seed, dt=dt, u=u)[1]
    Y[rng.random(steps) < 0.1] = np.nan
    return Y, dt, u


def dense(dt, u):
    """For FULL, from each component's covariance function: the terms' covariances, and the diffuse columns."""
    t = np.cumsum(dt) - dt[0]
    earlier, apart = np.minimum.outer(t, t), np.abs(np.subtract.outer(t, t))
    fade, ring = -np.log(0.8), -np.log(0.9)
    ramp = np.exp(-fade * t)
    slope = 2 * fade * earlier - 1 + np.add.outer(ramp, ramp) - np.exp(-fade * apart)
    terms = {
        "level": 0.3 * earlier + 0.02 / (2 * fade**3) * slope,
        "seasonal": 0.05 * earlier * sum(np.cos(2 * np.pi * j * apart / 5) for j in (1, 2)),
        "cycle": 0.4 / (2 * ring) * np.exp(-ring * apart) * np.cos(2 * np.pi * apart / 9),
        "regressors": earlier * ((u * [0.1, 0.03]) @ u.T),
    }
    waves = [wave(2 * np.pi * j * t / 5) for j in (1, 2) for wave in (np.cos, np.sin)]
    return terms, {
        "level": np.ones((len(t), 1)),
        "seasonal": np.array(waves).T,
        "cycle": u[:, :0],
        "regressors": u,
    }


def test_smoothing_agrees_with_a_dense_gaussian():
    Y, dt, u = stream(FULL, 40)
    seen, (terms, columns) = np.isfinite(Y[:, 0]), dense(dt, u)
    y, X = Y[seen, 0], np.hstack(list(columns.values()))[seen]
    precision = np.linalg.inv((sum(terms.values()) + 0.7 * np.eye(40))[np.ix_(seen, seen)])
    unknown = np.linalg.inv(X.T @ precision @ X)
    start = unknown @ X.T @ precision @ y
    smoothed = ssm.smooth(FULL, Y, dt, u)
    found = FULL.decompose(smoothed)
    for name, cov in terms.items():
        own = np.hstack([it * (other == name) for other, it in columns.items()])
        gain = cov[:, seen] @ precision
        left = own - gain @ X
        assert_allclose(found[name], own @ start + gain @ (y - X @ start), atol=1e-8)
        assert_allclose(found[f"{name}_sd"] ** 2, np.diag(cov - gain @ cov[seen] + left @ unknown @ left.T))
    assert_allclose(smoothed.mean[:, 0], sum(found[name] for name in terms))

    # The likelihood is that of the rest, given the values that pin the start down.
    pins = smoothed.filtered.log_c[seen] == 0
    residual = y - X @ start
    logs = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(unknown)[1] + 2 * np.linalg.slogdet(X[pins])[1]
    expected = (logs - residual @ precision @ residual - (~pins).sum() * np.log(2 * np.pi)) / 2
    assert smoothed.log_likelihood == pytest.approx(expected, rel=1e-10)


@given(dt=st.floats(0.01, 5), damping=st.sampled_from([None, 0.5, 0.97, 1 - 1e-9]))
def test_a_trend_follows_its_differential_equation(dt, damping):
    A, Q = Structural(Level(0.3) + Trend(2, damping=damping), measurement_var=1).discretize(dt)
    drift = np.array([[0, 1], [0, np.log(damping or 1)]])
    block = linalg.expm(np.block([[-drift, np.diag([0.3, 2])], [np.zeros((2, 2)), drift.T]]) * dt)
    assert_allclose(A[1:, 1:], block[2:, 2:].T, atol=1e-12)
    assert_allclose(Q[1:, 1:], block[2:, 2:].T @ block[:2, 2:], rtol=1e-9)


@pytest.mark.parametrize(("period", "harmonics"), [(7, 3), (12, 5), (24, 4)])
def test_a_forecast_agrees_with_statsmodels(period, harmonics):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    model = Structural(Level(0.3) + Seasonal(period, 0.01, harmonics=harmonics), measurement_var=2)
    Y = ssm.sample(model, 120, seed=0)[1] + 5 * np.sin(2 * np.pi * np.arange(120) / period)[:, None]
    seasons = [{"period": period, "harmonics": harmonics}]
    theirs = UnobservedComponents(Y, "llevel", freq_seasonal=seasons).filter([2, 0.3, 0.01]).get_forecast(9)
    f = ssm.KalmanFilter(model)
    f.step_many(Y)
    assert_allclose(np.hstack(f.forecast(9).interval()), theirs.conf_int(), atol=1e-4)


@pytest.mark.parametrize("periods", [[12], [24], [288], [365.25], [24, 168]])
def test_a_fixed_pattern_of_any_length_gives_least_squares(periods):
    model = Structural([Level(0), Trend(0), *(Seasonal(it, 0) for it in periods)], measurement_var=1)
    t, rng = np.arange(int(2.2 * max(periods))), np.random.default_rng(0)
    angles = [2 * np.pi * j * t / it for it in periods for j in range(1, min(int(it // 2), 12) + 1)]
    X = np.column_stack([t**0, t, *np.cos(angles), *np.sin(angles)])
    y = X @ rng.normal(0, 10, X.shape[1]) + rng.normal(size=len(t))
    assert_allclose(ssm.smooth(model, y).mean[:, 0], X @ np.linalg.lstsq(X, y, 1e-10)[0], atol=1e-6)


def test_a_log_scale_scores_and_forecasts_the_data_themselves():
    plain = Structural(Level(0.02) + Seasonal(4, 0.001), measurement_var=0.05)
    Y = 300 * np.exp(ssm.sample(plain, 30, seed=0)[1][:, 0])
    f, g = ssm.KalmanFilter(plain.replace(log=True)), ssm.KalmanFilter(plain)
    assert_allclose(f.step_many(Y).mean, g.step_many(np.log(Y)).mean)
    ours, logs = f.forecast(3), g.forecast(3)
    law = stats.lognorm(np.sqrt(logs.cov[:, 0]), scale=np.exp(logs.mean))
    assert_allclose([ours.mean, ours.median, ours.cov[:, 0]], [law.mean(), law.median(), law.var()])
    assert_allclose(ours.interval(0.9), law.interval(0.9))
    assert f.step(280).log_c == pytest.approx(law.logpdf(280)[0, 0])
    for bad in (0, -1):
        with pytest.raises(ssm.ImpossibleObservationError, match="must be positive"):
            f.step(bad)


@pytest.mark.parametrize("log", [False, True])
def test_intervals_cover_as_they_claim(log):
    model = Structural(
        Level(3e-3) + Trend(1e-5, damping=0.9) + Seasonal(6, 1e-4), measurement_var=0.01, log=log
    )
    Y, f, inside = ssm.sample(model, 3000, seed=0)[1], ssm.KalmanFilter(model), []
    f.step_many(Y[:10])
    for t in range(10, 2995):
        lower, upper = f.forecast(5).interval(0.95)
        inside.append((lower < Y[t : t + 5]) & (Y[t : t + 5] < upper))
        f.step(Y[t])
    assert_allclose(np.mean(inside, axis=0), 0.95, atol=0.02)


@pytest.mark.parametrize("make", [ssm.KalmanFilter, lambda model: ssm.SelfTuningFilter(model, memory=24)])
def test_inputs_reach_every_way_of_stepping(make):
    (Y, dt, u), f = stream(FULL, 40), make(FULL)
    whole, halves, bank = copy.copy(f).step_many(Y, dt, u), copy.copy(f), ssm.FilterBank(f)
    assert_same([(halves.predict(dt[t], u[t]), halves.update(Y[t]))[1] for t in range(40)], whole)
    assert_allclose(bank.step_many(["a"] * 40, Y, times=dt.cumsum(), u=u).mean[-1], whole.mean[-1], rtol=1e-6)
    f.step_many(Y[:20], dt[:20], u[:20])
    assert_same(saved_and_loaded(f).step_many(Y[20:], dt[20:], u[20:]), whole[20:])


def test_a_second_sensor_has_the_inputs_of_its_step():
    Y, _, u = stream(FULL, 30)
    f, g = ssm.SelfTuningFilter(FULL), ssm.SelfTuningFilter(FULL)
    for t in np.flatnonzero(np.isfinite(Y[:, 0])):
        f.step(Y[t], 1, u[t]), f.update(Y[t] + 1)
        g.step(Y[t], 1, u[t]), g.step(Y[t] + 1, 0, u[t])
    assert_allclose(f.estimate.mean, g.estimate.mean, rtol=1e-5)


def test_a_fixed_lag_smoother_agrees_with_the_whole():
    Y, dt, u = stream(FULL, 40)
    s = ssm.FixedLagSmoother(ssm.KalmanFilter(FULL), 8)
    assert_allclose(s.step_many(Y, dt, u).mean[-1], ssm.smooth(FULL, Y, dt, u).mean[-9])


@pytest.mark.parametrize(
    "model",
    [
        FULL,
        Structural(Level(0.01) + Trend(1e-4) + Seasonal(4, 1e-3), measurement_var=0.02, log=True),
        Structural(Trend(0.01) + Seasonal(40, 0.02, harmonics=4), measurement_var=2, scale=1),
    ],
)
def test_both_gradients_match_finite_differences(model):
    Y, dt, u = stream(model, 150)
    logs = np.log(model._variance_vector)

    def at(x):
        return ssm.smooth(Variances(model).with_vector(np.exp(x)), Y, dt, u).log_likelihood

    expected = [(at(logs + step) - at(logs - step)) / 2e-4 for step in 1e-4 * np.eye(len(logs))]
    slopes = ssm.gradient(model, Y, dt, u)
    assert_allclose(np.hstack([slopes[name] for name in model.variances]) * np.exp(logs), expected, atol=1e-4)

    unit = Variances(model).with_vector(np.ones(len(logs)))
    tuner = VarianceSearch(unit._dynamics(), unit._sensor(), model._groups.astype(float))
    stretch = [(ssm.KalmanFilter(model).estimate._record, linear_scale(model, Y), dt, u)]
    (value, slope), (further, _) = tuner.score_at(stretch, logs), tuner.score_at(stretch, logs + 1)
    assert_allclose(slope, expected, atol=1e-3)
    assert further - value == pytest.approx(at(logs + 1) - at(logs), abs=1e-6)


TRUTH = Structural(Level(4e-4) + Seasonal(4, 1e-4), measurement_var=1e-3, log=True)


def test_every_learner_finds_the_variances():
    Y = 1e6 * ssm.sample(TRUTH, 15000, seed=0)[1]
    open_ = Structural(Level() + Seasonal(4), log=True)
    tuning = ssm.SelfTuningFilter(open_, memory=4000)
    online = ssm.OnlineEM(
        ssm.KalmanFilter(Structural(Level(1e-3) + Seasonal(4, 3e-4), measurement_var=3e-3, log=True))
    )
    tuning.step_many(Y), online.step_many(Y)
    by_name = ssm.fit("structural", Y[:6000], season=4, trend=False, log=True, method="lbfgs")
    for found in (tuning, online, by_name):
        assert found.model.variances == pytest.approx(TRUTH.variances, rel=0.3)
    assert by_name.log_likelihood > ssm.smooth(TRUTH, Y[:6000]).log_likelihood


def test_em_never_goes_down_and_leaves_what_is_given():
    Y, dt, u = stream(FULL, 100)
    start = Level() + Trend(damping=0.8) + Seasonal(20, 0.05, harmonics=2) + Cycle(9) + Regressors(2)
    result = ssm.fit(start, Y, dt, u, max_iter=15)
    assert len(result.log_likelihoods) == 16
    assert (np.diff(result.log_likelihoods) > 0).all()
    assert result.model.variances["seasonal_var"] == 0.05


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e9, 1e13)])
@pytest.mark.parametrize("period", [4, 24])
def test_units_change_nothing_but_the_units(unit, offset, period):
    model, t = Level() + Trend() + Seasonal(period), np.arange(120)
    Y = 20 * np.sin(2 * np.pi * t / period) + np.random.default_rng(0).normal(size=120).cumsum()
    Y[:3] = Y[0]
    plain, moved = (ssm.SelfTuningFilter(model).step_many(it) for it in (Y, Y * unit + offset))
    assert_allclose((moved.mean[30:, 0] - offset) / unit, plain.mean[30:, 0], atol=0.01)
    assert_allclose(moved.log_c[30:] + np.log(unit), plain.log_c[30:], atol=0.05)


def test_components_add_up_in_any_order_and_survive_a_file(tmp_path):
    model = Structural(Seasonal(168) + Level(1), measurement_var=2, log=True) + Seasonal(24, 0.5)
    assert model == Level(1) + Structural([Seasonal(24, 0.5), Seasonal(168)], measurement_var=2, log=True)
    assert list(model.variances) == ["level_var", "seasonal_24_var", "seasonal_168_var", "measurement_var"]
    for name, it in (("open.toml", model), ("full.toml", FULL), ("full.json", FULL)):
        ssm.save(it, tmp_path / name)
        assert ssm.load(tmp_path / name) == it


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Level(-1), "variance must not be negative"),
        (lambda: Level([1, 2]), "variance must be one number"),
        (lambda: Trend(damping=1.5), "damping must be"),
        (lambda: Seasonal(0), "period must be"),
        (lambda: Seasonal(1), "needs harmonics"),
        (lambda: Level() + Seasonal(9000, harmonics=1000), "limit is 2,000"),
        (lambda: Regressors(2, [1, 2, 3]), "variance must have shape"),
        (lambda: Level() + Level(), "level twice"),
        (lambda: Structural([]), "components must be"),
        (lambda: Structural(Level), "components must be"),
        (lambda: Structural(Level(), log="yes"), "log must be"),
        (lambda: ssm.KalmanFilter(Level(1) + Trend()), "no trend_var, measurement_var"),
        (lambda: ssm.sample(Level(1) + Trend(), 5), "no trend_var"),
        (lambda: ssm.SelfTuningFilter(Level() + Trend(), learn="level_var"), "learn must name"),
        (lambda: ssm.fit("structural", [1, 2], seasons=3), "no keyword 'seasons'"),
        (lambda: FULL.decompose([1, 2]), "estimates must come from"),
    ],
)
def test_bad_input_is_named(build, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        build()
