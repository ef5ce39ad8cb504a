import csv
import gzip
import json
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.command import LEVEL

import streamssm as ssm

WEATHER = ssm.HMM(
    transition=[[0.9, 0.1], [0.3, 0.7]],
    emission=ssm.emissions.Categorical(probs=[[0.8, 0.1, 0.1], [0.1, 0.6, 0.3]], symbols=["dry", "=wet", 3]),
)
MESSY = 'key,t,x\na,1,1\na,2,oops\na,3\nb,1,"5\na,0,2\n,4,1\na,soon,1\na,5,inf\na,6,2\n'


def test_the_fields_are_those_of_the_library(command, write):
    path = write("id,t,x,y\n" + "".join(f"k{t % 2},{t}.50,{t},{t * t}\n" for t in range(6)))
    run = command("run", path, "--key", "id", "--model", "constant_velocity", *LEVEL[2:])
    states = ["x", "y", "x_velocity", "y_velocity"]
    assert list(run.rows[0]) == [
        *("key", "time", "step", "x_observed", "y_observed"),
        *(name + suffix for name in states for suffix in ("", "_sd")),
        *("log_c", "log_likelihood", "outlier"),
    ]
    assert (run.rows[0]["time"], run.rows[0]["x_velocity_sd"], run.rows[0]["outlier"]) == (
        "0.50",
        "",
        "false",
    )
    model = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=2)
    expected = ssm.KalmanFilter(model).step_many([[1, 1], [3, 9], [5, 25]], dt=2)
    assert_array_equal(np.transpose([run.column(name)[1::2] for name in states]), expected.mean)
    assert_array_equal(run.column("log_likelihood")[1::2], expected.log_likelihood)


def test_an_hmm_of_symbols(command, write):
    ssm.save(WEATHER, "weather.toml")
    path = write("sky\ndry\n=wet\nNA\n3.0\nhail\n")
    run = command("run", path, "--model", "weather.toml")
    assert list(run.rows[0]) == [
        "step",
        "sky_observed",
        "state",
        "p_0",
        "p_1",
        "log_c",
        "log_likelihood",
        "outlier",
    ]
    assert [row["sky_observed"] for row in run.rows] == ["dry", "'=wet", "", "3"]
    assert (
        run.column("p_1") == ssm.HMMFilter(WEATHER).step_many(["dry", "=wet", None, 3]).probs[:, 1].tolist()
    )
    assert "line 6 rejected: y = 'hail' is impossible" in run.err
    assert (
        command("run", path, "--model", "weather.toml", "--impossible", "missing").rows[4]["outlier"]
        == "true"
    )


@pytest.mark.parametrize(
    ("times", "options", "dt"),
    [
        (["0", "1", "4"], [], [1, 1, 3]),
        (["10:00", "10:05", "10:20"], [], [1, 1, 1]),
        (["10:00", "10:05", "10:20"], ["--period", "5m"], [1, 1, 3]),
        (["10:00:00", "10:00:01", "10:00:04"], ["--time", "time"], [1, 1, 3]),
    ],
)
def test_how_a_matrix_model_follows_time(times, options, dt, command, write):
    ssm.save(WEATHER, "weather.json")
    run = command(
        "run", write("time,sky\n" + "".join(f"{t},dry\n" for t in times)), "--model", "weather.json", *options
    )
    assert run.column("log_c") == ssm.HMMFilter(WEATHER).step_many(["dry"] * 3, dt).log_c.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "key,x\n4068e1,1\n007,1\n7,1\n40680,1\n",
        '{"key":4068e1,"x":1}\n{"key":"007"}\n{"key":7}\n{"key":40680}',
    ],
)
def test_keys_are_text(content, command, write):
    lines = command("run", write(content), *LEVEL, "--format", "jsonl").out.splitlines()
    assert [(it["key"], it["step"]) for it in map(json.loads, lines)] == [
        (key, 0) for key in ("4068e1", "007", "7", "40680")
    ]


