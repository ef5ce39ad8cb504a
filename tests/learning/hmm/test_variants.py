"""Learning the autoregressive, input-output and factorial HMMs."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import generate
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm

MODELS = {
    **{
        kind: functools.partial(generate.hmm, kind=kind, K=2)
        for kind in ("lags", "vector lags", "diagonal lags")
    },
    "inputs": functools.partial(generate.hmm, kind="vector inputs", K=2),
    "driven": functools.partial(generate.driven, kind="inputs"),
    "driven, with zeros": functools.partial(generate.driven, kind="poisson", zeros=True),
    "factorial": lambda rng: generate.factorial(rng).replace(
        means=[[[0, 0], [4, 1]], [[1, 0], [0, 4], [-3, -2]]]
    ),
}
SWITCHING = ssm.HMM(
    transition=[[0.97, 0.03], [0.06, 0.94]],
    emission=ssm.emissions.Autoregressive(
        coefficients=[[1.4, -0.7], [-0.5, 0.2]], intercepts=[0.3, -0.3], covs=[0.25, 1]
    ),
)
DRIVEN = ssm.InputOutputHMM(
    transition=[[0.9, 0.1], [0.2, 0.8]],
    transition_weights=[[[0, 0], [1.5, 0]], [[-1, 0.5], [0, 0]]],
    emission=ssm.emissions.Regression(
        coefficients=[[1, -1], [-0.5, 2]], intercepts=[-1, 2], covs=[0.25, 0.5]
    ),
)
FACTORIAL = ssm.FactorialHMM(
    transitions=[[[0.95, 0.05], [0.1, 0.9]], [[0.8, 0.2], [0.3, 0.7]]],
    means=[[[1, 1], [5, 2]], [[0, 0], [-0.5, 2]]],
    cov=[[0.2, 0.1], [0.1, 0.3]],
)


def data(name, steps):
    rng = np.random.default_rng(5)
    model, dt = MODELS[name](rng), rng.choice([0, 1, 3], steps, p=[0.04, 0.92, 0.04])
    u = rng.normal(size=(steps, 2)) if model.n_inputs else None
    return rng, model, generate.stream(rng, model, steps, 0.05, dt=dt, u=u), dt, u


def pieces(model, name, value=None):
    """A keyword's arrays: one for each chain, or only one."""
    own = getattr(model if name in model.keywords() else model.emission, name)
    value = own if value is None else value
    return list(value) if isinstance(own, tuple) else [value]


def moved(model, name, arrays):
    if name not in model.keywords():
        return model.replace(emission=model.emission.replace(**{name: arrays[0]}))
    return model.replace(**{name: arrays if isinstance(getattr(model, name), tuple) else arrays[0]})


@pytest.mark.parametrize("kind", MODELS)
def test_the_gradient_matches_finite_differences(kind):
    rng, model, *stream = data(kind, 60)
    for name, slopes in ssm.gradient(model, *stream).items():
        values = pieces(model, name)
        ways = [rng.normal(size=value.shape) for value in values]
        if name == "cov" or (name == "covs" and values[0].ndim == 3):
            ways = [ways[0] + ways[0].mT]
        elif name.removesuffix("s") in ("initial", "transition"):
            ways = [p * (w - (w * p).sum(axis=-1, keepdims=True)) for p, w in zip(values, ways, strict=True)]
        up, down = (
            ssm.smooth(moved(model, name, [p + step * w for p, w in zip(values, ways, strict=True)]), *stream)
            for step in (1e-6, -1e-6)
        )
        expected = pytest.approx((up.log_likelihood - down.log_likelihood) / 2e-6, rel=1e-5, abs=1e-5)
        assert sum(map(np.vdot, pieces(model, name, slopes), ways)) == expected, name


@pytest.mark.parametrize("name", MODELS)
def test_em_climbs_to_where_lbfgs_does(name):
    _, model, Y, dt, u = data(name, 500)
    learn = [it for it in ssm.gradient(model, Y, dt, u) if not it.startswith("initial")]
    em, lbfgs = (ssm.fit(model, Y, dt, u, learn=learn, method=it, max_iter=300) for it in ("em", "lbfgs"))
    assert (np.diff(em.log_likelihoods) > -1e-9).all()
    assert em.log_likelihood == pytest.approx(lbfgs.log_likelihood, abs=0.01)
    assert em.log_likelihood == pytest.approx(ssm.filter_for(em.model).step_many(Y, dt, u).log_likelihood[-1])


@pytest.mark.parametrize("name", ["vector lags", "driven", "factorial"])
def test_what_is_not_named_does_not_move(name):
    _, model, Y, dt, u = data(name, 80)
    names = list(ssm.gradient(model, Y, dt, u))
    for learned in names:
        fitted = ssm.fit(model, Y, dt, u, learn=learned, max_iter=1).model
        assert [
            it for it in names if not all(map(np.array_equal, pieces(fitted, it), pieces(model, it)))
        ] == [learned]


def assert_switching(model, tolerance):
    order = np.argsort(model.emission.covs)
    assert_allclose(model.transition[np.ix_(order, order)], SWITCHING.transition, atol=tolerance / 3)
    for name in ("coefficients", "intercepts", "covs"):
        assert_allclose(
            getattr(model.emission, name)[order], getattr(SWITCHING.emission, name), atol=tolerance
        )


def assert_driven(model, tolerance):
    order, grid = np.argsort(model.emission.intercepts), [[0, 0], [1, 0], [-1, 1]]
    assert_allclose(
        model.transition_at(grid)[:, order][:, :, order], DRIVEN.transition_at(grid), atol=tolerance
    )
    for name in ("coefficients", "intercepts", "covs"):
        assert_allclose(getattr(model.emission, name)[order], getattr(DRIVEN.emission, name), atol=tolerance)


