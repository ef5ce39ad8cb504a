"""The checks of learning that take too long for the tests. Name some of them, or none for all:

python scripts/learning_checks.py coverage volatility particles flags switching
"""

import runpy
import sys
from pathlib import Path

import numpy as np

import streamssm as ssm

SUPPORT = Path(__file__).parents[1] / "tests" / "support"


def arma(ar, ma, var):
    noise = var * np.outer([1, ma], [1, ma])
    transition = [[ar[0], 1], [ar[1], 0]]
    model = ssm.LinearGaussian(transition=transition, transition_cov=noise, emission=[1, 0], emission_cov=0)
    return model.replace(initial_cov=model.stationary()[1])


def coverage():
    """The share of 200 simulated series of 500 steps whose 95% interval holds the truth."""
    start, bounds = {"ar": [0.1, 0.1], "ma": 0.1, "var": 1}, {"ma": (-1, 1), "var": (0, None)}
    cases = [
        (ssm.local_level, {"process_var": 1, "measurement_var": 4}, lambda Y: ssm.fit("local_level", Y)),
        (
            arma,
            {"ar": [1.1, -0.4], "ma": 0.4, "var": 2},
            lambda Y: ssm.fit(arma, Y, start=start, bounds=bounds),
        ),
    ]
    for build, truth, fitted in cases:
        fits = [fitted(ssm.sample(build(**truth), 500, seed=seed)[1]) for seed in range(1000, 1200)]
        for name, value in truth.items():
            hits = [np.abs(it.params[name] - np.array(value)) <= 1.96 * it.stderr[name] for it in fits]
            print(f"{build.__name__} {name}: {100 * np.mean(hits, axis=0)}%")


def volatility():
    """How far each stock's fit is below the top of a fine-grid filter, which is searched from there."""
    from river.datasets import SP500Stocks
    from scipy.optimize import minimize

    on_a_grid = runpy.run_path(str(SUPPORT / "volatility.py"))["on_a_grid"]
    days = [day for day, _ in SP500Stocks()]
    for stock in days[0]:
        ys = np.array([day[stock] for day in days])
        fits = [ssm.fit("stochastic_volatility", ys, **options) for options in ({}, {"filter": "particle"})]
        points = [list(it.params.values()) for it in fits]
        options = {"xatol": 1e-3, "fatol": 1e-4}
        best = -minimize(
            lambda it, ys=ys: -on_a_grid(ys, *it), points[1], method="Nelder-Mead", options=options
        ).fun
        losses = [best - on_a_grid(ys, *it) for it in points]
        print(f"{stock}: best {best:.3f}; below it by {losses[0]:.4f}, and with particles by {losses[1]:.3f}")
        exact, noisy = (list(it.stderr.values()) for it in fits)
        print(f"  standard errors with particles, over the exact: {np.divide(noisy, exact).round(2)}")


def particles():
    """The smoother's error in posterior deviations, and the effective sample size under a sharp sensor."""
    model = ssm.constant_velocity(process_var=1, measurement_var=4, initial_cov=np.eye(2))
    Y = ssm.sample(model, 100, seed=0)[1]
    exact = ssm.smooth(model, Y)
    for count in (100, 1000, 10_000, 100_000):
        found = ssm.smooth(model, Y, filter="particle", n_particles=count)
        print(f"{count:,} particles: {np.sqrt(np.mean(((found.mean - exact.mean) / exact.sd) ** 2)):.4f}")
    sharp = ssm.local_level(process_var=1, measurement_var=1e-4, initial_cov=1)
    for proposal in (None, "optimal"):
        found = ssm.ParticleFilter(sharp, proposal=proposal).step_many(ssm.sample(sharp, 100, seed=0)[1])
        print(f"proposal={proposal}: mean ess {found.ess.mean():.0f} of 1,000")


def flags():
    """The share of two regimes that is found beside an irrelevant 0/1 column."""
    regimes, shares = np.arange(400) // 20 % 2, []
    for rng in map(np.random.default_rng, range(100, 108)):
        Y = np.column_stack([rng.normal(size=(400, 2)) + 3 * regimes[:, None], rng.random(400) < 0.5])
        same = np.mean(ssm.viterbi(ssm.fit("hmm", Y, n_states=2).model, Y).states == regimes)
        shares.append(max(same, 1 - same))
    print(np.round(shares, 3))


def switching():
    """Each variance after one pass of online EM over 50,000 steps, over that of the batch fit."""

    def model(build, variances, stay, shared):
        regimes = [build(process_var=q, measurement_var=r) for q, r in variances]
        return ssm.Switching(
            transition=[[stay, 1 - stay], [1 - stay, stay]], regimes=regimes, shared_state=shared
        )

    def variances(found):
        return np.ravel(sorted((it.process_var, it.measurement_var) for it in found.regimes))

    for build, shared, truth, start in [
        (ssm.local_level, True, [(0.05, 1), (5, 1)], [(0.3, 2), (2, 2)]),
        (ssm.constant_velocity, True, [(0.02, 4), (5, 4)], [(0.2, 1), (1, 1)]),
        (ssm.local_level, False, [(0.2, 1), (3, 5)], [(0.5, 2), (1, 2)]),
    ]:
        for seed in (100, 101):
            Y = ssm.sample(model(build, truth, 0.98, shared), 50_000, seed=seed)[1]
            online = ssm.OnlineEM(ssm.SwitchingFilter(model(build, start, 0.9, shared)))
            online.step_many(Y)
            batch = ssm.fit(model(build, truth, 0.98, shared), Y, method="lbfgs", tol=0.01)
            ratios = variances(online.model) / variances(batch.model)
            print(f"{build.__name__}, shared_state={shared}, seed {seed}: {ratios.round(3)}")


if __name__ == "__main__":
    checks = {it.__name__: it for it in (coverage, volatility, particles, flags, switching)}
    for name in sys.argv[1:] or checks:
        print(f"\n{checks[name].__doc__}")
        checks[name]()
