"""`Operator`, the core of the Spark adapter, under an engine of a dozen lines."""

import datetime
import itertools
import pickle
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import generate
from support.filters import CASES

import streamssm as ssm
from streamssm.storage import checkpoint
from streamssm.streams import Operator

NAMES = {"key": "id", "time": "t", "columns": "x"}


def level(measurement_var=2, **options):
    return ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=measurement_var), **options)


def rows(*triples):
    return dict(zip(("id", "t", "x"), map(list, zip(*triples, strict=True)), strict=True))


def engine(operator, batches):
    """The results of these DataFrames, each shuffled. An engine sends its tasks a copy of the operator."""
    states, results = dict.fromkeys(range(operator.buckets)), []
    for number, batch in enumerate(batches):
        batch = batch.sample(frac=1, random_state=number)
        buckets = batch["id"].map(operator.bucket)
        now = batch["t"].max() if len(batch) else None
        for bucket, state in states.items():
            last = number == len(batches) - 1
            states[bucket], found = operator(state, batch[buckets == bucket], now=now, flush=last)
            assert list(found) == list(operator.fields)
            results.append(found)
    return pd.DataFrame({name: np.concatenate([it[name] for it in results]) for name in operator.fields})


def cut(frame, edges):
    edges = [0, *sorted(edges), len(frame)]
    return [frame[a:b] for a, b in itertools.pairwise(edges)]


def assert_as_in_a_pipeline(ours, theirs):
    assert list(ours) == [*theirs, "late", "rejected"]
    assert ours["rejected"].isna().all()
    ours, theirs = (it.sort_values(["key", "time", "step"]) for it in (ours, theirs))
    for name in theirs:
        if ours[name].dtype == float:
            assert_array_equal(ours[name], theirs[name].astype(float), err_msg=name)
        else:
            assert list(map(str, ours[name].fillna(""))) == list(map(str, theirs[name].fillna(""))), name


def table(Y, n_inputs=0):
    rng = np.random.default_rng(0)
    Y = np.array(generate.with_gaps(rng, Y), object if Y.dtype == object else float).reshape(len(Y), -1)
    frame = pd.DataFrame({f"y{index}": column for index, column in enumerate(Y.T)})
    names = {"key": "id", "time": "t", "columns": list(frame)}
    if n_inputs:
        names["inputs"] = [f"u{index}" for index in range(n_inputs)]
        frame[names["inputs"]] = rng.normal(size=(len(Y), n_inputs))
    return frame.assign(id=rng.choice(list("abd"), len(Y)), t=np.arange(len(Y))), names


@pytest.mark.parametrize("name", CASES)
def test_every_filter_gives_the_results_of_a_pipeline(name):
    f, Y = CASES[name]()
    frame, names = table(Y, getattr(getattr(f, "model", None), "n_inputs", 0))
    ours = engine(Operator(f, **names, buckets=2), cut(frame, [1, 17, 17, 30]))
    assert_as_in_a_pipeline(ours, pd.DataFrame(list(ssm.Pipeline(frame, f, **names)), dtype=object))


