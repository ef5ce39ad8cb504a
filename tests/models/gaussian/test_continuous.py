"""Linear differential equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import generate
from support.filters import fields

import streamssm as ssm


@pytest.mark.parametrize("named", generate.NAMED)
def test_it_equals_the_named_models(named):
    model = named(dims=2, process_var=[0.5, 3], measurement_var=2)
    n = model.n_states
    ours = ssm.continuous(
        drift=np.eye(n, k=2),
        diffusion=[0] * (n - 2) + [0.5, 3],
        emission=model.emission,
        emission_cov=2 * np.eye(2),
    )
    for dt in (0, 1e-9, 0.01, 1, 7.3, 1e8):
        assert_allclose(ours.discretize(dt), model.discretize(dt), rtol=1e-13)
    dt = np.random.default_rng(0).exponential(size=30)
    Y = ssm.sample(model, 30, seed=0, dt=dt)[1]
    expected = fields(ssm.smooth(model, Y, dt))
    for name, value in fields(ssm.smooth(ours, Y, dt)).items():
        assert_allclose(value, expected[name], rtol=1e-9, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("dt", [1e-7, 0.3, 500])
def test_a_stiff_system_equals_quadrature(dt):
    """Its rates are 1e6, 1 and 1e-3, and Van Loan's exponential overflows on it."""
    import mpmath

    rates, vectors = np.array([-1e6, -1, -1e-3]), np.array([[1.0, 0, 0], [-1, 1, 0], [0, -1, 1]])
    inverse = np.linalg.inv(vectors)
    drift, control = (
        np.array([[-1e6, 0, 0], [1e6 - 1, -1, 0], [1 - 1e-3, 1 - 1e-3, -1e-3]]),
        np.array([2.0, 0, 1]),
    )
    diffusion = generate.covariance(np.random.default_rng(0), 3)
    assert_allclose(vectors * rates @ inverse, drift)
    edges = [0, *(it for it in np.logspace(-7, 2, 10) if it < dt), dt]

    def integral(rate):
        return float(mpmath.quad(lambda t: mpmath.exp(rate * t), edges, method="gauss-legendre"))

    pairs = np.vectorize(integral)(rates[:, None] + rates)
    model = ssm.continuous(
        drift=drift,
        diffusion=diffusion,
        control=control,
        emission=[0, 0, 1],
        emission_cov=1,
        initial_cov=np.zeros((3, 3)),
    )
    A, Q = model.discretize(dt)
    assert_allclose(A, vectors * np.exp(rates * dt) @ inverse, atol=1e-12)
    assert_allclose(Q, vectors @ (inverse @ diffusion @ inverse.T * pairs) @ vectors.T, rtol=1e-9)
    driven = ssm.KalmanFilter(model).step_many([None, None], dt, u=3).mean[-1]
    assert_allclose(driven, vectors * np.vectorize(integral)(rates) @ inverse @ control * 3, rtol=1e-9)


def falling(**changes):
    keywords = {"drift": [[0, 1], [0, 0]], "diffusion": 0, "emission": [1, 0], "emission_cov": 1}
    return ssm.continuous(**keywords | {"initial_cov": np.zeros((2, 2))} | changes)


def test_an_input_and_an_offset_are_rates():
    f = ssm.KalmanFilter(falling(control=[0, 1], transition_offset=[0, -10]))
    assert_allclose(f.step_many([None] * 3, dt=[9, 0.5, 1.5], u=4).mean[-1], [-12, -12])
    # With a given matrix, the rest are those of one unit of time.
    assert_allclose(f.predict(u=4, transition_cov=0).mean, [-27, -18])


def test_the_stationary_distribution_and_the_model_file(tmp_path):
    model = ssm.continuous(drift=-2, diffusion=8, transition_offset=6, emission=1, emission_cov=1)
    assert_allclose(np.hstack([it.ravel() for it in model.stationary()]), [3, 2])
    ssm.save(model, tmp_path / "model.toml")
    assert ssm.load(tmp_path / "model.toml") == model


def test_bad_keywords_and_overflow_are_named():
    with pytest.raises(ssm.InvalidValueError, match="drift must be a square matrix"):
        falling(drift=[0, 1])
    with pytest.raises(ssm.InvalidValueError, match="variances in diffusion"):
        falling(diffusion=[1, -1])
    with pytest.raises(ssm.NumericalError, match="overflows"):
        ssm.KalmanFilter(falling(drift=np.eye(2), diffusion=1)).step_many([0, 0], dt=1e300)
