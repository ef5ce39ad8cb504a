import copy
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.filters import CASES, saved_and_loaded
from support.reading import read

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


@pytest.fixture(params=["polars", "pyarrow"])
def library(request):
    """How it makes a table from a dict, and a column from a list."""
    module = pytest.importorskip(request.param)
    return (module.DataFrame, module.Series) if request.param == "polars" else (module.table, module.array)


# That case's symbols are of several types, which no such column holds.
@pytest.mark.parametrize("case", [it for it in CASES if it != "hmm, categorical"])
def test_every_filter_takes_other_tables_as_it_takes_pandas(case, library):
    (table, _), (f, ys) = library, CASES[case]()
    columns = np.array(list(ys), object).reshape(len(ys), -1).T
    fields = {
        f"c{place}": [None if it != it else it for it in column] for place, column in enumerate(columns)
    }
    expected = copy.deepcopy(f).step_many(pd.DataFrame(fields)).to_pandas()
    pd.testing.assert_frame_equal(f.step_many(table(fields)).to_pandas(), expected)


def test_a_bank_takes_their_keys_and_times(library):
    (table, column), keys = library, [2**60, 2**60 + 1] * 6
    bank = ssm.FilterBank(ssm.KalmanFilter(TRACKER))
    expected = copy.deepcopy(bank).step_many(keys, FRAME, CLOCK)
    results = bank.step_many(column(keys), table(FRAME.to_dict("list")), column(list(CLOCK.to_pydatetime())))
    pd.testing.assert_frame_equal(results.to_pandas(), expected.to_pandas().reset_index(drop=True))


def test_a_pipeline_takes_them_with_their_nanoseconds(library):
    times = np.datetime64("2024-03-01", "ns") + np.array([0, 1001, 3000])
    found = read(library[0]({"key": [7, 7, 7], "time": times, "x": [1, None, 3]}))
    assert found.keys == ["7"]
    np.testing.assert_allclose([found.values()[1:], found.intervals()], [[np.nan, 3], [1.001e-6, 1.999e-6]])


def test_results_and_forecasts_go_to_polars():
    pl = pytest.importorskip("polars")
    f = ssm.FixedLagSmoother(ssm.KalmanFilter(TRACKER), 2)
    for results in (f.step_many(FRAME), f.flush(), ssm.smooth(TRACKER, FRAME), f.filter.forecast(3)):
        ours, expected = results.to_polars(), results.to_pandas().reset_index()
        assert ours.columns == list(expected)
        assert ours.rows() == list(expected.itertuples(index=False, name=None))
    assert ssm.smooth(TRACKER, pl.DataFrame(FRAME.to_dict("list"))).to_polars().columns[:2] == [
        "step",
        "east",
    ]
    with pytest.raises(ValueError, match="collect it first"):
        ssm.Pipeline(pl.LazyFrame({"x": [1]}), f)


LONG = pd.DataFrame({"key": list("aba"), "time": pd.to_datetime([0, 1, 7200], unit="s"), "x": [1.0, 2, 9]})


@pytest.mark.parametrize(
    "frame",
    [
        LONG.set_index(["key", "time"]),
        LONG.set_index(["key", "time"]).rename_axis([None, None]),
        LONG.set_index(["time", "key"]).rename_axis([None, None]),
        LONG.set_index(["key", "time"], drop=False),
        LONG.set_index(["key", "time"])["x"],
        LONG.set_index("time").rename_axis(None),
        LONG.set_index("time").rename_axis(None).to_period("s"),
        LONG[["key", "x"]].set_index(pd.to_timedelta([0, 1, 7200], unit="s")),
        LONG.set_axis([7, 3, 5]),
    ],
)
def test_a_pipeline_reads_the_index(frame):
    found = read(frame)
    assert (found.keys, found.values(), found.intervals("a")) == (["a", "b"], [1, 2, 9], [7200])


def test_symbols_may_have_a_column_of_their_own():
    emission = ssm.emissions.Categorical(probs=[[0.9, 0.1], [0.2, 0.8]])
    model, symbols = (
        ssm.HMM(transition=[[0.9, 0.1], [0.3, 0.7]], emission=emission),
        np.array([0, 1, 1, 0, 1, 1]),
    )
    for use in (
        lambda Y: ssm.HMMFilter(model).step_many(Y).probs,
        lambda Y: ssm.smooth(model, Y).probs,
        lambda Y: ssm.viterbi(model, Y).states,
        lambda Y: ssm.fit(model, Y).model.transition,
        lambda Y: ssm.NGram(2).step_many(Y).log_c,
    ):
        np.testing.assert_array_equal(use(symbols[:, None]), use(symbols))
