"""A River regressor as a nonlinear autoregression."""

import contextlib
import copy
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from river import (
    dummy,
    ensemble,
    facto,
    feature_extraction,
    forest,
    linear_model,
    neighbors,
    optim,
    preprocessing,
    rules,
    stats,
    tree,
)
from scipy.stats import t as student
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm
from streamssm.learning.autoregression import river_state
from streamssm.river import KalmanRegressor
from streamssm.storage import checkpoint

REGRESSORS = {
    "scaled": lambda: preprocessing.StandardScaler() | linear_model.LinearRegression(optim.Adam()),
    "robust": lambda: (
        preprocessing.RobustScaler() | preprocessing.TargetStandardScaler(linear_model.PARegressor())
    ),
    "kernel": lambda: (
        feature_extraction.RBFSampler(n_components=3, seed=0) | linear_model.BayesianLinearRegression()
    ),
    "polynomial": lambda: feature_extraction.PolynomialExtender() | linear_model.LinearRegression(),
    "tree": lambda: tree.HoeffdingAdaptiveTreeRegressor(grace_period=20, seed=0),
    "gradient tree": lambda: tree.SGTRegressor(grace_period=20),
    "forest": lambda: forest.ARFRegressor(n_models=2, seed=0),
    "mondrian": lambda: forest.AMFRegressor(n_estimators=2, seed=0),
    "neighbours": lambda: neighbors.KNNRegressor(engine=neighbors.LazySearch(50)),
    "rules": lambda: rules.AMRules(n_min=20),
    "bagging": lambda: ensemble.BaggingRegressor(linear_model.LinearRegression(), 2, seed=0),
    "factors": lambda: facto.FMRegressor(seed=0),
    "ours": KalmanRegressor,
    "ours, scaled": lambda: preprocessing.StandardScaler() | KalmanRegressor(),
    "median": lambda: dummy.StatisticRegressor(stats.Quantile()),
}


def folded(steps):
    ys = [0.1]
    for shock in np.random.default_rng(0).normal(0, 0.1, steps - 1):
        ys.append(1 - 1.6 * min(abs(ys[-1]), 1) + shock)
    return np.array(ys)


class Halving:
    def __init__(self):
        self.taught = []

    def predict_one(self, x):
        return x["lag_1"] / 2

    def learn_one(self, x, y):
        if y == 13:
            raise RuntimeError("unlucky")
        self.taught.append((x, y))


def test_it_predicts_scores_and_then_learns():
    given = Halving()
    f = ssm.TappedDelayLine(given, 2, forgetting=None)
    es = f.step_many([1, 2, 4, 3, 1, 2, 5, None, 1, 2, 3])
    assert f.regressor.taught[0] == ({"lag_1": 2, "lag_2": 1}, 4)
    assert [y for _, y in f.regressor.taught] == [4, 3, 1, 2, 5, 3]
    assert not given.taught
    assert np.flatnonzero(es.log_c).tolist() == [6, 10]
    assert es.log_c[6] == pytest.approx(student(3, 1, np.sqrt((1 + 0.25 + 2.25) / 3)).logpdf(5))
    assert_allclose(es.mean[7:9, 0], [2.5, 1.25])


def test_a_regressor_that_fails_leaves_the_filter_as_it_was():
    f = ssm.TappedDelayLine(Halving())
    f.step_many([1, 2])
    before = copy.copy(f)
    with pytest.raises(RuntimeError):
        f.step_many([3, 13])
    assert f.regressor.taught == before.regressor.taught
    assert_same(f.step_many([4, 5]), before.step_many([4, 5]))
    with pytest.raises(ssm.NumericalError, match="diverged"):
        ssm.TappedDelayLine(linear_model.LinearRegression(clip_gradient=np.inf)).step_many(1e6 + folded(99))


def test_it_learns_a_nonlinear_rule_and_its_noise():
    ys, f = folded(1500), ssm.TappedDelayLine(neighbors.KNNRegressor(10, neighbors.LazySearch(200)))
    assert (
        f.step_many(ys).log_c[500:].mean() > ssm.OnlineAutoregression().step_many(ys).log_c[500:].mean() + 1
    )
    assert np.sqrt(f.noise_var) == pytest.approx(0.1, rel=0.2)


