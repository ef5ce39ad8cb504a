"""Fitting a switching model: variational EM for parallel chains, and EM by merging for a shared state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arguments import choice
from ..._kernels.core import FIELDS
from ..._types import Booleans, Floats, Numbers, Observations, Times
from ...errors import InvalidValueError
from ...filters.results import records_of
from ...models.switching import Switching
from ...smoothing.parallel_chains import Approximation, ParallelChains, temperatures
from ...smoothing.switching import STARTS, Smoothing, usual_start
from ..collapse import resolution_of
from ..em.api import for_each
from ..em.base import Series
from ..em.batch import best_of
from ..em.optimizer import Optimizer
from ..em.statistics import Gathered, Statistics
from ..parameters.blocks import Plan
from ..request import Request
from ..result import Fit
from ..starts import Given
from .e_step import chain_sums, merged_sums
from .parameters import SwitchingEM, transition_counts
from .starts import KEYWORDS, switching_starts

_OPTIONS = {True: ("hypotheses",), False: ("start", "anneal")}  # by whether the state is shared
_SWEEPS = {"em": 3, "lbfgs": 30}  # the most in one E-step; a gradient needs them to converge
_FRESH_SWEEPS = 30


def fit_switching(model: Switching | str, given: Given, request: Request) -> Fit:
    options = dict(request.structure)
    if isinstance(model, str):
        structure = {name: options.pop(name) for name in KEYWORDS if name in options}
        candidates = switching_starts(given, structure, request)
    else:
        candidates = [model]
        options |= {} if request.restarts is None else {"restarts": request.restarts}
    shared = candidates[0].shared_state
    for name in options:
        if name not in _OPTIONS[shared]:
            raise InvalidValueError(
                f"fit has no keyword {name!r} for this switching model; it has {', '.join(_OPTIONS[shared])}"
            )
    plan = SwitchingEM().plan(candidates[0], request.learn, request.diagonal, request.keep_zeros)
    data = for_each(lambda it: _series(candidates[0], request.impossible, *it), given)
    if not any(len(series.ys) for series in data):
        raise InvalidValueError("there is nothing to learn from: the data have no rows")
    if candidates[0].n_regimes > 1:
        plan = plan._replace(resolution=resolution_of(np.concatenate([series.ys for series in data])))

    optimizers = []
    for start in candidates:
        step = (_MergingStep if shared else _VariationalStep)(data, plan, request, **options)
        optimizers.append(
            Optimizer(start, plan, step.expect, request.max_iter, request.tol, request.report, SwitchingEM())
        )
        optimizers[-1].em() if request.method == "em" else optimizers[-1].lbfgs()
    return replace(best_of(optimizers), is_bound=not shared)


def _series(model: Switching, impossible: str, Y: Observations, dt: Times, u: Numbers) -> Series:
    """Checked, without what is impossible, and in unit steps unless the model takes any interval."""
    checked = Smoothing(model, Y, dt, u, impossible=impossible)
    series = Series(checked.ys, checked.dts, checked.us, None)
    return series if SwitchingEM().is_continuous(model) else series.in_unit_steps(True, None)[0]


class _Found(NamedTuple):
    """Of one sequence: its log-likelihood or bound, which steps count in that, and the regimes' statistics."""

    score: float
    scored: Floats | Booleans
    probs: Floats
    pairs: Floats
    parts: Gathered


class _Step:
    """The E-step over all sequences."""

    def __init__(self, data: list[Series], plan: Plan, request: Request) -> None:
        self._data, self._plan, self._request = [series for series in data if len(series.ys)], plan, request

    def _smoothing(self, model: Switching, series: Series) -> Smoothing:
        return Smoothing(model, series.ys, series.dts, series.us, impossible=self._request.impossible)

    def _total(self, model: Switching, found: list[_Found]) -> Statistics:
        first, *rest = (
            Statistics(it.score, int(np.count_nonzero(it.scored)), "a switching model", it.parts)
            for it in found
        )
        parts: Gathered = {"initial": np.sum([it.probs[0] for it in found], axis=0)}
        if "transition" in self._plan.learn:
            dts = [np.ones(len(it.ys)) if it.dts is None else it.dts for it in self._data]
            pairs = np.concatenate([it.pairs for it in found])
            parts["transition"] = transition_counts(
                model.transition, pairs, np.concatenate([it[1:] for it in dts])
            )
        return sum(rest, first) + Statistics(0, 0, "a switching model", parts)


class _MergingStep(_Step):
    """The moments and the log-likelihood are those of the merging smoother, and so approximate."""

    def __init__(
        self, data: list[Series], plan: Plan, request: Request, hypotheses: int | None = None
    ) -> None:
        super().__init__(data, plan, request)
        self._hypotheses = hypotheses

    def expect(self, model: Switching) -> Statistics:
        return self._total(model, for_each(lambda series: self._one(model, series), self._data))

    def _one(self, model: Switching, series: Series) -> _Found:
        found, parts = merged_sums(
            self._smoothing(model, series), self._plan, self._hypotheses, len(series.ys)
        )
        scored = records_of(found)[:, FIELDS["scored"]]
        return _Found(found.log_likelihood, scored, found.probs, found.pair_probs, parts)


class _VariationalStep(_Step):
    """Each E-step goes on from the responsibilities with the highest bound so far, so the bound never falls.

    Those tend to lock in. So the first, second, fourth, eighth... also start afresh, and keep the better.
    """

    def __init__(
        self,
        data: list[Series],
        plan: Plan,
        request: Request,
        start: str | None = None,
        anneal: float | None = None,
    ) -> None:
        super().__init__(data, plan, request)
        self._start = choice("start", usual_start(anneal) if start is None else start, STARTS)
        self._cooling = temperatures(anneal)
        self._probs: list[Floats | None] = [None] * len(self._data)
        self._best, self._calls = -np.inf, 0

    def expect(self, model: Switching) -> Statistics:
        self._calls += 1
        found = for_each(lambda it: self._one(model, *it), list(zip(self._data, self._probs, strict=True)))
        total = self._total(model, found)
        if total.log_likelihood >= self._best:
            self._best, self._probs = total.log_likelihood, [it.probs for it in found]
        return total

    def _one(self, model: Switching, series: Series, probs: Floats | None) -> _Found:
        chains, tol = ParallelChains(model, series.ys, series.dts, series.us), self._request.tol
        tries: list[Approximation] = []
        if probs is not None:
            tries.append(chains.solve(probs, [], _SWEEPS[self._request.method], tol)[0])
        if self._calls.bit_count() == 1:
            fresh = self._smoothing(model, series).responsibilities(self._start)
            tries.append(chains.solve(fresh, self._cooling, _FRESH_SWEEPS, tol)[0])
        found = max(tries, key=lambda it: it.bound)
        parts = chain_sums(chains, found, series, self._plan, len(series.ys))
        return _Found(found.bound, chains.scored, found.probs, chains.pair_probs(found), parts)
