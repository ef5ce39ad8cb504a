"""Every way in which states fall into vectors, panels and bands, against the recursions in logarithms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import norm

import streamssm as ssm


def banded(n, below, above):
    rng = np.random.default_rng(n)
    odds = np.triu(np.tril(rng.uniform(0.1, 1, (n, n)), above), -below)
    emission = ssm.emissions.Gaussian(means=rng.normal(0, 2, (n, 2)), covs=rng.uniform(0.5, 2, (n, 2)))
    initial = rng.dirichlet(np.ones(n)) if below else np.eye(n)[0]
    return ssm.HMM(initial=initial, transition=odds / odds.sum(axis=1, keepdims=True), emission=emission)


class Logarithms:
    @np.errstate(divide="ignore")
    def __init__(self, model, Y):
        emission, moves = model.emission, np.log(model.transition)
        scores = np.nansum(norm.logpdf(Y[:, None], emission.means, np.sqrt(emission.covs)), axis=2)
        past, future = np.zeros((2, *scores.shape))
        best = past[0] = np.log(model.initial) + scores[0]
        origins = []
        for t in range(1, len(Y)):
            past[t] = logsumexp(past[t - 1][:, None] + moves, axis=0) + scores[t]
            future[-t - 1] = logsumexp(moves + scores[-t] + future[-t], axis=1)
            origins.append((best[:, None] + moves).argmax(axis=0))
            best = (best[:, None] + moves).max(axis=0) + scores[t]
        self.log_likelihood = logsumexp(past[-1])
        self.probs = np.exp(past + future - self.log_likelihood)
        pairs = past[:-1, :, None] + moves + (scores + future)[1:, None]
        self.moves = np.exp(pairs - self.log_likelihood).sum(axis=0)
        self.log_prob, self.path = best.max(), [best.argmax()]
        for origin in origins[::-1]:
            self.path.insert(0, origin[self.path[0]])


def assert_matches(model, Y, tolerance):
    expected, smoothed, path = Logarithms(model, Y), ssm.smooth(model, Y), ssm.viterbi(model, Y)
    assert smoothed.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)
    assert_allclose(smoothed.probs, expected.probs, atol=tolerance)
    assert_array_equal([it.probs for it in smoothed], smoothed.probs)
    assert_array_equal(path.states, expected.path)
    assert path.log_prob == pytest.approx(expected.log_prob, rel=1e-12)
    moves = ssm.sufficient_statistics(model, Y)._parts["transition"]
    assert_allclose(moves, expected.moves, atol=len(Y) * tolerance)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 9, 15, 17, 32, 33, 39, 46, 70])
@pytest.mark.parametrize(("below", "above"), [(99, 99), (0, 3), (5, 1)])
@pytest.mark.parametrize("wild", [False, True])
def test_any_size_and_band(n, below, above, wild):
    model = banded(n, below, above)
    Y = ssm.sample(model, 20, seed=0)[1]
    Y[3, 0] = Y[7] = np.nan
    if wild:
        Y[[10, 11, 15], 1] = 1000, -1000, 60
    assert_matches(model, Y, 1e-8 if wild else 1e-12)


def test_moves_are_counted_across_blocks_of_steps():
    model = banded(70, 99, 99)
    assert_matches(model, ssm.sample(model, 1000, seed=0)[1], 1e-9)


def test_the_band_widens_with_the_interval():
    model = banded(70, 1, 2)
    Y = np.full((31, 2), np.nan)
    Y[::10] = [[0, 1], [900, 0], [-900, 0], [1, 1]]
    assert_allclose(ssm.smooth(model, Y[::10], dt=10).probs, Logarithms(model, Y).probs[::10], atol=1e-8)


def test_a_move_too_long_to_learn_from_is_left_out_however_surprising():
    emission = ssm.emissions.Gaussian(means=[0, 100], covs=1)
    model = ssm.HMM(initial=[1, 0], transition=[[1, 1e-245], [0.5, 0.5]], emission=emission)
    calm, surprised = (ssm.OnlineEM(ssm.HMMFilter(model), learn="transition", lag=0) for _ in range(2))
    calm.step_many([0] * 30, dt=[1] * 29 + [500])
    surprised.step_many([0] * 29 + [100], dt=[1] * 29 + [500])
    assert calm.model is not model
    assert_allclose(surprised.model.transition, calm.model.transition)


@pytest.mark.parametrize("n", [2, 7, 32, 33])
@pytest.mark.parametrize(("below", "above"), [(99, 99), (0, 3)])
def test_steps_taken_together_give_the_same_bits(n, below, above):
    model, dt = banded(n, below, above), np.resize([1, 1, 0, 3], 90)
    Y = ssm.sample(model, 90, seed=0)[1]
    Y[3, 0] = Y[15] = np.nan
    Y[[20, 31, 50], 1] = 1000, -1000, np.inf
    f = ssm.HMMFilter(model, impossible="missing")
    singly = [f.step(y, span)._record for y, span in zip(Y, dt, strict=True)]
    together = ssm.HMMFilter(model, impossible="missing").step_many(Y, dt)
    assert_array_equal(together._records, singly)
    assert together.outlier.nonzero()[0].tolist() == [50]
    with pytest.raises(ssm.ImpossibleObservationError, match="row 50"):
        ssm.HMMFilter(model).step_many(Y, dt)