@given(st.lists(st.text('=+-@\t\r\n ,"ab1', min_size=1), min_size=1))
def test_text_in_csv_is_kept_but_is_never_a_formula(command, write, keys):
    path = write("\n".join(json.dumps({"key": key, "=x": 1}) for key in keys))
    command("run", path, *LEVEL, "--to", "out.csv")
    with open("out.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[2] == "'=x_observed"
    assert [row[0].removeprefix("'") for row in rows] == keys
    assert all(row[0][0] not in "=+-@\t\r" or row[0][1:].isdigit() for row in rows)


def test_bad_rows_are_counted_named_and_kept(command, write):
    run = command("run", write(MESSY), *LEVEL, "--rejects", "bad.csv")
    assert (run.status, run.column("x_observed")) == (0, [1, 2])
    assert "line 3 rejected: x 'oops' is not a number" in run.err
    assert "9 rows" in run.err
    assert "7 rejected (kept in bad.csv)" in run.err
    assert run.err.count("rejected:") == 5
    with open("bad.csv", newline="") as file:
        rejects = list(csv.DictReader(file))
    assert [(int(it["line"]), it["record"]) for it in rejects] == list(enumerate(MESSY.splitlines(), 1))[2:9]
    causes = ["not a number", "2 cells", "quote", "before", "not a key", "not a number", "infinite"]
    assert all(cause in it["cause"] for cause, it in zip(causes, rejects, strict=True))


@pytest.mark.parametrize("bad", ["a,2,oops", "a,2", "a,0,1"])
def test_strict_stops_at_the_first(bad, command, write):
    run = command("run", write(f"key,t,x\na,1,1\n{bad}\na,3,3\na,4\n"), *LEVEL, "--strict")
    assert (run.status, run.column("x_observed")) == (2, [1])
    assert "line 3: " in run.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        pytest.param('{"x": "' + "9" * 2**21 + '"}', "longer than the limit", id="long"),
        pytest.param('{"x": ' + "[" * 10_000, "nests deeper", id="deep"),
        ('{"x": 1', "not JSON"),
        ("17", "not an object"),
        ('{"y": 1}', "none of the fields x"),
        ('{"x": true}', "x True is not a number"),
    ],
)
def test_a_json_line_past_a_limit_or_malformed_costs_only_itself(line, cause, command, write):
    run = command("run", write(f'{{"x": 1}}\n{line}\n{{"X": 2}}\n'), *LEVEL, "--columns", "x")
    assert run.column("x_observed") == [1, 2]
    assert "line 2 rejected" in run.err
    assert cause in run.err


def test_a_file_that_is_one_endless_line_is_refused_at_once(command, write):
    run = command("run", write(gzip.compress(b"1" * 2**26)), *LEVEL)
    assert (run.status, "longer than the limit" in run.err) == (2, True)


def test_gzip_that_ends_early_gives_what_it_has_and_fails(command, write):
    content = gzip.compress(("x\n" + "".join(f"{n}\n" for n in range(100_000))).encode())
    run = command("run", write(content[:-2000]), *LEVEL, "--to", "out.csv.gz")
    assert (run.status, "gzip data ends early" in run.err) == (2, True)
    with gzip.open("out.csv.gz", "rt") as file:
        observed = [float(row["x_observed"]) for row in csv.DictReader(file)]
    assert len(observed) > 90_000
    assert observed == list(range(len(observed)))


@pytest.mark.parametrize("option", ["--to", "--rejects"])
@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_the_input_is_never_overwritten(option, link, command, write):
    path = write(MESSY)
    if link:
        link(path, "other.csv")
    run = command("run", path, *LEVEL, option, "other.csv" if link else "./data.csv")
    assert (run.status, "is the input" in run.err, path.read_text()) == (2, True, MESSY)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            ["--columns", "flw"],
            "no column 'flw' (did you mean flow?); it has 't' (numbers), 'flow' (numbers)",
        ),
        (["--model", "one.toml"], "the model observes 1 column; choose with --columns; it has"),
        (["--model", "one.toml", "--columns", "flow,level"], "observes 1 column, but 2 columns were named"),
        (["--model", "locallevel"], "did you mean local_level"),
        (["--model", "none.toml"], "cannot read none.toml"),
        (["--model", "one.toml", "--rejects", "one.toml"], "is the model"),
        (["--gate", "99"], "gate must be a number above 0 and below 1"),
        (["--no-time", "--reorder", "5"], "reorder needs a time column"),
        (["--latlon", "flow"], "two columns"),
        (["--timezone", "Mars/Olympus"], "time zone"),
        (["--encoding", "rot13"], "encoding must be"),
        (["--rejects", "no/folder.csv"], "there is no folder"),
        (["--reorder", "-1"], "expected seconds"),
    ],
)
def test_a_mistake_is_named_and_spares_the_earlier_output(options, cause, command, write):
    ssm.save(ssm.local_level(process_var=1, measurement_var=1), "one.toml")
    earlier = write("earlier", "out.csv")
    run = command("run", write("t,flow,level\n1,2,3\n"), *LEVEL, "--to", earlier, *options)
    assert (run.status, earlier.read_text()) == (2, "earlier")
    assert cause in run.err


def test_what_simulate_writes_run_reads(command):
    model = ["--model", "constant_velocity", "--process-var", "0.5,2", "--measurement-var", "4"]
    assert (
        command(
            "simulate",
            *model,
            "--steps",
            1500,
            "--keys",
            50,
            "--dt",
            0.5,
            "--seed",
            1,
            "--states",
            "--to",
            "sim.csv",
        ).status
        == 0
    )
    run = command("run", "sim.csv", *model, "--columns", "y0,y1")
    truth = np.genfromtxt("sim.csv", delimiter=",", names=True)["true_y1_velocity"]
    errors = (np.array(run.column("y1_velocity")) - truth) / run.column("y1_velocity_sd")
    assert len(errors) == 75_000
    assert_allclose(np.nanstd(errors), 1, atol=0.02)


def test_simulated_symbols(command):
    ssm.save(WEATHER, "weather.toml")
    command("simulate", "--model", "weather.toml", "--steps", 200, "--seed", 0, "--to", "sim.jsonl")
    run = command("run", "sim.jsonl", "--model", "weather.toml")
    assert (
        run.column("log_c")
        == ssm.HMMFilter(WEATHER).step_many(ssm.sample(WEATHER, 200, seed=0)[1]).log_c.tolist()
    )
