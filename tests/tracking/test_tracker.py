import gc
import tracemalloc
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.tracking import MOTION, everything, fleet, run, scenes

import streamssm as ssm

RADAR = scenes.radar(11, frames=40)[1]


def test_a_track_is_tentative_then_confirmed_then_coasts_and_ends():
    scans = [scan[:4] if frame >= 15 else scan for frame, scan in enumerate(fleet(60))]
    results = run(ssm.Tracker(MOTION), scans)
    assert (len(results[0]), results[0].assigned.tolist()) == (0, [1, 2, 3, 4, 5])
    assert np.concatenate([it.started for it in results]).tolist() == [1, 2, 3, 4, 5]
    assert results[15].detection.tolist() == [0, 1, 2, 3, -1]
    assert results[15].existence[4] < results[14].existence[4]
    assert results[20].ids.tolist() == [1, 2, 3, 4]
    assert np.concatenate([it.ended for it in results]).tolist() == [5]


def test_a_lag_gives_first_scans_fills_gaps_and_leaves_out_the_last_coasting():
    scans = [
        scan[:4] if frame >= 20 or frame in (9, 10, 11) else scan for frame, scan in enumerate(fleet(30))
    ]
    tracker = ssm.Tracker(MOTION, lag=4)
    steps = [tracker.step(scan) for scan in scans]
    assert steps[:4] == [None] * 4
    results = steps[4:] + tracker.flush()
    assert [it.step for it in results] == list(range(30))
    assert [len(it) for it in results] == [5] * 20 + [4] * 10
    assert_allclose(results[10].positions[4], [630, 410], atol=6)
    assert tracker.flush() == []
    assert run(tracker, fleet(32, count=4)[30:])[-1].ids.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("lag", [0, 3])
def test_the_fields_agree_with_one_another_in_clutter(lag):
    seen, over = set(), set()
    for scan, tracks in zip(RADAR, run(ssm.Tracker(MOTION, lag=lag), RADAR), strict=True):
        ids, took = set(tracks.ids.tolist()), tracks.detection >= 0
        assert len(set(tracks.assigned.tolist())) == len(scan) == len(tracks.assigned)
        assert_array_equal(tracks.assigned[tracks.detection[took]], tracks.ids[took])
        assert set(tracks.started.tolist()) == ids - seen
        assert set(tracks.ended.tolist()) <= seen - over
        seen, over = seen | ids, over | set(tracks.ended.tolist())
        assert not ids & over
        assert ((tracks.existence >= 0.5) & (tracks.existence <= 1)).all()
        assert_array_equal(tracks.positions, tracks.mean[:, :2])
        assert_allclose(np.sqrt(tracks.cov.diagonal(axis1=1, axis2=2)), tracks.sd)
        assert np.isfinite(tracks.log_c)
    assert len(seen) >= 10


@given(st.integers(0, 2**32), st.sampled_from([0, 2]))
def test_the_order_of_rows_changes_nothing(seed, lag):
    rng = np.random.default_rng(seed)
    scans = [rng.integers(0, 12, (rng.integers(8), 2)) * 8.0 for _ in range(12)]  # with ties and duplicates
    turns = [rng.permutation(len(scan)) for scan in scans]
    shuffled = [scan[turn] for scan, turn in zip(scans, turns, strict=True)]
    ours, theirs = (run(ssm.Tracker(MOTION, lag=lag), it) for it in (scans, shuffled))
    for a, b, scan, other in zip(ours, theirs, scans, shuffled, strict=True):
        assert (a.ids.tolist(), a.mean.tolist(), a.log_c) == (b.ids.tolist(), b.mean.tolist(), b.log_c)
        assert_array_equal(scan[a.detection[a.detection >= 0]], other[b.detection[b.detection >= 0]])


@pytest.mark.parametrize(("length", "time"), [(2.0**-70, 1), (2.0**60, 2.0**-20), (1, 2.0**30)])
def test_changing_units_changes_nothing_but_the_units(length, time):
    model = MOTION.replace(process_var=0.5 * length**2 / time**3, measurement_var=25 * length**2)
    scaled = run(ssm.Tracker(model), [it * length for it in RADAR], dt=time)
    for a, b in zip(run(ssm.Tracker(MOTION), RADAR), scaled, strict=True):
        assert_array_equal(a.assigned, b.assigned)
        assert_allclose(a.positions * length, b.positions, rtol=1e-9)


