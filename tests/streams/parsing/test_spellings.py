"""A file as people save it gives the result of a clean one, or a message that names the ambiguity."""

import datetime
import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.command import LEVEL

import streamssm as ssm

START = datetime.datetime(2024, 3, 11, 9, 30, tzinfo=datetime.UTC)
TIMES = [START + datetime.timedelta(hours=hours) for hours in (0, 7, 30, 55, 80, 500)]
VALUES = [1020.5, -3.25, np.nan, 1234.125, 7.0, 0.5]
MODEL = ssm.local_level(process_var=0.5, measurement_var=2)
EXPECTED = ssm.KalmanFilter(MODEL).step_many(VALUES, np.diff([time.timestamp() for time in [START, *TIMES]]))


def table(
    header="time,flow", row="{},{}", time="{:%Y-%m-%dT%H:%M:%S}".format, number=str, gap="NA", end="\n"
):
    rows = [
        row.format(time(t), gap if np.isnan(y) else number(y)) for t, y in zip(TIMES, VALUES, strict=True)
    ]
    return end.join([header, *rows] if header else rows) + end


def comma(y):
    return str(y).replace(".", ",")


def zoned(hours):
    return lambda t: t.astimezone(datetime.timezone(datetime.timedelta(hours=hours + t.hour % 2))).isoformat()


SAME = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table(end="\r\n").encode("utf-16"),
    "UTF-16 with no mark": table().encode("utf-16-be"),
    "Windows-1252": ("Débit à Besançon\n" + table()).encode("cp1252"),
    "old Mac line ends": table(end="\r"),
    "no last line end": table().rstrip(),
    "gzip": gzip.compress(table().encode()),
    "gzip in two members": gzip.compress(table()[:40].encode()) + gzip.compress(table()[40:].encode()),
    "tabs": table("time\tflow", "{}\t{}", gap=""),
    "bars": table("time|flow", "{}|{}"),
    "semicolons and decimal commas": table("time;flow", "{};{}", number=comma),
    "thousands points": table(
        "time;flow", "{};{}", number=lambda y: f"{y:_}".replace(".", ",").replace("_", ".")
    ),
    "thousands commas": table(row='{},"{}"', number="{:,}".format),
    "quoted decimal commas": table(row='{},"{}"', number=comma),
    "declared delimiter": "sep=;\n" + table("time;flow", "{};{}"),
    "spaces": table("  time    flow", "  {}   {}"),
    "spaces, also inside times": table("time flow", "{} {}", time="{:%Y-%m-%d %H:%M:%S}".format),
    "spaces, date and time apart": table("date time flow", "{} {}", time="{:%Y-%m-%d %H:%M:%S}".format),
    "date and time apart": table("Date,Time,flow", time="{:%d.%m.%Y,%H:%M}".format),
    "all quoted": table('"time","flow"', '"{}","{}"'),
    "padded": table(" Time , FLOW ", " {} , {} "),
    "title and comments": "Gauge 5, weekly export\n\n# by the logger\n" + table(end="\n# checked\n\n"),
    "title padded to the width": "Gauge,\n,\n" + table() + ",\n,\n",
    "metadata above": "Station,123\nHeight,4.5\n" + table(),
    "no header": table(""),
    "header in a comment": table("# time flow", "{} {}"),
    "trailing delimiters": table(row="{},{},"),
    "row numbers": table(",time,flow", "3,{},{}"),
    "a note that spans lines": table("time,flow,note", '{},{},"one, ""two""\nthree"'),
    "accountant's negatives": table(number=lambda y: f"({-y})" if y < 0 else f"+{y:e}"),
    "other gaps": table(gap="#N/A"),
    "epoch seconds": table(time=lambda t: t.timestamp()),
    "epoch milliseconds": table(time=lambda t: int(t.timestamp()) * 1000),
    "epoch nanoseconds": table(time=lambda t: int(t.timestamp()) * 10**9),
    "spreadsheet dates": table("date,flow", time=lambda t: t.timestamp() / 86400 + 25569),
    "compact": table(time="{:%Y%m%d%H%M%S}".format),
    "changing zones": table(time=zoned(-5)),
    "day first": table(time="{:%d/%m/%Y %H:%M}".format),
    "month first": table(time="{:%m/%d/%y %I:%M:%S %p}".format),
    "month names": table(row='"{}",{}', time="{:%a, %d %b %Y %H:%M:%S GMT}".format),
    "JSON Lines": table("", '{{"time": "{}", "flow": {}}}', gap="null"),
    "JSON Lines from Python": table("", '{{"time": "{}", "flow": {}}}', gap="NaN"),
    "nested JSON": table("", '{{"time": "{}", "reading": {{"flow": [{}]}}}}', gap="null"),
}


@pytest.mark.parametrize("name", SAME)
def test_it_gives_the_result_of_the_clean_file(name, command, write):
    run = command("run", write(SAME[name]), *LEVEL)
    assert (run.status, "0 rejected" in run.err) == (0, True), run.err
    assert_allclose(run.column("log_c"), EXPECTED.log_c, rtol=1e-8)


