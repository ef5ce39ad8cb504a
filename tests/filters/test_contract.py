"""What every filter promises."""

import copy
import gc
import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import generate
from support.filters import CASES, assert_same, fields, saved_and_loaded

import streamssm as ssm

every_filter = pytest.mark.parametrize("name", CASES)
numeric_filters = pytest.mark.parametrize(
    "name", [name for name in CASES if CASES[name]()[1].dtype != object]
)


def case(name):
    f, Y = CASES[name]()
    return f, generate.with_gaps(np.random.default_rng(3), Y)


def test_every_exported_filter_has_a_case():
    exported = {getattr(ssm, name) for name in ssm.__all__}
    filters = {it for it in exported if hasattr(it, "step_many") and hasattr(it, "forecast")}
    assert filters == {type(make()[0]) for make in CASES.values()}


@every_filter
@given(cuts=st.lists(st.integers(0, 40), max_size=4))
def test_step_and_step_many_agree_however_the_stream_is_cut(name, cuts):
    f, Y = case(name)
    g = copy.copy(f)
    dt = np.arange(40) % 3
    edges = [0, *sorted(cuts), 40]
    pieces = [e for a, b in itertools.pairwise(edges) for e in g.step_many(Y[a:b], dt[a:b])]
    assert_same(pieces, [f.step(y, interval) for y, interval in zip(Y, dt, strict=True)])


@every_filter
def test_a_step_is_a_prediction_and_an_update(name):
    f, Y = case(name)
    g = copy.copy(f)
    halves = [(g.predict(), g.update(y))[1] for y in Y]
    assert_same(halves, f.step_many(Y))


@every_filter
def test_the_log_likelihood_is_the_sum_of_log_c(name):
    f, Y = case(name)
    es = f.step_many(Y)
    assert_array_equal(es.step, np.arange(40))
    assert_allclose(es.log_likelihood, es.log_c.cumsum())
    assert f.log_likelihood == es.log_likelihood[-1] < 0


@every_filter
@pytest.mark.parametrize("gap", [None, np.nan, np.ma.masked, pd.NA])
def test_a_wholly_missing_step_only_predicts(name, gap):
    f, Y = case(name)
    assert f.step(gap).log_c == 0
    f.step_many(Y[:5])
    g = copy.copy(f)
    assert_same([f.step(gap)], [g.predict()])


@every_filter
def test_streams_of_length_zero_and_one(name):
    f, Y = CASES[name]()
    g = copy.copy(f)
    assert len(f.step_many([])) == 0
    assert_same(f.step_many(Y[:1]), [g.step(Y[0])])


@every_filter
def test_results_are_snapshots(name):
    f, Y = case(name)
    one, many = f.step(Y[0]), f.step_many(Y[1:5])
    g = copy.copy(f)
    before = copy.deepcopy((fields([one]), fields(many)))
    for value in (*fields(f.estimate).values(), *fields(copy.deepcopy(many)).values()):
        if isinstance(value, np.ndarray):
            value[...] = 0
    assert_same(f.step_many(Y[5:]), g.step_many(Y[5:]))
    np.testing.assert_equal((fields([one]), fields(many)), before)


@numeric_filters
def test_a_callers_array_is_neither_changed_nor_kept(name):
    f, Y = case(name)
    g, given = copy.copy(f), Y.copy()
    first = f.step_many(given[:20])
    middle = [f.step(y) for y in given[20:30]]
    assert_array_equal(given, Y)
    given[...] = 1e6
    assert_same([*first, *middle, *f.step_many(Y[30:])], g.step_many(Y))


CONTAINERS = {
    "lists": lambda Y: np.where(np.isnan(Y), None, Y).tolist(),
    "tuples": lambda Y: tuple(tuple(y) if y.ndim else y for y in Y),
    "float32": lambda Y: Y.astype(np.float32),
    "big-endian": lambda Y: Y.astype(">f8"),
    "strided": lambda Y: np.repeat(Y, 2, axis=0)[::2],
    "reversed": lambda Y: Y[::-1].copy()[::-1],
    "column-major": np.asfortranarray,
    "masked integers": lambda Y: np.ma.array(np.nan_to_num(Y, nan=99).astype(np.int32), mask=np.isnan(Y)),
    "pandas": lambda Y: (pd.Series if Y.ndim == 1 else pd.DataFrame)(Y, index=np.arange(len(Y))[::-1]),
    "nullable pandas": lambda Y: (pd.Series if Y.ndim == 1 else pd.DataFrame)(Y).astype("Int64"),
}


