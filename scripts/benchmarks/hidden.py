"""Gaussian hidden Markov models, beside hmmlearn and dynamax."""

from functools import partial

import numpy as np

import streamssm as ssm

from . import data
from .linear import double_precision_jax
from .timing import Match, Row, Side

STEPS = 100_000


def problem(options, states):
    model = data.hidden_markov(states)
    return model, data.stream(model, options.size(STEPS))


def hmmlearn(model):
    """With scaling, which is several times as fast as its default, and with no priors."""
    from hmmlearn.hmm import GaussianHMM

    peer = GaussianHMM(
        model.n_states, "diag", covars_prior=0, n_iter=1, init_params="", implementation="scaling"
    )
    peer.startprob_, peer.transmat_ = model.initial.copy(), model.transition.copy()
    peer.means_, peer.covars_ = model.emission.means.copy(), model.emission.covs.copy()
    return peer


def our_posteriors(model, ys):
    def run():
        smoothed = ssm.smooth(model, ys)
        return smoothed.log_likelihood, smoothed.probs

    return Side(run, len(ys))


def posteriors(options, *, states):
    model, ys = problem(options, states)
    yield Match(our_posteriors(model, ys), [Side(partial(hmmlearn(model).score_samples, ys), len(ys))])


def viterbi(options):
    model, ys = problem(options, 64)
    ours = Side(lambda: ssm.viterbi(model, ys), len(ys), lambda path: (path.log_prob, path.states))
    yield Match(ours, [Side(partial(hmmlearn(model).decode, ys), len(ys))])


def baum_welch(options):
    model, ys = problem(options, 64)

    def ours():
        fitted = ssm.maximize(model, ssm.sufficient_statistics(model, ys))
        return fitted.initial, fitted.transition, fitted.emission.means, fitted.emission.covs

    def parameters(peer):
        return peer.startprob_, peer.transmat_, peer.means_, peer.covars_.diagonal(axis1=1, axis2=2)

    yield Match(Side(ours, len(ys)), [Side(lambda: hmmlearn(model).fit(ys), len(ys), parameters)])


def posteriors_dynamax(options):
    jax = double_precision_jax()
    from dynamax.hidden_markov_model.inference import hmm_smoother

    model, ys = problem(options, 64)
    means, variances = model.emission.means, model.emission.covs
    logs = -0.5 * ((ys[:, None] - means) ** 2 / variances + np.log(2 * np.pi * variances)).sum(axis=2)
    given = [jax.numpy.asarray(it) for it in (model.initial, model.transition, logs)]

    @jax.jit
    def infer(initial, transition, logs):
        posterior = hmm_smoother(initial, transition, logs)
        return posterior.marginal_loglik, posterior.smoothed_probs  # what is not returned is compiled away

    other = Side(lambda: jax.block_until_ready(infer(*given)), len(ys))
    note = "dynamax is given the emission densities, and we work them out"
    yield Match(our_posteriors(model, ys), [other], note=note)


ROWS = [
    Row("hmm-8", "HMM posteriors, 8 states", "hmmlearn", 6, partial(posteriors, states=8)),
    Row("hmm-64", "HMM posteriors, 64 states", "hmmlearn", 4, partial(posteriors, states=64)),
    Row("hmm-dynamax", "HMM posteriors, 64 states", "dynamax under `jit`", 1, posteriors_dynamax),
    Row("hmm-viterbi", "Viterbi, 64 states", "hmmlearn", 3, viterbi),
    Row("hmm-baum-welch", "One Baum-Welch iteration, 64 states", "hmmlearn", 4, baum_welch),
]
