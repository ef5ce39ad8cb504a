"""Our models as other libraries spell them."""

import numpy as np
from hmmlearn import hmm

import streamssm as ssm


def hmmlearn(model, Y, **options):
    """The same model in hmmlearn, with no priors, and the observations in its form."""
    e, K = model.emission, model.n_states
    options |= {"init_params": "", "implementation": "log"}
    if isinstance(e, ssm.emissions.Categorical):
        peer = hmm.CategoricalHMM(K, n_features=len(e.symbols), **options)
        peer.emissionprob_ = e.probs.copy()
        Y = [e.symbols.index(y) for y in Y]
    elif isinstance(e, ssm.emissions.Poisson):
        peer = hmm.PoissonHMM(K, **options)
        peer.lambdas_ = e.rates.reshape(K, -1).copy()
    elif isinstance(e, ssm.emissions.Gaussian):
        full = e.covs.ndim == 3
        peer = hmm.GaussianHMM(K, "full" if full else "diag", covars_prior=0, covars_weight=0, **options)
        peer.means_ = e.means.reshape(K, -1).copy()
        peer.covars_ = e.covs.copy() if full else e.covs.reshape(K, -1).copy()
    else:
        peer = hmm.GMMHMM(K, e.weights.shape[1], covariance_type="full", **options)
        peer.weights_, peer.means_, peer.covars_ = e.weights.copy(), e.means.copy(), e.covs.copy()
    peer.startprob_, peer.transmat_ = model.initial.copy(), model.transition.copy()
    return peer, np.reshape(Y, (len(Y), -1))
