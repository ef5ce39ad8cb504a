"""Long tables, counters, units and codes. All files are made up, after real exports."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.command import LEVEL
from support.reading import read

import streamssm as ssm

NOISE = np.random.default_rng(0).normal(0, 0.5, 9000).round(2).tolist()
NAN = float("nan")


def table(header, row, count=30):
    """`row` gets the row's index and a reading near 20."""
    rows = [row(index, round(20 + NOISE[index], 2)) for index in range(count)]
    return "\n".join([header] * bool(header) + rows) + "\n"


LONG = {
    "in turn": ("time,sensor,value", lambda i, y: f"{i},{'ab'[i % 2]},{y}", 30, ["a", "b"]),
    "one under the other": (
        "entity_id,state,t",
        lambda i, y: f"{'ab'[i // 15]},{y},{i % 15}",
        30,
        ["a", "b"],
    ),
    "the second far down": (
        "entity_id,state,t",
        lambda i, y: f"{'ab'[i // 8000]},{y},{i % 8000}",
        9000,
        ["a", "b"],
    ),
    "a numeric id": ("t,id,x", lambda i, y: f"{i},{i % 2 + 5},{y}", 30, ["5", "6"]),
    "a numbered sensor": ("t,sensor,x", lambda i, y: f"{i},{i % 3},{y}", 30, ["0", "1", "2"]),
    "any name, at the same times": ("t,wo,x", lambda i, y: f"{i // 2},{'ab'[i % 2]},{y}", 30, ["a", "b"]),
    "any name, at other levels": (
        "t,wo,x",
        lambda i, y: f"{i},{'ab'[i % 2]},{y + i % 2 * 30}",
        30,
        ["a", "b"],
    ),
    "a number of any name": ("t,wo,x", lambda i, y: f"{i},{i % 2},{y + i % 2 * 30}", 30, ["0", "1"]),
    "years that start again": (
        "Country,Year,x",
        lambda i, y: f"{'ab'[i // 15]},{1990 + i % 15},{y}",
        30,
        ["a", "b"],
    ),
    "no time": ("symbol,x", lambda i, y: f"{'ab'[i % 2]},{y}", 30, ["a", "b"]),
    "two columns": (
        "#group,false,false,false,true,true\n,table,_time,_value,_field,host",
        lambda i, y: f",{i // 8},{i % 8},{y},{'pq'[i // 16]},{'ab'[i // 8 % 2]}",
        32,
        ["p/a", "p/b", "q/a", "q/b"],
    ),
}


@pytest.mark.parametrize("name", LONG)
def test_each_series_of_a_long_table_gets_a_filter(name, write):
    header, row, count, keys = LONG[name]
    found = read(write(table(header, row, count)))
    assert (found.keys, len(found.columns), len(found.results)) == (keys, 1, count)
    assert "gets a filter of its own, as with --key" in found.notes


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t,weather,x", lambda i, y: f"{i},{['sun', 'rain'][y > 20]},{y}"),
        ("t,side,x", lambda i, y: f"{i},{['buy', 'sell'][i % 2]},{y + i % 2 * 5}"),
        ("t,type,x", lambda i, y: f"{i},{['walk', 'run'][i // 40 % 2]},{y + i // 40 % 2 * 30}"),
        ("t,station,x", lambda i, y: f"{i},Oslo,{y}"),
        ("t,id,x", lambda i, y: f"{i},event{i},{y}"),
        ("t,note,x", lambda i, y: f"{i - (i == 9)},{'ab'[i >= 9]},{y}"),
    ],
)
def test_a_label_of_one_series_is_no_key(header, row, write):
    found = read(write(table(header, row, 200)))
    assert (found.keys, found.columns, len(found.results)) == ([None], ["x"], 200)


def test_a_limit_does_not_narrow_the_sample(write):
    assert read(write(table(*LONG["in turn"][:2])), limit=2).keys == ["a", "b"]


def test_with_named_columns_a_key_is_only_suggested(write):
    found = read(write(table(*LONG["in turn"][:2])), columns="value")
    assert found.keys == [None]
    assert "give --key sensor" in found.notes


@pytest.mark.parametrize("rows", [["a0", "b1", "a2"], ["a0", "a1", "b0"]])
def test_a_live_feed_stops_when_a_second_series_turns_up(rows):
    with pytest.raises(ValueError, match="give --key sensor"):
        read({"sensor": key, "t": int(t), "x": 1} for key, t in rows)


