"""Smoothing a whole sequence under a switching model."""

import itertools
import numbers
from typing import Any

import numpy as np

from .._arguments import choice, floats, inputs, listed, show, whole
from .._kernels.core import FIELDS, HEADER_SIZE, record_of
from .._kernels.switching import BranchResiduals, Lattice
from .._types import Booleans, Floats, Numbers, Observations, Times
from ..errors import ImpossibleObservationError, InvalidValueError, NumericalError
from ..filters.compiled import Driver
from ..filters.gaussian.assembly import MEASUREMENT
from ..filters.labels import labels_of
from ..filters.results import labelled, records_of
from ..filters.switching import SwitchingEstimates, SwitchingFilter, regimes_of
from ..models.switching import Switching
from .parallel_chains import ParallelChains, temperatures
from .sequence import _Smoothed

STARTS = ("smoother", "filter", "uniform")
_HYPOTHESES = 4  # for each regime, by default, unless that makes more than _USUAL_WIDTH in all
_USUAL_WIDTH, _MOST_WIDTH = 64, 1024
_OWN_OPTIONS = {"merging": ("hypotheses",), "variational": ("start", "anneal", "max_iter", "tol")}
_FILTER_OPTIONS = ("gate", "order", "patience", "impossible", *MEASUREMENT)


class SmoothedSwitching(_Smoothed, SwitchingEstimates):
    """p(regime[t], z[t] | all of y) for each t, approximately. `filtered` holds the causal results.

    `pair_probs[t, i, j]` is p(regime[t] = i, regime[t + 1] = j | all of y).
    """

    pair_probs: Floats


class VariationalSwitching(SmoothedSwitching):
    """`bounds` holds a lower bound on the log-likelihood for each iteration. `log_c` is the filter's."""

    bounds: Floats
    converged: bool

    @property
    def bound(self) -> float:
        """The last of `bounds`."""
        return float(self.bounds[-1])


