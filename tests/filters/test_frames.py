import copy
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.filters import CASES, saved_and_loaded

import streamssm as ssm

TRACKER = ssm.constant_velocity(dims=2, process_var=1, measurement_var=4)
CLOCK = pd.date_range("2024-03-01", periods=12, freq="h", tz="Europe/Paris", name="when")
FRAME = pd.DataFrame(ssm.sample(TRACKER, 12, seed=0)[1], CLOCK, ["east", "north"])
STATES = [it + sd for it in ("east", "north", "east_velocity", "north_velocity") for sd in ("", "_sd")]


@pytest.mark.parametrize("case", CASES)
def test_every_filter_gives_its_fields_under_the_index(case):
    f, ys = CASES[case]()
    index = pd.Index([f"row {it}" for it in range(len(ys))])
    results = f.step_many(pd.DataFrame(ys, index) if np.ndim(ys) == 2 else pd.Series(list(ys), index))
    frame = results.to_pandas()
    assert frame.index.equals(index)
    np.testing.assert_array_equal(frame["log_c"], results.log_c)
    if hasattr(results, "sd"):
        np.testing.assert_array_equal(frame.filter(regex="_sd$"), results.sd)


def test_columns_are_named_after_the_input():
    results = ssm.KalmanFilter(TRACKER).step_many(FRAME)
    frame = results.to_pandas()
    rest = ["east_innovation", "north_innovation", "nis", "log_c", "log_likelihood", "outlier"]
    assert list(frame) == ["step", *STATES, *rest]
    np.testing.assert_array_equal(frame[STATES[::2]], results.mean)
    pd.testing.assert_index_equal(frame.index, CLOCK)
    pd.testing.assert_frame_equal(results[3:9:2].to_pandas(), frame[3:9:2])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).to_pandas(), frame)
    assert list(results[:0].to_pandas()) == list(frame)


def test_arrays_are_numbered_and_no_name_is_lost():
    frame = ssm.KalmanFilter(TRACKER).step_many(FRAME.to_numpy()).to_pandas()
    assert list(frame)[:4] == ["step", "y0", "y0_sd", "y1"]
    assert frame.index.equals(pd.RangeIndex(12))
    for names in (["step", "nis"], ["a", "a"], ["a", "a_sd"]):
        awkward = ssm.KalmanFilter(TRACKER).step_many(FRAME.set_axis(names, axis=1)).to_pandas()
        np.testing.assert_array_equal(awkward.to_numpy(float), frame.to_numpy(float))


def test_smoothed_results():
    smoothed = ssm.smooth(TRACKER, FRAME)
    frame = smoothed.to_pandas()
    np.testing.assert_array_equal(frame.loc[CLOCK, STATES[1::2]], smoothed.sd)
    assert frame["log_likelihood"].iloc[-1] == smoothed.log_likelihood
    hmm = ssm.HMM(transition=[[0.9, 0.1], [0.2, 0.8]], emission=ssm.emissions.Poisson(rates=[1, 6]))
    frame = ssm.smooth(hmm, pd.Series([0, 7, 8], [2001, 2002, 2003])).to_pandas()
    assert list(frame)[:4] == ["step", "state", "p_0", "p_1"]
    assert frame["state"].to_dict() == {2001: 0, 2002: 1, 2003: 1}


@pytest.mark.parametrize("cuts", [(12,), (2, 3, 12), (5, 6, 12)])
def test_a_lagged_result_has_the_label_of_the_row_that_it_is_about(cuts):
    smoother, parts = ssm.FixedLagSmoother(ssm.KalmanFilter(TRACKER), lag=3), []
    for start, end in zip((0, *cuts), cuts, strict=False):
        parts.append(smoother.step_many(FRAME[start:end]).to_pandas())
        smoother = copy.deepcopy(smoother)
    frame = pd.concat([*parts, smoother.flush().to_pandas()])
    assert frame["step"].to_dict() == dict(zip(CLOCK, range(12), strict=True))
    np.testing.assert_allclose(frame[STATES[::2]][-4:], ssm.smooth(TRACKER, FRAME).mean[-4:])
    assert smoother.flush().to_pandas().empty


def test_a_row_that_has_no_label_does_not_get_another_row_s():
    smoother = ssm.FixedLagSmoother(ssm.KalmanFilter(TRACKER), lag=2)
    smoother.step_many(FRAME[:4])
    index = saved_and_loaded(smoother).step_many(FRAME[4:8]).to_pandas().index
    assert list(index) == [pd.NaT, pd.NaT, *CLOCK[4:6]]


def test_a_bank_gives_keys_and_leaves_refused_rows_out():
    keys, times = list("ab") * 6, [0, 0, 1, 1, 0.5, *range(2, 9)]
    for f in (ssm.KalmanFilter(TRACKER), ssm.SelfTuningFilter(TRACKER)):
        frame = ssm.FilterBank(f).step_many(keys, FRAME, times, on_error=lambda row, error: None).to_pandas()
        assert frame.index.equals(CLOCK.delete(4))
        assert "".join(frame["key"]) == "ababbababab"
        assert "north_velocity" in frame


def test_a_bank_of_smoothers():
    bank = ssm.FilterBank(ssm.FixedLagSmoother(ssm.KalmanFilter(TRACKER), lag=2))
    frame = bank.step_many(list("aabbabab"), FRAME[:8].reset_index(drop=True)).to_pandas()
    assert frame["key"].to_dict() == {0: "a", 2: "b", 1: "a", 3: "b"}


def test_a_filter_of_one_s_own():
    class Echo:
        def step(self, y):
            return SimpleNamespace(mean=y, cov=4.0, log_c=-y)

    frame = ssm.FilterBank(Echo()).step_many("ab", pd.Series([1.0, 2.0], ["p", "q"])).to_pandas()
    assert frame.loc["q"].to_dict() == {"key": "b", "z0": 2, "z0_sd": 2, "log_c": -2}


def test_forecasts():
    f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    f.step(10)
    frame = f.forecast(2).to_pandas(0.6826894921)
    np.testing.assert_allclose(frame.loc[2, ["y", "y_sd", "y_upper"]], [10, 6**0.5, 10 + 6**0.5])
    coins = ssm.emissions.Categorical(probs=[[0.5, 0.5], [1, 0]], symbols="HT")
    frame = ssm.HMMFilter(ssm.HMM(transition=np.eye(2), emission=coins)).forecast(1).to_pandas()
    assert frame.loc[1].to_dict() == {"p_symbol_0": 0.75, "p_symbol_1": 0.25, "p_0": 0.5, "p_1": 0.5}


def test_without_pandas(monkeypatch):
    results = ssm.KalmanFilter(TRACKER).step_many([[1, 2]])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        results.to_pandas()
