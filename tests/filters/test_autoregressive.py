"""The Gaussian autoregression: its moments, its filter, and batch and recursive least squares."""

import numpy as np
import pytest
import statsmodels.datasets
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.vector_ar.var_model import VAR
from support import generate

import streamssm as ssm

CYCLE = ssm.Autoregressive(coefficients=[1.57, -0.78], noise_cov=0.01)


@pytest.fixture(scope="module")
def sunspots():
    return statsmodels.datasets.sunspots.load().data["SUNACTIVITY"].to_numpy()


@pytest.fixture(scope="module")
def economy():
    table = statsmodels.datasets.macrodata.load().data[["realgdp", "realcons", "realinv"]]
    return np.diff(np.log(table.to_numpy()), axis=0)


def test_the_stationary_variance():
    mean, cov = ssm.Autoregressive(coefficients=0.9, noise_cov=0.01, intercept=1).stationary()
    assert (mean.item(), cov.item()) == pytest.approx((10, 0.01 / 0.19), rel=1e-14)
    assert CYCLE.stationary()[1].item() == pytest.approx(arma_acovf([1, -1.57, 0.78], [1], 1, 0.01)[0])
    with pytest.raises(ssm.InvalidValueError, match="modulus 1"):
        ssm.Autoregressive(coefficients=[0.5, 0.5], noise_cov=1).stationary()


def test_a_sample_is_stationary_from_its_first_value():
    rng = np.random.default_rng(0)
    firsts = [ssm.sample(CYCLE, 1, seed=rng)[1] for _ in range(400)]
    assert np.var(firsts) == pytest.approx(CYCLE.stationary()[1].item(), rel=0.2)
    means, ys = ssm.sample(CYCLE, 50, seed=0)
    assert_allclose(means[2:, 0], 1.57 * ys[1:-1] - 0.78 * ys[:-2])


@pytest.mark.parametrize("order", [1, 2, 9])
def test_the_fit_and_forecast_match_autoreg(sunspots, order):
    ours, theirs = ssm.fit("autoregressive", sunspots, order=order), AutoReg(sunspots, order).fit()
    online, f = ssm.OnlineAutoregression(order), ssm.filter_for(ours.model)
    online.step_many(sunspots), f.step_many(sunspots)
    for model in (ours.model, online.model):
        assert_allclose([*model.intercept, *model.coefficients], theirs.params, rtol=1e-10)
        assert model.noise_cov.item() == pytest.approx(theirs.sigma2, rel=1e-12)
    assert ours.converged
    assert [ours.log_likelihood, f.log_likelihood] == pytest.approx([theirs.llf] * 2, rel=1e-12)
    assert (ours.aic, ours.bic) == pytest.approx((theirs.aic, theirs.bic))
    expected = theirs.get_prediction(len(sunspots), len(sunspots) + 11)
    assert_allclose(np.hstack(f.forecast(12).interval()), expected.conf_int(), rtol=1e-9)


def test_the_vector_fit_and_forecast_match_var(economy):
    ours, theirs = ssm.fit("autoregressive", economy, order=2), VAR(economy).fit(2)
    online, f = ssm.OnlineAutoregression(2, 3), ssm.filter_for(ours.model.replace(noise_cov=theirs.sigma_u))
    online.step_many(economy), f.step_many(economy)
    for model in (ours.model, online.model):
        assert_allclose(model.coefficients, theirs.coefs, rtol=1e-9)
        assert_allclose(model.intercept, theirs.intercept, rtol=1e-9)
        assert_allclose(model.noise_cov, theirs.sigma_u_mle, rtol=1e-9)
    assert ours.log_likelihood == pytest.approx(theirs.llf, rel=1e-12)
    assert_allclose(f.forecast(5).mean, theirs.forecast(economy[-2:], 5))
    assert_allclose(f.forecast(5).cov, theirs.mse(5))
    assert_allclose(f.model.stationary()[0], theirs.mean())
    assert_allclose(f.model.stationary()[1], theirs.acf(2)[0])


def test_only_what_is_named_is_learned(sunspots, economy):
    fit = ssm.fit("autoregressive", sunspots, order=2, learn=["coefficients", "noise_cov"])
    assert_allclose(fit.model.coefficients, AutoReg(sunspots, 2, trend="n").fit().params)
    assert fit.model.intercept == 0
    subset = ssm.fit(ssm.Autoregressive(coefficients=[1, 0, 1], noise_cov=1), sunspots).model
    assert_allclose(subset.coefficients, np.insert(AutoReg(sunspots, [1, 3]).fit().params[1:], 1, 0))
    assert np.count_nonzero(ssm.fit("autoregressive", economy, order=1, diagonal=True).model.noise_cov) == 3


@pytest.mark.parametrize(("unit", "offset"), [(1e-100, 0), (1e100, 0), (1, 1e9)])
def test_units_change_nothing_else(sunspots, unit, offset):
    ys, expected = sunspots * unit + offset, ssm.OnlineAutoregression(2)
    f = ssm.OnlineAutoregression(2)
    assert_allclose(f.step_many(ys).nis, expected.step_many(sunspots).nis, rtol=1e-4, atol=1e-6)
    for model in (f.model, ssm.fit("autoregressive", ys, order=2).model):
        assert_allclose(model.coefficients, expected.model.coefficients, rtol=1e-7)


