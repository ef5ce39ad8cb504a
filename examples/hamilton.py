"""Hamilton's (1989) model of the business cycle, fitted as a function that builds an HMM.

Growth is an autoregression of order 4 around a mean that switches between recession and expansion. A value
then depends on the last five regimes, so the HMM has 32 states, whose numbers all follow from 9 parameters.
"""

import itertools

import numpy as np

import streamssm as ssm

# A row for each state: the regime now, and one to four quarters ago.
HISTORIES = np.array(list(itertools.product([0, 1], repeat=5)))
FOLLOWS = (HISTORIES[:, None, :-1] == HISTORIES[None, :, 1:]).all(axis=2)


def build(means, stay, ar, var):
    regimes = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
    transition = FOLLOWS * regimes[HISTORIES[:, 0]][:, HISTORIES[:, 0]]
    levels = means[HISTORIES]
    emission = ssm.emissions.Autoregressive(
        coefficients=np.tile(ar, (32, 1)), intercepts=levels[:, 0] - levels[:, 1:] @ ar, covs=var
    )
    model = ssm.HMM(transition=transition, emission=emission)
    return model.replace(initial=model.stationary())


def quarterly_growth():
    """Of US real GNP in percent, from 1951 to 1984, or a simulation if statsmodels is not installed."""
    try:
        from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp
    except ImportError:
        print("statsmodels has the real series, and cannot be imported; this one is simulated")
        like = build(np.array([-0.4, 1.2]), [0.75, 0.9], np.array([0, -0.05, -0.25, -0.2]), 0.6)
        return ssm.sample(like, 135, seed=0)[1]
    return np.array(rgnp)


if __name__ == "__main__":
    growth = quarterly_growth()
    fit = ssm.fit(
        build,
        growth,
        start={"means": [0, 1], "stay": [0.8, 0.8], "ar": np.zeros(4), "var": 1},
        bounds={"stay": (0, 1), "var": (0, None)},
    )
    print(fit.summary())

    recession = (
        ssm.smooth(fit.model, growth).probs[:, HISTORIES[:, 0] == fit.params["means"].argmin()].sum(axis=1)
    )
    print(f"\n{(recession > 0.5).sum()} of {len(growth)} quarters were more likely in recession than not")
