import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamssm.streams.records import Row
from streamssm.streams.tracking.scans import MOST_EMPTY, ScanCutter


def rows(times):
    return [Row(line, None, None, str(time), float(time), [0.0], ()) for line, time in enumerate(times)]


def cut(times, period=None, frames=False):
    """Each scan's time, interval and number of rows, and the places of the rejects."""
    cutter, rejects = ScanCutter(period, frames, 100), []
    scans = cutter.push(rows(times), rejects) + cutter.close(rejects)
    return [(it.time, it.dt, len(it.rows)) for it in scans], [it.line for it in rejects]


def test_times_frames_and_periods():
    assert cut([1, 1, 2, 5])[0] == [(1, 0, 2), (2, 1, 1), (5, 3, 1)]
    assert cut([0, 5, 15], frames=True)[0] == [(0, 0, 1), (5, 5, 1), (10, 5, 0), (15, 5, 1)]
    assert cut([3, 10, 11, 40], 10)[0] == [(10, 0, 2), (20, 10, 1), (30, 10, 0), (40, 10, 1)]
    assert [count for _, _, count in cut([0.1, 0.2, 0.3, 0.4], 0.1)[0]] == [1] * 4


@pytest.mark.parametrize("period", [None, 1])
@pytest.mark.parametrize("place", range(5))
@pytest.mark.parametrize("wild", [1e12, 1e300])
def test_a_wild_time_costs_its_own_row(wild, place, period):
    times = [1, 2, 2, 3, 4]
    assert cut([*times[:place], wild, *times[place:]], period) == (cut(times, period)[0], [place])


def test_a_real_gap_is_crossed_in_bounded_work():
    scans, rejects = cut([1, 2, 1e9, 1e9 + 1], 1)
    assert (len(scans), rejects) == (4 + MOST_EMPTY, [])
    assert sum(dt for _, dt, _ in scans) == 1e9


@given(
    st.lists(st.sampled_from([*range(12), 100, 1e9]), max_size=12),
    st.sampled_from([None, 2.5]),
    st.booleans(),
)
def test_every_row_is_in_a_scan_or_rejected_and_a_state_goes_on(times, period, frames):
    cutter, scans, rejects = ScanCutter(period, frames, 100), [], []
    for row in rows(times):
        scans += cutter.push([row], rejects)
        state, cutter = cutter.state(), ScanCutter(period, frames, 100)
        cutter.restore(state)
    scans += cutter.close(rejects)
    assert ([(it.time, it.dt, len(it.rows)) for it in scans], [it.line for it in rejects]) == cut(
        times, period, frames
    )
    assert sum(len(it.rows) for it in scans) + len(rejects) == len(times)
    assert all(it.dt > 0 for it in scans[1:])
