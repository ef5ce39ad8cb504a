"""Fitting structural models."""

from typing import Any

import numpy as np

from ..._arguments import listed
from ...errors import InvalidValueError
from ...models.gaussian.structural import Structural, usual
from ..em.api import for_each
from ..em.base import Pass
from ..fit import Fit, Request, _fit_by_em
from ..starts import Given
from .em import VarianceEM

_FAR = 30  # a start whose scale is off by more than this takes the data's


class StructuralEM(VarianceEM):
    def names(self, model: Any) -> tuple[list[str], list[str]]:
        return list(model._variances), []

    def structure(self, model: Any) -> str:
        names = ", ".join(model._variance_names)
        return f"a structural model with {model.n_states} states and {names}{' of logarithms' * model.log}"

    def gather(self, f: Any, way: Pass, learn: frozenset[str], weights: Any = None) -> dict[str, Any]:
        series = way.series._replace(ys=f.model._working(way.series.ys))
        parts = super().gather(f, way._replace(series=series), learn, weights)
        parts.pop("initial", None)  # the first state follows from the variances
        return parts


def fit_structural(model: Structural | str, given: Given, request: Request) -> Fit:
    """The variances that are not given start at the data's scale, and unless `learn` says otherwise only they move."""
    if isinstance(model, str):
        for name in request.structure.keys() - {"season", "trend", "damping", "harmonics", "log"}:
            raise InvalidValueError(f"fit has no keyword {name!r} for a structural model")
        shape = np.shape(given[0][2])
        model = usual(**request.structure, inputs=int(np.prod(shape[1:])) if shape else 0)
        request = request._replace(structure={})
    given = [(Y, listed(dt), listed(u)) for Y, dt, u in given]
    data = for_each(lambda it: StructuralEM().series(model._filled(), *it), given)
    ys, us = np.vstack([it.ys for it in data]), [it.us for it in data if it.us is not None]
    if model.scale is None:
        scaled = model._scaled_to(ys)
        if model._unset or not 1 / _FAR < scaled._scale / model._scale < _FAR:
            model = scaled
    if model._unset:
        if not np.isfinite(ys).any():
            raise InvalidValueError("there is nothing to learn from: no value is present")
        dts = np.hstack([np.ones(len(it.ys)) if it.dts is None else it.dts for it in data])
        guess = model._guess_variances(ys, dts, np.vstack(us) if us else None)
        start = model._by_name(np.where(guess > 0, guess, model._variance_vector))
        request = request._replace(learn=model._unset if request.learn is None else request.learn)
        model = model._with_variances({name: start[name] for name in model._unset})
    return _fit_by_em(model, given, request)
