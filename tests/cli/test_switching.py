"""The command, with a switching model in a file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.regimes import switching, tracker

import streamssm as ssm

TARGET = """
kind = "switching"
shared_state = true
transition = [[0.95, 0.05], [0.2, 0.8]]

[[regimes]]
kind = "constant_velocity"
process_var = 0.01
measurement_var = 4

[[regimes]]
kind = "constant_velocity"
process_var = 4
measurement_var = 4
"""


@pytest.mark.parametrize("lag", [0, 5])
def test_run_gives_the_librarys_results_for_each_key(command, write, lag):
    path = write(TARGET, "target.toml")
    drawn = command(
        "simulate", "--model", path, "--steps", 30, "--dt", 0.5, "--keys", 2, "--seed", 0, "--states"
    )
    assert list(drawn.rows[0]) == ["key", "time", "y", "true_y", "true_y_velocity", "true_state"]
    assert {row["true_state"] for row in drawn.rows} == {"0", "1"}
    arguments = [
        "--model",
        path,
        "--columns",
        "y",
        "--key",
        "key",
        "--time",
        "time",
        "--gate",
        0.999,
        "--lag",
        lag,
    ]
    done = command("run", write(drawn.out), *arguments)
    smoother = ssm.FixedLagSmoother(ssm.SwitchingFilter(tracker(dims=1), gate=0.999), lag)
    expected = [*smoother.step_many(drawn.column("y")[::2], 0.5), *smoother.flush()]
    assert_allclose(done.column("p_1")[::2], [e.probs[1] for e in expected])
    assert_allclose(done.column("y_velocity")[::2], [e.mean[1] for e in expected])
    assert_array_equal(done.column("state")[::2], [e.state for e in expected])


def test_fit_reports_a_bound_for_parallel_chains(command, write):
    ssm.save(switching(np.random.default_rng(0), False, m=1), "start.toml")
    data = write(command("simulate", "--model", "start.toml", "--steps", 200, "--seed", 0).out)
    done = command(
        "fit", data, "--model", "start.toml", "--columns", "y", "--learn", "emission_cov", "--to", "fit.toml"
    )
    assert done.status == 0
    assert "log-likelihood at least" in done.err
    assert ssm.load("fit.toml").regimes[0].emission_cov != ssm.load("start.toml").regimes[0].emission_cov
    assert "chain1_z1_sd" in command("run", data, "--model", "fit.toml", "--columns", "y").rows[0]


def test_a_long_simulation_goes_on_from_block_to_block(command, monkeypatch):
    monkeypatch.setattr("streamssm.streams.simulate._BLOCK", 16)
    regimes = [ssm.local_level(process_var=1e-6, measurement_var=1, initial_cov=100)] * 2
    ssm.save(ssm.Switching(transition=[[0, 1], [1, 0]], regimes=regimes), "model.toml")
    drawn = command("simulate", "--model", "model.toml", "--steps", 100, "--seed", 0, "--states")
    assert np.diff(drawn.column("true_state")).all()
    assert np.ptp(drawn.column("true_chain1_y")) < 0.1
