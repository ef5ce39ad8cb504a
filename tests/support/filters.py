"""Every filter, with a stream that suits it, for the contract suite."""

import numpy as np

import streamssm as ssm
from support import generate


def _tracker(rng):
    return ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=4)


def _pair(model_of, filter_of):
    def make():
        model = model_of(np.random.default_rng(1))
        return filter_of(model), ssm.sample(model, 40, seed=2)[1]

    return make


CASES = {
    "kalman": _pair(generate.linear, ssm.KalmanFilter),
    "kalman, diffuse and gated": _pair(_tracker, lambda model: ssm.KalmanFilter(model, gate=0.8, patience=1)),
    **{
        f"hmm, {kind}": _pair(lambda rng, kind=kind: generate.hmm(rng, kind), ssm.HMMFilter)
        for kind in generate.EMISSIONS
    },
    "online EM, linear": _pair(
        generate.linear, lambda model: ssm.OnlineEM(ssm.KalmanFilter(model), lag=3, forgetting=0.95)
    ),
    "online EM, hmm": _pair(
        generate.hmm, lambda model: ssm.OnlineEM(ssm.HMMFilter(model), lag=3, forgetting=0.95)
    ),
    "self-tuning": _pair(_tracker, lambda model: ssm.SelfTuningFilter(model, memory=24)),
    "self-tuning, gated": _pair(_tracker, lambda model: ssm.SelfTuningFilter(model, 0.9, memory=24)),
}
FIELDS = ("step", "log_c", "log_likelihood", "outlier", "mean", "cov", "probs", "state", "innovation", "nis")


def fields(results):
    """The fields of many results, or of a list of single ones."""
    if not isinstance(results, list):
        return {name: getattr(results, name) for name in FIELDS if hasattr(results, name)}
    names = [name for name in FIELDS if hasattr(results[0], name)]
    return {name: np.array([getattr(result, name) for result in results]) for name in names}


def assert_same(ours, theirs):
    ours, theirs = fields(ours), fields(theirs)
    assert ours.keys() == theirs.keys()
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)
