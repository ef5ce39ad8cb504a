"""One series, written in any ordinary way, gives the clean result or a message that names the cause and the option."""

import csv
import datetime
import gzip
import io
import itertools
import math
import re

from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.reading import read

import streamssm as ssm

EPOCH = datetime.datetime(1970, 1, 1)
# The names of the time's columns, how they are written, and the format that says so if it has to be said.
TIMES = [
    ("time", "%Y-%m-%dT%H:%M:%S", None),
    ("Timestamp", "%Y-%m-%d %H:%M:%S+00:00", None),
    ("when", "%d %b %Y %I:%M:%S %p", None),
    ("Datum", "%d.%m.%Y %H:%M:%S", "day-first"),
    ("date", "%m/%d/%Y %H:%M:%S", "month-first"),
    ("Date|Time", "%Y/%m/%d|%H:%M:%S", None),
    ("Date|Time", "%d/%m/%Y|%H.%M.%S", "day-first"),
    ("date|time", "%Y%m%d|%H%M%S", None),
    ("year|month|day|hour|minute|second", "%Y|%m|%d|%H|%M|%S", None),
    ("YY|MM|DD|hh|mm|ss", "%Y|%m|%d|%H|%M|%S", None),
    ("year|doy|time", "%Y|%j|%H:%M:%S", None),
    ("ts", "{seconds}", None),
    ("unix_time", "{seconds}000", None),
    ("time", "{seconds}000000000", None),
]
# A value that is itself a code for no reading, such as -999, would rightly be missing.
CENTS = st.integers(-400_000, 400_000).filter(
    lambda it: not str(abs(it)).startswith(("999", "9900", "12700", "20000"))
)
SIGNS = ["{}", "{}", "€{}", "{} €", "{}%", "{} °C", "{} kWh"]
GAPS = ["", "NA", "null", "NaN", "unavailable", "#N/A", "-9999"]
TITLES = [
    [],
    [],
    ["Station log"],
    ["Site,Oslo", ""],
    ["# exported by the logger"],
    ["Report for 2024", "Gauge: 5"],
]


@st.composite
def files(draw):
    """The clean times and values, the file, and the options that settle what it may leave open."""

    def one(choices):
        return draw(st.sampled_from(choices))

    start = draw(st.integers(10**9, 1_900_000_000))
    steps = draw(st.lists(st.sampled_from([1, 60, 3600, 86400, 10**6]), min_size=3, max_size=25))
    times = [start + sum(steps[:count]) for count in range(len(steps) + 1)]
    cents = draw(st.lists(CENTS, min_size=len(times), max_size=len(times)))
    values = [it / 100 for it in cents]
    for index in draw(st.sets(st.integers(0, len(times) - 1), max_size=len(times) // 3)):
        values[index] = math.nan

    names, pattern, time_format = one(TIMES)
    delimiter, decimal, sign, gap = one(",;\t|"), one(".,"), one(SIGNS), one(GAPS)
    grouped, marks = draw(st.booleans()), str.maketrans(".,", ",.") if decimal == "," else {}
    counter, label = one([None, None, "", "RECORD", "rownames"]), one([None, None, "one", "two"])

    def row(index, time, value, sensor):
        number = f"{value:{',' * grouped}.2f}".translate(marks)
        cells = (EPOCH + datetime.timedelta(seconds=time)).strftime(pattern).format(seconds=time).split("|")
        cells += [sensor] * bool(label) + [gap if math.isnan(value) else sign.format(number)]
        return [str(index + 1)] * (counter is not None) + cells

    series = [(time, value, "a") for time, value in zip(times, values, strict=True)]
    series += [(time, 7.25, "b") for time in times] * (label == "two")
    series = sorted(series, key=lambda it: it[0]) if draw(st.booleans()) else series
    series = series[::-1] if draw(st.booleans()) else series
    header = [counter] * (counter is not None) + names.split("|") + ["sensor"] * bool(label) + ["flow"]
    units = [[""] * (len(header) - 1) + ["m3/s"]] * draw(st.booleans())

    text, end = io.StringIO(), one(["\n", "\r\n"])
    text.writelines(title + end for title in one(TITLES))
    writer = csv.writer(
        text, delimiter=delimiter, lineterminator=end, quoting=one([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    )
    writer.writerows([header, *units, *(row(index, *it) for index, it in enumerate(series))])
    content = (
        text.getvalue().removesuffix(one([end, ""])).encode(one(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )
    options = {"time_format": time_format, "decimal": decimal}
    return times, values, one([bytes, gzip.compress])(content), options


@settings(max_examples=2 * settings().max_examples)
@given(files())
def test_it_gives_the_clean_result_or_names_the_option_that_does(write, case):
    times, values, content, answers = case
    path, options = write(content), {}
    while True:
        try:
            found = read(path, **options)
            break
        except ssm.InvalidValueError as error:
            message = str(error)
        option = re.search(r"may have .*--(decimal|time-format)", message)
        assert option, message
        name = option[1].replace("-", "_")
        assert name not in options, message
        assert answers[name], message
        options[name] = answers[name]
    key = "a" if found.keys != [None] else None
    assert (found.columns, found.rejects) == (["flow"], [])
    assert_allclose(found.values(key=key), values, rtol=1e-15)
    assert_allclose(found.intervals(key), [b - a for a, b in itertools.pairwise(times)], rtol=1e-12)
