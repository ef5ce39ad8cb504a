"""Predict a nonlinear series with nearest neighbours from River, where a linear model cannot."""

import numpy as np
from river import neighbors

import streamssm as ssm

ys = [0.1]
for shock in np.random.default_rng(0).normal(0, 0.1, 1200):
    ys.append(1 - 1.6 * min(abs(ys[-1]), 1) + shock)

line = ssm.TappedDelayLine(neighbors.KNNRegressor(10, neighbors.LazySearch(200)), order=1)
for f in (ssm.OnlineAutoregression(order=1), line):
    print(f"{type(f).__name__}: mean log c {f.step_many(ys).log_c[400:].mean():.2f}")
print(f"learned noise: {line.noise_var**0.5:.3f} (true: 0.1)")
print("forecast:", line.forecast(4).mean.ravel().round(2))
