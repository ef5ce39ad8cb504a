"""Fit the daily volatility of a stock, follow it with a particle filter, smooth it, and plot both."""

import matplotlib.pyplot as plt
import numpy as np
from river.datasets import SP500Stocks

import streamssm as ssm

returns = np.array([stocks["XOM"] for stocks, _ in SP500Stocks()])
days = np.arange(len(returns))

fit = ssm.fit("stochastic_volatility", returns)
print(fit.summary())
f = ssm.ParticleFilter(fit.model, n_particles=2000)
now, later = f.step_many(returns), ssm.smooth(fit.model, returns, n_particles=500)

constant = -0.5 * (np.log(2 * np.pi * np.mean(returns**2)) + 1)
print(f"mean log c: {now.log_c.mean():.3f}, against {constant:.3f} for the best constant variance")
low, high = f.forecast(1).interval(0.95)
print(f"next day's return, with probability 0.95: {low.item():.2f}% to {high.item():.2f}%")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(10, 6), layout="constrained")
top.plot(days, returns, color="0.3", linewidth=0.6)
top.set(ylabel="daily return (%)", title="Exxon Mobil")
low, middle, high = np.exp(now.quantile([0.05, 0.5, 0.95])[..., 0].T / 2)
bottom.fill_between(days, low, high, alpha=0.25, linewidth=0, label="filtered, 90% interval")
bottom.plot(days, middle, linewidth=0.8, label="filtered median")
bottom.plot(days, np.exp(later.quantile(0.5) / 2), linewidth=1, label="smoothed median")
bottom.set(xlabel="trading day", ylabel="volatility (%)", ylim=0)
bottom.legend()
figure.savefig("stochastic_volatility.png", dpi=120)
print("wrote stochastic_volatility.png")
