"""`fit` of a model that a function builds, against published values and statsmodels."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import generate

import streamssm as ssm
from streamssm.learning.em.api import read_sequences
from streamssm.learning.likelihood.objective import Likelihood
from streamssm.learning.likelihood.scores import SeriesScorer
from streamssm.learning.likelihood.space import BuilderSpace

POSITIVE = {"q": (0, None), "r": (0, None)}
NILE = {"q": 1469.176, "r": 15098.52}
NILE_ERRORS = {"q": 1280.37, "r": 3145.55}


def level(q, r):
    return ssm.local_level(process_var=q, measurement_var=r)


def arma(ar, ma, var):
    noise = var * np.outer([1, ma], [1, ma])
    model = ssm.LinearGaussian(
        transition=[[ar[0], 1], [ar[1], 0]], transition_cov=noise, emission=[1, 0], emission_cov=0
    )
    return model.replace(initial_cov=model.stationary()[1])


@pytest.mark.filterwarnings(
    "ignore::pytest.PytestUnknownMarkWarning"
)  # the series is among the tests of statsmodels
def test_hamiltons_business_cycle():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "hamilton.py"))
    start = {"means": [-1, 1], "stay": [0.9, 0.9], "ar": np.zeros(4), "var": 1}
    fit = ssm.fit(
        example["build"],
        example["quarterly_growth"](),
        start=start,
        bounds={"stay": (0, 1), "var": (0, None)},
    )
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-181.26339, abs=1e-5)
    # Those of statsmodels' MarkovAutoregression.
    assert_allclose(fit.stderr["means"], [0.264539, 0.074516], rtol=1e-3)
    assert_allclose(fit.stderr["ar"], [0.119990, 0.137659, 0.106907, 0.110529], rtol=1e-3)
    assert (fit.n_parameters, fit.n_observations) == (9, 131)


def test_the_nile_has_the_estimates_and_errors_of_statsmodels(nile):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    peer = UnobservedComponents(nile, "llevel", use_exact_diffuse=True)
    found = peer.fit(disp=False, cov_type="approx", pgtol=1e-12, factr=10)
    for fit in (ssm.fit("local_level", nile), ssm.fit(level, nile, start={"q": 1, "r": 1}, bounds=POSITIVE)):
        assert_allclose(list(fit.params.values())[::-1], found.params, rtol=1e-4)
        assert_allclose(list(fit.stderr.values())[::-1], found.bse, rtol=1e-3)
        assert np.diff(fit.log_likelihoods).min() >= -1e-9


def test_an_arma_model_has_those_of_statsmodels_with_no_bound_on_its_roots():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    ys = ssm.sample(arma([1.1, -0.4], 0.4, 2), 300, seed=1)[1][:, 0]
    found = SARIMAX(ys, order=(2, 0, 1)).fit(
        disp=False, cov_type="approx", pgtol=1e-12, factr=10, maxiter=500
    )
    fit = ssm.fit(arma, ys, start={"ar": [0.1, 0.1], "ma": 0.1, "var": 1}, bounds={"ma": (-1, 1)})
    assert fit.log_likelihood == pytest.approx(found.llf, abs=1e-6)
    assert_allclose(np.hstack(list(fit.params.values())), found.params, rtol=1e-4)
    assert_allclose(np.hstack(list(fit.stderr.values())), found.bse, rtol=1e-3)


@settings(max_examples=4)
@given(st.integers(-12, 12), st.integers(-12, 12), st.sampled_from([1e-9, 1, 1e9]))
def test_neither_the_start_nor_the_units_matter(nile, q, r, unit):
    fit = ssm.fit(level, nile * unit, start={"q": 10.0**q, "r": 10.0**r}, bounds=POSITIVE)
    assert {name: it / unit**2 for name, it in fit.params.items()} == pytest.approx(NILE, rel=1e-3)
    assert {name: it / unit**2 for name, it in fit.stderr.items()} == pytest.approx(NILE_ERRORS, rel=2e-3)


@pytest.mark.parametrize(("start", "bounds"), [({"q": 1e7, "r": 1}, None), ({"q": 1e3, "r": 0}, POSITIVE)])
def test_it_leaves_a_bound_and_steps_back_from_a_negative_variance(nile, start, bounds):
    assert ssm.fit(level, nile, start=start, bounds=bounds).params == pytest.approx(NILE, rel=1e-3)


def test_it_follows_the_edge_of_the_points_that_fail(nile):
    def limited(q, r):
        if 8 * q + r > 29_000:
            raise ZeroDivisionError
        return level(q, r)

    assert ssm.fit(limited, nile, start={"q": 3400, "r": 1000}).params == pytest.approx(NILE, rel=1e-3)


def test_a_parameter_on_a_bound_is_said_to_be(nile):
    fit = ssm.fit(level, nile, start={"q": 1, "r": 1}, bounds=POSITIVE | {"q": (0, 1000)})
    held = ssm.fit(level, nile, start={"q": 1000, "r": 1}, bounds=POSITIVE | {"q": (1000, 1000)})
    assert (fit.params["q"], fit.on_bound, fit.unidentified, held.n_parameters) == (1000, ("q",), (), 1)
    assert np.isnan(fit.stderr["q"])
    assert fit.stderr["r"] == pytest.approx(held.stderr["r"], rel=1e-4)
    assert "q              1000  on a bound" in fit.summary()


@pytest.mark.parametrize("bounds", [POSITIVE, None])
def test_a_variance_of_zero_is_on_a_bound_whether_or_not_that_is_stated(bounds):
    ys = np.tile([1.0, -1, 2, -2], 10)
    fit = ssm.fit(level, ys, start={"q": 1, "r": 1}, bounds=bounds)
    assert fit.on_bound == ("q",)
    assert (fit.params["r"], fit.stderr["r"]) == pytest.approx(
        ys.var(ddof=1) * np.array([1, np.sqrt(2 / 39)]), rel=1e-3
    )
    assert ssm.fit("local_level", ys).on_bound == ("process_var",)


@pytest.mark.parametrize("joined", [np.add, np.multiply])
def test_parameters_that_act_only_together_or_not_at_all_are_not_identified(nile, joined):
    start = {"a": 10, "b": 1, "r": 1, "idle": 3}
    fit = ssm.fit(lambda a, b, r, idle: level(joined(a, b), r), nile, start=start, bounds={"r": (0, None)})
    assert (fit.unidentified, fit.on_bound) == (("a", "b", "idle"), ())
    assert fit.stderr["r"] == pytest.approx(NILE_ERRORS["r"], rel=1e-3)
    assert fit.summary().count("not identified") == 4


def test_a_regression_on_the_year_is_ill_conditioned_but_identified():
    years, rng = np.arange(1990.0, 2020), np.random.default_rng(0)
    ys = 0.3 * years + rng.normal(size=30)

    def line(a, b, var):
        return ssm.HMM(
            transition=1, emission=ssm.emissions.Regression(coefficients=[[b]], intercepts=[a], covs=var)
        )

    fit = ssm.fit(line, ys, u=years, start={"a": 0, "b": 0, "var": 1}, bounds={"var": (0, None)})
    best, unscaled = np.polyfit(years, ys, 1, cov="unscaled")
    var = np.var(ys - np.polyval(best, years))
    assert (fit.params["b"], fit.params["var"]) == pytest.approx((best[0], var), rel=1e-4)
    assert_allclose([fit.stderr["b"], fit.stderr["a"]], np.sqrt(unscaled.diagonal() * var), rtol=1e-3)


def test_it_leaves_the_saddle_between_two_equal_states():
    def two(means):
        return ssm.HMM.banded(ssm.emissions.Gaussian(means=means, covs=1))

    fit = ssm.fit(two, ssm.sample(two([-2, 2]), 200, seed=0)[1], start={"means": [0, 0]})
    assert_allclose(np.sort(fit.params["means"]), [-2, 2], atol=0.3)


def test_intervals_cover_the_truth():
    hits = []
    for seed in range(10):
        fit = ssm.fit("local_level", ssm.sample(level(1, 2), 300, seed=seed)[1])
        hits += [
            abs(fit.params[name] - it) < 1.96 * fit.stderr[name]
            for name, it in zip(fit.params, (1, 2), strict=True)
        ]
    assert sum(hits) >= 17


@pytest.mark.parametrize("kind", ["linear", "hmm"])
def test_the_gradient_through_the_function_is_exact(kind):
    rng = np.random.default_rng(0)
    base = generate.linear(rng, initial_cov="diffuse") if kind == "linear" else generate.hmm(rng, "full")

    def build(a, b):
        if kind == "linear":
            return base.replace(transition=a * base.transition, transition_cov=base.transition_cov * a * b)
        emission = base.emission.replace(means=a * base.emission.means, covs=b * base.emission.covs)
        return base.replace(transition=(base.transition + a * b) / (1 + 3 * a * b), emission=emission)

    space = BuilderSpace({"a": 0.8, "b": 1.5}, None)
    data = read_sequences(base, generate.stream(rng, base, 60), None, None, None)
    likelihood = Likelihood(space, lambda it: build(*it), SeriesScorer(data, {}))
    differences = [
        (likelihood(space.start + it) - likelihood(space.start - it)) / 2e-6 for it in 1e-6 * np.eye(2)
    ]
    assert_allclose(likelihood.exact_gradient(space.start, np.full(2, 1e-6)), differences, rtol=1e-6)


def test_a_parameter_that_em_does_not_know_is_found_too():
    def build(period, r):
        return ssm.structural.Structural(ssm.structural.Cycle(period, variance=0.01), measurement_var=r)

    ys = 3 * np.sin(np.arange(150) * 2 * np.pi / 11.3) + np.random.default_rng(0).normal(size=150)
    fit = ssm.fit(build, ys, start={"period": 11, "r": 2}, bounds={"period": (3, None), "r": (0, None)})
    assert abs(fit.params["period"] - 11.3) < 3 * fit.stderr["period"] < 3


def test_a_switching_model_with_one_sensor_for_both_regimes():
    def build(calm, wild, r):
        return ssm.Switching(
            transition=[[0.95, 0.05], [0.1, 0.9]], regimes=[level(calm, r), level(wild, r)], shared_state=True
        )

    truth = {"calm": 0.1, "wild": 10, "r": 1}
    sequences = [ssm.sample(build(**truth), 300, seed=seed)[1] for seed in (0, 1)]
    fit = ssm.fit(
        build,
        sequences=sequences,
        start={"calm": 1, "wild": 3, "r": 3},
        bounds=dict.fromkeys(truth, (0, None)),
    )
    assert all(abs(fit.params[name] - it) < 3 * fit.stderr[name] < 3 * it for name, it in truth.items())


def test_restarts_find_the_higher_of_two_maxima():
    def build(angle):
        return ssm.HMM(transition=1, emission=ssm.emissions.Gaussian(means=[[angle**2, angle / 5]], covs=1))

    Y = np.tile([1, 0.2], (20, 1))
    assert ssm.fit(build, Y, start={"angle": -1}).params["angle"] < 0
    assert ssm.fit(build, Y, start={"angle": -1}, restarts=12).params["angle"] == pytest.approx(1, abs=1e-3)


def test_a_result_pickles_and_keeps_none_of_the_callers_arrays(nile):
    ys = nile.astype(float)
    fits = [ssm.fit("local_level", ys), ssm.fit(lambda q, r: level(q, r), ys, start=NILE)]
    ys[:] = 0
    for fit in fits:
        assert list(pickle.loads(pickle.dumps(fit)).stderr.values()) == pytest.approx(
            list(NILE_ERRORS.values()), rel=1e-3
        )


def test_too_few_iterations_are_reported(nile):
    fit = ssm.fit(level, nile, start={"q": 1, "r": 1}, bounds=POSITIVE, max_iter=2)
    assert (fit.converged, len(fit.log_likelihoods), "NOT CONVERGED" in fit.summary()) == (False, 3, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "start must be a dict"),
        ({"start": {"q": 1}}, "missing a required argument: 'r'"),
        ({"start": NILE | {"q": np.nan}}, r"start\['q'\] must be finite"),
        ({"start": NILE | {"q": -1}}, "process_var must not be negative"),
        ({"start": NILE, "bounds": {"x": (0, 1)}}, "bounds names 'x'"),
        ({"start": NILE, "bounds": {"q": (0, 1)}}, "outside its bounds"),
        ({"start": NILE, "bounds": {"q": (2, 1)}}, "lower end above"),
        ({"start": NILE, "bounds": {"q": 0}}, r"must be \(lower, upper\)"),
        ({"start": NILE, "learn": "q"}, "learn does not go with a function"),
        ({"start": NILE, "n_states": 2}, "no keyword 'n_states'"),
        ({"start": NILE, "labels": [0, 0, 0]}, "no keyword 'labels'"),
        ({"start": NILE, "Y": [None, None]}, "nothing to learn from"),
        ({"start": NILE, "model": lambda q, r: q}, "must return a streamssm model"),
        ({"start": NILE, "model": level(1, 1)}, "no keyword 'start'"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.fit(**{"model": level, "Y": [1, 3, 2]} | options)
