"""The River estimators, and one way to drive them all."""

import numpy as np
from river import base

from streamssm.river import (
    KalmanRegressor,
    KalmanTransformer,
    RegimeClusterer,
    StateSpaceForecaster,
    SurpriseDetector,
)

ESTIMATORS = [
    KalmanTransformer(rates=True, memory=32),
    KalmanRegressor(memory=32),
    StateSpaceForecaster(season=4, memory=32),
    SurpriseDetector(memory=32),
    RegimeClusterer(memory=32),
]


def samples(count, seed=0):
    """Features that come and go, of which one turns up late."""
    rng = np.random.default_rng(seed)
    for t in range(count):
        a, b, c = rng.normal(size=3).tolist()
        x = {"a": a + 5 * (t // 20 % 2), 7: b} | ({("late", 1): c} if t > 25 else {})
        yield {name: value for name, value in x.items() if rng.random() > 0.1}, 2 * a + t % 4 + rng.normal()


def ask(model, x):
    if isinstance(model, StateSpaceForecaster):
        return model.forecast(2, [x, {}])
    verbs = ("transform_one", "score_one", "predict_proba_one", "predict_one")
    return next(getattr(model, verb) for verb in verbs if hasattr(model, verb))(x)


def teach(model, x, y):
    if isinstance(model, StateSpaceForecaster):
        model.learn_one(y, x)
    else:
        model.learn_one(*(x, y)[: 1 + isinstance(model, base.Regressor)])


def follow(model, data):
    return [(ask(model, x), teach(model, x, y))[0] for x, y in data]
