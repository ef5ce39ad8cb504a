"""Structural models on the command line."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import datasets

import streamssm as ssm
from streamssm.structural import Level, Seasonal, Structural, Trend

AIRLINE = Structural(Level() + Trend() + Seasonal(12), log=True)


@pytest.fixture
def airline(write):
    rows = [(x["month"].date(), y) for x, y in datasets.AirlinePassengers()]
    return write("month,seats\n" + "".join(f"{month},{y}\n" for month, y in rows)), [y for _, y in rows]


@pytest.mark.parametrize("time", [[], ["--time", "month"]])
def test_a_season_counts_rows_that_have_dates(command, airline, time):
    out = command("run", airline[0], "--season", 12, "--log", *time)
    expected = ssm.SelfTuningFilter(AIRLINE).step_many(airline[1])
    assert out.status == 0
    assert_allclose(out.column("log_seats"), expected.mean[:, 0])
    assert_allclose(out.column("log_c"), expected.log_c)


def test_a_fitted_file_runs_and_simulates(command, airline):
    assert (
        command("fit", airline[0], "--model", "structural", "--season", 12, "--log", "--to", "m.toml").status
        == 0
    )
    best = ssm.fit(AIRLINE, airline[1], method="lbfgs").log_likelihood
    out = command("run", airline[0], "--model", "m.toml", "--lag", 3)
    assert out.column("log_likelihood")[-1] == pytest.approx(best, abs=1e-3)
    drawn = command("simulate", "--model", "m.toml", "--steps", 20, "--seed", 1)
    assert_allclose(drawn.column("y"), ssm.sample(ssm.load("m.toml"), 20, seed=1)[1][:, 0])


def test_inputs_become_regressors(command, write):
    rng = np.random.default_rng(0)
    price = rng.normal(0, 1e3, 200)
    sales = 0.03 * price + rng.normal(size=200).cumsum()
    path = write("sales,price\n" + "".join(f"{y},{u}\n" for y, u in zip(sales, price, strict=True)))
    out = command("run", path, "--no-trend", "--inputs", "price")
    assert out.column("sales_coefficient_1")[-1] == pytest.approx(0.03, rel=0.01)


def test_a_file_may_leave_variances_to_the_data(command, write, airline):
    text = 'kind = "structural"\nlog = true\n[[components]]\nkind = "level"\nvariance = 0.001\n'
    path = write(text + '[[components]]\nkind = "seasonal"\nperiod = 12\n', "m.toml")
    expected = ssm.SelfTuningFilter(Structural(Level(0.001) + Seasonal(12), log=True)).step_many(airline[1])
    assert_allclose(command("run", airline[0], "--model", path).column("log_c"), expected.log_c)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--season", 1], "at least 2 steps"),
        (["--season", "1d"], "numbers of steps"),
        (["--model", "local_level", "--log"], "go with --model structural"),
        (["--season", 12, "--process-var", 1], "each of level_var, trend_var, seasonal_var"),
        (["--no-trend", "--damping", 0.9], "damping needs a trend"),
    ],
)
def test_bad_flags_are_named(command, airline, flags, cause):
    out = command("run", airline[0], *flags)
    assert out.status == 2
    assert cause in out.err
