"""Switching models: validation, sampling, files, and the regimes' chain over any interval."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from support.regimes import enumerated, switching, tracker

import streamssm as ssm

LEVEL = ssm.local_level(process_var=1, measurement_var=1)


def driven(inputs):
    return ssm.LinearGaussian(
        transition=1, transition_cov=1, emission=1, emission_cov=1, control=[1] * inputs
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"regimes": [LEVEL]}, "must have 2 models"),
        ({"regimes": LEVEL}, "must be a list"),
        ({"regimes": [LEVEL, "level"]}, r"regimes\[1\] must be a linear Gaussian model, got 'level'"),
        (
            {"regimes": [LEVEL, LEVEL.replace(dims=2, initial_mean=None)]},
            "same number of components, got 1, 2",
        ),
        ({"regimes": [driven(1), driven(2)]}, "same number of inputs"),
        (
            {"regimes": [LEVEL, ssm.range_bearing(process_var=1, range_var=1, bearing_var=1)]},
            "shared_state=True",
        ),
        ({"shared_state": "no"}, "True or False"),
        ({"transition": [[0.9, 0.3], [0.1, 0.7]]}, "transposed"),
        ({"initial": [1, 0, 0]}, "initial must have shape"),
    ],
)
def test_a_bad_keyword_is_named(changes, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        ssm.Switching(**{"transition": np.eye(2), "regimes": [LEVEL, LEVEL]} | changes)


@pytest.mark.parametrize("shared", [False, True])
def test_samples_have_the_models_moments(shared):
    rng = np.random.default_rng(0)
    model, dt, u = switching(rng, shared, inputs=1), np.array([1, 2, 0, 1]), rng.normal(size=(4, 1))
    states, ys = map(
        np.array, zip(*(ssm.sample(model, 4, seed=rng, dt=dt, u=u) for _ in range(2000)), strict=True)
    )
    exact, forecast = (
        enumerated(model, np.full((4, 2), np.nan), dt, u),
        ssm.SwitchingFilter(model).forecast(4, dt, u),
    )
    assert_allclose(states[..., -1].mean(axis=0), exact.probs[:, 1], atol=0.04)
    for draws, moments in ((states[..., :-1], exact), (ys, forecast)):
        sd = np.sqrt(moments.cov.diagonal(axis1=1, axis2=2))
        assert_allclose((draws.mean(axis=0) - moments.mean) / sd, 0, atol=0.09)
        assert_allclose(draws.std(axis=0), sd, 0.08)


def moves(transition, dt):
    """The transition over dt, as the filter applies it."""
    count, rows = len(transition), []
    for initial in np.eye(count):
        f = ssm.SwitchingFilter(
            ssm.Switching(initial=initial, transition=transition, regimes=[LEVEL] * count)
        )
        rows.append(f.step_many([None, None], dt).probs[1])
    return np.array(rows)


@pytest.mark.parametrize("dt", [1e-9, 0.3, 1, 2.75, 1e6 + 0.5])
@pytest.mark.parametrize(
    "rates",
    [
        [[-0.1, 0.1], [3, -3]],
        [[-1, 1, 0], [0, -1, 1], [0, 0, 0]],
        [[-2e-7, 1e-7, 1e-7], [1, -1, 0], [2, 0, -2]],
    ],
)
def test_named_regimes_switch_in_continuous_time(rates, dt):
    rates = np.array(rates)
    assert_allclose(moves(np.maximum(expm(rates), 0), dt), expm(rates * dt), 1e-6, 1e-15)


@pytest.mark.parametrize(
    "transition",
    [[[0.2, 0.8], [0.9, 0.1]], [[0.5, 0.5], [0.5, 0.5]], [[0.8, 0.1, 0.1], [0.3, 0.7, 0], [0.3, 0, 0.7]]],
)
def test_a_transition_that_no_continuous_chain_has_is_interpolated(transition):
    T = np.array(transition)
    assert_allclose(moves(T, 1.25), 0.75 * T + 0.25 * T @ T)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_model_file_gives_the_model_back(tmp_path, suffix):
    for model in (tracker(), switching(np.random.default_rng(0), False, inputs=2)):
        ssm.save(model, tmp_path / f"model.{suffix}")
        assert ssm.load(tmp_path / f"model.{suffix}") == model
        assert_array_equal(ssm.sample(model, 0)[0].shape, (0, model.n_states + 1))
