"""A River learner on a stream whose relation drifts, with a noisy sensor, a gap and a spike."""

import math
import random

from river import linear_model, metrics, preprocessing

from streamssm.river import KalmanRegressor, KalmanTransformer, SurpriseDetector


def stream(count=1500):
    """A building's heating follows the cold outside, and ever more steeply as its insulation ages."""
    rng = random.Random(0)
    for hour in range(count):
        outside = 5 + 8 * math.sin(hour / 40)
        x = {} if 600 <= hour < 610 else {"outside": outside + rng.gauss(0, 3) + 40 * (hour == 900)}
        yield x, (2 + hour / 500) * (18 - outside) + rng.gauss(0, 4)


def linear():
    return preprocessing.StandardScaler() | linear_model.LinearRegression()


models = {
    "River's linear regression": linear(),
    "the same on denoised features": KalmanTransformer(rates=True, gate=0.9999) | linear(),
    "KalmanRegressor": KalmanRegressor(),
}
errors = {name: metrics.MAE() for name in models}
detector = SurpriseDetector()

for hour, (x, y) in enumerate(stream()):
    if detector.score_one(x) > 0.99999:
        print(f"hour {hour}: a surprising reading of {x['outside']:.1f} degrees")
    detector.learn_one(x)
    for name, model in models.items():
        errors[name].update(y, model.predict_one(x))
        model.learn_one(x, y)

for name, error in errors.items():
    print(f"mean absolute error {error.get():5.2f}  {name}")
lower, upper = models["KalmanRegressor"].predict_interval_one({"outside": 0})
print(f"at 0 degrees the next hour needs {lower:.0f} to {upper:.0f} kW, with probability 0.95")
