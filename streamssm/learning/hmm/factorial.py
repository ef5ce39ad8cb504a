"""Exact EM for a factorial hidden Markov model."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from ..._kernels.core import FIELDS
from ..._kernels.hmm_smoothing import marginals, occupancies
from ..._kernels.statistics import roughness
from ..._types import Booleans, Floats, Integers, Numbers, Observations, Times
from ...models.factorial import FactorialHMM
from ..em.base import EMModel, Pass, Series
from ..em.missing_moments import filled, patterns
from ..em.moments import Moments, Regression
from ..em.statistics import Gathered, Sums
from ..parameters.blocks import Block, Plan, Probabilities
from ..parameters.composite import Composite
from ..parameters.covariances import variance_floor
from ..parameters.regression import Columns, RegressionBlock
from ..parameters.transforms import Values
from .baum_welch import chain_of
from .regression_emissions import cautious


class FactorialEM(EMModel[FactorialHMM]):
    moving = ("transitions",)
    starting = ("initials",)

    def names(self, model: FactorialHMM) -> tuple[list[str], list[str]]:
        return ["initials", "transitions", "means", "cov"], []

    def has_errors(self, model: FactorialHMM) -> bool:
        return False

    def can_collapse(self, model: FactorialHMM) -> bool:
        return model.n_states > 1

    def structure(self, model: FactorialHMM) -> str:
        return f"a factorial HMM with chains of {model.chain_sizes} states and {model.n_observed} observed"

    def series(self, model: FactorialHMM, Y: Observations, dt: Times, u: Numbers) -> Series:
        series = super().series(model, Y, dt, u)
        model._check_length(len(series.ys))
        return series

    def gather(self, model: FactorialHMM, way: Pass, learn: frozenset[str]) -> Gathered:
        used = way.used
        moves = partial(_count_moves, model) if "transitions" in learn else None
        probs, counts = occupancies(chain_of(way), way.start, way.records, used, moves)
        first = probs[0] if way.fresh and used else np.zeros(model.n_states)
        parts: Gathered = {"initials": np.concatenate(marginals(first, model.chain_sizes))}
        if moves:
            parts["transitions"] = counts
        if not learn.isdisjoint(("means", "cov")):
            scored = way.records[:used, FIELDS["scored"]] > 0
            ys = way.series.ys[:used][scored]
            parts["sums"] = _regression(model, ys, probs if scored.all() else probs[scored])
            parts["roughness"] = roughness(ys)
        return parts

    def parts(self, model: FactorialHMM, statistics: Sums, plan: Plan) -> list[Block]:
        names = [name for name in ("initials", "transitions") if name in plan.learn]
        parts: list[Block] = [_Chains(it, getattr(model, it), statistics.array(it), plan) for it in names]
        if not plan.learn.isdisjoint(("means", "cov")):
            floor = variance_floor(statistics.array("roughness"), plan.resolution)
            parts.append(_AddedMeans(model, statistics.of(Regression, "sums"), floor, plan))
        return parts


def _count_moves(model: FactorialHMM, earlier: Floats, ratios: Floats) -> Floats:
    """Each chain's expected moves: the chains before it are taken forward, and those after it back."""
    sizes, counts = model.chain_sizes, [np.zeros(it.shape) for it in model.transitions]
    shapes = [(-1, size, math.prod(sizes[chain + 1 :])) for chain, size in enumerate(sizes)]
    pushed, pulled = earlier, [ratios]
    for transition, shape in zip(model.transitions[:0:-1], shapes[:0:-1], strict=True):
        pulled.append(transition @ pulled[-1].reshape(shape))
    for transition, shape, count in zip(model.transitions, shapes, counts, strict=True):
        pushed = pushed.reshape(shape)
        count += transition * np.tensordot(pushed, pulled.pop().reshape(shape), ((0, 2), (0, 2)))
        pushed = transition.T @ pushed
    return np.concatenate([count.ravel() for count in counts])


def _coefficients(model: FactorialHMM) -> Floats:
    """y is regressed on x, which marks each chain's state unless that is its first, and on a constant."""
    tables = model.emission.tables
    return np.vstack([*(table[1:] - table[0] for table in tables), sum(table[0] for table in tables)]).T


