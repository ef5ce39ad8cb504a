"""Results depend on values and calls, in every way that River composes estimators."""

import contextlib
import pickle

import numpy as np
import pytest
from river import anomaly, base, compose, linear_model

import streamssm as ssm
from streamssm.river import KalmanTransformer, SurpriseDetector

# A coarse sensor, which often repeats a value, and which sticks after a jump.
VALUES = [*np.random.default_rng(0).normal(0, 0.6, 70).cumsum().round().tolist(), *[9.0] * 8]
QUESTIONS = {
    KalmanTransformer: lambda model, x: model.transform_one(x)["a"],
    SurpriseDetector: lambda model, x: model.score_one(x),
}


def answers(model, ask=QUESTIONS[KalmanTransformer], values=VALUES, reuse=False):
    x, found = {}, []
    for value in values:
        x = x if reuse else {}
        x["a"] = value
        found.append(ask(model, x))
        model.learn_one(x)
    return found


class Spy(base.Regressor):
    def __init__(self):
        self.asked, self.taught = [], []

    def learn_one(self, x, y):
        self.taught.append(x)

    def predict_one(self, x):
        self.asked.append(x)
        return 0


def test_a_repeated_value_is_a_new_sample():
    """A step that refits the filter also revises its estimate, so not all steps can be compared."""
    found, filtered = answers(KalmanTransformer()), ssm.SelfTuningFilter().step_many(VALUES).mean[:, 0]
    assert np.isclose(found, filtered, rtol=1e-12)[20:].mean() > 0.85
    assert (np.diff(found[-8:-3]) > 0).all()


@pytest.mark.parametrize("kind", QUESTIONS)
def test_reusing_a_dict_changes_nothing(kind):
    assert answers(kind(), QUESTIONS[kind], reuse=True) == answers(kind(), QUESTIONS[kind])


SELECT = compose.Select("a")
FLAT = {
    "alone": lambda it: it,
    "pipeline": lambda it: SELECT | it,
    "union": lambda it: it + compose.Select("group"),
    "grouper": lambda it: compose.Select("a", "group") | compose.Grouper(it, "group"),
}
# Under `learn_during_predict`, River teaches each sample twice to whatever is in a nested pipeline.
NESTED = {
    "pipeline in a union": lambda it: (SELECT | it) + compose.Select("group"),
    "pipeline in a product": lambda it: compose.TransformerProduct(SELECT | it, compose.Select("one")),
    "pipeline in a grouper": lambda it: (SELECT | it) * "group",
}


@pytest.mark.parametrize(
    ("name", "mode"),
    [(name, contextlib.nullcontext) for name in FLAT | NESTED]
    + [(name, compose.learn_during_predict) for name in FLAT],
)
def test_no_composition_counts_a_sample_twice(name, mode):
    spy = Spy()
    model = (FLAT | NESTED)[name](KalmanTransformer()) | spy
    with mode():
        for value in VALUES:
            model.predict_one({"a": value, "group": "g", "one": 1})
            model.learn_one({"a": value, "group": "g", "one": 1}, 0)
    expected = answers(KalmanTransformer())
    for seen in (spy.asked, spy.taught):
        assert [next(value for name, value in x.items() if name.startswith("a")) for x in seen] == expected


def test_a_question_after_learning_alone_is_about_that_sample():
    model = KalmanTransformer()
    for value in VALUES[:-7]:
        model.learn_one({"a": value})
    expected = {"a": answers(KalmanTransformer())[-8]}
    assert model.transform_one({"a": 9}) == model.transform_one({"a": 9}) == expected


def test_a_stray_question_or_a_copy_changes_no_later_answer():
    model, found = KalmanTransformer(), []
    for t, value in enumerate(VALUES):
        found.append(model.transform_one({"a": value})["a"])
        model = pickle.loads(pickle.dumps(model)) if t > 60 else model
        model.learn_one({"a": value})
        if t % 10 == 9:
            model.transform_one({"a": value})
    assert found == answers(KalmanTransformer())


def test_the_transformer_works_in_an_anomaly_filter():
    spy, trees = Spy(), anomaly.HalfSpaceTrees(n_trees=2, height=4, window_size=10, seed=0)
    model = anomaly.QuantileFilter(KalmanTransformer() | trees, q=0.9) | spy
    for value in VALUES:
        model.learn_one({"a": value / 20 + 0.5}, 1)
    assert 0 < len(spy.taught) < len(VALUES)
    assert not (KalmanTransformer() | trees)._supervised
    assert (KalmanTransformer() | linear_model.LinearRegression())._supervised


def test_an_anomaly_filter_in_a_pipeline_judges_a_sample_before_it_is_learned():
    spy, alone, passed = Spy(), SurpriseDetector(), []
    model = anomaly.QuantileFilter(SurpriseDetector(), 0.9, protect_anomaly_detector=False) | spy
    for y in np.random.default_rng(0).normal(size=300).tolist():
        score = alone.score_one({"a": y})
        alone.learn_one({"a": y})
        model.learn_one({"a": y}, 0)
        passed += [{"a": y}] * (not model[0].classify(score))
    assert spy.taught == passed
    assert 0 < len(passed) < 300