def test_boxes_do_not_depend_on_the_size_of_the_picture():
    scans = scenes.pavement(3, frames=60)[1]
    small, large = (
        scenes.follow(ssm.Tracker(ssm.boxes()), [it * [k, k, k, k, 1] for it in scans]) for k in (2**-10, 4)
    )
    assert_allclose(small * [1, 1, *[2**12] * 4], large, rtol=1e-9)


def test_a_spatial_index_loses_no_pair():
    """Far away from one another, copies of a scene are tracked alike, wherever the index splits them."""
    options = {"clutter": 2e-5, "births": 2e-7, "lifetime": 100}
    model = MOTION.replace(initial_cov=np.diag([np.inf, np.inf, 36, 36]))
    shifts = np.array([[0, 0], [8192, 256], [20480, -4096], [128, 16384]])
    scans = [np.vstack([it + shift for shift in shifts]) for it in RADAR]
    last = run(ssm.Tracker(model, **options), [[[-1e5, -1e5]], *scans])[-1]
    parts = [last.positions[(np.abs(last.positions - it - 500) < 1500).all(axis=1)] - it for it in shifts]
    assert len(parts[0]) > 5
    for part in parts[1:]:
        assert_allclose(part, parts[0], atol=1e-6)


def test_labels_keep_classes_apart():
    tracker = ssm.Tracker(MOTION)
    for frame in range(20):
        swing = 2 * (-1) ** frame  # each is where the other was
        tracks = tracker.step([[swing, 0], [-swing, 0]], labels=np.array(["car", "bike"]))
        assert tracks.assigned.tolist() == [2, 1]
    assert tracker.step([[0, 0]], labels=["bike"]).labels == ["bike", "car"]


def test_labels_that_are_no_longer_used_are_forgotten():
    tracker = ssm.Tracker(MOTION, lag=2)
    for frame, scan in enumerate(fleet(2500, count=2)):
        tracks = tracker.step(scan, labels=["kept", frame])
    assert tracks.labels == ["kept"]
    assert len(tracker._codes.labels) < 1500


def false_rows(scans, **arguments):
    return sum(map(len, run(ssm.Tracker(MOTION, **arguments), scans)))


def test_clutter_alone_gives_hardly_a_track_even_where_it_is_dense():
    rng = np.random.default_rng(0)
    even = [rng.uniform(0, 1000, (50, 2)) for _ in range(200)]
    assert false_rows(even) <= 5
    assert false_rows([np.vstack([it, rng.normal(300, 40, (15, 2))]) for it in even]) <= 50
    assert false_rows(even[:30], clutter=0) > 300


@pytest.mark.parametrize("squash", [lambda it: 1 / (1 + np.exp(-it)), lambda it: 40 + 7 * it])
def test_scores_count_as_evidence_on_any_scale(squash):
    rng, scans, counts = np.random.default_rng(0), fleet(60), []
    for apart in 3, 0:
        tracker, rng = ssm.Tracker(MOTION), np.random.default_rng(0)
        taken = 0
        for scan in scans:
            rows = np.vstack([scan, rng.uniform(0, 700, (300, 2))])
            tracks = tracker.step(rows, scores=squash(rng.normal(size=305) + apart * (np.arange(305) < 5)))
            taken += ((tracks.detection >= 0) & (tracks.detection < 5)).sum()
        counts.append(taken)
    assert counts[0] > 270 > counts[1]


def test_a_box_that_the_detector_always_doubts_is_not_confirmed():
    rng, tracker = np.random.default_rng(0), ssm.Tracker(ssm.boxes())
    for _ in range(60):
        tracks = tracker.step([[0, 0, 40, 100], [300, 0, 40, 100]], scores=rng.uniform([0.99, 0.5], [1, 0.6]))
    assert tracks.detection.tolist() == [0]