@pytest.mark.parametrize("name", ["kalman, diffuse and gated", "hmm, categorical", "online EM, linear"])
@settings(max_examples=settings.default.max_examples // 3)
@given(
    edges=st.lists(st.integers(0, 40), max_size=3), buckets=st.integers(1, 3), ttl=st.sampled_from([None, 3])
)
def test_a_smoother_agrees_however_the_stream_is_cut_and_shared_out(name, edges, buckets, ttl):
    f, Y = CASES[name]()
    f, (frame, names) = ssm.FixedLagSmoother(f, 2), table(Y)
    ours = engine(Operator(f, **names, ttl=ttl, buckets=buckets), cut(frame, edges))
    assert_as_in_a_pipeline(ours, pd.DataFrame(list(ssm.Pipeline(frame, f, **names, ttl=ttl))))


def test_vessels_in_the_solent(recordings, command):
    frame = pd.read_csv(recordings / "tracks" / "SolentAIS_20160112_130211.csv", dtype=str)
    frame.columns = ["t", "id", "lat", "lon", "course", "speed"]
    frame.to_csv("fixes.csv", index=False)
    command(
        *("run", "fixes.csv", "--key", "id", "--time", "t", "--latlon", "lat,lon", "--to", "results.csv"),
        *("--process-var", 0.01, "--measurement-var", 25, "--gate", 0.9999, "--lag", 3, "--ttl", "5m"),
    )
    model = ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=25)
    f = ssm.FixedLagSmoother(ssm.KalmanFilter(model, gate=0.9999), 3)
    operator = Operator(f, key="id", time="t", latlon="lat,lon", ttl=300, buckets=3)
    ours = engine(operator, cut(frame, [5000, 12_000])).replace(np.inf, np.nan)
    theirs = pd.read_csv("results.csv", dtype=str).replace({"true": "True", "false": "False"})
    theirs = theirs.astype({"step": int})
    assert len(theirs) == 18_623
    assert_as_in_a_pipeline(ours, theirs)


def test_a_late_row_comes_out_marked_and_changes_nothing():
    operator = Operator(level(), **NAMES)
    state, _ = operator(None, rows(("a", 5, 10)))
    _, results = operator(state, rows(("a", 4, 99), ("b", 1, 7), ("a", 6, 15)))
    found = pd.DataFrame(results).set_index(["key", "time"])
    assert found["late"].to_dict() == {("b", 1): False, ("a", 6): False, ("a", 4): True}
    assert found.loc[("a", 6), ["step", "x"]].tolist() == [1, 10 + 5 * 3 / 5]
    assert found.loc[("a", 4), ["step", "x_observed"]].tolist() == [-1, 99]
    assert np.isnan(found.loc[("a", 4), "x"])
    assert "late" in found.loc[("a", 4), "rejected"]


@pytest.mark.parametrize("f", [level(), ssm.FixedLagSmoother(level(), 1)])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((None, 2, 1.0), "is not a key"),
        (("", 2, 1.0), "is not a key"),
        (("a", None, 1.0), "every row needs a time"),
        (("a", "noon", 1.0), "is not a number"),
        (("a", np.inf, 1.0), "is not a time"),
        (("a", 2, "one"), "is not a number"),
        (("a", 2, np.inf), "inf"),
    ],
)
def test_a_bad_row_comes_out_with_its_cause(f, row, cause):
    operator, good = Operator(f, **NAMES), [("a", 1, 10.0), ("a", 3, 12.0)]
    _, results = operator(None, rows(good[0], row, good[1]), flush=True)
    assert_array_equal(results["x"][:2], operator(None, rows(*good), flush=True)[1]["x"])
    assert list(results["rejected"][:2]) == [None, None]
    assert cause in results["rejected"][2]
    assert (results["key"][2], results["time"][2], results["late"][2]) == (*row[:2], False)


def test_a_bad_time_does_not_decide_how_the_others_are_read():
    _, results = Operator(level(), **NAMES)(None, rows(("a", "noon", 1), ("a", 1, 2), ("a", 2, 3)))
    assert [it is None for it in results["rejected"]] == [True, True, False]


def test_a_cause_names_a_keyword_rather_than_a_flag():
    f = ssm.HMMFilter(ssm.HMM(transition=1, emission=ssm.emissions.Poisson(rates=[1])))
    _, results = Operator(f, **NAMES)(None, rows(("a", 0, 1), ("a", 0.5, 1)))
    assert results["rejected"][1].endswith("(see period=)")


