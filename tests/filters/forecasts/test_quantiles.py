"""Every numeric forecast has quantiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support.filters import CASES

import streamssm as ssm
from streamssm.structural import Level, Structural

LEVELS = np.array([0.001, 0.1, 0.5, 0.8])


@pytest.mark.parametrize("name", CASES)
def test_quantiles_rise_and_end_the_intervals(name):
    f, Y = CASES[name]()
    f.step_many(Y[:25])
    forecast = f.forecast(3)
    if hasattr(forecast, "symbol_probs"):
        return
    found = forecast.quantile([0.05, 0.3, 0.95])
    assert found.shape == (3, *np.shape(forecast.mean))
    assert not (found[1:] < found[:-1]).any()
    assert_allclose(found[[0, 2]], forecast.interval(0.9), rtol=1e-9)
    assert_array_equal(forecast.quantile(0.3), found[1])
    assert forecast.quantile([]).shape == (0, *found.shape[1:])


def test_gaussian_and_lognormal_quantiles():
    for log, law in ((False, stats.norm(5, 2)), (True, stats.lognorm(2, scale=5))):
        f = ssm.KalmanFilter(Structural(Level(2), measurement_var=1, log=log))
        f.step(5)
        assert_allclose(f.forecast(1).quantile(LEVELS).ravel(), law.ppf(LEVELS))


def test_a_diffuse_forecast_has_its_mean_as_median():
    forecast = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=1)).forecast(1)
    assert_array_equal(forecast.quantile([0.1, 0.5, 0.9]).ravel(), [-np.inf, 0, np.inf])


def test_a_mixtures_quantiles_invert_its_distribution_function():
    def forecast(emission):
        return ssm.HMMFilter(ssm.HMM(initial=[0.3, 0.7], transition=np.eye(2), emission=emission)).forecast(1)

    found = forecast(ssm.emissions.Gaussian(means=[0, 9], covs=[1, 4])).quantile(LEVELS).ravel()
    assert_allclose(0.3 * stats.norm.cdf(found) + 0.7 * stats.norm.cdf(found, 9, 2), LEVELS)
    below = stats.poisson.cdf(np.arange(60)[:, None], [2, 20]) @ [0.3, 0.7]
    assert_array_equal(
        forecast(ssm.emissions.Poisson(rates=[2, 20])).quantile(LEVELS).ravel(), below.searchsorted(LEVELS)
    )


@pytest.mark.parametrize("q", [0, 1, [0.5, 95], None, "median"])
def test_a_bad_level_is_named(q):
    with pytest.raises(ssm.InvalidValueError, match="q must be"):
        ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=1)).forecast(1).quantile(q)
