"""The HMM variants and autoregressions, through the command."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import generate

import streamssm as ssm
from streamssm.streams.simulate import simulate

CYCLE = ssm.Autoregressive(coefficients=[1.57, -0.78], noise_cov=0.01)
KINDS = {
    "autoregressive": (lambda rng: CYCLE, ["--order", 2]),
    "hmm": (lambda rng: generate.hmm(rng, "lags", 2), ["--states", 2, "--order", 2, "--restarts", 1]),
    "factorial_hmm": (
        lambda rng: generate.factorial(rng, (2, 2), 1),
        ["--chains", 2, "--states", 2, "--restarts", 1],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_simulate_fit_and_run(command, kind):
    make, shape = KINDS[kind]
    ssm.save(make(np.random.default_rng(0)), "truth.toml")
    assert (
        command("simulate", "--model", "truth.toml", "--steps", 300, "--seed", 0, "--to", "y.csv").status == 0
    )
    assert command("fit", "y.csv", "--model", kind, *shape, "--max-iter", 30, "--to", "fit.toml").status == 0
    fitted, true = (command("run", "y.csv", "--model", name) for name in ("fit.toml", "truth.toml"))
    assert fitted.column("log_likelihood")[-1] > true.column("log_likelihood")[-1]
    expected = ssm.filter_for(ssm.load("fit.toml")).step_many(fitted.column("y_observed"))
    assert_allclose(fitted.column("log_c"), expected.log_c)


@pytest.mark.parametrize("kind", ["input_output_hmm", "hmm"])
def test_inputs_reach_the_fit_and_the_filter(command, write, kind):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(200, 2))
    ys = ssm.sample(generate.driven(rng, K=2), 200, u=u, seed=0)[1]
    data = write("y,a,b\n" + "".join(f"{y},{a},{b}\n" for y, (a, b) in zip(ys, u, strict=True)))
    shape = ["--states", 2, "--restarts", 1, "--max-iter", 5]
    assert command("fit", data, "--inputs", "a,b", "--model", kind, *shape, "--to", "fit.toml").status == 0
    model, run = ssm.load("fit.toml"), command("run", data, "--inputs", "a,b", "--model", "fit.toml")
    assert (model.kind, model.emission.kind) == (kind, "regression")
    assert_allclose(run.column("log_c"), ssm.HMMFilter(model).step_many(ys, u=u).log_c)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["autoregressive"], "needs --order"),
        (["factorial_hmm", "--states", 2], "needs --chains and --n-states"),
        (["switching"], "needs --regimes"),
        (["input_output_hmm", "--states", 2], "--inputs"),
        (["hmm", "--states", 2, "--chains", 2], "--chains can only go with --model factorial_hmm"),
        (["hmm", "--states", 2, "--order", 2, "--emission", "poisson"], "order goes with the autoregressive"),
    ],
)
def test_a_mistake_is_named(command, write, arguments, cause):
    run = command("fit", write("y\n1\n2\n4\n"), "--model", *arguments)
    assert (run.status, cause in run.err) == (2, True), run.err


@pytest.mark.parametrize("in_hmm", [False, True])
def test_a_long_simulation_keeps_its_earlier_values(in_hmm):
    emission = ssm.emissions.Autoregressive(coefficients=[[2, -1]], covs=1)
    model = (
        ssm.HMM(transition=1, emission=emission)
        if in_hmm
        else CYCLE.replace(coefficients=[2, -1], noise_cov=1)
    )
    tables = simulate(model, 70_000, 1, None, 0, False)
    assert np.abs(np.diff(np.concatenate([table.columns[1] for table in tables]), 2)).max() < 6


def test_checkpoints_load_in_a_fresh_process(tmp_path):
    rng = np.random.default_rng(0)
    learners = [
        ssm.OnlineEM(ssm.filter_for(it)) for it in (generate.driven(rng), generate.factorial(rng, m=1))
    ]
    for place, f in enumerate([*learners, ssm.OnlineAutoregression(), ssm.NGram()]):
        f.step_many(rng.normal(size=80).round())
        ssm.save(f, tmp_path / f"{place}.ckpt")
    script = "import streamssm as ssm; print(*(ssm.load(f'{it}.ckpt').step(1.0).step for it in range(4)))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [b"80"] * 4


def test_a_mismatch_of_model_and_command_is_named(command, write, monkeypatch, tmp_path):
    write("import streamssm\nready = streamssm.NGram(order=1)\n", "ready_filter.py")
    monkeypatch.syspath_prepend(tmp_path)
    assert "simulate needs a model" in command("simulate", "--model", "ready_filter:ready", "--steps", 3).err
    level = ssm.LinearGaussian(transition=1, transition_cov=1, emission=1, emission_cov=1, initial_cov=1)
    ssm.save(level.replace(control=1), "steered.toml")
    ssm.save(ssm.Switching(transition=[[0.9, 0.1], [0.1, 0.9]], regimes=[level, level]), "switching.toml")
    path = write("y\n1\n2\n")
    assert "--inputs names their columns" in command("run", path, "--model", "steered.toml").err
    assert command("run", path, "--model", "switching.toml", "--learn").status == 0
