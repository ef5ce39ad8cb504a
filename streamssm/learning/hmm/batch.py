"""`fit` for a hidden Markov model, with what only those have: labels, an alphabet and a shared covariance."""

import dataclasses
import math

import numpy as np

from ..._arguments import show
from ..._kernels.core import FIELDS
from ..._kernels.hmm_smoothing import posteriors
from ..._types import Integers
from ...models.emissions import Categorical, Emission, Independent
from ...models.emissions.base import BuiltIn
from ...models.hmm import HMM
from ..em.api import Given, read_sequences
from ..em.base import UNLABELLED, Series, family_of
from ..em.batch import candidates_for, climb, plan_for, with_errors
from ..parameters.blocks import Plan
from ..request import Request
from ..result import Fit
from .baum_welch import chain_of, emitted
from .emissions import refitted, with_shared_cov
from .labels import Labelling

_FAINT = 0.01  # at the first start, the weight of an unlabelled row in a state that has labelled ones


def fit_hmm(model: HMM | str, given: Given, request: Request) -> Fit:
    structure = dict(request.structure)
    shared, labelling = structure.pop("shared_cov", False), None
    if (labels := structure.pop("labels", None)) is not None:
        n_states = model.n_states if isinstance(model, HMM) else structure.get("n_states")
        labelling = Labelling(request.for_each_sequence("labels", labels, given), n_states)
        if isinstance(model, str):
            structure["n_states"] = len(labelling.names)
            if labelling.complete and "gaussian_mixture" not in np.ravel(structure.get("emission", "")):
                request = request._replace(restarts=request.restarts or 1)
    candidates = [
        it
        for it in candidates_for(model, given, request._replace(structure=structure))
        if isinstance(it, HMM)
    ]
    data = read_sequences(candidates[0], None, *zip(*given, strict=True))
    plan = family_of(candidates[0]).sharing(candidates[0], plan_for(candidates[0], data, request), shared)
    if labelling is not None:
        data = labelling.attach(data)
        plan = _without_needless_floors(plan, data) if labelling.complete else plan
        if isinstance(model, str):
            candidates = [_aligned(it, data, plan, attempt) for attempt, it in enumerate(candidates)]
    if plan.shared_cov:
        candidates = [it.replace(emission=with_shared_cov(it.emission)) for it in candidates]
    fit = climb(candidates, data, plan, request)
    if structure.get("symbols") is not None:
        fit = with_errors(
            _with_unseen_symbols(fit, data, plan), data, plan, {"impossible": request.impossible}
        )
    return fit if labelling is None else dataclasses.replace(fit, labels=labelling.names)


def _without_needless_floors(plan: Plan, data: list[Series]) -> Plan:
    """When every state is known, none can close in on a value. So a column keeps its floor only if one sits on it."""
    if plan.resolution is None:
        return plan
    ys, states = np.concatenate([it.ys for it in data]), np.concatenate([it.states for it in data])
    own = [ys[states == state] for state in np.unique(states)]
    stuck = np.any([np.fmax.reduce(rows) == np.fmin.reduce(rows) for rows in own], axis=0)
    return plan._replace(resolution=np.where(stuck, plan.resolution, 0))


def _aligned(model: HMM, data: list[Series], plan: Plan, attempt: int) -> HMM:
    """A start from the data alone, with its states put in the order of the labels, and fitted to those once."""
    from scipy.optimize import linear_sum_assignment

    family, tables, beliefs, known = family_of(model), [], [], []
    for series in data:
        way = family.forward(model, series._replace(states=None), frozenset(), {"impossible": "missing"})
        scored = way.records[:, FIELDS["scored"]] > 0
        tables.append(emitted(way)[scored])
        beliefs.append(posteriors(chain_of(way), way.records)[scored])
        known.append(series.states[scored])  # type: ignore[index]
    probs, states = np.concatenate(beliefs), np.concatenate(known)
    marks = np.eye(model.n_states)[states] * (states != UNLABELLED)[:, None]
    order = linear_sum_assignment(marks.T @ probs, maximize=True)[1]
    trust = np.where(marks.any(axis=0), 1 if attempt % 2 else _FAINT, 1)
    weights = np.where(marks.any(axis=1)[:, None], marks, probs[:, order] * trust)
    return model.replace(
        emission=refitted(_reordered(model.emission, order), np.concatenate(tables), weights, plan)
    )


def _reordered(emission: Emission, order: Integers) -> BuiltIn:
    assert isinstance(emission, BuiltIn)
    if isinstance(emission, Independent):
        return Independent(_reordered(part, order) for part in emission.parts)
    arrays = {name: it for name, it in emission.keywords().items() if isinstance(it, np.ndarray)}
    return emission.replace(**{name: value[order] for name, value in arrays.items()})


def _with_unseen_symbols(fit: Fit, data: list[Series], plan: Plan) -> Fit:
    """Symbols that were named but never occur share the probability of one more observation, in every state."""
    whole, ys = fit.model.emission, np.concatenate([series.ys for series in data])
    parts, column, loss, notes = list(whole.parts) if isinstance(whole, Independent) else [whole], 0, 0.0, []
    for index, part in enumerate(parts):
        if isinstance(part, Categorical) and (unseen := ~part.probs.any(axis=0)).any():
            count = int(np.count_nonzero(ys[:, column] >= 0))
            parts[index] = part.replace(probs=(part.probs * count + unseen / unseen.sum()) / (count + 1))
            loss += count * math.log1p(1 / count)
            names = [part.symbols[place] for place in np.flatnonzero(unseen)]
            notes.append(
                f"The symbols {show(names)} never occur. Together they get a probability of 1/{count + 1}."
            )
        column += part.n_observed
    model = fit.model.replace(emission=Independent(parts) if isinstance(whole, Independent) else parts[0])
    return dataclasses.replace(
        fit,
        model=model,
        log_likelihoods=fit.log_likelihoods - loss,
        params=family_of(model).params(model, plan),
        notes=(*fit.notes, *notes),
    )