def test_rows_of_equal_time_go_by_order_and_then_by_value():
    given = rows(("a", 0, 3), ("a", 0, 1), ("a", 0, 2))
    assert list(Operator(level(), **NAMES)(None, given)[1]["x_observed"]) == [1, 2, 3]
    ordered = Operator(level(), **NAMES, order="n")
    for offsets in ([2**60 + 1, 2**60 + 2, 2**60], [5, None, 4], ["9", "10", "8"]):
        assert list(ordered(None, given | {"n": offsets})[1]["x_observed"]) == [2, 3, 1]
    with pytest.raises(ValueError, match="order must name a column of numbers, but n 'z' is not a number"):
        ordered(None, given | {"n": [1, "z", 2]})


def test_idle_keys_expire_by_the_clock_of_other_buckets():
    operator = Operator(ssm.FixedLagSmoother(level(), 5), **NAMES, ttl=10)
    state, results = operator(None, rows(("a", 0, 1), ("a", 1, 2), ("b", 5, 3)))
    assert not len(results["key"])
    assert operator(state, now=11)[0] == state
    state, results = operator(state, now=12)
    assert list(results["key"]) == ["a", "a"]
    assert list(checkpoint.loads(state)["bank"]) == ["b"]
    _, results = operator(state, rows(("a", 13, 7)), flush=True)
    assert list(zip(results["key"], results["step"], results["x"], strict=True)) == [("b", 0, 3), ("a", 0, 7)]


@pytest.mark.parametrize("f", [level(), ssm.FixedLagSmoother(level(), 0)])
def test_the_state_is_bounded_when_keys_come_and_go(f):
    operator, state, sizes = Operator(f, **NAMES, ttl=2), None, []
    for t in range(200, 250):
        state, _ = operator(state, rows(*((f"{t}-{n}", t, 1.0) for n in range(50))))
        sizes.append(len(state))
    assert max(sizes) == sizes[10]


def test_keys_that_begin_in_different_batches_share_one_stored_model():
    operator, state = Operator(ssm.FixedLagSmoother(level(), 2), **NAMES), None
    for t in range(5):
        state, _ = operator(state, rows((f"key {t}", t, 1.0)))
    assert state.count(b"local_level") == 1


def test_a_stream_goes_on_after_a_flush():
    operator = Operator(ssm.FixedLagSmoother(level(), 2), **NAMES)
    state, first = operator(None, rows(("a", 0, 1), ("a", 1, 4)), flush=True)
    _, second = operator(state, rows(("a", 2, 2), ("a", 3, 8)), flush=True)
    assert list(first["x"]) == pytest.approx(ssm.smooth(level().model, [1, 4]).mean[:, 0], rel=1e-14)
    assert list(second["x"]) == pytest.approx(ssm.smooth(level().model, [1, 4, 2, 8]).mean[2:, 0], rel=1e-14)


def test_a_call_can_be_tried_again_by_a_copy():
    f = ssm.ParticleFilter(ssm.stochastic_volatility(mean=1, persistence=0.9, process_var=0.3), 20)
    operator, batch = Operator(f, **NAMES), rows(("a", 1, 0.5), ("b", 1, 2))
    state, _ = operator(None, rows(("a", 0, 1)))
    once, again = operator(state, batch), pickle.loads(pickle.dumps(operator))(bytearray(state), batch)
    assert once[0] == again[0]
    assert_array_equal(once[1]["log_c"], again[1]["log_c"])
    assert batch == rows(("a", 1, 0.5), ("b", 1, 2))


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (level(), {"buckets": 32}, "buckets was 64, and is now 32"),
        (level(3), {}, "another model: local_level"),
        (level(gate=0.99), {}, "another filter, or other options"),
        (ssm.FixedLagSmoother(level(), 2), {}, "another filter"),
        (level(), {"ttl": 5}, "ttl was None"),
        (level(), {"period": 5}, "period was None"),
        (level(), {"columns": "y"}, "columns was"),
        (level(), {"time_format": "epoch-ms"}, "time_format was"),
    ],
)
def test_the_state_of_another_operator_is_refused(f, options, message):
    state, _ = Operator(level(), **NAMES)(None)
    with pytest.raises(ssm.StreamSSMError, match=f"cannot go on from the stored state: .*{message}"):
        Operator(f, **NAMES | options)(state)


