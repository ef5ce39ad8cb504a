"""Least squares for an autoregression, which is an autoregressive HMM with one state."""

from typing import Any

import numpy as np

from ..._arguments import whole
from ...errors import InvalidValueError
from ...models import emissions, lags
from ...models.autoregressive import Autoregressive
from ...models.hmm import HMM
from ..em.base import _names
from ..em.batch import fit_by_em
from ..request import Request
from ..result import Fit, recast
from ..starts import Given, standardized, tables

_IN_EMISSION = {"coefficients": "coefficients", "intercept": "intercepts", "noise_cov": "covs"}


def fit_autoregressive(model: Any, given: Given, request: Request) -> Fit:
    """Maximises the likelihood of each value that follows p complete ones, given those."""
    options = dict(request.structure) | ({} if request.restarts is None else {"restarts": request.restarts})
    if isinstance(model, str):
        if "order" not in options:
            raise InvalidValueError("to start an autoregressive model from the data, fit needs order")
        model = _white_noise(given, whole("order", options.pop("order"), 1))
    for name in options:
        raise InvalidValueError(f"fit has no keyword {name!r} for this autoregressive model")
    learn = _IN_EMISSION if request.learn is None else _names("learn", request.learn, _IN_EMISSION, model)
    diagonal = request.diagonal
    if not isinstance(diagonal, bool):
        diagonal = bool(_names("diagonal", diagonal, ["noise_cov"], model))
    m = model.n_observed
    if diagonal and "noise_cov" in learn and np.count_nonzero(model.noise_cov) > m:
        raise InvalidValueError("noise_cov must be diagonal to begin with, to be learned as diagonal")
    emission = emissions.Autoregressive(
        coefficients=model.coefficients.reshape(1, -1, m, m),
        intercepts=[model.intercept],
        covs=[model.noise_cov],
    )
    inner = request._replace(learn=[_IN_EMISSION[name] for name in learn], diagonal=diagonal, structure={})
    fit = fit_by_em(HMM(transition=1, emission=emission), given, inner)
    if not fit.n_observations:
        raise InvalidValueError(
            f"there is nothing to learn from: no value follows {model.order} complete ones"
        )
    found = {
        name: getattr(fit.model.emission, _IN_EMISSION[name]).reshape(getattr(model, name).shape)
        for name in learn
    }
    return recast(fit, model.replace(**found), {name: _IN_EMISSION[name] for name in learn})


def _white_noise(given: Given, order: int) -> Autoregressive:
    unit = standardized(np.concatenate(tables(given)))[2]
    lags.check_size(order, m := len(unit))
    return Autoregressive(
        coefficients=np.zeros(order if m == 1 else (order, m, m)), noise_cov=np.diag(unit**2)
    )
