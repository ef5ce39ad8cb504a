"""Times that are split, dotted, reversed, repeated or very fine. All files are made up, after real exports."""

import datetime
import gzip
import zoneinfo
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.command import LEVEL
from support.reading import read

import streamssm as ssm
from streamssm.streams.parsing.column_roles import Layout
from streamssm.streams.parsing.time_column import TimeReader, spell_time

HOUR, DAY = 3600, 86400
START = datetime.datetime(2023, 12, 31, 13)
VALUES = [20 + (7 * index) % 11 / 4 for index in range(30)]


def table(header, row, step=HOUR):
    times = [START + datetime.timedelta(seconds=step * index) for index in range(len(VALUES))]
    rows = [row(time) if callable(row) else time.strftime(row) for time in times]
    return (
        "\n".join([header] * bool(header) + [it.format(y) for it, y in zip(rows, VALUES, strict=True)]) + "\n"
    )


def serial(time):
    return (time - datetime.datetime(1899, 12, 30)).days


SPREAD = {
    "down to seconds": ("year,month,day,hour,minute,second,x", "%Y,%m,%d,%H,%M,%S,{}", 4001),
    "short names": ("YEAR,MO,DY,HR,x", "%Y,%m,%d,%H,{}", HOUR),
    "in a comment, over units": ("#YY MM DD hh mm x\n#yr mo dy hr mn m/s", "%Y %m %d %H %M {}", 600),
    "year last": ("day,month,year,x", "%d,%m,%y,{}", DAY),
    "months by name": ("Year,Month,Day,Time,x", "%Y,%B,%d,%H:%M,{}", HOUR),
    "in German": ("Jahr;Monat;Tag;Stunde;x", "%Y;%m;%d;%H;{}", HOUR),
    "under unknown names": ("Vuosi,Kk,Pv,Klo,x", "%Y,%m,%d,%H:%M,{}", HOUR),
    "with no names": ("", "%Y %m %d %H {}", HOUR),
    "day of the year": ("year,doy,x", "%Y,%j,{}", DAY),
    "a logger's day and HHMM": (
        "Year,Day,Time,x",
        lambda t: f"{t:%Y,%j},{t.hour * 100 + t.minute},{{}}",
        1800,
    ),
    "weeks": ("year,week,x", "%G,%V,{}", 7 * DAY),
    "hours from 1 to 24": ("Date,Hour,x", lambda t: f"{t:%Y-%m-%d},{t.hour + 1},{{}}", HOUR),
    "digits alone": ("<DATE>,<TIME>,x", "%Y%m%d,%H%M%S,{}", 4001),
    "digits and a clock": ("date,time,x", "%Y%m%d,%H:%M,{}", HOUR),
    "dotted": ("Date;Time;x", "%d/%m/%Y;%H.%M.%S;{}", 4210),
    "dotted, with no seconds": ("Date;Time;x", "%d/%m/%Y;%H.%M;{}", 4200),
    "dotted in one cell": ("when,x", "%d.%m.%Y %H.%M.%S,{}", 4001),
    "dotted after an ISO date": ("when,x", "%Y-%m-%d %H.%M.%S,{}", 4001),
    "a date that has midnight": ("Date,Time,x", "%Y-%m-%d 00:00:00,%H:%M:%S,{}", 4001),
    "a spreadsheet's numbers": ("Date,Time,x", lambda t: f"{serial(t)},{t.hour / 24:.9f},{{}}", HOUR),
    "a start and an end": ("DATE,START TIME,END TIME,x", "%Y-%m-%d,%H:00,%H:59,{}", 25 * HOUR),
    "two dates and two clocks": ("Date A,Time A,Date B,Time B,x", "%Y-%m-%d,%H:00,%Y-%m-%d,%H:30,{}", HOUR),
    "a and p for the halves": (
        "Date\tTime\tx",
        lambda t: f"{t:%Y-%m-%d\t%I:%M} {'ap'[t.hour > 11]}\t{{}}",
        HOUR,
    ),
    "digits under any name": ("AAAAMMJJHH;x", "%Y%m%d%H;{}", HOUR),
    "ten digits to the hour": ("MESS_DATUM;x", "%Y%m%d%H;{}", HOUR),
    "a web server's": ("when,x", "%d/%b/%Y:%H:%M:%S +0100,{}", 4001),
    "the date command's": ("when,x", "%a %b %d %H:%M:%S UTC %Y,{}", 4001),
    "a browser's": ("when,x", "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time),{}", 4001),
    "an interval": ("when,x", "%d.%m.%Y %H:00 - %d.%m.%Y %H:59,{}", HOUR),
    "a duration": (
        "elapsed,x",
        lambda t: f"{(t - START).days} days {(t - START).seconds // HOUR:02}:00:00,{{}}",
        HOUR,
    ),
    "past midnight with no date": ("time,x", "%H:%M:%S,{}", 4001),
    "beside its own parts": ("when,Year,Month,Day,Hour,x", "%Y-%m-%d %H:%M,%Y,%m,%d,%H,{}", HOUR),
    "beside the same since 1970": ("unix,date,x", lambda t: f"{t.timestamp():.0f},{t},{{}}", HOUR),
    "beside a query's range": (
        "_start,_stop,_time,x",
        "2023-12-01T00:00Z,2024-02-01T00:00Z,%Y-%m-%dT%H:%MZ,{}",
        HOUR,
    ),
    "the finer of two": ("date,timestamp,x", lambda t: f"{t:%Y-%m-%d},{t.timestamp():.0f},{{}}", HOUR),
}