@pytest.mark.parametrize(
    ("content", "cause", "options", "observed"),
    [
        (
            "date,x\n01/02/2024,1\n01/03/2024,2\n",
            "day or the month first",
            ["--time-format", "day-first"],
            [1, 2],
        ),
        ("date,x\n13/02/2024,1\n02/14/2024,2\n", "has the day first and", ["--no-time"], [1, 2]),
        ("date,x\n24-02-01,1\n24-02-02,2\n", "year first or last", ["--time-format", "%y-%m-%d"], [1, 2]),
        ('t,x\n1,"1,234"\n2,"2,345"\n', "thousands separator", ["--decimal", ","], [1.234, 2.345]),
        ("t;x\n1;1.234\n2;2.345\n", "thousands separator", ["--decimal", ","], [1234, 2345]),
        ("t,x\n1,1,5\n2,2,5\n", "has 2 cells, but the rows have 3", None, None),
        ("start,end,x\n2024-01-01,2024-01-02,1\n", "may be 'start' or 'end'", ["--time", "end"], [1]),
        ("time,x\nnoon,1\n", "no known format", ["--no-time"], [1]),
        ("t,id,x\n1,5,1\n1,6,2\n", "'id' may be a key", ["--key", "id"], [1, 2]),
        (
            "t,site,x\n1,a,1\n1,b,2\n2,a,3\n2,b,4\n",
            "times repeat for each 'site'",
            ["--key", "SITE"],
            [1, 2, 3, 4],
        ),
        ('[\n  {"x": 1}\n]', "give JSON Lines", None, None),
        (b"PK\x03\x04....", "spreadsheet workbook", None, None),
    ],
)
def test_an_ambiguity_is_named_and_an_option_settles_it(content, cause, options, observed, command, write):
    run = command("run", write(content), *LEVEL)
    assert (run.status, run.out) == (2, "")
    assert cause in run.err
    if options:
        assert command("run", write(content), *LEVEL, *options).column("x_observed") == observed


def test_evidence_for_the_order_of_day_and_month_may_come_at_the_very_end(command, write):
    content = "date,x\n" + "01/02/2024,1\n" * 30_000 + "01/03/2024,1\n13/03/2024,\n"
    last = command("run", write(content), *LEVEL).rows[-1]
    assert float(last["x_sd"]) ** 2 == pytest.approx(2 + 0.5 * 12 * 86400)


def test_a_time_zone_gives_the_true_interval_across_a_clock_change(command, write):
    path = write("time,x\n2024-03-31 01:30,1\n2024-03-31 03:30,\n")
    assert command("run", path, *LEVEL, "--timezone", "Europe/Paris").column("x_sd")[1] ** 2 == pytest.approx(
        1802
    )


@pytest.mark.parametrize(
    ("content", "options", "observed"),
    [
        ("x\n1,5\n2,25\n", [], [1.5, 2.25]),
        ("1\n\n2\n", [], [1, 2]),
        ('x\n1\n""\n2\n', [], [1, np.nan, 2]),
        ("x\n1\n-999\nERR\n", ["--missing", "-999.0", "--missing", "err"], [1, np.nan, np.nan]),
        ("% notes\n1 10 \r\n2 20 \r\n", ["--columns", "2"], [10, 20]),
        (",0\n0,5\n1,6\n", [], [5, 6]),
        ("key,x\n#1,5\n#2,6\n# a comment\n", [], [5, 6]),
    ],
)
def test_small_files_with_no_time(content, options, observed, command, write):
    run = command("run", write(content), *LEVEL, *options)
    assert_allclose(run.column(next(name for name in run.rows[0] if name.endswith("_observed"))), observed)


def test_a_named_code_page_keeps_the_keys_and_a_guessed_one_is_announced(command, write):
    path = write("key,x\nМосква,1\n".encode("cp1251"))
    assert command("run", path, *LEVEL, "--encoding", "cp1251").rows[0]["key"] == "Москва"
    assert "--encoding" in command("run", path, *LEVEL, "--quiet").err


@given(st.lists(st.floats(-1e100, 1e100), min_size=1), st.sampled_from(["{!r}", "{:.3f}", "{:.15f}", "{:e}"]))
def test_numbers_are_read_as_python_reads_them_and_written_to_round_trip(command, write, values, spelling):
    cells = [spelling.format(value) for value in values]
    path = write("x\n" + "\n".join(cells))
    assert command("run", path, *LEVEL, "--missing", "none").column("x_observed") == list(map(float, cells))
    lines = command("run", path, *LEVEL, "--missing", "none", "--format", "jsonl").out.splitlines()
    assert [json.loads(line)["x_observed"] for line in lines] == list(map(float, cells))


pieces = st.sampled_from(
    [*'\n\n\n,,,;\t"{}[]:# -.\r\0é', "1", "25", "t", "x", "key", "2024-01-02", "1e999", "NA"]
)


@pytest.mark.parametrize("head", ["", "key,t,x\na,1,2\n", '{"key":"a","t":1,"x":2}\n'])
@given(st.binary() | st.lists(pieces, max_size=60).map("".join).map(str.encode))
def test_any_bytes_give_results_or_our_own_error(command, write, head, content):
    assert command("run", write(head.encode() + content), *LEVEL, "--rejects", "bad.jsonl").status in (0, 2)
