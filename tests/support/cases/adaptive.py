import numpy as np

import streamssm as ssm
from streamssm.filters.adaptive import AdaptiveFilter
from support.cases import pair


def seasonal():
    """With a spike and a step."""
    y = np.tile([9.0, 2, 4, 1], 10) + np.random.default_rng(0).normal(size=40) / 2
    y[22] += 40
    y[30:] += 25
    return AdaptiveFilter(), y[:, None]


def tracker(rng):
    return ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=4)


CASES = {
    "adaptive": seasonal,
    "adaptive, rates and a gate": pair(tracker, lambda model: AdaptiveFilter(2, True, 5, 0.9)),
}