@pytest.mark.parametrize("name", SPREAD)
def test_the_parts_of_a_time_are_one_time(name, write):
    found = read(write(table(*SPREAD[name])))
    assert (len(found.columns), found.values(), found.rejects) == (1, VALUES, [])
    assert found.intervals() == [SPREAD[name][2]] * 29


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("year,month", "2023,{}"),
        ("year,month", "2023,M{:02}"),
        ("month", "2023{:02}"),
        ("month", "2023M{:02}"),
    ],
)
def test_months_have_their_lengths(header, row, write):
    found = read(write(f"{header},sales\n" + "".join(f"{row.format(it)},{it}0\n" for it in range(1, 5))))
    assert (found.columns, found.intervals()) == (["sales"], [31 * DAY, 28 * DAY, 31 * DAY])


@pytest.mark.parametrize("spelling", ["01/{month:02}/{year}", "{month}/1/{year}"])
def test_the_first_of_each_month_is_not_the_first_days_of_each_january(spelling, write):
    rows = [spelling.format(month=it % 12 + 1, year=2022 + it // 12) + ",1\n" for it in range(14)]
    found = read(write("date,x\n" + "".join(rows)))
    assert (found.intervals()[:2], "which makes them months" in found.notes) == ([31 * DAY, 28 * DAY], True)
    with pytest.raises(ValueError, match="day or the month first"):
        read(write("date,x\n" + "".join(rows[:12])))


@pytest.mark.parametrize("spelling", ["03/0{}/2024", "0{}.03.2024"])
def test_rows_that_go_on_evenly_past_midnight_show_which_is_the_day(spelling, write):
    rows = [f"{spelling.format(1 + it // 24)} {it % 24}:00,1\n" for it in range(48)]
    found = read(write("time,x\n" + "".join(rows)))
    assert (found.intervals(), "no gap at midnight" in found.notes) == ([HOUR] * 47, True)
    with pytest.raises(ValueError, match="day or the month first"):
        read(write("time,x\n" + "".join(rows[8:16] + rows[32:40])))


@pytest.mark.parametrize("time", ["year,month,day,hour", "hour,day,month,year", "1,2,3,4"])
def test_the_parts_can_be_named(time, command, write):
    run = command(
        "run", write("year,month,day,hour,x\n2024,2,28,23,1\n2024,3,1,0,\n"), *LEVEL, "--time", time
    )
    assert [row["time"] for row in run.rows] == ["2024-02-28 23:00", "2024-03-01 00:00"]
    assert run.column("x_sd")[1] ** 2 == pytest.approx(2 + 0.5 * 25 * HOUR)


def test_a_pattern_is_for_the_cells_side_by_side(write):
    found = read(write("d,h,x\n240301,0930,1\n240302,1030,2\n"), time="d,h", time_format="%y%m%d %H%M")
    assert found.intervals() == [25 * HOUR]


def test_a_time_of_day_in_no_known_format_is_not_taken_for_a_key(write):
    with pytest.raises(ValueError, match="the times in 'Time', such as 'kl 13', are in no known format"):
        read(write(table("Date,Time,x", "%Y-%m-%d,kl %H,{}")))


def test_a_date_that_cannot_be_is_one_bad_row(write):
    found = read(write("year,month,day,x\n2023,2,27,1\n2023,2,30,2\n2023,3,1,3\n"))
    assert (found.values(), [it.line for it in found.rejects]) == ([1, 3], [3])


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("date,hours,minutes,x", lambda t: f"{t:%Y-%m-%d},{5 + t.day % 4},{t.day * 7 % 60},{{}}", 3),
        ("date,time,x", lambda t: f"{t:%Y-%m-%d},{11 + t.day % 3}.{t.day + 10},{{}}", 2),
        ("year,month,day,min,max", lambda t: f"{t:%Y,%m,%d},{t.day % 5},{{}}", 2),
        ("date,response_time,x", lambda t: f"{t:%Y-%m-%d},{t.day * 7 % 60},{{}}", 2),
    ],
)
def test_a_reading_that_is_named_like_a_part_stays_one(header, row, columns, write):
    found = read(write(table(header, row, DAY)))
    assert (found.columns, found.intervals()) == (header.split(",")[-columns:], [DAY] * 29)


