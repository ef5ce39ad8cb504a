"""`run` with no model, its alarms, and going on with another input."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support.command import LEVEL

import streamssm as ssm
from streamssm.filters.adaptive.alarms import AlarmScorer
from streamssm.streams import Operator


@pytest.fixture
def frame(command):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"key": ["a", "b"] * 700, "t": np.arange(1400) * 30, "x": rng.normal(size=1400).round(6)}
    )
    rows.loc[1201, "x"] = 60
    rows.to_csv("data.csv", index=False)
    return rows


@pytest.mark.parametrize(
    ("options", "make"),
    [
        ([], ssm.AdaptiveFilter),
        (["--learn"], ssm.AdaptiveFilter),
        (["--gate", 0.999], lambda: ssm.AdaptiveFilter(gate=0.999)),
        (["--lag", 3], lambda: ssm.FixedLagSmoother(ssm.AdaptiveFilter(), 3)),
        (["--model", "local_level"], ssm.SelfTuningFilter),
        (["--forgetting", 0.99], lambda: ssm.SelfTuningFilter(memory=100)),
    ],
)
def test_which_filter_runs(command, frame, options, make):
    run, f = command("run", "data.csv", *options), make()
    assert list(run.rows[0]) == [
        "key",
        "time",
        "step",
        "x_observed",
        "x",
        "x_sd",
        "log_c",
        "log_likelihood",
        "outlier",
    ]
    expected = [f.step(x, 60 if step else None) for step, x in enumerate(frame.x[1::2])]
    expected = [it for it in expected if it is not None] + (f.flush() if "--lag" in options else [])
    assert run.column("x")[1::2] == [it.mean.item() for it in expected]
    assert [row["outlier"] == "true" for row in run.rows[1::2]] == [it.outlier for it in expected]


def test_pipelines_and_operators_have_the_same_default(command, frame):
    expected = command("run", "data.csv").column("x")
    assert [it["x"] for it in ssm.Pipeline("data.csv")] == expected
    operator = Operator(key="key", time="t", columns="x")
    state, first = operator(None, frame[:501])
    assert_array_equal(np.concatenate([first["x"], operator(state, frame[501:])[1]["x"]]), expected)


def test_the_summary_says_what_was_found(command):
    hours = np.arange(2400)
    x = (
        10 * np.sin(2 * np.pi * hours / 24)
        + np.random.default_rng(1).normal(0, 0.5, 2400)
        + 200 * (hours > 1800)
    )
    x[[900, 1300]] += 300
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    pd.DataFrame({"time": times, "load": x, "idle": 0}).to_csv("load.csv", index=False)
    said = command("run", "load.csv").err
    assert 0.25 < float(re.search(r"load: noise of about ([\d.]+);", said)[1]) < 1
    assert "a pattern that repeats every 24 rows (1 d); 2 spikes ignored; 1 step followed" in said
    assert "idle: no change at all" in said
    assert ("gate" in said, "the model" in said) == (False, False)


@pytest.mark.parametrize("options", [[], LEVEL, [*LEVEL, "--lag", 4], [*LEVEL, "--strict"]], ids=str)
def test_alarms_are_each_keys_own_whatever_the_filter(command, frame, options):
    run = command("run", "data.csv", *options, "--alarms")
    assert list(run.rows[0])[-5:] == ["surprise", "alarm", "log_c", "log_likelihood", "outlier"]
    for first in (0, 1):
        expected = AlarmScorer().step_many(frame.x[first::2], [1] + [60] * 699)
        assert run.column("surprise")[first::2] == expected.surprise.tolist()
    assert [place for place, row in enumerate(run.rows) if row["alarm"] == "true"] == [1201]
    assert "1 alarm," in run.err


@pytest.mark.parametrize("options", [["--alarms"], ["--alarms", "--lag", 4, "--ttl", "1h"]], ids=str)
def test_a_checkpoint_goes_on_with_the_same_bytes(command, frame, tmp_path, options):
    for limit in (["--limit", 333], ["--limit", 1000], []):
        command("run", "data.csv", *options, *limit, "--checkpoint", "state", "--to", "out.csv")
    assert (tmp_path / "out.csv").read_text() == command("run", "data.csv", *options).out
    assert "alarms was True" in command("run", "data.csv", "--checkpoint", "state", "--to", "out.csv").err


@pytest.mark.parametrize("options", [["--alarms"], LEVEL, [*LEVEL, "--reorder", 100]], ids=str)
def test_the_filters_go_on_with_another_input(command, frame, options):
    frame[:801].to_csv("monday.csv", index=False)
    frame[801:].rename(columns={"x": "X"}).to_json("tuesday.jsonl", orient="records", lines=True)
    command("run", "monday.csv", *options, "--checkpoint", "monday.state", "--to", "out.csv")
    refused = command("run", "tuesday.jsonl", *options, "--checkpoint", "monday.state", "--to", "out.csv")
    assert (refused.status, "--resume-from" in refused.err) == (2, True)
    run = command("run", "tuesday.jsonl", *options, "--resume-from", "monday.state")
    assert run.column("X") == command("run", "data.csv", *options).column("x")[801:]
    assert "599 rows" in run.err
    assert "held" not in run.err


def test_rows_that_an_interrupted_run_still_held_come_first(command, frame):
    frame[800:].to_csv("rest.csv", index=False)
    first = command("run", "data.csv", "--lag", 3, "--checkpoint", "state", "--limit", 800)
    rest = command("run", "rest.csv", "--lag", 3, "--resume-from", "state")
    assert first.rows + rest.rows == command("run", "data.csv", "--lag", 3).rows
    assert "606 rows" in rest.err


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("key,t,y\na,1,1\n", [], "its filters observe"),
        ("t,x\n1,1\n", [], "its input has a key, and this one does not"),
        ("key,t,x\na,2024-01-01,1\n", [], "this input has clock times"),
        ("key,t,x\na,1,1\n", LEVEL, "it is for another model"),
        ("key,t,x\na,1,1\n", ["--checkpoint", "state"], "cannot also be the new checkpoint"),
    ],
)
def test_filters_that_do_not_suit_the_other_input_are_refused(command, frame, write, content, options, cause):
    command("run", "data.csv", "--checkpoint", "state", "--limit", 10)
    run = command("run", write(content, "other.csv"), "--resume-from", "state", *options)
    assert (run.status, cause in run.err) == (2, True), run.err


def test_the_vessels_in_the_solent(recordings, command):
    path = recordings / "tracks" / "SolentAIS_20160112_130211.csv"
    run = command(
        "run", path, "--key", "MMSI", "--latlon", "Latitude_degrees,Longitude_degrees", "--gate", 0.999
    )
    knots = pd.read_csv(path).SOG_knots
    assert (np.array(run.column("speed")) * 3600 / 1852 - knots)[knots > 3].abs().fillna(99).median() <= 0.35
    (wild,) = (it for it in run.rows if (it["key"], it["time"]) == ("245188000", "2016-01-12 13:41:20.973"))
    assert (wild["outlier"], float(wild["Longitude_degrees"])) == ("true", pytest.approx(-1.09, abs=0.01))


def test_an_aircraft_in_a_hard_turn_is_not_lost_under_a_gate(command):
    rng, seconds = np.random.default_rng(2), np.arange(400)
    heading = np.cumsum(np.where((seconds > 200) & (seconds <= 230), 0.25, 0))  # 5 g
    truth = np.cumsum(200 * np.stack([np.cos(heading), np.sin(heading)], axis=1), axis=0)
    metres = np.array([110_574, 111_320])
    lat, lon = ((truth + rng.normal(0, 10, truth.shape)) / metres).T
    pd.DataFrame({"t": seconds, "lat": lat, "lon": lon}).to_csv("flight.csv", index=False)
    run = command("run", "flight.csv", "--latlon", "lat,lon", "--gate", 0.999)
    errors = np.hypot(*(np.transpose([run.column("lat"), run.column("lon")]) * metres - truth).T)
    assert (errors.max() < 300, errors[240:].mean() < 15) == (True, True), errors.max()
