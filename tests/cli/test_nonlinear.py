"""Nonlinear models on the command line."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.command import LEVEL

import streamssm as ssm

VOLATILITY = 'kind = "stochastic_volatility"\nmean = 0\npersistence = 0.9\nprocess_var = 0.1\n'
RADAR = """kind = "range_bearing"
process_var = 0.1
range_var = 4
bearing_var = 1e-4
initial_mean = [300, 400, 1, 0]
"""
PROPER = "initial_cov = [[9, 0, 0, 0], [0, 9, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]\n"
MODULE = """
import streamssm as ssm

model = ssm.Nonlinear(
    sample_initial=lambda rng, n: rng.normal(size=n),
    sample_transition=lambda rng, z, dt: rng.normal(z, dt**0.5),
    log_emission=lambda y, z: -abs(y - z),
    state_names="level",
)
ready = ssm.ParticleFilter(model, 30, seed=5, resample_below=1)
"""


@pytest.fixture
def written(write, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    write(MODULE, "own_walk.py")
    write(VOLATILITY, "volatility.toml")
    write(RADAR, "radar.toml")
    yield write("time,y\n0,1\n0.5,2\n3,\n4,1.5\n")
    sys.modules.pop("own_walk", None)


@pytest.mark.parametrize(
    ("text", "flags", "make", "state"),
    [
        (VOLATILITY, "", ssm.ParticleFilter, "log_variance"),
        (
            VOLATILITY,
            "--particles 50 --seed 3 --resampler residual",
            lambda model: ssm.ParticleFilter(model, 50, 3, resampler="residual"),
            "log_variance",
        ),
        (RADAR, "--gate 0.9", lambda model: ssm.UnscentedKalmanFilter(model, 0.9), "x"),
        (RADAR, "--filter extended", ssm.ExtendedKalmanFilter, "x"),
        (RADAR + PROPER, "--particles 200", lambda model: ssm.ParticleFilter(model, 200), "x"),
    ],
)
@pytest.mark.parametrize("lag", [0, 3])
def test_each_key_gets_what_the_library_gives(command, write, text, flags, make, state, lag):
    path = write(text, "model.toml")
    drawn = command("simulate", "--model", path, "--steps", 12, "--keys", 2, "--seed", 0, "--dt", 2)
    run = command(
        "run",
        write(drawn.out),
        "--model",
        path,
        "--key",
        "key",
        "--time",
        "time",
        "--lag",
        lag,
        *flags.split(),
    )
    assert run.status == 0, run.err
    for key in ("k0", "k1"):
        Y = [[float(row[name]) for name in row if name[0] == "y"] for row in drawn.rows if row["key"] == key]
        s = ssm.FixedLagSmoother(make(ssm.load(path)), lag)
        expected = [[e.mean[0], e.log_c] for e in (*s.step_many(Y, dt=2), *s.flush())]
        ours = [[float(row[state]), float(row["log_c"])] for row in run.rows if row["key"] == key]
        np.testing.assert_allclose(ours, expected, rtol=1e-12)


def test_a_model_or_a_ready_filter_from_a_module(command, written):
    runs = [command("run", written, "--model", f"own_walk:{name}") for name in ("model", "ready")]
    model = sys.modules["own_walk"].model
    for run, f in zip(
        runs, (ssm.ParticleFilter(model), ssm.ParticleFilter(model, 30, 5, resample_below=1)), strict=True
    ):
        assert_array_equal(
            run.column("level"), f.step_many([1, 2, None, 1.5], dt=[1, 0.5, 2.5, 1]).mean[:, 0]
        )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model volatility.toml --gate 0.9", "not a particle filter"),
        ("--model volatility.toml --filter unscented", "must be a NonlinearGaussian"),
        ("--model volatility.toml --learn", "cannot learn"),
        ("--model volatility.toml --particles 0", "n_particles must be"),
        ("--model radar.toml --filter particle", "diffuse start"),
        ("--model radar.toml --filter kalman", "must be linear Gaussian"),
        ("--model radar.toml --seed 0", "--seed goes with --filter particle"),
        ("--model radar.toml --filter extended --particles 9", "--particles goes with --filter particle"),
        ("--model own_walk:ready --seed 0", "is a ready filter, so it takes no --seed"),
        ("--filter unscented", "give every variance"),
        (" ".join([*LEVEL, "--resampler", "residual"]), "--resampler goes with"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(command, written, flags, cause):
    run = command("run", written, *flags.split())
    assert (run.status, run.out) == (2, "")
    assert cause in run.err


@pytest.mark.parametrize("model", ["volatility.toml", "own_walk:model", "own_walk:ready"])
def test_a_resumed_run_repeats_its_bytes(command, written, write, tmp_path, model):
    source = write(
        command("simulate", "--model", "volatility.toml", "--steps", 20, "--keys", 2, "--seed", 0).out
    )
    run = ("run", source, "--model", model, "--key", "key", "--lag", 2)
    assert command(*run, "--to", "whole.csv").status == 0
    for limit in (["--limit", 15], []):
        finished = command(*run, "--to", "parts.csv", "--checkpoint", "run.ssm", *limit)
        assert finished.status == 0, finished.err
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_a_long_simulation_keeps_counting_steps(command, written, write, monkeypatch):
    monkeypatch.setattr("streamssm.streams.simulate._BLOCK", 16)
    write(MODULE + "clock = model.replace(sample_emission=lambda rng, z, step: 0 * z + step)", "own_walk.py")
    assert command("simulate", "--model", "own_walk:clock", "--steps", 40).column("y") == list(range(40))


def test_an_autoregression_is_learned_by_least_squares(command, write):
    path = write('kind = "autoregressive"\ncoefficients = [0.5]\nnoise_cov = 1.0\n', "ar.toml")
    drawn = command("simulate", "--model", path, "--steps", 20, "--seed", 0)
    run = ("run", write(drawn.out), "--model", path)
    expected = ssm.OnlineAutoregression(1, forgetting=0.9).step_many(drawn.column("y"))
    assert_array_equal(command(*run, "--learn", "--forgetting", 0.9).column("log_c"), expected.log_c)
    assert "learned whole" in command(*run, "--learn-only", "noise_cov").err
