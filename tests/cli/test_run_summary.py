"""What `run` says about its input: rejects, times that do not advance, a dry run, and the help."""

import os
import subprocess

import numpy as np
import pytest
from support.command import COMMAND, LEVEL

NOISE = np.random.default_rng(0).normal(size=400).round(3).tolist()


def table(times, header="t,x"):
    return "\n".join([header, *(f"{t},{x}" for t, x in zip(times, NOISE, strict=False)), ""])


def summary(run):
    return [line for line in run.err.splitlines() if " rejected: " not in line and "filtering " not in line]


@pytest.mark.parametrize(
    ("content", "share", "cause"),
    [
        (table([*range(100), *range(100)]), "99 of 200 rows", "the time goes back at line 102"),
        (table(t + 3 * (t % 4 == 0) for t in range(200)), "100 of 200 rows", "out of time order; give --key"),
        (table(range(100)) + "100,oops\n" * 30, "30 of 130 rows", "at line 102, x 'oops' is not a number"),
        (table(range(100)) + "100,inf\n" * 30, "30 of 130 rows", "the model cannot take them"),
    ],
    ids=["twice", "shuffled", "unreadable", "impossible"],
)
@pytest.mark.parametrize("options", [[], LEVEL, ["--quiet"]], ids=str)
def test_many_rejects_lead_the_summary_and_silence_the_verdict(
    command, write, content, share, cause, options
):
    *_, lead, counts = summary(command("run", write(content), *options))
    assert (share in lead, cause in lead, " results, " in counts) == (True, True, True), lead


def test_a_few_rejects_do_not(command, write):
    *_, counts, verdict = summary(command("run", write(table(range(100)) + "100,oops\n"), *LEVEL))
    assert ("1 rejected" in counts, "the model" in verdict) == (True, True)


def test_a_pipe_that_comes_newest_first_is_told_so():
    run = subprocess.run(
        [*COMMAND, "run", "-"], input=table(range(50, 0, -1)), capture_output=True, text=True, timeout=60
    )
    assert "49 of 50 rows (98%) were rejected, most likely because the rows come newest first" in run.stderr


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (table([5] * 3), ["--time", "t"], "the time in t does not advance"),
        (table([f"{key},5" for key in "ab" * 30], "key,t,x"), ["--time", "t"], "all rows of a key count as"),
        (table([f"a,{t // 4}" for t in range(60)], "key,t,x"), [], "does not advance in 45 of 59 steps"),
        (table(t // 8 for t in range(160)), ["--columns", "x"], "about 8 rows at each time and no key"),
        (table((t // 3 for t in range(90)), "frame,x"), ["--columns", "x"], "use `streamssm track`"),
        ("".join(f"{t // 5},-1,{t},20,30,40,0.9,-1,-1,-1\n" for t in range(99)), [], "track --boxes mot"),
    ],
    ids=["constant", "constant in keys", "coarse", "crowded", "frames", "MOTChallenge"],
)
def test_a_time_that_does_not_advance_is_named_even_when_quiet(command, write, content, options, note):
    assert note in command("run", write(content), *options, "--quiet").err
    run = command("run", write(content), *LEVEL, *options)
    assert (run.status, note in run.err, "the model" in run.err) == (0, True, False)


def test_a_few_repeated_times_are_counted(command, write):
    assert "2 at a repeated time" in command("run", write(table([0, 0, *range(50)])), *LEVEL).err


def test_a_given_model_gets_no_advice_that_is_followed_or_harmful(command, write):
    ramp = "x\n" + "".join(f"{t * t / 20 + x}\n" for t, x in enumerate(NOISE))
    stiff = ["--process-var", 1e-6, "--measurement-var", 1]
    assert "add a velocity" in command("run", write(ramp), *stiff).err
    run = command("run", write(ramp), *stiff, "--model", "constant_velocity")
    assert ("lean one way" in run.err, "add a velocity" in run.err) == (True, False)
    spiky = write("x\n" + "".join(f"{x + 6 * (t % 40 == 39)}\n" for t, x in enumerate(NOISE)))
    assert "with a gate" in command("run", spiky, *stiff).err
    run = command("run", spiky, *stiff, "--model", "constant_velocity")
    assert ("far from the prediction" in run.err, "with a gate" in run.err) == (True, False)


def test_a_dry_run_shows_the_reading_and_writes_nothing(command, write):
    path = write(
        "when;site;flow;remark\n31.01.2024 10:00;a;1,5;ok\n31.01.2024 10:05;b;;ok\n31.01.2024;;2;ok\n"
    )
    run = command(
        *("run", path, "--dry-run", "--key", "site", "--timezone", "Europe/Paris"),
        *("--to", "out.csv", "--rejects", "bad.csv", "--checkpoint", "state"),
    )
    lines = [line.split() for line in run.out.splitlines()]
    assert (run.status, os.listdir()) == (0, ["data.csv"])
    assert ["2", "a", "2024-01-31", "09:00:00", "1.5"] in lines
    assert ["3", "b", "2024-01-31", "09:05:00", "missing"] in lines
    roles = {line[0]: " ".join(line[1:]) for line in lines if line}
    assert ("day first" in roles["when"], "key" in roles["site"], "remark" in roles) == (True, True, True)
    assert "line 4: site '' is not a key" in run.out


def test_a_dry_run_fails_where_the_run_would(command, write):
    run = command("run", write(table(range(5))), "--dry-run", "--columns", "y")
    assert (run.status, "there is no column 'y'" in run.err) == (2, True)


@pytest.mark.parametrize("name", ["run", "simulate"])
def test_the_help_ends_with_examples_whose_options_it_lists(command, name):
    options, examples = command(name, "--help").out.split("\nexamples:\n")
    flags = [word for word in examples.split() if word.startswith("--")]
    assert flags
    assert all(f"  {flag}" in options for flag in flags)


def test_old_spellings_still_work(command):
    old, new = (
        command("simulate", *LEVEL, "--steps", 3, "--seed", 0, keys, 2, states).out
        for keys, states in [("--keys", "--states"), ("--n-keys", "--true-states")]
    )
    assert old == new
    assert old.startswith("key,time,y,true_y\n")
