"""Fit a seasonal model to monthly airline passengers, and forecast the last year from those before it."""

from river import datasets

import streamssm as ssm
from streamssm.structural import Level, Seasonal, Structural, Trend

months, passengers = zip(*((x["month"], y) for x, y in datasets.AirlinePassengers()), strict=True)
past, future = passengers[:-12], passengers[-12:]

model = ssm.fit(Structural(Level() + Trend() + Seasonal(12), log=True), past, method="lbfgs").model
print(model)

f = ssm.KalmanFilter(model)
f.step_many(past)
forecast = f.forecast(12)
lower, upper = forecast.interval(0.95)
print("month    actual  forecast  95% interval")
for month, actual, *row in zip(months[-12:], future, forecast.median, lower, upper, strict=True):
    print(f"{month:%Y-%m}  {actual:6}" + "  {:8.0f}  {:.0f} to {:.0f}".format(*(it.item() for it in row)))

season = model.decompose(ssm.smooth(model, past))["seasonal"][-12:]
print(f"The busiest month is {months[season.argmax()]:%B}.")