def test_objects_that_stand_still_and_are_seldom_detected_keep_their_ids():
    rng, tracker = np.random.default_rng(0), ssm.Tracker(MOTION)
    places, ids = rng.uniform(0, 2000, (36, 2)), []
    for frame in range(180):
        rows = places[frame % 12 :: 12]
        ids.append(tracker.step(rows + rng.normal(0, 2, rows.shape)).assigned.tolist())
    assert ids[-12:] == ids[-60:-48]


def test_an_object_may_report_several_times_in_a_scan():
    rng, ages = np.random.default_rng(0), np.array([0.8, 0.5, 0.1] * 2)
    trackers = [ssm.Tracker(MOTION, repeats=it) for it in (True, False)]
    for frame in range(30):
        rows = np.c_[20 * (frame - ages), [0, 0, 0, 500, 500, 500]] + rng.normal(0, 3, (6, 2))
        merged, apart = (it.step(rows, offsets=ages) for it in trackers)
    assert (len(merged), len(apart)) == (2, 6)
    assert merged.assigned.tolist() == np.repeat(merged.assigned[[0, 3]], 3).tolist()


def test_a_new_object_may_be_far_faster_than_the_rest():
    scans = [
        np.vstack([it, [[150 * frame, 2000]]]) if frame > 20 else it for frame, it in enumerate(fleet(35))
    ]
    assert_allclose(run(ssm.Tracker(MOTION), scans)[-1].mean[5], [5100, 2000, 150, 0], atol=1)


DISTURBANCES = {
    "flood": lambda scan: np.vstack([scan, np.random.default_rng(0).uniform(0, 1000, (30_000, 2))]),
    "flood on one spot": lambda scan: np.vstack([scan, np.random.default_rng(0).normal(0, 0.1, (10_000, 2))]),
    "duplicates": lambda scan: np.tile(scan, (1000, 1)),
    "wild row": lambda scan: np.vstack([scan, [[1e90, -1e90]]]),
    "nothing": lambda scan: None,
}


@pytest.mark.parametrize("name", DISTURBANCES)
def test_tracks_outlive_one_disturbed_scan(name):
    scans = fleet(30)
    scans[15] = DISTURBANCES[name](scans[15])
    results = run(ssm.Tracker(MOTION), scans)
    assert {track for it in results for track in it.ids.tolist()} == {1, 2, 3, 4, 5}
    assert results[-1].detection.tolist() == [0, 1, 2, 3, 4]


def test_a_repeated_row_counts_once():
    assert ssm.Tracker(MOTION).step([[1, 1], [9, 9], [1, 1]]).assigned.tolist() == [1, 2, -1]


@pytest.mark.parametrize("process_var", [0.5, 0])
@pytest.mark.parametrize("gap", [1e6, 1e300])
def test_after_a_wild_interval_tracks_end_and_new_ones_begin(gap, process_var):
    tracker = ssm.Tracker(MOTION.replace(process_var=process_var))
    results = [tracker.step(scan, gap if frame == 10 else 1) for frame, scan in enumerate(fleet(15))]
    assert results[10].ended.tolist() == [1, 2, 3, 4, 5]
    assert results[-1].ids.tolist() == [6, 7, 8, 9, 10]
    assert np.isfinite([it.log_c for it in results]).all()


@pytest.mark.parametrize("coarsen", [lambda it: (it / 30).round() * 30, lambda it: fleet(1)[0]])
def test_a_coarse_or_stuck_sensor_is_followed(coarsen):
    assert run(ssm.Tracker(MOTION), map(coarsen, fleet(60)))[-1].ids.tolist() == [1, 2, 3, 4, 5]


def test_scans_come_in_any_common_container():
    plain = everything(run(ssm.Tracker(MOTION), RADAR[:8], dt=2))
    for convert in (np.ndarray.tolist, np.asfortranarray, pd.DataFrame, lambda it: map(tuple, it)):
        assert everything(run(ssm.Tracker(MOTION), map(convert, RADAR[:8]), dt=timedelta(seconds=2))) == plain


def test_memory_does_not_grow():
    tracker = ssm.Tracker(MOTION, lag=2)
    tracemalloc.start()
    try:
        held = []
        for _ in range(2):
            for scan in RADAR * 30:
                tracker.step(scan)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] < 1.3 * held[0] < 1e6
