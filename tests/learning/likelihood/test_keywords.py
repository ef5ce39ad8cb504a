"""Models with no EM, matrices that change with time, and standard errors of a model's own keywords."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from support.volatility import on_a_grid

import streamssm as ssm

VOLATILE = ssm.stochastic_volatility(mean=-1, persistence=0.9, process_var=0.2)


def assert_near(fit, **truth):
    assert fit.converged
    assert list(fit.params) == list(truth)
    for name, value in truth.items():
        assert (np.abs(fit.params[name] - value) <= 3 * fit.stderr[name]).all(), name
        assert np.all(fit.stderr[name] <= np.abs(value).max()), name


def test_stochastic_volatility_is_at_the_top_of_a_fine_grid():
    unit = 1e-9
    ys = ssm.sample(VOLATILE, 300, seed=0)[1][:, 0] * unit
    ys[100:103] = np.nan
    fit = ssm.fit("stochastic_volatility", ys)
    assert_near(fit, mean=-1 + 2 * np.log(unit), persistence=0.9, process_var=0.2)
    assert fit.log_likelihood == pytest.approx(on_a_grid(ys, **fit.params), abs=1e-5)
    for name in fit.params:
        moved = (fit.params | {name: fit.params[name] + it * fit.stderr[name]} for it in (-0.02, 0.02))
        assert max(on_a_grid(ys, **it) for it in moved) < fit.log_likelihood


def test_returns_that_are_rounded_to_zero_do_not_drive_the_variance_away():
    ys = ssm.sample(VOLATILE, 200, seed=0)[1].round()
    fit = ssm.fit(VOLATILE, ys, learn="process_var", max_iter=20)
    assert (ys == 0).mean() > 0.5
    assert fit.converged
    assert fit.params["process_var"] < 1


def test_a_gap_in_the_returns_is_as_missing_ones():
    ys, start = ssm.sample(VOLATILE, 50, seed=0)[1][:, 0], VOLATILE
    dt = np.where(np.arange(50) == 20, 4, 1)
    apart, filled = (
        ssm.fit(start, *it, learn="mean") for it in ((ys, dt), (np.insert(ys, 20, [np.nan] * 3),))
    )
    assert apart.params == pytest.approx(filled.params)


def test_a_noisy_likelihood_is_climbed_to_near_the_exact_maximum():
    def exact(drift, q):
        return ssm.LinearGaussian(
            transition=1, transition_offset=drift, transition_cov=q, emission=1, emission_cov=4, initial_cov=1
        )

    def drawn(drift, q):
        return ssm.Nonlinear(
            sample_initial=lambda rng, n: rng.normal(size=n),
            sample_transition=lambda rng, z: z + drift + q**0.5 * rng.standard_normal(len(z)),
            log_emission=lambda y, z: -((y - z) ** 2) / 8 - np.log(8 * np.pi) / 2,
        )

    ys = ssm.sample(exact(0.5, 1), 60, seed=0)[1][:, 0]
    options = {"start": {"drift": 0, "q": 20}, "bounds": {"q": (0, None)}}
    best, fit = ssm.fit(exact, ys, **options), ssm.fit(drawn, ys, **options)
    assert fit.converged
    assert ssm.smooth(exact(**fit.params), ys).log_likelihood > best.log_likelihood - 0.2
    assert fit.log_likelihood == pytest.approx(best.log_likelihood, abs=0.5)
    assert fit.stderr == pytest.approx(best.stderr, rel=0.4)
    assert "particles" in fit.summary()


@pytest.mark.parametrize("options", [{}, {"filter": "extended"}])
def test_a_radar_needs_no_start(options):
    truth = {"process_var": 0.1, "range_var": 25, "bearing_var": 1e-4}
    model = ssm.range_bearing(
        **truth, sensor=(50, 0), initial_mean=[-1000, 300, 0, -4]
    )  # across the half turn
    dt = np.random.default_rng(0).uniform(0.5, 2, 200)
    fit = ssm.fit("range_bearing", ssm.sample(model, 200, dt=dt, seed=0)[1], dt, sensor=(50, 0), **options)
    assert_near(fit, **truth)


def test_a_nonlinear_model_that_is_linear_learns_what_em_does():
    linear = ssm.LinearGaussian(
        transition=0.8,
        transition_cov=1,
        emission=[[1], [2]],
        emission_cov=[[1, 0.5], [0.5, 2]],
        initial_cov=1,
    )
    Y, learn = ssm.sample(linear, 150, seed=0)[1], ["transition_cov", "emission_cov"]
    em = ssm.fit(linear, Y, learn=learn, method="lbfgs", tol=1e-9)
    fit = ssm.fit(ssm.NonlinearGaussian(**linear.keywords() | {"emission_cov": np.eye(2)}), Y)
    for name in learn:
        assert_allclose(fit.params[name], em.params[name], rtol=1e-3)
        assert_allclose(fit.stderr[name], em.stderr[name], rtol=1e-2)


def test_a_continuous_model_learns_its_drift_when_asked():
    model = ssm.continuous(drift=-0.5, diffusion=2, emission=1, emission_cov=0.1)
    dt = np.random.default_rng(0).exponential(0.5, 500)
    Y, start = ssm.sample(model, 500, dt=dt, seed=0)[1], model.replace(drift=-2, diffusion=1)
    assert_near(ssm.fit(start, Y, dt, learn=["drift", "diffusion"]), diffusion=2, drift=-0.5)


def test_a_noise_that_is_given_for_each_step_is_not_learned():
    rng = np.random.default_rng(0)
    Rs = rng.choice([0.1, 30], 300)
    ys = rng.normal(size=300).cumsum() + rng.normal(0, np.sqrt(Rs))

    def level(q):
        return ssm.local_level(process_var=q, measurement_var=1)

    def loss(q):
        f = ssm.KalmanFilter(level(q))
        return -sum(f.step(y, emission_cov=R).log_c for y, R in zip(ys, Rs, strict=True))

    best = minimize_scalar(loss, bounds=(0.1, 10), options={"xatol": 1e-5})
    for fit in (
        ssm.fit("local_level", ys, emission_cov=Rs),
        ssm.fit("structural", ys, trend=False, emission_cov=Rs),
        ssm.fit(level(50), sequences=[ys], emission_cov=[Rs]),
        ssm.fit(level, ys, start={"q": 5}, emission_cov=Rs),
    ):
        assert [*fit.params.values(), fit.log_likelihood] == pytest.approx([best.x, -best.fun], rel=1e-4)
    with pytest.raises(ssm.InvalidValueError, match="measurement_var, since emission_cov is given"):
        ssm.fit(level(1), ys, emission_cov=Rs, learn="measurement_var")


def test_a_regression_whose_coefficients_drift():
    rng = np.random.default_rng(0)
    Cs = rng.normal(size=(400, 1, 2))
    ys = (Cs[:, 0] * rng.normal(0, [0.1, 0.3], (400, 2)).cumsum(axis=0)).sum(axis=1) + rng.normal(size=400)
    start = ssm.LinearGaussian(
        transition=np.eye(2), transition_cov=np.eye(2), emission=[1, 1], emission_cov=3
    )
    fit = ssm.fit(start, ys, emission=Cs, learn=["transition_cov", "emission_cov"], diagonal=True)
    assert_near(fit, transition_cov=np.diag([0.01, 0.09]), emission_cov=1)


def test_an_autoregression_has_the_errors_of_least_squares():
    ys = ssm.sample(ssm.Autoregressive(coefficients=[0.5, 0.2], noise_cov=2), 200, seed=0)[1]
    fit, X = ssm.fit("autoregressive", ys, order=2), np.column_stack([ys[1:-1], ys[:-2], np.ones(198)])
    expected = np.sqrt(np.linalg.inv(X.T @ X).diagonal() * fit.model.noise_cov.item())
    assert_allclose(np.hstack([fit.stderr["coefficients"], fit.stderr["intercept"]]), expected, rtol=1e-3)


def test_the_scale_of_a_hidden_state_is_not_identified():
    model = ssm.LinearGaussian(transition=0.8, transition_cov=1, emission=1, emission_cov=1)
    learn = ["transition", "transition_cov", "emission", "emission_cov"]
    fit = ssm.fit(model, ssm.sample(model, 300, seed=0)[1], learn=learn, method="lbfgs")
    assert fit.unidentified == ("transition_cov", "emission")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ssm.fit("stochastic_volatility", np.zeros(9)), "every return is zero"),
        (lambda: ssm.fit("stochastic_volatility", np.ones((9, 2))), "one column"),
        (lambda: ssm.fit("stochastic_volatility", [1, np.inf]), "row 1.*infinite"),
        (lambda: ssm.fit("range_bearing", np.ones((9, 2))), "must both vary"),
        (lambda: ssm.fit(VOLATILE, [1, 2], learn="variance"), "may name mean, persistence, process_var"),
        (lambda: ssm.fit(VOLATILE, [1, 2], order=2), "no keyword 'order'"),
        (
            lambda: ssm.fit(
                ssm.Nonlinear(
                    sample_initial=lambda rng, n: 0,
                    sample_transition=lambda rng, z: z,
                    log_emission=lambda y, z: z,
                ),
                [1],
            ),
            "a function that builds it",
        ),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        call()
