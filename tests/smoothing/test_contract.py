"""What a fixed-lag smoother promises, around every filter that has a hidden state."""

import copy
import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from support import generate
from support.filters import CASES, assert_same, saved_and_loaded

import streamssm as ssm

pytestmark = pytest.mark.parametrize("name", [name for name in CASES if hasattr(CASES[name]()[0], "_window")])


def case(name, lag=9):
    f, Y = CASES[name]()
    return ssm.FixedLagSmoother(f, lag), generate.with_gaps(np.random.default_rng(3), Y)


def singly(s, Y):
    return [e for y in Y if (e := s.step(y)) is not None]


def test_each_step_gets_one_result_with_its_own_score(name):
    s, Y = case(name)
    results, causal = singly(s, Y) + s.flush(), CASES[name]()[0].step_many(Y)
    assert [e.step for e in results] == list(range(40))
    assert [e.log_c for e in results] == causal.log_c.tolist()
    assert s.flush() == []
    assert s.log_likelihood == causal.log_likelihood[-1]


def test_step_and_step_many_agree(name):
    s, Y = case(name)
    assert_same([e for a in range(0, 40, 7) for e in s.step_many(Y[a : a + 7])], singly(case(name)[0], Y))


@pytest.mark.parametrize("clone", [copy.copy, lambda s: pickle.loads(pickle.dumps(s)), saved_and_loaded])
def test_a_copy_goes_on_alone(name, clone):
    s, Y = case(name)
    s.step_many(Y[:23])
    other = clone(s)
    assert_same(singly(s, Y[23:]) + s.flush(), singly(other, Y[23:]) + other.flush())


def test_a_refused_step_changes_nothing(name):
    s, Y = case(name)
    s.step_many(Y[:15])
    other = copy.copy(s)
    with pytest.raises(ssm.InvalidValueError, match="dt"):
        s.step(Y[15], dt=-1)
    assert_same(s.step_many(Y[15:]), other.step_many(Y[15:]))


def test_a_filter_that_was_stepped_apart_is_noticed(name):
    s, Y = case(name)
    s.step(Y[0])
    s.filter.step(Y[1])
    with pytest.raises(ssm.InvalidValueError, match="stepped apart"):
        s.step(Y[2])


def test_memory_is_bounded(name):
    s, Y = case(name)

    def held_after(rounds):
        for _ in range(rounds):
            s.step_many(Y)
        gc.collect()  # which also empties the interpreter's lists of free objects
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(40), held_after(60)
    finally:
        tracemalloc.stop()
    assert late - early < 60_000
