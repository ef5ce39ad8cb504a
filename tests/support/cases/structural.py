import streamssm as ssm
from streamssm.structural import Cycle, Level, Seasonal, Structural, Trend
from support.cases import pair


def seasonal(rng):
    return Structural(Level(0.5) + Trend(0.01, damping=0.9) + Seasonal(4, 0.1), measurement_var=2)


def long(rng):
    return Structural(Level(0.5) + Seasonal(30, 0.1, harmonics=2) + Cycle(7, 1), measurement_var=2)


def logarithmic():
    model = Structural(Level(0.01) + Seasonal(3, 0.001), measurement_var=0.02, log=True)
    return ssm.KalmanFilter(model), 100 * ssm.sample(model, 40, seed=2)[1]


CASES = {
    "structural": pair(seasonal, ssm.KalmanFilter),
    "structural, log": logarithmic,
    "structural, self-tuning": pair(long, lambda model: ssm.SelfTuningFilter(model, memory=200)),
}
