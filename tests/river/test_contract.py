"""What every River estimator promises."""

import copy
import itertools
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import checks
from support.estimators import ESTIMATORS, ask, follow, samples, teach
from support.filters import saved_and_loaded

import streamssm as ssm
from streamssm.river import (
    KalmanRegressor,
    KalmanTransformer,
    RegimeClusterer,
    StateSpaceForecaster,
    SurpriseDetector,
)

every_estimator = pytest.mark.parametrize("template", ESTIMATORS, ids=str)


@pytest.mark.parametrize(
    "model", [KalmanTransformer(), KalmanRegressor(), StateSpaceForecaster(), RegimeClusterer()], ids=str
)
def test_rivers_checks_pass(model):
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_rivers_checks_pass_for_the_detector(monkeypatch):
    """River would download its credit card data, so local data stand in."""
    rng = np.random.default_rng(0)
    labels = rng.random(1500) < 0.03
    data = [(dict(zip("abcde", rng.normal(0, 1 + 5 * y, 5).tolist(), strict=True)), y) for y in labels]
    monkeypatch.setattr(checks, "_yield_datasets", lambda model, scale=1: [data[: 150 * scale]])
    checks.check_estimator(SurpriseDetector())


@every_estimator
def test_asking_changes_nothing(template):
    asked, left = template.clone(), template.clone()
    for x, y in samples(60):
        before = pickle.dumps(asked)
        assert ask(asked, x) == ask(asked, x)
        ask(asked, {"never seen": 1e9})
        assert pickle.dumps(asked) == before
        teach(asked, x, y), teach(left, x, y)
    assert follow(asked, samples(20, 1)) == follow(left, samples(20, 1))


@every_estimator
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it)), saved_and_loaded]
)
def test_a_copy_goes_on_alone(template, clone):
    model, data = template.clone(), list(samples(90))
    whole = follow(template.clone(), data)
    for start, end in ((0, 20), (20, 55), (55, 90)):
        model, old = clone(model), model
        follow(old, samples(3))
        assert follow(model, data[start:end]) == whole[start:end]


# The detector's history takes longer to fill, and its own tests wait for that.
@pytest.mark.parametrize("template", [it for it in ESTIMATORS if type(it) is not SurpriseDetector], ids=str)
def test_memory_is_bounded(template):
    model, data = template.clone(), samples(900)
    sizes = []
    for _ in range(9):
        for x, y in itertools.islice(data, 100):
            teach(model, x, y)
        sizes.append(len(pickle.dumps(model)))
    assert max(sizes[5:]) < max(sizes[1:5]) + 2000


@every_estimator
@pytest.mark.parametrize(
    ("x", "cause"), [({"a": 1, "z": math.inf}, "feature 'z' must be"), ([1], "x must be a dict")]
)
def test_a_bad_sample_is_named_and_changes_nothing(template, x, cause):
    model = template.clone()
    follow(model, samples(30))
    before = pickle.dumps(model)
    with pytest.raises(ssm.InvalidValueError, match=cause):
        teach(model, x, 1)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("template", [ESTIMATORS[1], ESTIMATORS[2], ESTIMATORS[3]], ids=str)
def test_units_change_nothing_but_the_units(template):
    data = list(samples(80))
    moved = [({name: 1e-8 * value + 1e-5 for name, value in x.items()}, 1e8 * y) for x, y in data]
    unit = 1 if isinstance(template, SurpriseDetector) else 1e8
    assert_allclose(
        np.divide(follow(template.clone(), moved), unit), follow(template.clone(), data), atol=0.02
    )


def test_a_checkpoint_loads_in_a_new_process_that_imports_little_of_river(tmp_path):
    model = KalmanRegressor()
    follow(model, samples(30))
    ssm.save(model, tmp_path / "model")
    code = (
        "import sys, streamssm as ssm; print(ssm.load(sys.argv[1]).predict_one({'a': 1}));"
        "assert not {'river.time_series', 'river.anomaly'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "model"], capture_output=True, text=True)
    assert (done.stderr, float(done.stdout or "nan")) == ("", model.predict_one({"a": 1}))
