import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PolyCollection

import streamssm as ssm

LEVEL = ssm.local_level(process_var=1, measurement_var=4)
YS = ssm.sample(LEVEL, 60, seed=0)[1][:, 0]
HMM = ssm.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], emission=ssm.emissions.Poisson(rates=[1, 6]))


@pytest.fixture(autouse=True)
def _closed():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(figure, name):
    return next(it for it in figure.findobj() if getattr(it, "legend_text", None) == name)


def test_a_band_is_the_interval_and_a_wild_value_does_not_set_the_scale():
    ys = np.where(np.arange(60) == 30, 1e9, YS)
    results = ssm.KalmanFilter(LEVEL, gate=0.999).step_many(ys)
    figure = ssm.plot.estimates(results, ys, probability=0.6826894921)
    x, y = drawn(figure, "68.2689% interval").get_paths()[0].vertices.T
    np.testing.assert_allclose(np.unique(y[x == 7]), results.mean[7] + results.sd[7] * [-1, 1])
    top = figure.axes[0].get_ylim()[1]
    assert top < 100
    assert drawn(figure, "outlier, off the scale").get_xydata().tolist() == [[30, top]]


def test_an_ellipse_has_the_covariance_s_shape():
    cov = np.array([[4, 3], [3, 9]])
    model = ssm.LinearGaussian(transition=np.eye(2), transition_cov=cov, emission=np.eye(2), emission_cov=cov)
    figure = ssm.plot.track(ssm.KalmanFilter(model).step_many([[1, 2]]), probability=0.9)
    outline = figure.findobj(PolyCollection)[0].get_paths()[0].vertices - (1, 2)
    np.testing.assert_allclose((outline @ np.linalg.inv(cov) * outline).sum(axis=1), 4.60517, rtol=1e-5)


def test_a_long_line_is_thinned_but_keeps_its_spike():
    ys = np.where(np.arange(300_000) == 123_457, 500.0, 0)
    figure = ssm.plot.estimates(ssm.KalmanFilter(LEVEL).step_many(ys), ys)
    assert len(drawn(figure, "estimate").get_xdata()) < 5000
    assert [123_457, 500] in drawn(figure, "observed").get_xydata().tolist()


def test_text_stays_text_and_dates_stay_dates():
    index = pd.date_range("2024-01-01", periods=60, freq="h", tz="Asia/Tokyo")
    counts = pd.Series(ssm.sample(HMM, 60, seed=0)[1], index, name=r"$\nosuch$")
    figure = ssm.plot.regimes(ssm.smooth(HMM, counts), counts, names=["_calm", r"$\wild{$"])
    figure.savefig(io.BytesIO())
    assert [it.get_text() for it in figure.legends[0].get_texts()] == ["_calm", r"$\wild{$"]
    assert figure.axes[0].get_ylabel() == r"$\nosuch$"
    assert "12:00" in [it.get_text() for it in figure.axes[1].get_xticklabels()]


def test_a_forecast_follows_its_past():
    f, past = ssm.KalmanFilter(LEVEL), pd.Series(YS, pd.period_range("1900", periods=60, freq="D"))
    f.step_many(past)
    x, y = drawn(ssm.plot.forecast(f.forecast(3), past), "forecast").get_data()
    assert str(x[-1]).startswith("1900-03-04")
    np.testing.assert_array_equal(y, f.forecast(3).mean[:, 0])


def test_learning_curves_and_the_check():
    fit = ssm.fit(LEVEL, YS, max_iter=5)
    np.testing.assert_array_equal(ssm.plot.learning(fit).axes[0].lines[0].get_ydata(), fit.log_likelihoods)
    results = ssm.KalmanFilter(LEVEL).step_many(YS)
    running = drawn(ssm.plot.learning(results), "running mean").get_ydata()
    assert running[30] == pytest.approx(results.log_c[28:33].mean())
    assert ssm.plot.check(results).get_suptitle().startswith("The model fits")


def test_keys_and_lagged_results_find_their_rows():
    figure = ssm.plot.estimates(ssm.FilterBank(ssm.KalmanFilter(LEVEL)).step_many("ab" * 30, YS), YS)
    assert [it.get_title("left") for it in figure.axes] == ["a", "b"]
    np.testing.assert_array_equal(drawn(figure.axes[1], "observed").get_ydata(), YS[1::2])
    ax = plt.subplots()[1]
    ssm.plot.estimates(ssm.FixedLagSmoother(ssm.KalmanFilter(LEVEL), 5).step_many(YS), YS, ax=ax)
    np.testing.assert_array_equal(drawn(ax, "observed").get_ydata(), YS[:55])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda results: ssm.plot.estimates(results, YS[:5]), "each of 60 results, got 5"),
        (lambda results: ssm.plot.estimates(results, states=["x"]), "no state 'x'"),
        (lambda results: ssm.plot.estimates(results, times=["a"] * 60), "numbers or dates"),
        (lambda results: ssm.plot.estimates(results, probability=95), "probability must be"),
        (lambda results: ssm.plot.estimates(results[0]), "one or more steps"),
        (lambda results: ssm.plot.track(results), "no state 1"),
        (lambda results: ssm.plot.regimes(results), "with probs"),
        (lambda results: ssm.plot.forecast(results), "what a filter's forecast returns"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ssm.InvalidValueError, match=words):
        call(ssm.KalmanFilter(LEVEL).step_many(YS))
    assert not plt.get_fignums()


def test_without_matplotlib_the_message_says_what_to_install():
    script = "import sys; sys.modules['matplotlib'] = None; import streamssm.plot"
    assert (
        "pip install matplotlib"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


def test_a_structural_model_is_drawn_by_its_terms_on_the_scale_of_the_data():
    parts = ssm.structural.Level(0.01) + ssm.structural.Seasonal(4, 0.001)
    model = ssm.Structural(parts, measurement_var=0.01, log=True)
    ys = ssm.sample(model, 40, seed=0)[1]
    results = ssm.smooth(model, ys)
    figure = ssm.plot.estimates(results, ys)
    assert [it.get_ylabel() for it in figure.axes] == ["y", "log_y_level", "log_y_seasonal"]
    signal, _, season = (drawn(it, "estimate").get_ydata() for it in figure.axes)
    np.testing.assert_allclose(signal, np.exp(results.mean[:, 0]))
    np.testing.assert_allclose(season, model.decompose(results)["seasonal"], atol=1e-12)


def test_a_factorial_model_is_shown_by_its_chains():
    switch = [[0.9, 0.1], [0.1, 0.9]]
    model = ssm.FactorialHMM(transitions=[switch, switch], means=[[0, 10], [0, 1]], cov=0.01)
    results = ssm.filter_for(model).step_many([0.1, 10.9, 1.0])
    assert [it.get_ylabel() for it in ssm.plot.regimes(results).axes] == ["chain 0", "chain 1"]
    frame = results.to_pandas()
    assert list(frame)[1:7] == ["state_0", "p_0_0", "p_0_1", "state_1", "p_1_0", "p_1_1"]
    assert frame["state_1"].tolist() == [0, 1, 1]