class Smoothing:
    """One sequence, and the filter's pass over it, which checks it and settles what is set aside.

    `options` are the filter's, and the matrices of each step.
    The filter may go on from the record `after`. The first row must then be that same step: dt 0, and no y.
    """

    def __init__(
        self,
        model: Switching,
        Y: Observations,
        dt: Times,
        u: Numbers,
        after: Floats | None = None,
        **options: Any,
    ) -> None:
        given = {name: options.pop(name, None) for name in MEASUREMENT}
        matrices = {name: floats(name, listed(it)) for name, it in given.items() if it is not None}
        f, Y, u = SwitchingFilter(model, **options), listed(Y), listed(u)
        if after is not None:
            Driver(f).resume(after)
        self.model, self._shapes = model, {name: it.shape[1:] for name, it in matrices.items()}
        _, self.ys, self._rows = Driver(f).varying(Y, u, matrices)  # each step's input, and then its matrices
        self.dts, self.us = model._intervals(dt, len(self.ys)), inputs(u, len(self.ys), model.n_inputs)
        self._first, self._lenient = (
            record_of(f.estimate),
            options.get("impossible") == "missing" or f.gate is not None,
        )
        self.filtered = labelled(f.step_many(self.ys, self.dts, self.us, **matrices), labels_of(Y, model))
        if self.filtered.outlier.any():
            self.ys = np.where(self.filtered.outlier[:, None], np.nan, self.ys)

    def merge(
        self, hypotheses: int | None, sums: list[BranchResiduals] | None = None, used: int | None = None
    ) -> SmoothedSwitching:
        """Where the filter restarted, so does the lattice, from the filter's belief.

        The first `used` steps, by default all, are added to `sums`.
        """
        count, causal = self.model.n_regimes, records_of(self.filtered)
        if hypotheses is None:
            hypotheses = max(1, min(_HYPOTHESES, _USUAL_WIDTH // count))
        width = count * whole("hypotheses", hypotheses, 1, _MOST_WIDTH // count)
        lattice = Lattice(regimes_of(self.model, width, self._shapes), sums or [])
        restarted = causal[:, FIELDS["restarted"]] != 0
        ys = np.where(restarted[:, None], np.nan, self.ys)
        pieces: list[Floats] = []
        pairs = []
        for start, stop in itertools.pairwise([0, *np.flatnonzero(restarted), len(ys)]):
            dts, us = (None if it is None else it[start:stop] for it in (self.dts, self._rows))
            records, inner, done = lattice.smooth(
                causal[start] if start else self._first,
                ys[start:stop],
                dts,
                us,
                None if used is None else used - start,
            )
            if start + done < stop:
                raise NumericalError(f"row {start + done}: the prediction overflows floating point")
            if start:
                probs = slice(HEADER_SIZE, HEADER_SIZE + count)
                pairs.append(np.outer(pieces[-1][-1, probs], records[0, probs])[None])
            pieces.append(records)
            pairs.append(inner)
        records = np.concatenate(pieces)
        self._complete_headers(records, restarted | self.filtered.outlier)
        result = SmoothedSwitching(records, self.filtered)
        result.pair_probs = np.concatenate(pairs)
        return result

    def _complete_headers(self, records: Floats, unseen: Booleans) -> None:
        """The lattice's own scores are the better ones, for the observations that it saw."""
        impossible = np.flatnonzero(records[:, FIELDS["outlier"]])
        if len(impossible) and not self._lenient:
            raise ImpossibleObservationError(
                f"row {impossible[0]}: y = {show(self.ys[impossible[0]])} is impossible under the model: on every "
                "path of regimes it differs from a prediction that has no variance"
            )
        own = [FIELDS[name] for name in ("log_c", "scored", "outlier")]
        headers = records_of(self.filtered)[:, :HEADER_SIZE].copy()
        headers[:, own] = np.where(unseen[:, None], headers[:, own], records[:, own])
        headers[:, FIELDS["log_likelihood"]] = headers[:, FIELDS["log_c"]].cumsum()
        records[:, :HEADER_SIZE] = headers

    def responsibilities(self, start: str) -> Floats:
        """Where variational inference begins."""
        if choice("start", start, STARTS) == "uniform":
            return np.full((len(self.ys), self.model.n_regimes), 1 / self.model.n_regimes)
        return (self.filtered if start == "filter" else self.merge(None)).probs

    def vary(
        self, start: str | None = None, anneal: float | None = None, max_iter: int = 100, tol: float = 1e-6
    ) -> VariationalSwitching:
        model = self.model
        if model.shared_state:
            raise InvalidValueError(
                "method='variational' is for parallel chains, and this model has a shared state"
            )
        for name in self._shapes:
            raise InvalidValueError(f"method='variational' cannot take {name} for each step")
        if not isinstance(tol, numbers.Real) or not tol >= 0:
            raise InvalidValueError(f"tol must be a number from 0 up, got {show(tol)}")
        chains, cooling = ParallelChains(model, self.ys, self.dts, self.us), temperatures(anneal)
        probs = self.responsibilities(usual_start(anneal) if start is None else start)
        found, bounds, converged = chains.solve(probs, cooling, whole("max_iter", max_iter, 1), tol)
        belief = model._side_by_side([records[:, HEADER_SIZE:] for records in found.smoothed])
        records = np.hstack(
            [records_of(self.filtered)[:, :HEADER_SIZE], found.probs, *[belief] * model.n_regimes]
        )
        result = VariationalSwitching(records, self.filtered)
        result.pair_probs = chains.pair_probs(found)
        result.bounds, result.converged = np.array(bounds), converged
        return result


def usual_start(anneal: float | None) -> str:
    """Annealing forgets its start, so that may as well be the cheapest."""
    return "smoother" if anneal is None else "uniform"


def smooth_switching(
    model: Switching, Y: Observations, dt: Times, u: Numbers, *, method: str = "merging", **options: Any
) -> SmoothedSwitching:
    """By merging, with so many `hypotheses` for each regime, or by structured variational inference."""
    known = (*_OWN_OPTIONS[choice("method", method, _OWN_OPTIONS)], *_FILTER_OPTIONS)
    for name in options:
        if name not in known:
            raise InvalidValueError(
                f"smooth has no keyword {name!r} for method={method!r}; it has {', '.join(known)}"
            )
    own = {name: options.pop(name) for name in _OWN_OPTIONS[method] if name in options}
    smoothing = Smoothing(model, Y, dt, u, **options)
    return smoothing.merge(own.get("hypotheses")) if method == "merging" else smoothing.vary(**own)
