"""Adaptive filters and alarm scorers in a bank, and in checkpoints."""

import copy
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm
from streamssm.filters.adaptive import findings_of
from streamssm.filters.adaptive.alarms import AlarmScorer

FIXTURES = Path(__file__).parents[2] / "fixtures" / "adaptive-format-1"


def test_a_young_key_holds_under_2_kb_and_an_old_one_under_its_bound():
    rng, bank = np.random.default_rng(0), ssm.FilterBank(ssm.AdaptiveFilter())
    tracemalloc.start()
    try:
        for _ in range(10):
            bank.step_many([f"key{k:06}" for k in range(5000)], rng.normal(size=5000))
        young = tracemalloc.get_traced_memory()[0]
        bank.step_many(["old"] * 50_000, rng.normal(size=50_000))
        old = tracemalloc.get_traced_memory()[0] - young
    finally:
        tracemalloc.stop()
    assert young / 5000 < 2000
    assert old < 60_000


def test_a_refused_row_undoes_its_batch_with_all_its_evictions():
    rng, dropped = np.random.default_rng(0), []
    bank = ssm.FilterBank(ssm.AdaptiveFilter(), max_keys=2, on_drop=lambda key, f: dropped.append((key, f)))
    bank.step_many(["a", "b"] * 20, rng.normal(size=40))
    before = saved_and_loaded(bank)
    with pytest.raises(ssm.ImpossibleObservationError, match="row 3"):
        bank.step_many(["a", "c", "a", "b"], [1, 2, 3, np.inf])
    assert not dropped
    keys, y = ["b", "a", "c", "a"], [4, 3, 2, 1]
    expected = before["b"].step(4)
    assert_same(bank.step_many(keys, y), before.step_many(keys, y))
    assert [key for key, _ in dropped] == ["b"]
    assert_same([dropped[0][1].estimate], [expected])


@pytest.mark.parametrize("lag", [None, 2])
def test_each_key_has_its_own_variances_and_findings(lag):
    def make():
        return ssm.AdaptiveFilter() if lag is None else ssm.FixedLagSmoother(ssm.AdaptiveFilter(), lag)

    rng = np.random.default_rng(0)
    y, variances = rng.normal(size=100), rng.uniform(1, 2, 100)
    y[61] = 1e3
    bank, alone = ssm.FilterBank(make()), ssm.AdaptiveFilter()
    bank.step_many(["a", "b"] * 49, y[:98], np.arange(98), emission_cov=variances[:98])
    bank.step("b", y[99], 99, emission_cov=variances[99])
    alone.step_many(y[1::2], 2, emission_cov=variances[1::2])
    found = dict(findings_of(bank))
    assert found["b"] == alone.findings
    assert [found[key][0].spikes for key in "ab"] == [0, 1]


@pytest.mark.parametrize("make", [ssm.AdaptiveFilter, AlarmScorer])
def test_a_state_that_does_not_fit_is_refused(make):
    f = make()
    f.step_many(np.sin(np.arange(100.0)))
    state = f._state()
    memory = state["memory"]
    for damaged in memory[:-1], np.r_[memory, 0], np.where(memory == 128, 256, memory), memory[:3]:
        with pytest.raises(ssm.InvalidValueError, match="does not fit"):
            make._from_state(state | {"memory": damaged})
    assert copy.copy(f).estimate.step == 99


@pytest.mark.parametrize("name", ["filter", "smoother", "bank", "detector"])
def test_the_first_format_opens(name):
    loaded, expected = ssm.load(FIXTURES / f"{name}.ssm"), json.loads((FIXTURES / "next.json").read_text())
    y = expected["y"]
    if name == "detector":
        found = [(loaded.score_one({"a": it}), loaded.learn_one({"a": it}))[0] for it in y]
    else:
        es = loaded.step_many(["a", 7] * 10, y) if name == "bank" else loaded.step_many(y)
        found = es.mean[:, 0] + es.log_c
    assert_allclose(found, expected[name], rtol=1e-7, atol=1e-9)
