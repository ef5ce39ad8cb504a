"""`streamssm fit`, and `run` with `--lag`, `--learn` or no model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.command import LEVEL

import streamssm as ssm

MODEL = ssm.local_level(process_var=0.5, measurement_var=2)


@pytest.fixture
def keyed(command):
    command("simulate", *LEVEL, "--steps", 400, "--keys", 3, "--seed", 0, "--to", "keyed.csv")
    return pd.read_csv("keyed.csv", converters={"y": float})


@pytest.mark.parametrize(
    ("options", "make"),
    [
        ([*LEVEL, "--lag", 7], lambda: ssm.FixedLagSmoother(ssm.KalmanFilter(MODEL), 7)),
        (
            [*LEVEL, "--learn", "--lag", 7],
            lambda: ssm.FixedLagSmoother(ssm.OnlineEM(ssm.KalmanFilter(MODEL)), 7),
        ),
        (
            [*LEVEL, "--learn-only", "process_var"],
            lambda: ssm.OnlineEM(ssm.KalmanFilter(MODEL), ["process_var"]),
        ),
        (["--model", "local_level"], ssm.SelfTuningFilter),
        (["--measurement-var", 2], lambda: ssm.SelfTuningFilter(MODEL, learn="process_var")),
        (
            ["--model", "local_level", "--lag", 1000],
            lambda: ssm.FixedLagSmoother(ssm.SelfTuningFilter(), 1000),
        ),
    ],
)
def test_each_key_gets_what_the_library_gives_it(command, keyed, options, make):
    run = command("run", "keyed.csv", *options)
    assert [(row["key"], int(row["time"])) for row in run.rows] == list(
        zip(keyed.key, keyed.time, strict=True)
    )
    f = make()
    expected = [*f.step_many(keyed.y[1::3]), *(f.flush() if "--lag" in options else ())]
    assert run.column("y")[1::3] == [e.mean.item() for e in expected]
    assert run.column("y_observed") == keyed.y.tolist()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_with_no_model_it_denoises_at_any_scale(command, write, unit):
    states, Y = ssm.sample(ssm.local_level(process_var=0.02, measurement_var=1), 2000, seed=0)
    path = write("x\n" + "\n".join(map(repr, (Y.ravel() * unit).tolist())))
    for options in ([], ["--model", "local_level"]):
        run = command("run", path, *options)
        assert np.std(np.array(run.column("x")) / unit - states.ravel()) < 0.4
    assert "learned local_level(" in run.err


def test_a_dropped_key_still_gets_its_lagged_results(command, keyed):
    assert len(command("run", "keyed.csv", *LEVEL, "--lag", 5, "--max-keys", 2).rows) == 1200


def test_fit_pools_the_keys_and_run_reads_its_file(command, keyed):
    run = command("fit", "keyed.csv", "--model", "local_level", "--to", "fitted.toml")
    assert "1,197 observations in 3 sequences" in run.err
    expected = ssm.fit(MODEL, sequences=[keyed.y[k::3] for k in range(3)], max_iter=1000).model
    assert ssm.load("fitted.toml").process_var == pytest.approx(expected.process_var, rel=0.01)
    assert command("run", "keyed.csv", "--model", "fitted.toml").status == 0
    again = command("fit", "keyed.csv", "--model", "fitted.toml", "--learn", "process_var")
    assert f"measurement_var = {ssm.load('fitted.toml').measurement_var}" in again.out


def test_fit_from_the_data_alone(command, write):
    path = write("sky\n" + "\n".join((["dry"] * 9 + ["wet"] * 4) * 20))
    command("fit", path, "--model", "hmm", "--states", 2, "--emission", "categorical", "--to", "sky.json")
    assert_allclose(np.sort(ssm.load("sky.json").transition.diagonal()), [3 / 4, 8 / 9], atol=0.02)


def test_fit_with_a_gate_leaves_out_spikes(command, keyed):
    keyed.loc[[100, 701], "y"] = 1e5
    keyed.to_csv("spiky.csv", index=False)
    command("fit", "spiky.csv", "--gate", 0.9999, "--to", "fitted.toml")
    assert ssm.load("fitted.toml").measurement_var == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "--model", "hmm"], "needs --n-states"),
        (["fit", "--states", 2], "go with --model hmm"),
        (["fit", "--to", "keyed.csv"], "is the input"),
        (["fit", "--to", "no/such.toml"], "there is no folder"),
        (["fit", "--learn", "speed"], "learn cannot name 'speed'"),
        (["run", *LEVEL, "--forgetting", 0.99], "needs --learn"),
    ],
)
def test_a_mistake_is_named(command, keyed, arguments, cause):
    run = command(arguments[0], "keyed.csv", *arguments[1:])
    assert (run.status, cause in run.err) == (2, True), run.err


def test_the_nile_and_the_vessels(recordings, command):
    run = command("fit", recordings / "classic" / "nile.csv")
    assert "log-likelihood -632.5456" in run.err
    path = recordings / "tracks" / "SolentAIS_20160112_130211.csv"
    run = command(
        *("run", path, "--key", "MMSI", "--latlon", "Latitude_degrees,Longitude_degrees"),
        *("--gate", 0.9999, "--model", "constant_velocity"),
    )
    knots = pd.read_csv(path).SOG_knots
    assert (np.array(run.column("speed")) * 3600 / 1852 - knots)[knots > 3].abs().fillna(99).median() < 0.4
