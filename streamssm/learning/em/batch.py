"""`fit` by EM, or by L-BFGS on its gradient, from one start or from several."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ..._arguments import choice, generator
from ..._registry import NAMED, places
from ...errors import InvalidValueError
from ...models.base import Model
from ..collapse import Collapse, collapses, resolution_of
from ..likelihood.curvature import uncertainty_at
from ..parameters.blocks import Plan
from ..request import Request
from ..result import Fit
from ..starts import starts
from .api import Given, expect_all, read_sequences
from .base import ModelT, Options, Series, family_of
from .optimizer import Optimizer
from .statistics import Statistics, sums_of


def fit_by_em(model: Model | str, given: Given, request: Request) -> Fit:
    candidates = candidates_for(model, given, request)
    data = read_sequences(candidates[0], None, *zip(*given, strict=True))
    return climb(candidates, data, plan_for(candidates[0], data, request), request)


def candidates_for(model: Model | str, given: Given, request: Request) -> list[Model]:
    if isinstance(model, str):
        choice("model", model, list(dict.fromkeys([*NAMED, *places("start"), *places("fit")])))
        structure = request.structure | {"diagonal": request.diagonal}
        return starts(model, given, structure, request.restarts, generator(request.seed))
    if request.structure or request.restarts is not None:
        name = next(iter(request.structure), "restarts")
        raise InvalidValueError(f"fit has no keyword {name!r} when it is given a model to start from")
    return [model]


def plan_for(model: Model, data: list[Series], request: Request) -> Plan:
    if not any(len(series.ys) for series in data):
        raise InvalidValueError("there is nothing to learn from: the data have no rows")
    family = family_of(model)
    plan = family.plan(model, request.learn, request.diagonal, request.keep_zeros)
    if not family.can_collapse(model):
        return plan
    return plan._replace(resolution=resolution_of(np.concatenate([series.ys for series in data])))


def climb(candidates: Sequence[Model], data: list[Series], plan: Plan, request: Request) -> Fit:
    options: Options = {"impossible": request.impossible}

    def expect(candidate: Model) -> Statistics:
        return expect_all(candidate, data, plan.learn, options)

    optimizers = []
    for start in candidates:
        optimizers.append(Optimizer(start, plan, expect, request.max_iter, request.tol, request.report))
        optimizers[-1].em() if request.method == "em" else optimizers[-1].lbfgs()
    return with_errors(best_of(optimizers), data, plan, options)


def with_errors(fit: Fit, data: list[Series], plan: Plan, options: Options) -> Fit:
    """They are worked out only if they are asked for, so the result keeps a copy of the data."""
    if not family_of(fit.model).has_errors(fit.model):
        return fit
    kept = [series.detached() for series in data]
    return dataclasses.replace(
        fit, _uncertainty=functools.partial(uncertainty_at, fit.model, kept, plan, options)
    )


def best_of(optimizers: Sequence[Optimizer[ModelT]]) -> Fit:
    """The likelihood of a variance that has gone to nothing is set by the floor, so it does not compete."""
    sound = [it for it in optimizers if not any(found.total for found in _collapses(it))]
    highest, best = (max(among, key=lambda it: it.history[-1]) for among in (optimizers, sound or optimizers))
    note = "A start that reached a higher likelihood was passed over, because a variance in it had collapsed."
    return dataclasses.replace(outcome(best), notes=(note,) * (best is not highest))


def _collapses(optimizer: Optimizer[ModelT]) -> list[Collapse]:
    return collapses(optimizer.family, optimizer.model, sums_of(optimizer.statistics), optimizer.plan)


def outcome(optimizer: Optimizer[ModelT]) -> Fit:
    family, model, plan = optimizer.family, optimizer.model, optimizer.plan
    count = sum(part.count() for part in family.parts(model, sums_of(optimizer.statistics), plan))
    history, seen = np.array(optimizer.history), int(optimizer.statistics.n_observations)
    return Fit(
        *(model, history, optimizer.converged, count, seen),
        params=family.params(model, plan),
        collapses=tuple(map(str, _collapses(optimizer))),
    )