def test_an_id_for_each_record_does_not_stop_a_live_feed():
    assert len(read({"id": f"event{it}", "t": it // 2, "x": 1} for it in range(6)).results) == 6


def test_a_sensor_that_is_replaced_on_a_live_feed_is_noted():
    found = read({"sensor": key, "t": t, "x": 1} for t, key in enumerate("aabb"))
    assert (len(found.results), found.notes.count("sensor changes from 'a' to 'b'")) == (4, 1)


def test_two_columns_can_be_named_as_the_key(write):
    assert read(write("p,q,x\na/b,c,1\na,b/c,2\n"), key="p,q").keys == [r"a\/b/c", r"a/b\/c"]


def test_a_no_break_space_or_padding_does_not_split_a_key(write):
    keys = ["Pier 1", "Pier\u00a01", " Pier 1\u00a0", "Pier\u202f1\u200b", "Pier 1\t"]
    assert read(write("key,x\n" + "".join(f"{key},1\n" for key in keys))).keys == ["Pier 1"]
    assert read(write("".join(json.dumps({"key": key, "x": 1}) + "\n" for key in keys[:2]))).keys == [
        "Pier 1"
    ]


PASSED_OVER = {
    "row numbers": ("rownames,x", lambda i, y: f"{i + 1},{y}", "rownames"),
    "a logger's record, with gaps": ("RECORD,x", lambda i, y: f"{100 + i + i // 3},{y}", "RECORD"),
    "a number sign": ('"#",x', lambda i, y: f"{i + 1},{y}", "#"),
    "an id for each row": ("entry_id,x", lambda i, y: f"{i + 55},{y}", "entry_id"),
    "a long count of any name": ("Messung,x", lambda i, y: f"{i},{y}", "Messung"),
    "a station's number": ("station_id,x", lambda i, y: f"433,{y}", "station_id"),
    "a date with no year": ("Month,Day,x", lambda i, y: f"5,{i + 1},{y}", "Month, Day"),
    "R's row names": ('"date","x"', lambda i, y: f'"{i + 1}","2024-03-{i + 1:02}",{y}', "R's row names"),
    "R's table": ('"date" "x"', lambda i, y: f'"{2 * i + 1}" 2024-03-{i + 1:02} {y}', "R's row names"),
    "R's table, unquoted": ("date\tx", lambda i, y: f"{i + 1}\t2024-03-{i + 1:02}\t{y}", "R's row names"),
    "units": ("time,x\ns,degC", lambda i, y: f"{i},{y}", "'s,degC'"),
    "units in brackets": ("Time,x\n(ms),(V)\n", lambda i, y: f"{i},{y}", "'(ms),(V)'"),
    "dashes for units": ("date,x\n,-", lambda i, y: f"2024-03-{i + 1:02},{y}", "line 2 is passed over"),
    "unknown units": ("time,x\nticks,fathoms", lambda i, y: f"{i},{y}", "'ticks,fathoms'"),
    "a logger's four lines": (
        '"TOA5","Site","CR1000"\n"TIMESTAMP","RECORD","x"\n"TS","RN","Deg C"\n"","","Avg"',
        lambda i, y: f'"2024-03-01 00:{i:02}:00",{i},{y}',
        "line 4 is passed over",
    ),
    "the widths of columns": (
        "datetime\tx\n20d\t14n",
        lambda i, y: f"2024-03-{i + 1:02}\t{y}",
        "line 2 is passed",
    ),
    "a second level of names": (
        "Price,x\nTicker,ACME\nDate,",
        lambda i, y: f"2024-03-{i + 1:02},{y}",
        "Ticker",
    ),
    "a rule": ("time x\n---- -", lambda i, y: f"{i} {y}", "line 2 is passed over"),
    "a title like a header": ("Station log\ntime x", lambda i, y: f"{i} {y}", "1 line above the header"),
    "a title with a comma": (
        "Site,Oslo\nwhen,x",
        lambda i, y: f"2024-03-{i + 1:02},{y}",
        "1 line above the header",
    ),
    "a title over one column": ("Station log\nx", lambda i, y: f"{y}", "1 line above the header"),
    "a cell in the first row only": (
        "t,x,Serial",
        lambda i, y: f"{i},{y}" + ",0123" * (i == 0),
        "few rows: Serial",
    ),
    "the header again": ("t,x", lambda i, y: "t,x\n" * (i == 9) + f"{i},{y}", ""),
}


@pytest.mark.parametrize("name", PASSED_OVER)
def test_what_is_no_reading_is_passed_over_with_a_note(name, write):
    header, row, note = PASSED_OVER[name]
    found = read(write(table(header, row)))
    assert (found.columns, found.rejects) == (["x"], [])
    assert found.values() == [round(20 + it, 2) for it in NOISE[:30]]
    assert note in found.notes


@pytest.mark.parametrize(
    ("header", "row", "count"),
    [
        ("x,y", lambda i, y: f"{i},{y}", 100),
        ("position,y", lambda i, y: f"{i},{y}", 100),
        ("cars,y", lambda i, y: f"{i},{y}", 10),
        ("n,y", lambda i, y: f"{i * i},{y}", 100),
        ("sensor,y", lambda i, y: f"{int(y * 2)},{NOISE[-i]}", 100),
        ("channel,y", lambda i, y: f"5,{y}", 100),
        ("line,y", lambda i, y: f"{17 * i},{y}", 4),
        ("10m,50m", lambda i, y: f"{y},{y}", 10),
        ("s,m", lambda i, y: f"{y},{y}", 10),
    ],
)
def test_a_reading_that_resembles_one_of_those_is_kept(header, row, count, write):
    found = read(write(table(header, row, count)))
    assert (found.columns, found.keys) == (header.split(","), [None])


def test_a_models_size_outweighs_the_look_of_a_counter(write):
    f = ssm.KalmanFilter(ssm.local_level(dims=2, process_var=1, measurement_var=1))
    assert "laps_observed" in next(iter(ssm.Pipeline(write(table("laps,y", "{},{}".format)), f)))


@pytest.mark.parametrize(
    "content", ["key,x\na,ERR\nb,1\nb,2\n", "site,x\nb,oops\nb,1\nb,2\n", "x\noops\n1\n2\n"]
)
def test_a_bad_first_row_is_a_reject_and_not_a_header(content, write):
    found = read(write(content))
    assert (found.columns, found.values(), [it.line for it in found.rejects]) == (["x"], [1, 2], [2])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$11.50", "-$2.25", "($1,000.50)", " $(3.00) ", "$1.2K"], [11.5, -2.25, -1000.5, -3, 1200]),
        (["$1,234", "$2,345"], [1234, 2345]),
        (["1.234,5 €", "7,25 €", "2 Mio €"], [1234.5, 7.25, 2e6]),
        (["USD 5.5", "USD 6"], [5.5, 6]),
        (["1.5%", "-0.25%", "+2 %"], [1.5, -0.25, 2]),
        (["106.3K", "950", "1.2M", "3B", ""], [106300, 950, 1.2e6, 3e9, NAN]),
        (["20 °C", "21\u00a0°C", "−3.5°C"], [20, 21, -3.5]),
        (["293.1 K", "294 K"], [293.1, 294]),
        (["900 K", "950 K", "1.2 Mil"], [9e5, 9.5e5, 1.2e6]),
        (["900 MiB", "512 MiB", "1.5 GiB"], [900, 512, 1536]),
        (["512 B", "600 B", "1.5 kB"], [512, 600, 1500]),
        (["950 ms", "800 ms", "1.25 s"], [950, 800, 1250]),
        (["3.5 widgets", "4 widgets"], [3.5, 4]),
        (["unavailable", "unavailable", "unknown", "1.5"], [NAN, NAN, NAN, 1.5]),
        (["M", "MM", "---", "#DIV/0!", "undefined", "2"], [NAN] * 5 + [2]),
    ],
)
def test_signs_magnitudes_and_units_leave_numbers(cells, values, write):
    found = read(write("t,x,y\n" + "".join(f'{t},"{cell}",1\n' for t, cell in enumerate(cells))))
    assert_array_equal(found.values("x"), values)
    assert ("without their signs and units: x (" in found.notes) == (values[0] == values[0])


@pytest.mark.parametrize("delimiter", ",;|\t ")
def test_a_column_of_text_is_not_the_unit_of_the_one_before(delimiter, write):
    for content in ("x,unit\n1.5,kg\n2.5,kg\n", "x,interval\n52,1h\n49,1h\n"):
        assert read(write(content.replace(",", delimiter))).columns == ["x"]


def test_lakhs_and_a_space_after_the_sign(write):
    assert read(write('t,x\n1,"12,34,567.5"\n2,+ 2.5\n3,-  1.5\n')).values() == [1234567.5, 2.5, -1.5]


def test_they_need_no_plain_column_beside_them(write):
    assert read(write("price\n$1.50\n$2.50\n")).values() == [1.5, 2.5]
    assert read(write("a;b\n20,5 °C;55 %\n21 °C;56 %\n")).values("b") == [55, 56]


@pytest.mark.parametrize(("usual", "odd"), [("20 °C", "68 °F"), ("$5", "€5"), ("293 K", "1M"), ("20", "12B")])
def test_a_cell_in_another_unit_is_rejected(usual, odd, write):
    found = read(write(f"t,x\n{f'1,{usual}{chr(10)}' * 600}2,{odd}\n"), columns="x")
    assert [odd in it.cause for it in found.rejects] == [True]


@pytest.mark.parametrize(
    "cells", [["12A", "3B", "7A"], ["5m"] * 3, ["3M", "1Y", "6M"], ["1st", "2nd"], ["5 Main St"]]
)
def test_labels_with_digits_stay_labels(cells, write):
    assert read(write("t,tenor,x\n" + "".join(f"{t},{it},1\n" for t, it in enumerate(cells)))).columns == [
        "x"
    ]


def test_a_column_whose_first_reading_comes_late_is_kept(write):
    found = read(write(table("t,a,b", lambda i, y: f"{i},{y if i > 8000 else 'unavailable'},{y}", 9000)))
    assert np.isfinite(found.values("a")).sum() == 999


def test_a_json_number_is_never_reread_under_a_decimal_comma(write):
    path = write('{"t":0.5,"x":1.234}\n{"t":1.500,"x":"1,5"}\n{"t":2,"x":"1.234"}\n')
    found = read(path, decimal=",")
    assert (found.values(), found.intervals()) == ([1.234, 1.5, 1234], [1, 0.5])


def with_code(code, rows, count=700):
    return table("t,x", lambda i, y: f"{i},{code if i in rows else y}", count)


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        (-999, {300, 301}),
        ("-999.0", {0}),
        (-9999, {650}),
        (9999.9, {3}),
        (-99.9, {9}),
        (65535, {9}),
        (-200, {5, 9}),
    ],
)
def test_a_well_known_code_far_from_the_readings_is_missing(code, rows, write):
    found = read(write(with_code(code, rows)))
    assert set(np.flatnonzero(np.isnan(found.values()))) == rows
    assert f"is taken as missing, as with --missing {float(code):g};" in found.notes