def _regression(model: FactorialHMM, ys: Floats, probs: Floats) -> Regression:
    states = np.unravel_index(np.arange(model.n_states), model.chain_sizes)
    marks = np.hstack(
        [np.eye(size)[state, 1:] for size, state in zip(model.chain_sizes, states, strict=True)]
    )
    coefficients, m, size = _coefficients(model), model.n_observed, model.n_observed + marks.shape[1]
    joint = np.eye(size)[None]
    joint[0, :m, :m] = model.cov
    total = Moments(np.zeros(1), np.zeros((1, size)), np.zeros((1, size, size)))
    present = np.isfinite(ys)
    groups: Iterable[tuple[Booleans, slice | Integers]]
    groups = [(np.ones(m, bool), slice(None))] if present.all() else patterns(present)
    for seen, rows in groups:
        shares, count = probs[rows], seen.sum()
        part = Moments.of(np.hstack([ys[rows][:, seen], shares @ marks]), np.ones((len(shares), 1)))
        part.scatter[0, count:, count:] = Moments.of(marks, shares.sum(axis=0)[:, None]).scatter[0]
        matrix, shift = np.eye(count + size - m), np.zeros(count + size - m)
        matrix[:count, count:], shift[:count] = -coefficients[seen, :-1], -coefficients[seen, -1]
        known = np.concatenate([seen, np.ones(size - m, bool)])
        total += filled(part.mapped(matrix, shift), known, np.zeros((1, size)), joint)
    return Regression(Moments(np.asarray(total.weight[0]), total.mean[0], total.scatter[0]), coefficients)


class _Chains(Composite):
    """A keyword with probabilities for each chain, whose counts lie one after another."""

    def __init__(self, name: str, values: tuple[Floats, ...], counts: Floats, plan: Plan) -> None:
        self._name = name
        each = np.split(counts, np.cumsum([value.size for value in values[:-1]], dtype=np.intp))
        pairs = zip(values, each, strict=True)
        super().__init__([Probabilities(name, it, count.reshape(it.shape), plan) for it, count in pairs])

    def join(self, values: list[Values]) -> Values:
        return {self._name: [value[self._name] for value in values]}

    def split_gradient(self, gradient: Values) -> list[Values]:
        return [{self._name: slope} for slope in gradient[self._name]]


class _AddedMeans(Composite):
    """A constant can pass from one chain's means to another's. Here only the first chain's takes it up."""

    def __init__(self, model: FactorialHMM, statistics: Regression, floor: Floats, plan: Plan) -> None:
        self._model, coefficients = model, _coefficients(model)
        self._edges = np.cumsum([size - 1 for size in model.chain_sizes[:-1]], dtype=np.intp)
        learn = plan.learn | ({"effects", "offset"} if "means" in plan.learn else set())
        moments = statistics.under(coefficients)
        marks = np.arange(len(moments.mean)) >= model.n_observed
        unseen = Moments(np.array(1.0), moments.mean, np.diag(marks / 4))
        moments = cautious(moments, unseen, model.n_observed, plan.caution)
        columns: Columns = {"effects": slice(0, -1), "offset": -1}
        plan = plan._replace(learn=learn, keep_zeros=False)
        super().__init__([RegressionBlock(columns, coefficients, "cov", model.cov, moments, plan, floor)])

    def _with_means(self, values: Values, tables: list[Floats]) -> Values:
        means = [table.reshape(old.shape) for table, old in zip(tables, self._model.means, strict=True)]
        return {"means": means} | ({"cov": values["cov"]} if "cov" in values else {})

    def join(self, values: list[Values]) -> Values:
        (new,) = values
        if "offset" not in new:
            return new
        firsts = [table[0] for table in self._model.emission.tables]
        firsts[0] = new["offset"] - sum(firsts[1:])
        effects = np.split(new["effects"].T, self._edges)
        return self._with_means(
            new, [np.vstack([a, a + rest]) for a, rest in zip(firsts, effects, strict=True)]
        )

    def join_gradients(self, gradients: list[Values]) -> Values:
        (new,) = gradients
        if "offset" not in new:
            return new
        effects = np.split(new["effects"].T, self._edges)
        return self._with_means(
            new, [np.vstack([new["offset"] - rest.sum(axis=0), rest]) for rest in effects]
        )

    def split_gradient(self, gradient: Values) -> list[Values]:
        if "means" not in gradient:
            return [gradient]
        tables = [slope.reshape(len(slope), -1) for slope in gradient["means"]]
        return [
            gradient | {"effects": np.vstack([it[1:] for it in tables]).T, "offset": tables[0].sum(axis=0)}
        ]
