"""One wild timestamp costs one row. The reference is always the same stream without that row."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamssm as ssm

WILD = 1e9


def level():
    return ssm.KalmanFilter(ssm.local_level(process_var=0.5, measurement_var=2))


def stream(count=60, keys="a"):
    return [{"key": key, "t": t, "x": float(t * 7 % 5)} for t in range(count) for key in keys]


def run(records, f=None, **options):
    rejects, notes = [], []
    results = list(ssm.Pipeline(records, f or level(), rejects=rejects, on_note=notes.append, **options))
    return results, [it.line for it in rejects], notes


def spoiled(records, places, time=WILD):
    wild = [record | {"t": time} if place in places else record for place, record in enumerate(records)]
    return wild, [record for place, record in enumerate(records) if place not in places]


@pytest.mark.parametrize("place", [0, 1, 2, 30, 58])
@pytest.mark.parametrize("options", [{}, {"ttl": 5}, {"reorder": 3}], ids=str)
def test_it_is_rejected_alone_wherever_it_stands(place, options):
    wild, clean = spoiled(stream(), {place})
    assert run(wild, **options)[:2] == (run(clean, **options)[0], [place + 1])


@pytest.mark.parametrize("cut", [list, iter])
@pytest.mark.parametrize("places", [{90}, {90, 91, 92}, {90, 97}], ids=["one", "a whole tick", "two"])
def test_it_expires_no_key(cut, places):
    wild, clean = spoiled(stream(keys="abc"), places)
    f = ssm.FixedLagSmoother(level(), 2)
    assert run(cut(wild), f, ttl=5)[:2] == (run(clean, f, ttl=5)[0], [it + 1 for it in sorted(places)])


@pytest.mark.parametrize("cut", [list, iter])
@pytest.mark.parametrize("keys", ["a", "abc"])
def test_a_short_burst_of_them_is_rejected_too(cut, keys):
    records = stream(keys=keys)
    wild = [it | {"t": WILD + place} if 30 <= place < 33 else it for place, it in enumerate(records)]
    assert run(cut(wild), ttl=5)[:2] == (run(records[:30] + records[33:], ttl=5)[0], [31, 32, 33])


def test_nor_does_that_of_a_key_that_never_returns():
    clean = stream(200, "ab")
    assert run([*clean[:50], {"key": "c", "t": WILD, "x": 0}, *clean[50:]], ttl=5)[:2] == (
        run(clean, ttl=5)[0],
        [51],
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_time_that_is_only_a_dozen_steps_ahead_at_any_scale(unit):
    wild, _ = spoiled(stream(), {30}, 42)
    assert run([it | {"t": it["t"] * unit} for it in wild], time_format="number")[1] == [31]


@pytest.mark.parametrize("cut", [list, iter])
@pytest.mark.parametrize("after", [1, 2, 20])
def test_a_real_gap_is_filtered_as_one(cut, after):
    times = [*range(20), *range(10**6, 10**6 + after)]
    results, rejects, notes = run(cut([{"t": t, "x": t % 7} for t in times]))
    expected = level().step_many([t % 7 for t in times], np.diff(times, prepend=-1))
    assert ([it["x"] for it in results], rejects) == (expected.mean[:, 0].tolist(), [])
    assert ["no later row bears it out" in it for it in notes] == [True] * (after == 1)


@pytest.mark.parametrize("cut", [list, iter])
@pytest.mark.parametrize(
    "pairs",
    [
        [(key, t) for key in "abc" for t in [*range(20), 5000]],
        [(key, t + offset) for t in range(30) for key, offset in zip("abc", [0, 1e6, 50], strict=True)],
        [(f"k{n}", t) for n in range(200) for t in (0, 1, 2, 90 * (n % 7 == 0) + 3)],
    ],
    ids=["sorted by key", "clocks of their own", "many short keys"],
)
def test_keys_that_share_no_clock_lose_no_row_and_keep_their_order(cut, pairs):
    results, _, _ = run(cut([{"key": key, "t": t, "x": 1} for key, t in pairs]))
    assert [(it["key"], it["time"]) for it in results] == pairs


def test_times_from_the_far_past_cost_only_themselves():
    records = [it | {"t": it["t"] + 1e6} for it in stream()]
    wild, clean = spoiled(records, {20, 22, 24}, 0)
    assert run(wild)[:2] == (run(clean)[0], [21, 23, 25])


@pytest.mark.parametrize("place", [0, 1])
def test_a_feed_that_begins_with_one_starts_afresh(place):
    results, rejects, notes = run(iter(spoiled(stream(), {place})[0]))
    assert (rejects, len(results), results[place + 1]["step"]) == ([place + 2], 59, 0)
    assert f"starts afresh at record {place + 3}" in notes[0]


@pytest.mark.parametrize(
    ("years", "rejected"),
    [([2020, 2999, 2020, 2020], [2]), ([2020, 2020, 2020, 2999], [4]), ([1990, 1990, 1990, 2020], [])],
)
def test_a_feed_of_dates_is_checked_from_its_second_row_to_its_last(years, rejected):
    days = [datetime.date(year, 3, day) for day, year in enumerate(years, 1)]
    assert run({"time": day, "x": 1} for day in days)[1] == rejected


def test_only_the_row_after_a_leap_waits():
    taken = []
    feed = (taken.append(t) or {"t": t, "x": 1} for t in [0, 1, 2, 3, 500, 501, 502])
    assert [len(taken) for _ in ssm.Pipeline(feed, level())] == [1, 2, 3, 4, 6, 6, 7]


def test_strict_stops_at_it():
    results = []
    with pytest.raises(ssm.InvalidValueError, match=r"record 31: its time, .* is far ahead"):
        ssm.Pipeline(spoiled(stream(), {30})[0], level(), results, strict=True).run()
    assert len(results) == 30


@pytest.mark.parametrize("limit", [31, 32])
def test_a_checkpoint_holds_a_row_in_doubt(tmp_path, limit):
    wild, clean = spoiled(stream(keys="abc"), {30})
    first, _, _ = run(wild, checkpoint=tmp_path / "state", limit=limit)
    rest, rejects, _ = run(wild, checkpoint=tmp_path / "state")
    assert (first + rest, rejects) == (run(clean)[0], [31])


steps = st.sampled_from([0, 1, 1, 1, 2, -3, 30, 1000])
rows = st.lists(st.tuples(st.sampled_from("abc"), steps, st.sampled_from([0, 0, 0, 0, 500, WILD, -WILD])))


@given(rows, st.sampled_from([{}, {"ttl": 20}, {"reorder": 4}]))
def test_nothing_depends_on_how_the_stream_is_cut(rows, options):
    records, clock = stream(4), 3
    for key, step, error in rows:
        records.append({"key": key, "t": (clock := clock + step) + error, "x": 1.0})
    (results, rejects, _), (again, others, _) = run(records, **options), run(iter(records), **options)
    assert (results, sorted(rejects)) == (again, sorted(others))
    assert len(results) + len(rejects) == len(records)