def test_so_it_is_on_a_live_feed():
    values = [-999, 20, 21, 9999, 20, -999]
    assert_array_equal(read({"x": it} for it in values).values(), [NAN, 20, 21, NAN, 20, NAN])


@pytest.mark.parametrize(
    ("code", "rows", "missing"), [(-5000, {1, 5, 9}, []), (999, {9}, []), (-999, {9}, ["none"])]
)
def test_a_doubtful_one_is_kept_and_named(code, rows, missing, write):
    found = read(write(with_code(code, rows)), missing=missing)
    assert found.values()[9] == code
    assert f"give --missing {code}" in found.notes


@pytest.mark.parametrize(
    "values", [range(9000, 11000), range(0, -1200, -1), [1013, 1009, 999, 1001] * 5, [3, -1001.5, 999.9]]
)
def test_a_reading_that_happens_to_equal_a_code_is_kept(values, write):
    found = read(write("x\n" + "\n".join(map(str, values))))
    assert (found.values(), found.notes) == (list(values), "")


def test_a_code_is_remembered_in_a_checkpoint(command, write):
    command("run", write("x\n20\n-999\n"), *LEVEL, "--checkpoint", "state")
    run = command("run", write("x\n20\n-999\n-700\n-999\n"), *LEVEL, "--checkpoint", "state")
    assert_array_equal(run.column("x_observed"), [-700, NAN])


def test_a_table_far_too_wide_is_refused_by_the_limit_but_can_be_picked_from(write):
    path = write(
        "\n".join(",".join(f"c{it}" if row == 0 else f"{it}.5" for it in range(50_000)) for row in range(4))
    )
    with pytest.raises(
        ValueError, match="50,000 columns, and the limit for a model is 2,000; choose with --columns"
    ):
        read(path)
    assert read(path, columns="c49999").values() == [49999.5] * 3
