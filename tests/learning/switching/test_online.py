"""Switching models under online EM."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import generate
from support.filters import assert_same, saved_and_loaded

import streamssm as ssm
from streamssm._kernels.core import record_of
from streamssm.learning.em.base import Series
from streamssm.learning.em.statistics import sums_of
from streamssm.learning.switching.e_step import BlockEM

SHARING = pytest.mark.parametrize("shared", [True, False])


def levels(variances, shared, stay=0.97):
    regimes = [ssm.local_level(process_var=q, measurement_var=r) for q, r in variances]
    return ssm.Switching(
        transition=[[stay, 1 - stay], [1 - stay, stay]], regimes=regimes, shared_state=shared
    )


def variances(model):
    return sorted([it.measurement_var, it.process_var] for it in model.regimes)


@SHARING
def test_one_pass_comes_near_the_batch_fit_in_flat_memory(shared):
    truth = levels([(1, 1), (4, 16)], shared)
    Y = ssm.sample(truth, 6000, seed=0)[1]
    online, sizes = ssm.OnlineEM(ssm.SwitchingFilter(levels([(2, 2), (2, 8)], shared, 0.9))), []
    for part in np.split(Y, 4):
        online.step_many(part)
        sizes.append(len(pickle.dumps(online)))
    batch = ssm.fit(truth, Y, max_iter=5)
    assert_allclose(variances(online.model), variances(batch.model), rtol=0.15)
    assert max(sizes) < sizes[0] + 2000


@SHARING
def test_with_one_regime_the_blocks_have_the_statistics_of_a_linear_model(shared):
    rng = np.random.default_rng(0)
    regime, dt, u = (
        generate.linear(rng, 2, 2, 1),
        rng.integers(0, 3, 40).astype(float),
        rng.normal(size=(40, 1)),
    )
    Y, model = (
        generate.stream(rng, regime, 40, dt=dt, u=u),
        ssm.Switching(transition=1, regimes=[regime], shared_state=shared),
    )
    family, start = BlockEM(), record_of(ssm.SwitchingFilter(model).estimate)
    learn, total = family.plan(model, None).learn, 0
    for first in (0, 15, 30):
        block = Series(Y[first:], dt[first:], u[first:], None)
        part, start = family.expect(model, block, learn, start=start, used=min(15, 40 - first), longest=100)
        total += part
    whole = ssm.sufficient_statistics(regime, Y, dt, u)
    assert total.log_likelihood == pytest.approx(whole.log_likelihood)
    for name in ("moves", "sightings"):
        assert_allclose(
            sums_of(total)[f"0.{name}"].moments.scatter, sums_of(whole)[name].moments.scatter, atol=1e-9
        )


@SHARING
@pytest.mark.parametrize("options", [{"order": 2}, {"gate": 0.9999}])
def test_it_survives_spikes_gaps_and_a_checkpoint(shared, options):
    rng, model = np.random.default_rng(0), levels([(1, 1), (4, 16)], shared)
    dt = rng.exponential(size=500)
    Y = generate.stream(rng, model, 500, dt=dt)
    Y[200:280], Y[[90, 400]], dt[300] = np.nan, 1e6 if "gate" in options else np.nan, 1e4
    whole, begun = (ssm.OnlineEM(ssm.SwitchingFilter(model, **options), "process_var") for _ in range(2))
    expected = whole.step_many(Y, dt)
    begun.step_many(Y[:333], dt[:333])
    assert_same(saved_and_loaded(begun).step_many(Y[333:], dt[333:]), expected[333:])
    found = np.array(variances(whole.model))
    assert found[:, 0].tolist() == [1, 16]
    assert (np.abs(np.log(found[:, 1] / [1, 4])) < 1.5).all()
    assert whole.model != model


@SHARING
def test_a_diagonal_covariance_stays_so(shared):
    regime = ssm.LinearGaussian(transition=0.5, transition_cov=1, emission=[1, 1], emission_cov=np.eye(2))
    model = ssm.Switching(transition=np.full((2, 2), 0.5), regimes=[regime] * 2, shared_state=shared)
    online = ssm.OnlineEM(ssm.SwitchingFilter(model), "emission_cov", diagonal=True)
    online.step_many(ssm.sample(model, 60, seed=0)[1])
    cov = online.model.regimes[0].emission_cov
    assert cov[0, 1] == 0 != cov[0, 0] - 1


def test_the_first_regime_cannot_be_learned():
    with pytest.raises(ssm.InvalidValueError, match="cannot learn initial"):
        ssm.OnlineEM(ssm.SwitchingFilter(levels([(1, 1), (4, 16)], True)), "initial")
