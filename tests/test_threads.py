"""Calls on one object from several threads take turns, and a reader sees a whole state."""

import copy
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from river import base
from support import estimators, stored
from support.filters import CASES

import streamssm as ssm
from streamssm._kernels.core import Holding
from streamssm.storage import checkpoint

THINGS = {label: (case, thing) for label, case, thing in stored._things() if label != "statistics"}
CALLS = 4  # by each writer


@pytest.fixture(autouse=True)
def _switch_often():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)


def together(*jobs):
    start = threading.Barrier(len(jobs))
    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(lambda job: (start.wait(), job())[1], jobs))


def write(thing, Y):
    """The same call each time, so that all serial orders are alike, and any mixing of two calls differs."""
    if isinstance(thing, base.DriftDetector):
        thing.update(1.5)
    elif isinstance(thing, base.Base):
        estimators.teach(thing, *next(estimators.samples(1, seed=3)))
    elif isinstance(thing, ssm.IncrementalEM):
        thing.update("first", Y[:9])
    elif isinstance(thing, ssm.OnlineViterbi):
        thing.step(Y[0])
    elif isinstance(thing, ssm.FilterBank):
        thing.step_many(["a", 7, "a"], Y[:3])
    else:
        thing.step_many(Y[:3])


def future(thing, Y):
    return repr(stored.go_on(thing, Y[20:40]))


@pytest.mark.parametrize("label", THINGS)
def test_writers_and_readers_give_a_serial_order(label):
    case, original = THINGS[label]
    (f, Y), thing, serial = CASES[case](), copy.deepcopy(original), copy.deepcopy(original)

    def writer():
        for _ in range(CALLS):
            write(thing, Y)

    def reader():
        repr(thing)
        if isinstance(thing, ssm.Filter) and hasattr(thing, "forecast"):
            thing.forecast(2)
        return [copy.deepcopy(thing), checkpoint.loads(checkpoint.dumps(thing), getattr(f, "model", None))]

    *_, snapshots = together(writer, writer, reader)
    whole = []
    for _ in range(2 * CALLS):
        whole.append(future(copy.deepcopy(serial), Y))
        write(serial, Y)
    whole.append(future(serial, Y))
    assert future(thing, Y) == whole[-1]
    assert all(future(it, Y) in whole for it in snapshots)


@pytest.mark.parametrize("name", CASES)
def test_copies_of_a_filter_share_no_scratch_space(name):
    f, Y = CASES[name]()
    copies = [copy.deepcopy(f) for _ in range(2)]
    expected = f.step_many(Y).log_c
    for found in together(*(lambda it=it: it.step_many(Y).log_c for it in copies)):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("lag", [None, 2])
def test_a_long_forecast_changes_no_step(lag):
    model = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=25)
    Y, f = ssm.sample(model, 3000, seed=0)[1], ssm.KalmanFilter(model)
    expected = copy.deepcopy(f).step_many(Y).log_c
    stepped = f if lag is None else ssm.FixedLagSmoother(f, lag)
    results, _ = together(
        lambda: list(map(stepped.step, Y))[lag:], lambda: [f.forecast(5000, dt=10) for _ in range(20)]
    )
    np.testing.assert_array_equal([it.log_c for it in results], expected[: len(results)])


def test_batches_that_a_bank_refuses_leave_other_threads_rows_alone():
    bank = ssm.FilterBank(ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=1)))

    def feed(tag):
        keys = [(tag, place) for place in range(20)]
        for _ in range(50):
            bank.step_many(keys, np.ones(20))
            with pytest.raises(ssm.ImpossibleObservationError):
                bank.step_many([*keys, (tag, "new")], [1] * 20 + [np.inf])
            bank.step(keys[0], 1.0)

    together(lambda: feed("a"), lambda: feed("b"))
    assert sorted(bank[key].estimate.step for key in bank) == [49] * 38 + [99] * 2


def test_a_pickle_is_of_one_moment():
    f, Y = CASES["kalman"]()
    smoother = ssm.FixedLagSmoother(f, 3)
    _, pickles = together(
        lambda: [smoother.step_many(Y) for _ in range(30)],
        lambda: [pickle.dumps(smoother) for _ in range(30)],
    )
    for loaded in map(pickle.loads, pickles):
        steps = loaded.filter.estimate.step + 1
        assert steps % len(Y) == 0
        assert [it.step for it in loaded.flush()] == list(range(steps))[-3:]


def test_a_pickle_that_fails_frees_the_object():
    f, Y = CASES["kalman"]()
    bank = ssm.FilterBank(f, on_drop=lambda key, member: None)
    with pytest.raises((pickle.PicklingError, AttributeError)):
        pickle.dumps(bank)
    assert together(lambda: bank.step("a", Y[0]).step) == [0]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there is no timer signal")
def test_a_signal_ends_a_wait_and_other_objects_do_not_wait():
    f, Y = CASES["kalman"]()
    other, held, done = copy.deepcopy(f), threading.Event(), threading.Event()

    def hold():
        with Holding(f):
            held.set()
            done.wait()

    holder = threading.Thread(target=hold)
    holder.start()
    held.wait()
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        assert other.step(Y[0]).step == 0
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        with pytest.raises(KeyboardInterrupt):
            f.step(Y[0])
    finally:
        signal.signal(signal.SIGALRM, before)
        done.set()
    assert f.step(Y[0]).step == 0
