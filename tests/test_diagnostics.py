import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.filters import saved_and_loaded

import streamssm as ssm
from streamssm.diagnostics import InnovationMonitor

LEVEL = ssm.local_level(process_var=1, measurement_var=4)
TRACKER = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=[4, 900])
YS = ssm.sample(LEVEL, 2000, seed=0)[1][:, 0]
STEPS = np.arange(2000)


def checked(ys, model=LEVEL, **options):
    return ssm.check(ssm.KalmanFilter(model, **options).step_many(ys))


def test_the_figures_are_the_textbook_ones():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    peer = UnobservedComponents(YS, "llevel", use_exact_diffuse=True).filter([6, 0.5])
    z = peer.standardized_forecasts_error[0, 1:]
    found = checked(YS, LEVEL.replace(process_var=0.5, measurement_var=6))
    assert found.count == 1999
    assert found.size == pytest.approx(np.sqrt(np.mean(z**2)))
    assert found.typical_size == pytest.approx(np.median(np.abs(z)) / 0.67449, rel=0.01)
    z = np.clip(z, -4, 4)
    assert found.bias == pytest.approx(z.mean() / np.sqrt(np.mean(z**2)))
    expected = [z[lag:] @ z[:-lag] / (z[lag:] @ z[lag:]) for lag in range(1, 57)]
    np.testing.assert_allclose(found.autocorrelation[:, 0], expected, atol=1e-8)
    np.testing.assert_allclose(found.autocorrelation_error, 2000**-0.5, rtol=0.15)


@pytest.mark.parametrize("steps", [25, 100, 1000])
def test_the_right_model_is_seldom_faulted(steps):
    faulted = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        dt = rng.exponential(size=steps)
        ys = ssm.sample(TRACKER, steps, dt=dt, seed=rng)[1]
        ys[rng.random(ys.shape) < 0.1] = np.nan
        faulted += not ssm.check(ssm.KalmanFilter(TRACKER, gate=0.999).step_many(ys, dt)).ok
    assert faulted <= 3


def test_a_trivial_departure_on_a_long_stream_is_no_finding():
    found = checked(ssm.sample(LEVEL, 300_000, seed=1)[1], LEVEL.replace(process_var=0.7))
    assert found.autocorrelation[0, 0] > 20 * found.autocorrelation_error[0, 0]
    assert found.ok


@pytest.mark.parametrize(
    ("ys", "model", "words"),
    [
        (3 * YS, LEVEL, r"multiply the variances by about (8\.\d|9|10)"),
        (YS / 3, LEVEL, r"divide the variances by about (8\.\d|9|10)"),
        (YS, LEVEL.replace(process_var=0.02), "raise the process variance"),
        (YS, LEVEL.replace(process_var=8, measurement_var=0.1), "raise the measurement variance"),
        (YS + 0.7 * STEPS, LEVEL, "above the prediction, so add a velocity"),
        (YS + 6 * np.sin(STEPS * np.pi / 12), LEVEL, "about every 24 steps"),
        (YS + 9 * (STEPS % 7 == 0), LEVEL, "about every 7 steps"),
        (YS + 30 * (np.random.default_rng(0).random(2000) < 0.01), LEVEL, "with a gate"),
        (YS + 1e6 * (STEPS == 1990), LEVEL, "with a gate"),
        (np.ones(100), LEVEL, "predictions are exact"),
        (YS[:10], LEVEL, "too few observations to check the model: 9"),
    ],
)
def test_the_verdict_says_what_to_change(ys, model, words):
    assert re.search(words, checked(ys, model).verdict)


def test_what_a_gate_set_aside_is_no_finding():
    assert checked(YS + 1e6 * (STEPS % 100 == 50), gate=0.999).ok


def test_a_finding_names_its_column():
    import pandas as pd

    frame = pd.DataFrame({"calm": YS, "rising": YS[::-1] + STEPS})
    assert "errors in rising lean" in checked(frame, LEVEL.replace(dims=2)).verdict


def test_autocorrelation_is_within_a_key():
    results = ssm.FilterBank(ssm.KalmanFilter(LEVEL)).step_many(["a", "twin"] * 2000, YS.repeat(2))
    np.testing.assert_allclose(ssm.check(results).autocorrelation, checked(YS).autocorrelation)
    assert ssm.check(results, [0] * 4000).autocorrelation[0] > 0.4


@given(st.floats(-100, 100), st.lists(st.integers(0, 300), max_size=5))
def test_neither_units_nor_batches_nor_a_checkpoint_matter(power, cuts):
    unit, keys = 10.0**power, list("abc") * 100
    slow = ssm.local_level(process_var=0.01, measurement_var=4)
    whole = ssm.check(ssm.FilterBank(ssm.KalmanFilter(slow)).step_many(keys, YS[:300]))
    scaled = ssm.local_level(process_var=0.01 * unit**2, measurement_var=4 * unit**2)
    results = ssm.FilterBank(ssm.KalmanFilter(scaled)).step_many(keys, YS[:300] * unit)
    monitor = InnovationMonitor()
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), 300], strict=True):
        monitor.add(results[start:end], keys[start:end])
        monitor = saved_and_loaded(monitor)
    assert monitor.verdict() == whole.verdict


def test_memory_is_bounded_and_other_results_are_passed_over():
    monitor, keys = InnovationMonitor(), list(range(40_000))
    hmm = ssm.HMM(transition=1, emission=ssm.emissions.Poisson(rates=[1]))
    monitor.add(ssm.HMMFilter(hmm).step_many([1] * 50), None)
    assert monitor.verdict() is None
    monitor.add(ssm.FilterBank(ssm.KalmanFilter(LEVEL)).step_many(keys, np.zeros(40_000)), keys)
    held = len(monitor._tally.histories)
    monitor.forget(0)
    assert len(monitor._tally.histories) == held - 1 < 20_000


def test_single_results_serve_and_bad_arguments_are_named():
    f = ssm.KalmanFilter(LEVEL)
    results = [f.step(y) for y in YS[:50]]
    assert ssm.check(results).size == checked(YS[:50]).size
    for arguments, words in [((results[0],), "many steps"), (([],), "none"), ((results, "ab"), "each of 50")]:
        with pytest.raises(ssm.InvalidValueError, match=words):
            ssm.check(*arguments)


def test_an_autoregression_of_too_low_an_order():
    model = ssm.Autoregressive(coefficients=[1.2, -0.7], noise_cov=1)
    ys = ssm.sample(model, 1000, seed=0)[1]
    assert ssm.check(ssm.filter_for(model).step_many(ys)).ok
    assert ssm.check(ssm.OnlineAutoregression(1).step_many(ys)).verdict.endswith("so raise the order")
