import copy
import datetime
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.filters import assert_same

import streamssm as ssm

MODEL = ssm.constant_velocity(process_var=0.5, measurement_var=2)


class Subclassed(ssm.KalmanFilter):
    """Held as an object for each key, like any filter that the bank does not know."""


both_storages = pytest.mark.parametrize("kind", [ssm.KalmanFilter, Subclassed])
events = st.lists(
    st.tuples(st.sampled_from(["a", "b", 7, (1, 2), None]), st.integers(0, 4)), min_size=1, max_size=40
)


def by_hand(keys, ys, times, ttl, most):
    filters, results = {}, []
    for key, y, time in zip(keys, ys, times, strict=True):
        filters = {name: entry for name, entry in filters.items() if time - entry[1] <= ttl}
        f, last = filters.pop(key, (ssm.KalmanFilter(MODEL), time))
        if len(filters) == most:
            del filters[next(iter(filters))]
        results.append(f.step(y, dt=time - last))
        filters[key] = f, time
    return results, list(filters)


@both_storages
@given(events, st.sampled_from([3, 6, 1e9]), st.integers(1, 5), st.integers(0, 40))
def test_equals_a_dict_of_filters(kind, events, ttl, most, cut):
    keys, times = [key for key, _ in events], np.cumsum([gap for _, gap in events]).tolist()
    ys = np.sin(np.arange(len(keys))).tolist()
    expected, kept = by_hand(keys, ys, times, ttl, most)
    bank = ssm.FilterBank(kind(MODEL), ttl=ttl, max_keys=most)
    first = list(bank.step_many(keys[:cut], ys[:cut], times[:cut]))
    bank = pickle.loads(pickle.dumps(bank))
    assert_same(first + list(map(bank.step, keys[cut:], ys[cut:], times[cut:])), expected)
    assert list(bank) == kept


@both_storages
def test_a_refused_batch_undoes_its_steps_new_keys_and_drops(kind):
    dropped = []
    bank = ssm.FilterBank(kind(MODEL), max_keys=3, on_drop=lambda key, f: dropped.append(key))
    bank.step_many("abc", [1, 2, 3], [0, 1, 2])
    twin = copy.copy(bank)
    with pytest.raises(ssm.OutOfOrderError, match=r"row 3: time 4\.0 is before the last of key 'e', 5\.0"):
        bank.step_many("adee", [1, 2, 3, 4], [3, 4, 5, 4])
    assert (list(bank), dropped) == (list("abc"), [])
    assert_same(bank.step_many("cab", [4, 5, 6], 9), twin.step_many("cab", [4, 5, 6], 9))


@both_storages
@given(events, st.sampled_from([3, 1e9]), st.integers(1, 5), st.integers(0, 40))
def test_any_batch_that_ends_in_a_refused_row_leaves_no_trace(kind, events, ttl, most, cut):
    keys, times = [key for key, _ in events], np.cumsum([gap for _, gap in events]).tolist()
    ys = np.sin(np.arange(len(keys))).tolist()
    expected, kept = by_hand(keys, ys, times, ttl, most)
    bank = ssm.FilterBank(kind(MODEL), ttl=ttl, max_keys=most)
    first = list(bank.step_many(keys[:cut], ys[:cut], times[:cut]))
    with pytest.raises(ssm.ImpossibleObservationError):
        bank.step_many(["late", *keys[cut:], "last"], [0, *ys[cut:], np.inf], times[-1] + 4)
    assert_same(first + list(map(bank.step, keys[cut:], ys[cut:], times[cut:])), expected)
    assert list(bank) == kept


@both_storages
def test_on_error_hears_of_refused_rows_and_the_rest_go_on(kind):
    errors = {}
    results = ssm.FilterBank(kind(MODEL)).step_many(
        "aaaa", [1, np.inf, 2, 3], [0, 1, -1, 2], on_error=errors.__setitem__
    )
    assert {row: type(it) for row, it in errors.items()} == {
        1: ssm.ImpossibleObservationError,
        2: ssm.OutOfOrderError,
    }
    assert_same(results, ssm.KalmanFilter(MODEL).step_many([1, 3], dt=2))


@both_storages
def test_a_dropped_filter_is_handed_over_and_a_looked_up_one_is_a_copy(kind):
    dropped = {}
    bank = ssm.FilterBank(kind(MODEL), ttl=datetime.timedelta(minutes=1), on_drop=dropped.__setitem__)
    noon = datetime.datetime(2024, 1, 1, 12)
    bank.step("a", 0, noon)
    bank.step("a", 30, np.datetime64("2024-01-01T12:00:10"))
    bank["a"].step(1000)
    bank.step("b", 0, noon + datetime.timedelta(minutes=2))
    assert_allclose(dropped["a"].forecast(1).mean, [[33]])
    assert (len(bank), "a" in bank, bank.drop("b").estimate.step, len(bank)) == (1, False, 0, 0)


def test_a_period_scales_time_and_rounds_for_a_matrix_model():
    Y, times = [1, 2, 4], [0, 61, 235]
    matrices = ssm.LinearGaussian(transition=0.9, transition_cov=1, emission=1, emission_cov=1)
    for model, dt in ((MODEL, [1, 61 / 60, 174 / 60]), (matrices, [1, 1, 3])):
        bank = ssm.FilterBank(ssm.KalmanFilter(model), period=60)
        assert_same(bank.step_many("aaa", Y, times), ssm.KalmanFilter(model).step_many(Y, dt))


def test_it_takes_anything_that_steps():
    class Total:
        total = 0

        def step(self, y, dt=1):
            self.total += y * dt
            return self.total

    assert list(ssm.FilterBank(Total()).step_many("aba", [1, 5, 2], [0, 1, 10])) == [1, 5, 21]


def test_a_key_of_a_tracker_takes_under_500_bytes():
    bank = ssm.FilterBank(ssm.KalmanFilter(ssm.constant_velocity(dims=2, process_var=1, measurement_var=1)))
    tracemalloc.start()
    try:
        bank.step_many(range(20_000), np.zeros((20_000, 2)))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held / len(bank) < 500


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda bank: bank.step([], 1, 5), "key must be hashable"),
        (lambda bank: bank.step(np.nan, 1, 5), "equal to itself"),
        (lambda bank: bank.step("a", 1), "a time at every step or at none"),
        (lambda bank: bank.step("a", 1, np.inf), "time must be finite"),
        (lambda bank: bank.step_many("ab", [1], [1, 2]), "Y must have a row for each of the 2 keys"),
        (lambda bank: ssm.FilterBank(MODEL), "f must be a filter"),
        (lambda bank: ssm.FilterBank(bank["a"], ttl=0), "ttl must be a positive"),
        (lambda bank: ssm.FilterBank(bank["a"], ttl=1).step("a", 1), "needs the time"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    bank = ssm.FilterBank(ssm.KalmanFilter(MODEL))
    bank.step("a", 1, 0)
    with pytest.raises(ssm.InvalidValueError, match=cause):
        call(bank)
