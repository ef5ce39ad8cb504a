"""Gradients by finite differences."""

import numpy as np
import pytest

import streamssm as ssm

PROBABILITIES = ("initial", "probs", "weights")


def assert_gradient(rng, model, Y, dt=None, u=None):
    for name, slope in ssm.gradient(model, Y, dt, u).items():
        owner = model if name in model.keywords() else model.emission
        value = np.asarray(getattr(owner, name))
        direction = rng.normal(size=value.shape)
        if name in PROBABILITIES or (name == "transition" and isinstance(model, ssm.HMM)):
            direction = value * (direction - (direction * value).sum(axis=-1, keepdims=True))
        elif name.endswith("_cov") or (name == "covs" and value.ndim > owner.means.ndim):
            known = np.isfinite(value.diagonal(axis1=-2, axis2=-1))
            direction = (direction + direction.mT) * known[..., None] * known[..., None, :]

        def log_likelihood(step, name=name, owner=owner, value=value, direction=direction):
            moved = owner.replace(**{name: value + step * direction})
            moved = moved if owner is model else model.replace(emission=moved)
            return ssm.filter_for(moved).step_many(Y, dt, u).log_likelihood[-1]

        difference = (log_likelihood(1e-6) - log_likelihood(-1e-6)) / 2e-6
        assert np.sum(slope * direction) == pytest.approx(difference, rel=1e-5, abs=1e-5), name
