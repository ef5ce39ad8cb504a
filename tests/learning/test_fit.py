"""Batch EM against peers and published values, and on data that break it elsewhere."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import generate, peers

import streamssm as ssm
from streamssm import emissions

METHODS = pytest.mark.parametrize("method", ["em", "lbfgs"])


def assert_rises(result):
    assert np.isfinite(result.log_likelihoods).all()
    assert np.diff(result.log_likelihoods).min() >= -1e-9


def plain_em(model, iterations, *data, **options):
    """Log-likelihoods from the bare steps, without the safeguard in `fit`."""
    history = []
    for _ in range(iterations):
        statistics = ssm.sufficient_statistics(model, *data)
        history.append(statistics.log_likelihood)
        model = ssm.maximize(model, statistics, **options)
    return np.array(history), model


@given(generate.seeds, st.integers(1, 3), st.integers(1, 3), st.booleans(), st.data())
def test_linear_em_never_lowers_the_likelihood(seed, n, m, sparse, data):
    rng = np.random.default_rng(seed)
    dt, u = rng.integers(0, 3, 60), rng.normal(size=(60, 1))
    Y, start = (
        generate.stream(rng, generate.linear(rng, n, m, 1), 60, dt=dt, u=u),
        generate.linear(rng, n, m, 1),
    )
    if sparse:
        start = start.replace(transition=np.triu(start.transition), emission=np.tril(start.emission))
    learn = data.draw(st.sets(st.sampled_from(sorted(start.keywords())), min_size=1))
    history, model = plain_em(start, 6, Y, dt, u, learn=learn)
    assert np.diff(history).min() >= -1e-9
    assert history[-1] > history[0]
    for name, value in start.keywords().items():
        assert name in learn or np.array_equal(getattr(model, name), value)
    assert_array_equal(model.transition == 0, start.transition == 0)
    assert_array_equal(model.emission == 0, start.emission == 0)


@given(generate.seeds, st.sampled_from(generate.EMISSIONS), st.booleans())
def test_baum_welch_never_lowers_the_likelihood(seed, kind, zeros):
    rng = np.random.default_rng(seed)
    dt, start = rng.integers(0, 3, 120), generate.hmm(rng, kind, zeros=zeros)
    history, model = plain_em(start, 5, generate.stream(rng, generate.hmm(rng, kind), 120, dt=dt), dt)
    assert np.diff(history).min() >= -1e-5
    assert not model.transition[start.transition == 0].any()


@given(generate.seeds, st.sampled_from(generate.NAMED), st.booleans())
def test_named_models_never_lower_it_and_keep_their_structure(seed, build, pooled):
    rng = np.random.default_rng(seed)
    dt = rng.choice([0, 1e-3, 0.5, 4], 50)
    Y = generate.stream(rng, build(dims=2, process_var=[0.1, 3], measurement_var=2), 50, dt=dt)
    history, model = plain_em(
        build(dims=2, process_var=1 if pooled else [1, 1], measurement_var=[1, 1]), 6, Y, dt
    )
    assert np.diff(history).min() >= -1e-9
    assert (model.kind, np.ndim(model.process_var)) == (build.__name__, 1 - pooled)


@given(generate.seeds, st.integers(1, 3))
def test_a_diffuse_start_never_lowers_it_either(seed, n):
    rng = np.random.default_rng(seed)
    sequences = [generate.stream(rng, generate.linear(rng, n, 2), 30) for _ in range(2)]
    result = ssm.fit(generate.linear(rng, n, 2, initial_cov="diffuse"), sequences=sequences, max_iter=8)
    assert_rises(result)
    assert (np.diff(result.log_likelihoods) > 0).all()


def test_it_follows_pykalman_iteration_by_iteration():
    import pykalman

    rng = np.random.default_rng(0)
    Y, model = ssm.sample(generate.linear(rng), 80, seed=rng)[1], generate.linear(rng)
    names = {
        "transition": "transition_matrices",
        "transition_cov": "transition_covariance",
        "emission": "observation_matrices",
        "emission_cov": "observation_covariance",
        "initial_mean": "initial_state_mean",
        "initial_cov": "initial_state_covariance",
    }
    peer = pykalman.KalmanFilter(
        **{theirs: getattr(model, ours).copy() for ours, theirs in names.items()},
        transition_offsets=model.transition_offset,
        observation_offsets=model.emission_offset,
    )
    for _ in range(5):
        model = ssm.fit(model, Y, learn=names, max_iter=1).model
        peer.em(Y, n_iter=1, em_vars=list(names.values()))
        for ours, theirs in names.items():
            assert_allclose(getattr(model, ours), getattr(peer, theirs), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("kind", ["full", "diagonal", "scalar", "categorical", "poisson"])
def test_it_follows_hmmlearn_iteration_by_iteration(kind):
    rng = np.random.default_rng(0)
    Y, start = ssm.sample(generate.hmm(rng, kind), 600, seed=rng)[1], generate.hmm(rng, kind)
    peer, X = peers.hmmlearn(start, Y, n_iter=8, tol=-np.inf)
    peer.fit(X, [200, 400])
    result = ssm.fit(start, sequences=[Y[:200], Y[200:]], max_iter=8, tol=0)
    assert_allclose(result.log_likelihoods[:8], peer.monitor_.history, rtol=1e-10)
    assert_allclose(result.model.transition, peer.transmat_, atol=1e-8)
    assert (result.aic, result.bic) == pytest.approx((peer.aic(X, [200, 400]), peer.bic(X, [200, 400])))


@METHODS
@pytest.mark.parametrize("start", ["local_level", ssm.local_level(process_var=1, measurement_var=1)])
def test_the_nile(nile, method, start):
    result = ssm.fit(start, nile, method=method, max_iter=2000, tol=1e-10)
    assert result.converged
    assert result.log_likelihood == pytest.approx(-632.5456, abs=1e-4)
    assert (result.model.measurement_var, result.model.process_var) == pytest.approx(
        (15099, 1469.1), rel=2e-4
    )
    assert method == "em" or len(result.log_likelihoods) < 30


@pytest.mark.parametrize(
    ("rates", "stay", "history", "last", "fitted"),
    [
        ([10, 30], 0.9, [413.27542, 343.76023, 343.13618], 341.87870, [15.421, 26.018]),
        ([10, 20, 30], 0.8, [342.90781, 332.12143, 330.63689], 328.52748, [13.134, 19.713, 29.710]),
    ],
)
def test_earthquakes(recordings, rates, stay, history, last, fitted):
    counts, K = pd.read_csv(recordings / "classic" / "earthquakes.csv").iloc[:, -1], len(rates)
    transition = np.where(np.eye(K), stay, (1 - stay) / (K - 1))
    result = ssm.fit(
        ssm.HMM(transition=transition, emission=emissions.Poisson(rates=rates)), counts, tol=1e-9
    )
    assert_allclose(-result.log_likelihoods[[0, 1, 2, -1]], [*history, last], atol=1e-5, rtol=0)
    assert_allclose(result.model.emission.rates, fitted, atol=1e-3)
    unaided = ssm.fit("hmm", counts, n_states=K, emission="poisson", method="lbfgs")
    assert -unaided.log_likelihood == pytest.approx(last, abs=1e-3)


@pytest.mark.parametrize("kind", generate.EMISSIONS)
def test_lbfgs_reaches_the_optimum_of_em_for_an_hmm(kind):
    rng = np.random.default_rng(4)
    model = generate.hmm(rng, kind, 2)
    Y = generate.stream(rng, model, 600, 0.1)
    slow, quick = ssm.fit(model, Y, max_iter=400), ssm.fit(model, Y, method="lbfgs", max_iter=400)
    assert_rises(quick)
    assert quick.converged
    assert quick.log_likelihood > slow.log_likelihood - 1e-3


@pytest.mark.parametrize("initial_cov", [np.eye(2), "diffuse"])
def test_lbfgs_stops_where_the_gradient_vanishes(initial_cov):
    rng = np.random.default_rng(2)
    model, u = generate.linear(rng, 2, 3, 1, initial_cov=initial_cov), rng.normal(size=3000)
    Y = generate.stream(rng, model, 3000, 0.1, u=u)
    learn = ["transition", "control", "transition_offset", "transition_cov", "emission_offset"]
    result = ssm.fit(model, Y, u=u, learn=learn, method="lbfgs", max_iter=500, tol=1e-10)
    assert (
        max(np.abs(slope).max() for slope in ssm.gradient(result.model, Y, u=u, learn=learn).values()) < 0.01
    )


@METHODS
def test_an_autoregression_in_companion_form_keeps_its_form(method):
    truth = ssm.LinearGaussian(
        transition=[[1.2, -0.5], [1, 0]], transition_cov=np.diag([1, 0]), emission=[1, 0], emission_cov=0.3
    )
    start = truth.replace(transition=[[0.5, 0.1], [1, 0]])
    learn = ["transition", "transition_cov", "emission_cov"]
    result = ssm.fit(start, ssm.sample(truth, 4000, seed=0)[1], learn=learn, method=method, max_iter=200)
    assert_allclose(result.model.transition, truth.transition, atol=0.06)
    assert (result.model.transition[1].tolist(), result.model.transition_cov[1].tolist()) == ([1, 0], [0, 0])
    assert result.n_parameters == 4


@METHODS
def test_diagonal_covariances_and_a_seldom_read_sensor(method):
    truth = ssm.LinearGaussian(
        transition=0.9, transition_cov=1, emission=[1, 1], emission_cov=np.diag([0.5, 9])
    )
    Y = ssm.sample(truth, 20_000, seed=0)[1]
    Y[np.arange(20_000) % 50 > 0, 1] = np.nan
    start = truth.replace(emission_cov=np.eye(2))
    result = ssm.fit(start, Y, learn="emission_cov", diagonal=True, method=method, max_iter=25)
    assert_allclose(result.model.emission_cov, truth.emission_cov, rtol=0.15)


@METHODS
@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1, 1e9), (1e9, 0)])
@pytest.mark.parametrize(
    ("name", "structure"),
    [("constant_velocity", {}), ("linear_gaussian", {"n_states": 1}), ("hmm", {"n_states": 2})],
)
def test_units_and_offsets_change_nothing_else(method, unit, offset, name, structure):
    rng = np.random.default_rng(1)
    Y = generate.stream(rng, generate.hmm(rng, "diagonal", 2), 300, 0.1)
    options = structure | {"method": method, "restarts": 1, "max_iter": 12, "tol": 0}
    plain, moved = ssm.fit(name, Y, **options), ssm.fit(name, Y * unit + offset, **options)
    assert_allclose(
        moved.log_likelihood - moved.log_likelihoods[0],
        plain.log_likelihood - plain.log_likelihoods[0],
        rtol=1e-3,
    )


def test_an_offset_of_1e9_with_nothing_to_absorb_it():
    Y = ssm.sample(ssm.local_level(dims=2, process_var=1, measurement_var=4), 3000, seed=0)[1] + 1e9
    eye = np.eye(2)
    start = ssm.LinearGaussian(transition=eye, transition_cov=eye, emission=eye, emission_cov=eye)
    result = ssm.fit(start, Y, learn=["transition", "transition_cov", "emission_cov"], keep_zeros=False)
    assert_allclose(result.model.transition, eye, atol=0.01)
    assert_allclose(result.model.emission_cov, 4 * eye, atol=0.4)


AWKWARD = {
    "a constant column": lambda rng: np.column_stack([rng.normal(size=200), np.full(200, 7.0)]),
    "all zeros": lambda rng: np.zeros((200, 2)),
    "repeated values": lambda rng: np.where(rng.random((200, 1)) < 0.5, 3, rng.normal(size=(200, 2))),
    "twin columns": lambda rng: rng.normal(size=(200, 1)) * [1, 2],
    "an empty column": lambda rng: rng.normal(size=(200, 2)) * [1, np.nan],
    "one row": lambda rng: np.ones((1, 2)),
}


@METHODS
@pytest.mark.parametrize("data", AWKWARD)
@pytest.mark.parametrize(
    ("name", "structure"),
    [
        ("local_level", {}),
        ("linear_gaussian", {"n_states": 2}),
        ("hmm", {"n_states": 3}),
        ("hmm", {"n_states": 3, "diagonal": True}),
        ("hmm", {"n_states": 2, "emission": "gaussian_mixture"}),
    ],
)
def test_awkward_data_give_a_usable_model(method, data, name, structure):
    Y = AWKWARD[data](np.random.default_rng(0))
    result = ssm.fit(name, Y, method=method, restarts=1, max_iter=30, collapse="ignore", **structure)
    assert_rises(result)
    model = result.model.replace()  # validates it again
    assert ssm.filter_for(model).step_many(Y).log_likelihood[-1] == pytest.approx(result.log_likelihood)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_collapsing_variance_stops_at_the_stated_floor(unit):
    Y = unit * np.concatenate([np.full(50, 5.0), np.random.default_rng(0).normal(size=50)])
    start = ssm.HMM.banded(emissions.Gaussian(means=[0, 4 * unit], covs=unit**2))
    assert ssm.fit(start, Y, collapse="ignore").model.emission.covs[1] == pytest.approx(
        1e-10 * np.mean(np.diff(Y) ** 2) / 2, rel=1e-9, abs=0
    )


@METHODS
def test_a_state_that_is_never_visited_keeps_its_parameters(method):
    start = ssm.HMM.banded(emissions.Gaussian(means=[-1, 1, 1e4], covs=1))
    model = ssm.fit(start, np.random.default_rng(0).normal(size=100), method=method).model
    assert (model.emission.means[2], model.emission.covs[2]) == (1e4, 1)
    assert_allclose(model.transition[2], start.transition[2])


def test_a_start_from_the_data_finds_the_truth_and_bic_its_size():
    truth = ssm.HMM.banded(emissions.Gaussian(means=[-3, 0, 4], covs=[1, 0.3, 2]))
    Y = ssm.sample(truth, 2000, seed=0)[1]
    fits = {K: ssm.fit("hmm", Y, n_states=K) for K in (2, 3, 4)}
    assert min(fits, key=lambda K: fits[K].bic) == 3
    assert_allclose(np.sort(fits[3].model.emission.means), truth.emission.means, atol=0.15)
    assert ssm.fit("hmm", Y, n_states=3).model == fits[3].model


def test_a_start_from_the_data_finds_linear_dynamics_and_symbols():
    turn = 0.95 * np.array([[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]])
    truth = ssm.LinearGaussian(transition=turn, transition_cov=np.eye(2), emission=[1, 0], emission_cov=1)
    found = ssm.fit("linear_gaussian", ssm.sample(truth, 3000, seed=0)[1], n_states=2, restarts=2).model
    assert_allclose(np.sort(np.linalg.eigvals(found.transition)), np.sort(np.linalg.eigvals(turn)), atol=0.02)
    assert ssm.fit("hmm", "abba" * 5 + "cd" * 20, n_states=2).model.emission.symbols == tuple("abcd")


class Exponential(emissions.Emission):
    def __init__(self, means):
        self.means, self.n_states = np.array(means), len(means)

    def log_likelihood(self, y):
        return -y / self.means - np.log(self.means)

    def statistics(self, ys, weights):
        return [weights.sum(axis=0), np.array(ys) @ weights]

    def maximize(self, statistics):
        return Exponential(statistics[1] / statistics[0])


def test_an_emission_of_ones_own_learns_in_batch_and_online():
    rng = np.random.default_rng(0)
    Y = generate.with_gaps(rng, rng.exponential(np.tile(np.repeat([1.0, 20], 50), 30)), 0.1)
    start, dt = ssm.HMM.banded(Exponential([3, 8])), rng.integers(1, 3, 3000)
    assert_allclose(ssm.fit(start, Y, dt, max_iter=8).model.emission.means, [1, 20], rtol=0.1)
    online = ssm.OnlineEM(ssm.HMMFilter(start))
    online.step_many(Y, dt)
    assert_allclose(online.model.emission.means, [1, 20], rtol=0.3)


LEVEL = ssm.local_level(process_var=1, measurement_var=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ssm.fit(LEVEL, [1, 2], learn=["transition"]), "may name process_var, measurement_var"),
        (lambda: ssm.fit(LEVEL), "either Y"),
        (lambda: ssm.fit(LEVEL, []), "no rows"),
        (lambda: ssm.fit(LEVEL, sequences=[[1], [[1, 2]]]), "sequence 1: Y must have shape"),
        (lambda: ssm.fit(LEVEL, sequences=[[1], [2]], dt=[[1]]), "dt must have an entry for each of 2"),
        (lambda: ssm.fit(LEVEL, [1, 2], n_states=2), "no keyword 'n_states'"),
        (lambda: ssm.fit("hmm", [1, 2]), "needs n_states"),
        (lambda: ssm.fit("local_level", [None, None]), "no value is present"),
        (lambda: ssm.fit(LEVEL, [1, 2], method="newton"), "method must be"),
        (lambda: ssm.fit("linear_gaussian", [1, 2], [1, 1e12], n_states=1), "dt may skip"),
        (
            lambda: ssm.fit(generate.linear(np.random.default_rng(0)), [[1, 2]], diagonal=True),
            "diagonal to begin",
        ),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        call()


def test_progress_is_reported(capsys):
    seen = []
    result = ssm.fit(LEVEL, [1, 3, 2, 5], max_iter=3, progress=lambda *report: seen.append(report))
    assert seen == list(enumerate(result.log_likelihoods))[1:]
    ssm.fit(LEVEL, [1, 3, 2, 5], max_iter=3, progress=True)
    assert "iteration 3: log-likelihood" in capsys.readouterr().err
