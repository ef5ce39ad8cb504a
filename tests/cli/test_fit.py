"""`streamssm fit` with a function, labels, mixed columns and nonlinear models, and its summary."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import streamssm as ssm

BUILDERS = """
import streamssm as ssm

def level(q, r):
    return ssm.local_level(process_var=q, measurement_var=r)

def bent(r):
    return ssm.NonlinearGaussian(
        transition=1, transition_cov=1469, emission=lambda z: z, emission_cov=r, initial_mean=1000, initial_cov=1e6
    )
"""
STATES = np.arange(120) // 15 % 2


@pytest.fixture
def flow(write, nile, monkeypatch):
    monkeypatch.syspath_prepend(write(BUILDERS, "fit_builders.py").parent)
    return write("flow\n" + "\n".join(map(str, nile)))


@pytest.fixture
def weather(command):
    rng = np.random.default_rng(0)
    columns = {
        "heat": rng.normal(5 * STATES).round(3),
        "season": np.where(STATES, "summer", "=winter"),
        "sky": np.where(rng.random(120) < 0.2 + 0.6 * STATES, "sun", "rain"),
        "known": np.where(np.arange(120) % 10 == 0, (1 - STATES).astype(str), ""),
    }
    table = pd.DataFrame(columns)
    table.to_csv("weather.csv", index=False)
    return table


def test_a_named_model_is_shown_with_its_standard_errors(command, flow):
    assert re.search(
        r"process_var +1469\.\d+ +1280\n.*measurement_var +15098\.\d +314[56]\n", command("fit", flow).err
    )
    assert command("fit", flow, "--quiet").err == ""


def test_a_function_is_fitted_and_a_bound_is_reported_even_if_quiet(command, flow):
    built = ["--model", "fit_builders:level", "--start", "q=1,r=1", "--bounds", "r=0:"]
    assert tomllib.loads(command("fit", flow, *built).out)["process_var"] == pytest.approx(1469.18, rel=1e-4)
    assert re.search(
        "q +1000 +on a bound", command("fit", flow, *built, "--bounds", "q=0:1000", "--quiet").err
    )


def test_a_model_that_no_file_can_hold_is_given_by_its_parameters(command, flow):
    built = ["--model", "fit_builders:bent", "--start", "r=1e4", "--filter", "extended"]
    assert tomllib.loads(command("fit", flow, *built).out) == {"r": pytest.approx(15100, rel=0.01)}
    assert "leave --to out" in command("fit", flow, *built, "--to", "bent.toml").err


def test_labels_give_the_counting_estimates(command, weather):
    run = command(
        "fit", "weather.csv", "--model", "hmm", "--columns", "heat", "--labels", "season", "--to", "a.toml"
    )
    assert "0 is '=winter', 1 is 'summer'" in run.err
    assert_allclose(ssm.load("a.toml").emission.means, weather.groupby("season").heat.mean())


def test_a_few_numbered_labels_go_with_a_model_file_and_a_shared_covariance(command, weather):
    ssm.save(ssm.HMM.banded(ssm.emissions.Gaussian(means=[4, 1], covs=4)), "start.toml")
    run = command(
        "fit", "weather.csv", "--model", "start.toml", "--labels", "known", "--shared-cov", "--summary"
    )
    emission = tomllib.loads(run.out)["emission"]
    assert_allclose(emission["means"], [5, 0], atol=0.3)
    assert emission["covs"][0] == emission["covs"][1]
    assert "means[1]" in run.err


def test_mixed_columns_are_fitted_run_and_simulated(command, weather):
    columns = ["--columns", "heat,sky"]
    mixed = [
        "--model",
        "hmm",
        "--n-states",
        2,
        "--emission",
        "gaussian,categorical",
        "--symbols",
        "sun,rain,snow",
    ]
    assert "['snow'] never occur" in command("fit", "weather.csv", *columns, *mixed, "--to", "mixed.toml").err
    run = command("run", "weather.csv", *columns, "--model", "mixed.toml")
    assert [row["sky_observed"] for row in run.rows] == weather.sky.tolist()
    assert np.mean(np.array(run.column("state")) == STATES) > 0.95
    drawn = command("simulate", "--model", "mixed.toml", "--steps", 30, "--seed", 0).rows
    assert {"sun", "rain"} <= {row["y1"] for row in drawn}


def test_a_collapse_is_reported(command, write):
    path = write("y\n" + "\n".join(map(str, np.where(STATES, 9.5, np.sin(np.arange(120.0) ** 2)))))
    assert "has collapsed" in command("fit", path, "--model", "hmm", "--n-states", 2, "--quiet").err


def test_a_radar_is_fitted_by_name(command):
    ssm.save(
        ssm.range_bearing(process_var=0.1, range_var=25, bearing_var=1e-4, initial_mean=[900, 0, 0, 3]),
        "radar.toml",
    )
    command("simulate", "--model", "radar.toml", "--steps", 200, "--seed", 0, "--to", "echoes.csv")
    run = command("fit", "echoes.csv", "--model", "range_bearing")
    assert tomllib.loads(run.out)["range_var"] == pytest.approx(25, rel=0.3)
    assert "std. error" in run.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--start", "q=1"], "--start goes with --model package.module:function"),
        (["--model", "fit_builders:level", "--start", "q"], "expected NAME=NUMBER"),
        (["--model", "fit_builders:level", "--start", "q=1"], "missing a required argument"),
        (
            ["--model", "fit_builders:level", "--start", "q=1,r=1", "--bounds", "q=0"],
            "expected NAME=LOWER:UPPER",
        ),
        (
            ["--model", "fit_builders:level", "--start", "q=1,r=1", "--n-states", 2],
            "does not go with --start",
        ),
        (["--bounds", "q=0:"], "--bounds needs --start"),
        (["--labels", "flow"], "--labels needs a hidden Markov model"),
        (["--model", "hmm", "--n-states", 2, "--emission", "gaussian,normal"], "invalid choice: 'normal'"),
        (["--model", "stochastic_volatility", "--process-var", 1], "takes no variances"),
    ],
)
def test_a_mistake_is_named(command, flow, arguments, cause):
    run = command("fit", flow, *arguments)
    assert (run.status, cause in run.err) == (2, True), run.err