def test_damaged_state_is_refused():
    operator = Operator(level(), **NAMES)
    state, _ = operator(None, rows(("a", 0, 1)))
    for bad, message in [
        (state[:-1], "damaged"),
        (state[:-1] + bytes([state[-1] ^ 1]), "checksum"),
        (b"", "not a streamssm checkpoint"),
        (checkpoint.dumps(level()), "another kind of checkpoint"),
        (checkpoint.dumps({"operator": {}}), "damaged"),
        ("text", "state must be bytes"),
    ]:
        with pytest.raises(ssm.StreamSSMError, match=message):
            operator(bad)


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (level().model, {}, "f must be a filter"),
        (ssm.FilterBank(level()), {}, "not a FilterBank"),
        (level(), {"columns": None}, "name the observed columns"),
        (level(), {"columns": "x,y"}, "observes 1 columns, not 2"),
        (level(), {"key": None}, "key must name one column"),
        (level(), {"buckets": 0}, "buckets"),
    ],
)
def test_bad_options_are_refused(f, options, message):
    with pytest.raises(ValueError, match=message):
        Operator(f, **NAMES | options)


@pytest.mark.parametrize(
    ("given", "now", "message"),
    [
        ({"id": ["a"], "t": [1]}, None, "must have a column 'x'"),
        ({"id": "a", "t": [1], "x": [1]}, None, "must have a column 'id'"),
        ([{"id": "a", "t": 1, "x": 1}], None, "must have a column 'id'"),
        ({"id": ["a"], "t": [1, 2], "x": [1]}, None, "of one length"),
        (None, "noon", "now must be a time"),
    ],
)
def test_bad_arguments_are_refused(given, now, message):
    with pytest.raises(ValueError, match=message):
        Operator(level(), **NAMES)(None, given, now=now)


def test_columns_of_every_library_are_read_alike():
    clock = [datetime.datetime(2020, 1, 1, 0, 0, second) for second in (0, 1, 2)]
    given = {"id": [2**60 + 1, 2**60 + 1, None], "t": clock, "x": [10, 15, 0]}
    frame = pd.DataFrame(given | {"id": pd.array(given["id"], "Int64")})
    zoned = frame.assign(t=frame["t"].dt.tz_localize("Asia/Tokyo"))
    arrays = given | {"t": np.array(clock, "datetime64[ns]"), "x": np.ma.array(given["x"])}
    for columns in (given, frame, zoned, arrays, given | {"t": map(str, clock)}):
        _, results = Operator(level(), **NAMES)(None, columns)
        assert list(results["key"]) == [str(2**60 + 1)] * 2 + [None]
        assert_array_equal(results["x"], [10, 13, np.nan])


def test_a_bucket_follows_from_the_text_of_the_key():
    operator = Operator(level(), **NAMES, buckets=1000)
    assert (
        operator.bucket(123456789) == operator.bucket("123456789") == 0xCBF43926 % 1000
    )  # CRC-32's check value
    assert operator.bucket("é") == zlib.crc32(b"\xc3\xa9") % 1000
    assert operator.bucket(None) == 0


def test_a_state_gives_way_to_the_marks():
    fields = Operator(level(), **NAMES | {"columns": "late"}).fields
    assert (fields["late"], fields["late_state"], fields["step"], fields["time"]) == (
        bool,
        float,
        int,
        object,
    )


@pytest.mark.parametrize("spell", [int, str])
def test_large_offsets_beside_a_missing_one_keep_their_order(spell):
    given = rows(*(("a", 0, x) for x in (4, 3, 2, 1)))
    offsets = [spell(2**60 + 2), None, spell(2**60 + 1), spell(2**60 + 3)]
    _, results = Operator(level(), **NAMES, order="n")(None, given | {"n": offsets})
    assert list(results["x_observed"]) == [2, 4, 1, 3]
