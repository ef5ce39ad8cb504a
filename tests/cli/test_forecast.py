"""`streamssm forecast`."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from streamssm.river import StateSpaceForecaster


def table(stamps, values=None, header="date,sales"):
    values = 100 + np.sin(np.arange(len(stamps)) ** 2) if values is None else values
    cells = [f'"{it}"' if "," in str(it) else it for it in stamps]
    return "\n".join([header, *(f"{a},{b}" for a, b in zip(cells, values, strict=True))]) + "\n"


def spelled(start, count, freq, pattern="%Y-%m-%d", **options):
    return pd.date_range(start, periods=count, freq=freq, **options).strftime(pattern).tolist()


def times(done):
    assert done.status == 0, done.err
    return [row["time"] for row in done.rows]


OFFICE = [f"{day} {hour:02}:00" for day in spelled("2024-01-01", 31, "B") for hour in range(9, 17)]
US = [f"{it.month}/{it.day}/{it.year}" for it in pd.date_range("2023-11-01", periods=68)]
PARIS = [it.isoformat() for it in pd.date_range("2024-03-01", periods=60, tz="Europe/Paris")]
Days = pd.offsets.CustomBusinessDay
# Each has 8 more times than the command is given.
CALENDARS = {
    "month starts": (spelled("2020-01-01", 40, "MS"), "1 month; a season of 12"),
    "month ends": (spelled("2020-01-31", 34, "ME"), "1 month"),
    "mid-months": (spelled("2020-01-01", 30, "MS", "%Y-%m-15"), "1 month"),
    "last working days": (spelled("2020-01-01", 40, "BME"), "1 month"),
    "first working days": (spelled("2020-01-01", 40, "BMS"), "1 month"),
    "year and month": (spelled("2020-01-01", 40, "MS", "%Y-%m"), "1 month"),
    "compact months": (spelled("2020-01-01", 40, "MS", "%Y%m"), "1 month"),
    "M months": (spelled("2020-01-01", 40, "MS", "%YM%m"), "1 month"),
    "month names": (spelled("2020-01-01", 37, "MS", "%B %Y"), "1 month"),
    "short month names": ([it.upper() for it in spelled("2020-01-01", 37, "MS", "%b-%Y")], "1 month"),
    "two months only": (spelled("2021-01-01", 10, "MS"), "1 month"),
    "quarters": ([f"{2018 + t // 4}Q{t % 4 + 1}" for t in range(23)], "1 quarter; a season of 4"),
    "quarters first": ([f"Q{t % 4 + 1} {2018 + t // 4}" for t in range(23)], "1 quarter"),
    "quarter ends": (spelled("2018-03-31", 22, "QE"), "1 quarter"),
    "years": (list(map(str, range(1990, 2020))), "steps of 1; no season"),
    "dated years": (spelled("1990-01-01", 30, "YS-JUL"), "1 year; no season"),
    "years in twelfths": ([f"{1949 + t / 12:.3f}".rstrip("0").rstrip(".") for t in range(40)], "a season of 12"),
    "weeks": (spelled("2020-01-05", 130, "W"), "1 week; a season of 52.18"),
    "four weeks": (spelled("2020-01-05", 20, "4W"), "4 weeks"),
    "week numbers": (spelled("2020-06-01", 34, "W-MON", "%G-W%V"), "1 week"),
    "days": (spelled("2024-01-20", 45, "D"), "1 day; a season of 7"),
    "compact days": (spelled("2024-01-20", 45, "D", "%Y%m%d"), "1 day"),
    "days first": (spelled("2024-01-20", 45, "D", "%d.%m.%Y"), "1 day"),
    "unpadded days": (US, "1 day"),
    "written days": (spelled("2024-01-20", 45, "D", "%a, %d %b %Y"), "1 day"),
    "working days": (spelled("2024-01-01", 38, "B"), "on 5 days of the week; a season of 5"),
    "Sunday to Thursday": (spelled("2024-01-07", 37, Days(weekmask="Sun Mon Tue Wed Thu")), "5 days"),
    "three days a week": (spelled("2024-01-01", 37, Days(weekmask="Mon Wed Fri")), "season of 3"),
    "hours": (spelled("2024-01-01", 100, "h", "%Y-%m-%dT%H:%M:%SZ"), "1 hour; a season of 24"),
    "half days of a clock": (spelled("2024-01-20", 100, "h", "%m/%d/%Y %I:%M %p"), "1 hour"),
    "an offset": (spelled("2024-01-01", 100, "15min", "%Y-%m-%d %H:%M:%S+05:30"), "15 minutes"),
    "midnights across a clock change": (PARIS, "1 day"),
    "office hours": (OFFICE[:-4], "8 times a day on 5 days of the week; a season of 8 and 40"),
    "times of day": (spelled("2024-01-01 20:00", 28, "10min", "%H:%M"), "10 minutes"),
    "milliseconds": ([it[:-3] for it in spelled("2024-01-01", 30, "250ms", "%Y-%m-%d %H:%M:%S.%f")], "0.25 seconds"),
    "seconds since 1970": ([str(1_700_000_000 + 300 * t) for t in range(30)], "5 minutes"),
    "nanoseconds since 1970": ([str(17 * 10**17 + 10**6 * t) for t in range(30)], "0.001 seconds"),
    "tenths": ([f"{t / 10:g}" for t in range(30)], "steps of 0.1;"),
}  # fmt: skip


@pytest.mark.parametrize("name", CALENDARS)
def test_the_times_go_on_in_their_own_calendar_and_spelling(name, command, write):
    stamps, said = CALENDARS[name]
    done = command("forecast", write(table(stamps[:-8])), "--steps", 8)
    assert times(done) == stamps[-8:]
    assert said in done.err
    assert done.column("ahead") == list(range(1, 9))


@pytest.mark.parametrize(("start", "freq"), [("2024-03-27", "h"), ("2024-10-23", "h"), ("2024-01-01", "D")])
def test_a_zone_moves_the_clock(start, freq, command, write):
    stamps = spelled(start, 104, freq, "%d.%m.%Y %H:%M", tz="Europe/Paris")
    assert (
        times(command("forecast", write(table(stamps[:-20])), "--steps", 20, "--timezone", "Europe/Paris"))
        == stamps[-20:]
    )


def test_a_decimal_comma_goes_on(command, write):
    assert times(command("forecast", write("t;y\n0,5;1\n1;2\n1,5;3\n2;4\n"), "--steps", 2)) == ["2,5", "3"]


def test_the_numbers_are_the_river_forecasters(command, write):
    ys = 50 + np.arange(50) + 9 * np.sin(np.arange(50) * np.pi / 6) + np.random.default_rng(0).normal(size=50)
    kept = np.arange(50) % 11 != 7
    model = StateSpaceForecaster(12)
    for y in np.where(kept, ys, np.nan):
        model.learn_one(y)
    path = write(table(np.array(spelled("2020-01-01", 50, "MS"))[kept], ys[kept]))
    done = command("forecast", path, "--steps", 5, "--probability", 0.8)
    assert list(done.rows[0]) == ["time", "ahead", "sales", "sales_lower", "sales_upper"]
    assert_allclose(done.column("sales"), model.forecast(5), rtol=1e-12)
    ends = [done.column("sales_lower"), done.column("sales_upper")]
    assert_allclose(np.transpose(ends), model.forecast_interval(5, probability=0.8), rtol=1e-12)


@pytest.mark.parametrize("season", [[], ["--season", 5], ["--season", 7]])
def test_a_forecast_on_friday_keeps_the_week_over_a_holiday(season, command, write):
    week, days = [150, 70, 120, 60, 100], spelled("2024-01-01", 60, "B")
    ys = np.tile(week, 12) + np.random.default_rng(0).normal(size=60)
    done = command("forecast", write(table(np.delete(days, 22), np.delete(ys, 22))), "--steps", 5, *season)
    assert times(done)[0] == "2024-03-25"
    assert_allclose(done.column("sales"), week, atol=2)


def test_each_key_has_its_own_series_in_any_order(command, write):
    months = spelled("2020-01-01", 30, "MS")
    rows = [f"north,{it},{10 + t},7" for t, it in enumerate(months)]
    rows += [f"=south,{it},{500 - 2 * t}," for t, it in enumerate(months[:20])] + [f"new,{months[-1]},3,4"]
    rows += [f"daily,{it},1,2" for it in spelled("2021-01-01", 9, "D")]
    np.random.default_rng(0).shuffle(rows)
    done = command(
        "forecast", write("\n".join(["shop,month,sales,staff", *rows])), "--key", "shop", "--steps", 1
    )
    found = {row["key"]: (row["time"], round(float(row["sales"]), 1), row["staff"][:3]) for row in done.rows}
    assert found == {
        "north": ("2022-07-01", 40, "7.0"),
        "'=south": ("2021-09-01", 460, ""),
        "new": ("2022-07-01", 3, "4.0"),
        "daily": ("2021-01-10", 1, "2.0"),
    }


@pytest.mark.parametrize(("period", "shape"), [(5, "sharp"), (12, "sharp"), (12, "smooth"), (100, "smooth")])
def test_a_season_is_found_from_the_data(period, shape, command, write):
    t, rng = np.arange(7 * period), np.random.default_rng(0)
    mean = (
        100
        + t / 20
        + (9 * np.sin(2 * np.pi * t / period) if shape == "smooth" else rng.normal(0, 9, period)[t % period])
    )
    ys = mean[:-period] + rng.normal(size=6 * period) + 500 * (t[:-period] == 17)
    done = command("forecast", write("\n".join(["y", *map(str, ys)])), "--steps", period)
    assert f"a season of {period}\n" in done.err
    assert_allclose(done.column("y"), mean[-period:], atol=3)


@pytest.mark.parametrize("wander", [0, 1])
def test_no_season_is_found_in_noise(wander, command, write):
    noise = np.random.default_rng(0).normal(size=(2, 200))
    assert (
        "no season"
        in command("forecast", write(table(range(200), noise[0] + wander * noise[1].cumsum(), "t,y"))).err
    )


@pytest.mark.parametrize(
    ("row", "wild"), [(20, "2099-01-01"), (39, "2099-01-01"), (9, "1970-01-01"), (20, "2024-03-21")]
)
def test_a_wild_time_is_rejected(row, wild, command, write):
    days = spelled("2024-01-01", 40, "D")
    path = write(table([*days[:row], wild, *days[row:]] if row < 39 else [*days, wild]))
    done = command("forecast", path, "--steps", 1)
    assert times(done) == ["2024-02-10"]
    assert f"the time '{wild}' is far from all the others" in done.err
    strict = command("forecast", path, "--strict")
    assert (strict.status, strict.rows) == (2, [])


def test_several_wild_times_among_the_rows_are_rejected(command, write):
    days = spelled("2024-01-01", 40, "D")
    days[11], days[12], days[30] = "2099-01-12", "2099-01-13", "2099-01-31"
    done = command("forecast", write(table(days)), "--steps", 1)
    assert times(done) == ["2024-02-10"]
    assert "3 rejected" in done.err


def test_the_forecast_can_be_plotted(command, write, tmp_path):
    command(
        "forecast",
        write(table(spelled("2020-01", 30, "MS", "%Y-%m"))),
        "--history",
        "all",
        "--to",
        "next.csv",
    )
    assert command("plot", "next.csv", "--to", "next.png").status == 0
    assert (tmp_path / "next.png").read_bytes().startswith(b"\x89PNG")


def test_a_key_with_few_rows_keeps_the_common_step(command, write):
    days = spelled("2024-01-01", 60, "D")
    rows = [f"{day},a,1" for day in days] + [f"{days[t]},b,2" for t in (0, 5, 11, 16, 23, 28, 35, 41)]
    done = command("forecast", write("\n".join(["date,sku,n", *rows])), "--key", "sku", "--steps", 1)
    assert times(done) == ["2024-03-01", "2024-02-12"]


def test_a_long_gap_keeps_the_place_in_the_season(command, write):
    t = np.r_[0:60, 10**7 : 10**7 + 9]
    done = command("forecast", write(table(t, 10 * (t % 3) + np.sin(t), "t,y")), "--season", 3, "--steps", 3)
    assert_allclose(done.column("y"), 10 * ((t[-1] + np.arange(1, 4)) % 3), atol=2)


def test_uneven_times_are_put_on_steps(command, write):
    seconds = 1_700_000_000 + 60 * np.arange(300) + np.random.default_rng(0).integers(-3, 4, 300)
    path = write(table(seconds, header="time,y"))
    assert times(command("forecast", path, "--steps", 2)) == [str(seconds[-1] + it) for it in (60, 120)]
    hourly = times(command("forecast", path, "--steps", 1, "--period", "1h"))
    assert hourly == [str(seconds[-1] // 3600 * 3600 + 3600)]


def test_rows_of_one_time_are_averaged_and_said_to_be(command, write):
    done = command(
        "forecast", write(table(np.repeat(range(20), 2), [1, 3] * 20, "t,y")), "--steps", 1, "--columns", "y"
    )
    assert done.column("y") == pytest.approx([2])
    assert "leaves 20 fewer" in done.err


def test_history_comes_first_and_json_has_numbers(command, write):
    path = write(table([1, 2, 3, 5], [4, 4, 4, 4], "t,ahead"))
    done = command("forecast", path, "--steps", 1, "--history", 2, "--format", "jsonl", "--quiet")
    rows = [list(json.loads(line).values()) for line in done.out.splitlines()]
    assert rows == [[3, -2, 4, None, None], [5, 0, 4, None, None], [6, 1, pytest.approx(4), 0, None]]
    assert done.err == ""


@pytest.mark.parametrize(
    ("content", "arguments", "cause"),
    [
        ("t,y\n1,2\n2,3\n", ["--steps", 0], "--steps must be"),
        ("t,y\n1,2\n2,3\n", ["--probability", 95], "--probability must be"),
        ("t,y\n1,2\n2,3\n", ["--season", 1.5], "at least 2 steps"),
        ("t,y\n1,2\n2,3\n", ["--key", "shop"], "shop"),
        ("y\n1\n2\n", ["--period", "1h"], "--period needs a column of times"),
        ("date,y\n2024-01-01,2\n", [], "no series has two times"),
        ("date,y\n2024-01-01,2\n2025-01-01,3\n", ["--steps", 9000], "past the year 9999"),
        ("t,y\n1,-2\n2,inf\n", ["--log"], "every row was rejected"),
        ("t,y\n", [], "no rows"),
    ],
)
def test_what_cannot_be_done_is_named(content, arguments, cause, command, write):
    done = command("forecast", write(content), *arguments)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