@given(seed=generate.seeds, order=st.integers(1, 4), m=st.integers(1, 3))
def test_gaps_are_marginalised_as_by_the_kalman_filter(seed, order, m):
    rng = np.random.default_rng(seed)
    model = ssm.Autoregressive(
        coefficients=rng.uniform(-1, 1, (order, m, m)) / order / m,
        intercept=rng.normal(size=m),
        noise_cov=generate.covariance(rng, m),
    )
    first, Y = rng.normal(size=(order, m)), generate.stream(rng, model, 30, 0.3)
    f, kalman = ssm.filter_for(model), ssm.KalmanFilter(model.to_linear_gaussian())
    assert not f.step_many(first).log_c.any()
    kalman.step_many(first)
    dt = rng.choice([1, 1, 1, 4], 30)
    ours, theirs = f.step_many(Y, dt), kalman.step_many(Y, dt)
    assert_allclose(ours.log_c, theirs.log_c, atol=1e-9)
    assert_allclose(ours.innovation, theirs.innovation, atol=1e-9)
    assert_allclose(f.forecast(3).cov, kalman.forecast(3).cov, atol=1e-9)


def test_two_sensors_of_one_step_add_up(economy):
    f, g = (ssm.filter_for(ssm.fit("autoregressive", economy, order=1).model) for _ in range(2))
    for y in economy[:5]:
        f.step([y[0], None, None]), f.update([None, *y[1:]])
    assert f.log_likelihood == pytest.approx(g.step_many(economy[:5]).log_likelihood[-1])


def test_a_saved_model_is_the_same(tmp_path):
    ssm.save(CYCLE, tmp_path / "cycle.toml")
    assert ssm.load(tmp_path / "cycle.toml") == CYCLE


def test_smoothing_fills_a_gap():
    model = ssm.Autoregressive(coefficients=[0.5], noise_cov=1)
    assert ssm.smooth(model, [2, None, 3]).mean[1] == pytest.approx(0.5 * (2 + 3) / 1.25)
    assert model.to_linear_gaussian(measurement_cov=3).emission_cov == 3


def test_a_very_long_gap_starts_afresh_and_a_wild_value_can_count_as_missing():
    f = ssm.AutoregressiveFilter(CYCLE, impossible="missing")
    es = f.step_many([1, 1, np.inf, 1, 1, 1, 1], dt=[1, 1, 1, 1, 1e15, 1, 1])
    assert es.outlier.tolist() == [False, False, True, False, False, False, False]
    assert (es.log_c != 0).tolist() == [False, False, False, True, False, False, True]


@pytest.mark.parametrize("forgetting", [1, 0.95])
def test_recursive_least_squares_is_weighted_least_squares_with_its_t_prediction(economy, forgetting):
    f = ssm.OnlineAutoregression(1, 3, forgetting=forgetting)
    f.step_many(economy[:60])
    x, y = np.column_stack([np.ones(60), economy[:60]]), economy[1:60]
    roots = np.sqrt(forgetting ** np.arange(58.0, -1, -1))[:, None]
    solution = np.linalg.lstsq(roots * x[:-1], roots * y, rcond=None)[0]
    assert_allclose(f.model.coefficients[0], solution[1:].T)
    errors, dof = roots * (y - x[:-1] @ solution), (roots**2).sum() - 4 - 3 + 1
    leverage = x[-1] @ np.linalg.solve((roots * x[:-1]).T @ (roots * x[:-1]), x[-1])
    prediction = stats.multivariate_t(x[-1] @ solution, errors.T @ errors * (1 + leverage) / dof, dof)
    assert f.step(economy[60]).log_c == pytest.approx(prediction.logpdf(economy[60]))


def test_forgetting_follows_a_change_even_after_a_long_constant_stretch():
    later = ssm.Autoregressive(coefficients=[-0.5, 0.3], noise_cov=1, intercept=2)
    Y = np.concatenate(
        [ssm.sample(CYCLE, 500, seed=0)[1], np.full(200_000, 0.3), ssm.sample(later, 2000, seed=1)[1]]
    )
    f = ssm.OnlineAutoregression(2, forgetting=0.99)
    es = f.step_many(Y)
    assert np.isfinite(es.log_c).all()
    assert es.mean[200_400] == pytest.approx(0.3)
    assert_allclose(f.model.coefficients, later.coefficients, atol=0.15)
    assert es.log_c[-1000:].mean() == pytest.approx(-1.43, abs=0.06)


def test_values_with_no_noise_are_predicted():
    f = ssm.OnlineAutoregression(4)
    f.step_many(np.sin(np.arange(100) / 3))
    assert_allclose(f.forecast(5).mean[:, 0], np.sin(np.arange(100, 105) / 3), atol=1e-9)
    assert ssm.OnlineAutoregression(2, 2).model.order == 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ssm.Autoregressive(coefficients=[[1, 2]], noise_cov=1), r"\(order, m, m\)"),
        (lambda: ssm.Autoregressive(coefficients=[1], noise_cov=0), "noise_cov must be positive"),
        (lambda: ssm.fit("autoregressive", [1, 2, 3]), "needs order"),
        (lambda: ssm.fit("autoregressive", [1, 2, None, 3], order=2), "no value follows 2 complete"),
        (lambda: ssm.fit(CYCLE, [1, 2, 3], order=2), "no keyword 'order'"),
        (lambda: ssm.fit(CYCLE, [1, 2, 3], learn="covs"), "coefficients, intercept, noise_cov"),
        (lambda: ssm.OnlineAutoregression(20, forgetting=0.9), "at least 24 rows"),
        (lambda: ssm.FixedLagSmoother(ssm.filter_for(CYCLE)), "hidden state"),
        (lambda: ssm.filter_for(CYCLE).step(1, dt=0.5), "whole number"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        call()


def test_an_explosive_sample_is_an_error():
    with pytest.raises(ssm.NumericalError, match="explosive"):
        ssm.sample(ssm.Autoregressive(coefficients=[3], noise_cov=1), 1000)