def newest_first(count):
    return "t,x\n" + "".join(f"{time},{time % 7}\n" for time in range(count, 0, -1))


def test_a_file_with_its_newest_row_first_is_read_in_time_order(write):
    found = read(write("date,price\n2024-03-04,13\n2024-03-03,12\nbad\n2024-03-02,11\n2024-03-01,10\n"))
    assert (found.values(), [it.line for it in found.rejects]) == ([10, 11, 12, 13], [4])
    assert "newest first" in found.notes


def test_a_long_one_too_and_it_may_grow_at_its_top(command, write, monkeypatch):
    monkeypatch.setattr("streamssm.streams.parsing.order._IN_MEMORY", 1000)
    for count in (30_000, 30_005):
        command("run", write(newest_first(count)), *LEVEL, "--checkpoint", "state", "--to", "out.csv")
    with open("out.csv") as file:
        assert [int(line.partition(",")[0]) for line in list(file)[1:]] == list(range(1, 30_006))


def test_each_key_may_have_its_newest_row_first(write):
    found = read(write("key,t,x\n" + "".join(f"{key},{t},{t}\n" for key in "ab" for t in (3, 2, 1))))
    assert found.values(key="a") == found.values(key="b") == [1, 2, 3]


def test_keys_that_each_run_forward_are_not_reversed(write):
    found = read(write("key,t,x\n" + "".join(f"k{t},{t},1\n" for t in (9, 7, 5, 3)) + "k9,10,2\n"))
    assert (found.values(), found.rejects) == ([1, 1, 1, 1, 2], [])


def autumn(zone, step, keys):
    """Local times through the night on which the clocks go back, in 2024."""
    change = {"Europe/Paris": 1729990800, "America/New_York": 1730613600, "Australia/Lord_Howe": 1712415600}[
        zone
    ]
    times = [
        datetime.datetime.fromtimestamp(change + step * it, zoneinfo.ZoneInfo(zone)) for it in range(-9, 9)
    ]
    return [f"{key},{time:%Y-%m-%d %H:%M},1\n" for time in times for key in keys]


@pytest.mark.parametrize("arrange", [list, sorted, reversed])
@pytest.mark.parametrize(
    ("zone", "step"),
    [("Europe/Paris", 600), ("Europe/Paris", HOUR), ("America/New_York", 1800), ("Australia/Lord_Howe", 600)],
)
def test_the_repeated_hour_counts_as_winter_time(zone, step, arrange, write):
    rows = autumn(zone, step, "ab")
    rows = sorted(rows, key=lambda row: row[0]) if arrange is sorted else arrange(rows)
    found = read(write("key,time,x\n" + "".join(rows)), timezone=zone)
    assert found.intervals("a") == found.intervals("b") == [step] * 17
    assert "winter time" in found.notes


def test_a_file_may_begin_in_that_hour(write):
    path = write("time,v\n" + "".join(f"2024-10-27 {it},1\n" for it in ("02:30", "02:00", "02:30", "03:00")))
    assert read(path, timezone="Europe/Paris").intervals() == [1800] * 3


def test_a_row_that_is_written_twice_in_that_hour_stays_where_it_is(write):
    found = read(write("key,time,x\n" + "".join(autumn("Europe/Paris", 600, "aa"))), timezone="Europe/Paris")
    assert found.intervals() == [0, 600] * 17 + [0]


@pytest.mark.parametrize("stop", [9, 11])
def test_a_checkpoint_may_fall_in_that_hour(stop, command, write):
    arguments = ["run", write("key,time,x\n" + "".join(autumn("Europe/Paris", 600, "a"))), *LEVEL]
    arguments += ["--timezone", "Europe/Paris"]
    command(*arguments, "--checkpoint", "state", "--to", "out.csv", "--limit", stop)
    command(*arguments, "--checkpoint", "state", "--to", "out.csv")
    with open("out.csv") as file:
        assert file.read() == command(*arguments).out


def test_a_system_with_no_time_zones_is_told_what_to_install(monkeypatch):
    def absent(name):
        raise zoneinfo.ZoneInfoNotFoundError(name)

    monkeypatch.setattr(zoneinfo, "ZoneInfo", absent)
    monkeypatch.setattr(zoneinfo, "available_timezones", set)
    with pytest.raises(ValueError, match=r"this system has no time zones.*tzdata"):
        read([], timezone="Europe/Paris")


