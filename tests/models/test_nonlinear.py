"""Models that are given by functions: their signatures, their samples and their files."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.filters import assert_same
from support.nonlinear import pendulum

import streamssm as ssm


def drift(transition, **changes):
    keywords = {"transition_cov": 0, "emission": 1, "emission_cov": 1, "initial_mean": 1, "initial_cov": 0}
    return ssm.NonlinearGaussian(transition=transition, **keywords | changes)


class Shift:
    def __call__(self, z, context):
        return z + context.u


@pytest.mark.parametrize(
    "transition",
    [
        lambda z, context: z + context.u,
        lambda z, c: z + c.u * c.step * c.dt,
        lambda z, u: z[0] + u,
        lambda x, dt, step, u: [x[0] + u * dt * step],
        lambda z, *, context: z + context.u,
        lambda z, gain=1, context=None: z + gain * context.u,
        functools.partial(lambda gain, z, u: z + gain * u, 1),
        Shift(),
    ],
)
def test_a_function_takes_the_context_or_its_parts_by_name(transition):
    assert ssm.filter_for(drift(transition)).step_many([None, None], u=[9, 2]).mean.ravel().tolist() == [1, 3]


def test_a_model_in_steps_repeats_its_move():
    doubling = ssm.Nonlinear(
        sample_initial=lambda rng, n: np.ones(n),
        sample_transition=lambda rng, z: 2 * z,
        log_emission=lambda y, z: -z,
    )
    for model in (drift(lambda z: 2 * z), doubling):
        f = ssm.filter_for(model)
        assert_allclose(f.step_many([None] * 3, dt=[5, 3, 0]).mean.ravel(), [1, 8, 8])
        for dt in (0.5, 1e9):
            with pytest.raises(ssm.InvalidValueError, match=r"dt must be a whole number .* for any other"):
                f.predict(dt)
        with pytest.raises(ssm.InvalidValueError, match="takes no input"):
            f.predict(u=1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transition": lambda: 0}, r"transition must be a function of \(z, context\)"),
        ({"emission": lambda z, a, b: z}, r"got one of \(z, a, b\)"),
        ({"emission": np.eye(3)}, r"emission must have shape \(2, 2\) or be a function"),
        ({"emission_jacobian": np.eye(2)}, "emission_jacobian must be a function"),
        ({"emission": np.eye(2), "emission_jacobian": np.cos}, "takes no emission_jacobian"),
        ({"transition_cov": 1}, "transition_cov must have shape"),
        ({"emission_cov": [[1, 2], [2, 1]]}, "emission_cov must be positive semidefinite"),
        ({"state_angles": [2]}, "each of state_angles must be a whole number from 0 to 1"),
        ({"emission_angles": [False, True]}, "emission_angles"),
        ({"state_names": ["a", "a"]}, "state_names"),
    ],
)
def test_a_bad_model_is_refused(changes, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        pendulum(**changes)


def test_samples_have_the_models_noise():
    model = pendulum()
    states, Y = ssm.sample(model, 3000, seed=0)
    assert_allclose(np.cov((states[1:] - model.transition(states[:-1])).T), model.transition_cov, atol=0.004)
    assert_allclose(np.cov((Y - model.emission(states)).T), model.emission_cov, atol=0.015)
    assert [it.shape for it in ssm.sample(model, 0)] == [(0, 2), (0, 2)]


NAMED = [
    ssm.stochastic_volatility(mean=-1, persistence=0.9, process_var=0.1),
    ssm.range_bearing(process_var=[1, 2], range_var=3, bearing_var=0.01, sensor=[5, 6]),
    ssm.range_bearing(
        process_var=1, range_var=3, bearing_var=0.01, initial_mean=[90, 0, 1, 1], initial_cov=np.eye(4)
    ),
]


@pytest.mark.parametrize("model", NAMED)
@pytest.mark.parametrize("name", ["model.toml", "model.json"])
def test_a_named_model_has_a_file_and_pickles(model, name, tmp_path):
    ssm.save(model, tmp_path / name)
    for other in (ssm.load(tmp_path / name), pickle.loads(pickle.dumps(model))):
        assert other == model != model.replace(process_var=7)
        assert_array_equal(ssm.sample(other, 3, seed=0)[1], ssm.sample(model, 3, seed=0)[1])


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (0, {"persistence": 1}),
        (0, {"process_var": -1}),
        (0, {"mean": [1, 2]}),
        (1, {"range_var": -1}),
        (1, {"sensor": 0}),
    ],
)
def test_a_bad_named_model_is_refused(model, changes):
    with pytest.raises(ssm.InvalidValueError, match=next(iter(changes))):
        NAMED[model].replace(**changes)


@pytest.mark.parametrize("kind", [ssm.ExtendedKalmanFilter, ssm.UnscentedKalmanFilter, ssm.ParticleFilter])
def test_a_checkpoint_needs_the_functions_again(kind, tmp_path):
    Y, path = ssm.sample(pendulum(), 12, seed=0)[1], tmp_path / "bank"
    bank = ssm.FilterBank(ssm.FixedLagSmoother(kind(pendulum()), 2))
    bank.step_many("ab" * 3, Y[:6])
    ssm.save(bank, path)
    with pytest.raises(ssm.InvalidValueError, match="give it again, as model="):
        ssm.load(path)
    restored = ssm.load(path, model=pendulum())
    assert_same(restored.step_many("ab" * 3, Y[6:]), bank.step_many("ab" * 3, Y[6:]))
    with pytest.raises(ssm.InvalidValueError, match="a model file cannot hold"):
        ssm.save(pendulum(), tmp_path / "model.toml")
