import queue
import types

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import streamssm as ssm
from streamssm.streams import FileSink, FileSource

MODEL = ssm.local_level(process_var=0.5, measurement_var=2)
RECORDS = [{"t": t, "x": float(x)} for t, x in zip([0, 1, 3, 4], [1, 2, 4, 3], strict=True)]
EXPECTED = ssm.KalmanFilter(MODEL).step_many([1, 2, 4, 3], [1, 1, 2, 1])


def level():
    return ssm.KalmanFilter(MODEL)


@pytest.mark.parametrize(
    "source",
    [
        lambda: RECORDS,
        lambda: iter(RECORDS),
        lambda: iter([*RECORDS, None]).__next__,
        lambda: pd.DataFrame(RECORDS),
        lambda: pd.DataFrame(RECORDS).itertuples(index=False),
        lambda: pd.DataFrame({"x": [1, 2, 4, 3]}, pd.to_datetime([0, 1, 3, 4], unit="s").rename("when")),
    ],
)
def test_any_iterable_or_function_is_a_source_and_the_filter_moves_on(source):
    f, results = level(), []
    counters = ssm.Pipeline(source(), f, results).run()
    assert [result["x"] for result in results] == EXPECTED.mean[:, 0].tolist()
    assert f.log_likelihood == counters.log_likelihood == EXPECTED.log_likelihood[-1]
    assert (counters.read, counters.written, counters.rejected) == (4, 4, 0)


def test_bare_observations_are_records():
    f = ssm.KalmanFilter(ssm.local_level(dims=2, process_var=1, measurement_var=1))
    assert [result["y.1"] for result in ssm.Pipeline(np.array([[0, 3], [0, 6]]), f)] == [3, 5]


def test_a_function_a_queue_a_generator_and_a_file_are_sinks(tmp_path):
    called, queued, sent = [], queue.Queue(), []

    def receive():
        while True:
            sent.append((yield))

    for sink in (called.append, queued, receive(), tmp_path / "out.jsonl"):
        ssm.Pipeline(RECORDS, level(), sink).run()
    with FileSource(tmp_path / "out.jsonl") as source:
        assert called == list(queued.queue) == sent == list(source)


def test_an_iterator_is_not_read_ahead_of_its_results():
    taken = []
    pipeline = ssm.Pipeline((taken.append(record) or record for record in RECORDS), level())
    assert [len(taken) for _ in pipeline] == [1, 2, 3, 4]


def test_a_filter_of_ones_own():
    class Last:
        def step(self, y, dt=None):
            return types.SimpleNamespace(mean=y, cov=4)

    assert next(iter(ssm.Pipeline(RECORDS, Last()))) == {"time": 0, "x_observed": 1, "z0": 1, "z0_sd": 2}


rows = st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 9), st.sampled_from([1.0, 5.0, None, "bad"])))


@given(rows, st.sampled_from([None, 3]))
def test_every_record_is_accounted_for_however_the_stream_is_cut(rows, reorder):
    records = [{"key": "a", "t": 0, "x": 0}] + [{"key": key, "t": t, "x": x} for key, t, x in rows]
    outcomes = []
    for source in (records, iter(records)):
        rejects = []
        options = {"columns": "x", "reorder": reorder, "rejects": rejects, "ttl": 4}
        outcomes.append((repr(results := list(ssm.Pipeline(source, level(), **options))), sorted(rejects)))
        assert len(results) + len(rejects) == len(records)
    assert outcomes[0] == outcomes[1]


def test_reordering_restores_the_clean_stream_despite_a_wild_time():
    rng = np.random.default_rng(0)
    clean = [{"key": "a", "t": t, "x": rng.normal()} for t in range(200)]
    shuffled = sorted(clean, key=lambda record: record["t"] + rng.uniform(0, 5))
    shuffled.insert(0, {"key": "b", "t": 1e7, "x": 0})
    assert repr(list(ssm.Pipeline(shuffled, level(), reorder=5))[:-1]) == repr(
        list(ssm.Pipeline(clean, level()))
    )


def test_a_bank_keeps_its_keys_and_options():
    bank = ssm.FilterBank(level(), max_keys=2)
    counters = ssm.Pipeline([{"id": key, "x": 1} for key in (7, 8, 9)], bank, key="id").run()
    assert (list(bank), counters.keys, counters.dropped_keys) == (["8", "9"], 2, 1)


def test_a_state_is_renamed_rather_than_hide_another_field():
    result = next(iter(ssm.Pipeline([{"step": 5.0}], level(), columns="step")))
    assert (result["step"], result["step_state"]) == (0, 5)


def test_sources_and_sinks_stand_alone(tmp_path, write):
    with FileSource(write("a; b\n1;x\n2\n")) as source, FileSink(tmp_path / "out.csv") as sink:
        records = iter(source)
        sink(next(records) | {"c": None, "d": "=1"})
        with pytest.raises(ssm.InvalidValueError, match="line 3: it has 1 cell instead of 2"):
            next(records)
    assert (tmp_path / "out.csv").read_text() == "a,b,c,d\n1,x,,'=1\n"


def test_inputs_drive_a_model_with_a_control():
    model = ssm.LinearGaussian(transition=1, transition_cov=1, emission=1, emission_cov=1, control=2)
    records = [{"x": 1, "push": 0}, {"x": 4, "push": 1}, {"x": 4, "push": None}]
    rejects = []
    results = list(ssm.Pipeline(records, ssm.KalmanFilter(model), inputs="push", rejects=rejects))
    assert_allclose(
        [it["z0"] for it in results], ssm.KalmanFilter(model).step_many([1, 4], u=[0, 1]).mean[:, 0]
    )
    assert "push is missing" in rejects[0].cause