NANOSECONDS = [1_709_296_200_000_000_000 + it for it in (0, 1000, 2001, 2500, 3 * 10**9 + 7)]


@pytest.mark.parametrize(
    "row",
    [
        "{},1".format,
        '{{"time": {}, "x": 1}}'.format,
        lambda it: f"{it // 10**9}.{it % 10**9:09},1",
        lambda it: f"{it // 10**6}.{it % 10**6:06},1",
        lambda it: f"{np.datetime64(it, 'ns')}Z,1",
        lambda it: f"1 Mar 2024 {str(np.datetime64(it, 'ns'))[11:]},1",
    ],
)
def test_nanoseconds_keep_their_precision(row, write):
    rows = "\n".join(map(row, NANOSECONDS))
    found = read(write(rows if rows[0] == "{" else "time,x\n" + rows))
    assert_allclose(found.intervals(), np.diff(NANOSECONDS) / 1e9, rtol=1e-9)


def test_a_velocity_is_right_at_a_microsecond_apart(write):
    path = write("time,x\n" + "".join(f"{NANOSECONDS[0] + 1000 * it},{it}\n" for it in range(20)))
    f = ssm.KalmanFilter(ssm.constant_velocity(process_var=1, measurement_var=1e-6))
    assert_allclose([it["x_velocity"] for it in ssm.Pipeline(path, f)][1:], 1e6, rtol=1e-9)


@given(
    st.datetimes(datetime.datetime(1, 1, 2), datetime.datetime(9999, 12, 30)),
    st.sampled_from(["", "Z", "+05:30", "-0800"]),
    st.sampled_from(["minutes", "seconds", "milliseconds", "microseconds"]),
    st.integers(0, 40),
    st.sampled_from("019:-TZ. "),
)
def test_compiled_iso_times_are_those_of_python(moment, zone, precision, place, typo):
    text = moment.isoformat(timespec=precision) + zone
    for cell in (text, text[:10], text[:place] + typo + text[place + 1 :]):
        times, faults = np.zeros(1), {}
        if not ssm._kernels.text.read_iso([cell], times, 0, True):
            python = datetime.datetime.fromisoformat(cell)
            expected = python.replace(tzinfo=python.tzinfo or datetime.UTC).timestamp()
            assert (
                times[0] == expected
                if len(cell) <= len(text) - len(zone)
                else abs(times[0] - expected) < 1e-4
            )
        TimeReader("iso", None, ".").read_column("time", [text], faults)
        assert not faults


@given(
    st.integers(-(10**12), 10**12), st.sampled_from([("epoch-ns", 10**9), ("epoch-us", 10**6), ("epoch", 1)])
)
def test_an_epoch_is_rounded_once_and_spelled_as_it_was(offset, spelling):
    (format, unit), origin = spelling, 1_709_296_200
    cell = str(origin * unit + offset // (10**9 // unit))
    (time,) = TimeReader(format, None, ".", origin).read_column("time", [cell], {})
    assert time == float(Fraction(int(cell), unit) - origin)
    assert (
        spell_time(Layout((), (), None, (), format, ".", False, None, origin=origin), None, time, cell)
        == cell
    )


@pytest.mark.parametrize(
    ("format", "like", "spelled"),
    [
        ("iso", "2024-03-01T10:00:00", "2024-03-01T10:01:30"),
        ("iso", "2024-03-01 10:00:00Z", "2024-03-01 10:01:30Z"),
        ("%d.%m.%Y %H:%M:%S", "01.03.2024 10:00:00", "01.03.2024 10:01:30"),
        ("epoch-ms", "1709287200100", "1709287290100"),
        ("number", "0.1", "90.1"),
        ("number", 5, 95),
    ],
)
def test_a_time_is_spelled_as_its_column_is(format, like, spelled):
    (time,) = TimeReader(format, "Europe/Paris", ".").read_column("time", [like], {})
    layout = Layout((), (), None, (), format, ".", False, None)
    assert spell_time(layout, "Europe/Paris", time + 90, like) == spelled


@pytest.mark.parametrize(
    "content", [newest_first(5000), "t,x\n" + "".join(f"{t},1\n" for t in range(5000))], ids=len
)
def test_gzip_that_ends_early_gives_its_rows_and_then_the_error(content, command, write):
    run = command("run", write(gzip.compress(content.encode())[:-500]), *LEVEL)
    assert (run.status, "the gzip data ends early" in run.err) == (2, True)
    times = run.column("time")
    assert len(times) > 4000
    assert set(np.diff(times)) == {1}
