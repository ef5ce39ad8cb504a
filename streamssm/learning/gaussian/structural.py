"""Fitting structural models."""

import numpy as np

from ..._arguments import listed
from ..._types import Floats
from ...errors import InvalidValueError
from ...models.gaussian.structural import Structural, usual
from ...models.gaussian.variance_scaled import Variances, VarianceScaled, linear_scale
from ..em.api import for_each
from ..em.base import Pass
from ..em.batch import fit_by_em
from ..em.statistics import Gathered
from ..likelihood.direct import MATRICES, fit_keywords
from ..likelihood.keywords import without_replaced
from ..parameters.blocks import Plan
from ..request import Request
from ..result import Fit
from ..starts import Given
from .em import VarianceEM

_FAR = 30  # a start whose scale is off by more than this takes the data's


class StructuralEM(VarianceEM):
    def names(self, model: VarianceScaled) -> tuple[list[str], list[str]]:
        return list(Variances(model).values), []

    def structure(self, model: VarianceScaled) -> str:
        assert isinstance(model, Structural)
        names = ", ".join(Variances(model).names)
        return f"a structural model with {model.n_states} states and {names}{' of logarithms' * model.log}"

    def gather(
        self, model: VarianceScaled, way: Pass, learn: frozenset[str], weights: Floats | None = None
    ) -> Gathered:
        series = way.series._replace(ys=linear_scale(model, way.series.ys))
        parts = super().gather(model, way._replace(series=series), learn, weights)
        parts.pop("initial", None)  # the first state follows from the variances
        return parts


def fit_structural(model: Structural | str, given: Given, request: Request) -> Fit:
    """The variances that are not given start at the data's scale, and unless `learn` says otherwise only they move."""
    varying = {name: it for name, it in request.structure.items() if name in MATRICES}
    request = request._replace(
        structure={name: it for name, it in request.structure.items() if name not in varying}
    )
    if isinstance(model, str):
        for name in request.structure.keys() - {"season", "trend", "damping", "harmonics", "log"}:
            raise InvalidValueError(f"fit has no keyword {name!r} for a structural model")
        shape = np.shape(given[0][2])
        model = usual(**request.structure, inputs=int(np.prod(shape[1:])) if shape else 0)
        request = request._replace(structure={})
    given = [(Y, listed(dt), listed(u)) for Y, dt, u in given]
    filled = Variances(model).filled()
    data = for_each(lambda it: StructuralEM().series(filled, *it), given)
    ys, us = np.vstack([it.ys for it in data]), [it.us for it in data if it.us is not None]
    if model.scale is None:
        scaled = Variances(model).scaled_to(ys)
        if Variances(model).unset or not 1 / _FAR < scaled._scale / model._scale < _FAR:
            model = scaled
    if (view := Variances(model)).unset:
        if not np.isfinite(ys).any():
            raise InvalidValueError("there is nothing to learn from: no value is present")
        dts = np.hstack([np.ones(len(it.ys)) if it.dts is None else it.dts for it in data])
        guess = view.guess(ys, dts, np.vstack(us) if us else None)
        start = view.by_name(np.where(guess > 0, guess, view.vector))
        unset = without_replaced(model, Plan(frozenset(view.unset)), varying, False).learn
        request = request._replace(learn=sorted(unset) if request.learn is None else request.learn)
        model = view.replace({name: start[name] for name in view.unset})
    return (fit_keywords if varying else fit_by_em)(
        model, given, request._replace(structure=request.structure | varying)
    )
