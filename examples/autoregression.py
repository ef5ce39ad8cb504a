"""Predict airline passengers from the last 13 months, in one pass and by a batch fit."""

import numpy as np
from river.datasets import AirlinePassengers

import streamssm as ssm

ys = np.log([passengers for _, passengers in AirlinePassengers()])

online = ssm.OnlineAutoregression(order=13)
errors = online.step_many(ys).innovation[-60:]
print(f"one month ahead, over the last five years: {np.abs(errors).mean():.1%} off")

f = ssm.AutoregressiveFilter(ssm.fit("autoregressive", ys[:-6], order=13).model)
f.step_many(ys[:-6])
low, high = np.exp(f.forecast(6).interval(0.95))
for ahead, actual in enumerate(np.exp(ys[-6:])):
    print(f"{ahead + 1} ahead: {low[ahead, 0]:.0f} to {high[ahead, 0]:.0f}, and it was {actual:.0f}")