def test_forecasts_and_samples_are_those_of_the_rule():
    model, f = (
        ssm.Autoregressive(coefficients=[0.5], noise_cov=1),
        ssm.TappedDelayLine(Halving(), forgetting=None),
    )
    ys, exact = ssm.sample(model, 3000, seed=0)[1], ssm.filter_for(model)
    f.step_many(ys), exact.step_many(ys)
    ours, theirs = f.forecast(3, paths=3000), exact.forecast(3)
    assert_allclose(ours.mean, theirs.mean, atol=0.04)
    assert_allclose(ours.cov, theirs.cov, rtol=0.05)
    assert_allclose(ours.interval(0.8), theirs.interval(0.8), atol=0.12)
    assert ssm.sample(f, 5000, seed=0)[1].var() == pytest.approx(4 / 3, rel=0.1)
    with pytest.raises(ssm.InvalidValueError, match="not yet seen enough"):
        ssm.sample(ssm.TappedDelayLine(Halving()), 3)


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_saved_regressor_goes_on_bit_for_bit(name):
    ys, f = folded(200), ssm.TappedDelayLine(REGRESSORS[name](), 2)
    for y in ys[:120]:
        f.step(y)
    g = saved_and_loaded(f)
    assert_array_equal([g.step(y).mean for y in ys[120:]], [f.step(y).mean for y in ys[120:]])


def test_a_checkpoint_holds_only_rivers_estimators():
    with pytest.raises(ssm.InvalidValueError, match="Halving"):
        saved_and_loaded(ssm.TappedDelayLine(Halving()))
    stored = river_state.flatten(stats.Mean())
    for label in (
        ["json", "dumps"],
        ["river.stream", "Cache"],
        ["river.stats.mean", "np"],
        ["river.stats.mean", "Mean.__class__"],
    ):
        with pytest.raises(ssm.InvalidValueError, match="not part of a River estimator"):
            river_state.rebuild(stored | {"nodes": [["named", label, []]]})
    with pytest.raises(ssm.InvalidValueError, match=r"saved by River 0\.1,"):
        river_state.rebuild(stored | {"river": "0.1"})


def _calling(*more):
    """Nodes whose first is a list-like estimator that calls River's `sigmoid` whenever it is iterated over."""
    return [
        ["object", ["river.base.ensemble", "Ensemble"], [1, "data", [1]]],
        ["defaultdict", None, [[2]]],
        ["partial", None, [[3], [4], [5]]],
        ["named", ["river.utils.math", "sigmoid"], []],
        ["tuple", None, [0.0]],
        ["tuple", None, []],
        *more,
    ]


@pytest.mark.parametrize(
    "node",
    [
        ["partial", None, [[3], [0], [5]]],
        ["partial", None, [[3], [5], [0]]],
        ["VectorDict", None, [None, [0], "a", 1.0]],
        ["object", ["river.stats.mean", "Mean"], [[0]]],
        ["object", ["river.stats.mean", "Mean"], [1, "__deepcopy__", [2]]],
        ["set", None, [[0]]],
        ["tuple", None, [[0]]],
    ],
)
def test_loading_runs_none_of_rivers_code(node, monkeypatch):
    f = ssm.TappedDelayLine(linear_model.LinearRegression())
    stored = river_state.flatten(f.regressor) | {"nodes": _calling(node)}
    monkeypatch.setattr(river_state, "flatten", lambda regressor: stored)
    content, calls = checkpoint.dumps(f), []

    def watch(frame, event, argument):
        if event == "call" and frame.f_globals.get("__name__", "").startswith("river."):
            calls.append(frame.f_code.co_name)
            raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        with contextlib.suppress(ssm.InvalidValueError, KeyboardInterrupt):
            checkpoint.loads(content)
    finally:
        sys.setprofile(None)
    assert not calls
