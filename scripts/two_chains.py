"""The two-chain experiment of Ghahramani and Hinton (2000): how often each method gets the regime right."""

import argparse

import numpy as np

import streamssm as ssm


def chain(transition, variance):
    return ssm.LinearGaussian(
        transition=transition, transition_cov=variance, emission=1, emission_cov=0.1, initial_cov=variance
    )


MODEL = ssm.Switching(transition=[[0.95, 0.05], [0.05, 0.95]], regimes=[chain(0.99, 1), chain(0.9, 10)])


def lagged(Y, lag, order):
    smoother = ssm.FixedLagSmoother(ssm.SwitchingFilter(MODEL, order=order), lag)
    return np.array([result.state for result in (*smoother.step_many(Y), *smoother.flush())])


def smoothed(**options):
    return lambda Y: ssm.smooth(MODEL, Y, **options).state


METHODS = {
    "filter": lambda Y: ssm.SwitchingFilter(MODEL).step_many(Y).state,
    "filter, second order": lambda Y: ssm.SwitchingFilter(MODEL, order=2).step_many(Y).state,
    "fixed lag of 10": lambda Y: lagged(Y, 10, 1),
    "fixed lag of 10, second order": lambda Y: lagged(Y, 10, 2),
    "variational, uniform start": smoothed(method="variational", start="uniform"),
    "variational, annealed from 100": smoothed(method="variational", anneal=100),
    "variational, from the filter": smoothed(method="variational", start="filter"),
    "variational, from the smoother": smoothed(method="variational"),
    "merging, 1 hypothesis a regime": smoothed(hypotheses=1),
    "merging, 4 (the default smooth)": smoothed(),
    "merging, 16": smoothed(hypotheses=16),
}


def experiment(sequences=200, steps=200, seed=0, methods=METHODS):
    """For each method, the percentage of regimes that it got right in each sequence."""
    rng = np.random.default_rng(seed)
    draws = [ssm.sample(MODEL, steps, seed=rng) for _ in range(sequences)]
    return {
        name: np.array([100 * np.mean(METHODS[name](Y) == states[:, -1]) for states, Y in draws])
        for name in methods
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Method | Regimes right | Standard error |\n|---|---|---|")
    for name, scores in experiment(options.sequences, seed=options.seed).items():
        print(f"| {name} | {scores.mean():.1f}% | {scores.std() / np.sqrt(len(scores)):.1f} |")


if __name__ == "__main__":
    main()