@numeric_filters
@pytest.mark.parametrize("container", CONTAINERS)
def test_any_container_gives_the_same_results(name, container):
    f, Y = case(name)
    Y = Y.round()
    given = CONTAINERS[container](Y)
    expected = copy.copy(f).step_many(Y)
    assert_same(copy.copy(f).step_many(given), expected)
    rows = given.iloc if hasattr(given, "iloc") else given
    assert_same([f.step(rows[t]) for t in range(len(Y))], expected)


@numeric_filters
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f, Y: f.step(np.ones(7)), "y must have shape"),
        (lambda f, Y: f.step("high"), "y must be real numbers, got 'high'"),
        (lambda f, Y: f.step(Y[0] + 1j), "y must be real numbers"),
        (lambda f, Y: f.step(Y[0], dt=-1), "dt must be a finite number from 0 up, got -1"),
        (lambda f, Y: f.step(Y[0], dt=np.nan), "dt must be"),
        (lambda f, Y: f.step(Y[0], u=[1, 2, 3]), r"\bu\b"),
        (lambda f, Y: f.step(Y[0], emision=1), "emision"),
        (lambda f, Y: f.step_many(Y, dt=[1, 2]), "dt must be one number or one for each of 40 steps"),
        (lambda f, Y: f.step_many([*Y[:5], np.ones(7)]), "Y must have"),
        (lambda f, Y: f.forecast(-1), "steps must be"),
    ],
)
def test_a_call_that_raises_names_the_cause_and_changes_nothing(name, call, cause):
    f, Y = CASES[name]()
    f.step_many(Y[:10])
    g = copy.copy(f)
    with pytest.raises(ValueError, match=cause) as raised:
        call(f, Y)
    assert isinstance(raised.value, ssm.StreamSSMError)
    assert_same(f.step_many(Y[10:]), g.step_many(Y[10:]))


@numeric_filters
def test_an_infinite_value_is_refused_with_all_its_batch_or_else_flagged(name):
    f, Y = CASES[name]()
    g, bad = copy.copy(f), Y.astype(float)
    bad[30] = np.inf
    if getattr(f, "gate", None):
        assert f.step_many(bad).outlier[30]
        return
    with pytest.raises(ssm.ImpossibleObservationError, match="row 30"):
        f.step_many(bad)
    assert_same(f.step_many(Y), g.step_many(Y))


@every_filter
def test_a_forecast_leaves_the_filter_as_it_was(name):
    f, Y = case(name)
    f.step_many(Y[:20])
    g = copy.copy(f)
    forecast = f.forecast(3)
    assert len(forecast.symbol_probs if isinstance(Y, list) else forecast.mean) == 3
    assert_same(f.step_many(Y[20:]), g.step_many(Y[20:]))


@every_filter
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f)), saved_and_loaded]
)
def test_a_copy_goes_on_alone(name, clone):
    f, Y = case(name)
    whole = CASES[name]()[0].step_many(Y)
    f.step_many(Y[:15])
    g = clone(f)
    assert_same(f.step_many(Y[15:]), whole[15:])
    assert_same(g.step_many(Y[15:]), whole[15:])


@every_filter
def test_it_works_in_a_bank(name):
    f, Y = case(name)
    bank = ssm.FilterBank(f)
    results = bank.step_many(["a", "b"] * 20, Y, times=np.arange(40))
    assert_same(results[1::2], f.step_many(Y[1::2], dt=2))


@every_filter
def test_memory_is_bounded(name):
    f, Y = case(name)

    def held_after(rounds):
        for _ in range(rounds):
            f.step_many(Y)
            for y in Y:
                f.step(y)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(40)
    tracemalloc.start()
    try:
        early, late = held_after(30), held_after(100)
    finally:
        tracemalloc.stop()
    assert late - early < 30_000


@every_filter
def test_the_repr_names_the_filter(name):
    f, Y = case(name)
    assert type(f).__name__ in repr(f)
    assert "step=0" in repr(f.step(Y[0]))