def assert_factorial(model, tolerance):
    ours, theirs = model.to_hmm(), FACTORIAL.to_hmm()
    a, b = (np.argsort(it.emission.means[:, 0]) for it in (ours, theirs))
    assert_allclose(ours.emission.means[a], theirs.emission.means[b], atol=tolerance)
    assert_allclose(ours.transition[np.ix_(a, a)], theirs.transition[np.ix_(b, b)], atol=tolerance)
    assert_allclose(model.cov, FACTORIAL.cov, atol=tolerance / 2)


def simulated(model, steps):
    u = np.random.default_rng(1).normal(size=(steps, 2)) if model.n_inputs else None
    return ssm.sample(model, steps, u=u, seed=0)[1], None, u


@pytest.mark.parametrize(
    ("truth", "structure", "check", "count"),
    [
        (SWITCHING, {"order": 2}, assert_switching, 11),
        (DRIVEN, {}, assert_driven, 15),
        (FACTORIAL, {"n_chains": 2}, assert_factorial, 15),
    ],
)
def test_known_parameters_are_recovered_from_the_data_alone(truth, structure, check, count):
    fit = ssm.fit(truth.kind, *simulated(truth, 8000), n_states=2, max_iter=30, **structure)
    check(fit.model, 0.05)
    assert count - 2 <= fit.n_parameters <= count  # a first state that is certain has no parameter


@pytest.mark.parametrize(
    ("truth", "structure", "check"),
    [
        (SWITCHING, {"order": 2}, assert_switching),
        (DRIVEN, {}, assert_driven),
        (FACTORIAL, {"n_chains": 2}, assert_factorial),
    ],
)
def test_online_em_recovers_known_parameters(truth, structure, check):
    Y, _, u = simulated(truth, 60_000)
    first = (Y[:200], None, None if u is None else u[:200])
    em = ssm.OnlineEM(ssm.filter_for(ssm.fit(truth.kind, *first, n_states=2, max_iter=0, **structure).model))
    em.step_many(Y, u=u)
    check(em.model, 0.07)
    assert_same(saved_and_loaded(em).step_many(*first), em.step_many(*first))


def test_inputs_far_from_zero_change_nothing():
    Y, _, u = simulated(DRIVEN, 600)
    near, far = (ssm.fit("input_output_hmm", Y, u=it, n_states=2, restarts=1) for it in (u, 1e3 * u + 1e9))
    assert far.log_likelihood == pytest.approx(near.log_likelihood, abs=1e-4)


def test_chunks_that_follow_on_keep_the_earlier_values():
    Y = simulated(SWITCHING, 200)[0]
    em = ssm.IncrementalEM(SWITCHING)
    em.update(0, Y[:100]), em.update(1, Y[100:], after=0)
    assert em.statistics.n_observations == 198


def test_a_coefficient_of_zero_stays_zero():
    start = SWITCHING.replace(emission=SWITCHING.emission.replace(coefficients=[[0.5, 0], [0, 0.1]]))
    fitted = ssm.fit(start, simulated(SWITCHING, 300)[0], max_iter=3).model
    assert_array_equal(fitted.emission.coefficients == 0, start.emission.coefficients == 0)


@pytest.mark.filterwarnings("ignore")
def test_gnp_growth_matches_markov_regression(recordings):
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    y = pd.read_csv(recordings / "classic/hamilton_gnp.csv")["rgnp_growth"].to_numpy()
    peer = MarkovRegression(y[2:], 2, exog=np.column_stack([y[1:-1], y[:-2]]), switching_variance=True)
    peer.initialize_known([0.5, 0.5])  # two moves before the first value that it scores, as here
    theirs = peer.fit(disp=False, maxiter=500, gtol=1e-7)
    moves, intercepts, first, second, covs = theirs.params.reshape(5, 2)
    model = ssm.HMM(
        transition=np.column_stack([moves, 1 - moves]),
        emission=ssm.emissions.Autoregressive(
            coefficients=np.column_stack([first, second]), intercepts=intercepts, covs=covs
        ),
    )
    r = ssm.smooth(model, y)
    assert r.log_likelihood == pytest.approx(theirs.llf, abs=1e-9)
    assert_allclose(r.filtered.probs[2:], theirs.filtered_marginal_probabilities, atol=1e-10)
    assert_allclose(r.probs[2:], theirs.smoothed_marginal_probabilities, atol=1e-10)

    start = model.replace(
        transition=[[0.7, 0.3], [0.3, 0.7]],
        emission=ssm.emissions.Autoregressive(coefficients=np.zeros((2, 2)), intercepts=[0, 1], covs=1),
    )
    ours = ssm.fit(start, y, learn=["transition", "emission"], tol=1e-11, max_iter=2000)
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-6)
    for name in ("coefficients", "intercepts", "covs"):
        assert_allclose(getattr(ours.model.emission, name), getattr(model.emission, name), atol=1e-3)


def test_held_out_motion_is_likelier_with_an_autoregression(recordings):
    table = pd.read_csv(recordings / "mocap/cmu_mocap6.csv")
    last, *rest = [run.iloc[:, 2:-1].to_numpy() for _, run in table.groupby("seq")][::-1]
    fits = (ssm.fit("hmm", sequences=rest, n_states=4, restarts=1, tol=1, order=order) for order in (None, 1))
    plain, lagged = (ssm.HMMFilter(fit.model.replace(initial=None)).step_many(last).log_c[1:] for fit in fits)
    assert lagged.mean() > plain.mean()
