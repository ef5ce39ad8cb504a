"""Two ways up the likelihood: EM, and L-BFGS on the exact gradient."""

import itertools
import math
from collections.abc import Callable
from typing import Generic

import numpy as np

from ..._types import Floats
from ...errors import StreamSSMError
from ..parameters.blocks import Plan
from ..parameters.transforms import Values
from .base import EMModel, ModelT, family_of
from .statistics import Statistics, sums_of

_HALVINGS = 12
_EM_FIRST = 3  # iterations that bring a poor start to the right scale, before L-BFGS


class Optimizer(Generic[ModelT]):
    """The best `model` so far, its `statistics`, and the log-likelihood after each iteration."""

    def __init__(
        self,
        model: ModelT,
        plan: Plan,
        expect: Callable[[ModelT], Statistics],
        max_iter: int,
        tol: float,
        report: Callable[[int, float], object],
        family: EMModel[ModelT] | None = None,
    ) -> None:
        self.family, self.plan = family or family_of(model), plan
        self._expect, self._max_iter, self._tol, self._report = expect, max_iter, tol, report
        self.model, self.statistics = model, expect(model)
        self.history = [self.statistics.log_likelihood]
        self.converged = False

    @property
    def _left(self) -> int:
        return self._max_iter + 1 - len(self.history)

    def _accept(self, model: ModelT, statistics: Statistics) -> float:
        self.model, self.statistics = model, statistics
        self.history.append(statistics.log_likelihood)
        self._report(len(self.history) - 1, self.history[-1])
        return self.history[-1] - self.history[-2]

    def _try(self, build: Callable[[], ModelT]) -> tuple[ModelT, Statistics] | None:
        """None for parameters that are invalid, or under which the data are impossible."""
        try:
            with np.errstate(all="ignore"):
                model = build()
                statistics = self._expect(model)
        except (StreamSSMError, np.linalg.LinAlgError):
            return None
        # Rounding can make a measurement noiseless, and it then drops out of the likelihood.
        comparable = statistics.n_observations >= self.statistics.n_observations
        return (model, statistics) if comparable and math.isfinite(statistics.log_likelihood) else None

    def em(self, most: int | None = None) -> None:
        for _ in range(self._left if most is None else min(most, self._left)):
            found = self._em_step()
            self.converged = (
                abs(self._accept(*found or (self.model, self.statistics))) < self._tol or not found
            )
            if self.converged:
                return

    def _em_step(self) -> tuple[ModelT, Statistics] | None:
        """Where the M-step only points uphill, a step that overshoots is shortened."""
        family, old, least = self.family, self.model, self.history[-1] - 1e-13 * abs(self.history[-1])
        values: Values = {}
        with np.errstate(all="ignore"):
            for part in family.parts(old, sums_of(self.statistics), self.plan):
                values |= part.maximize()
        overshoots = family.may_overshoot(self.statistics)
        for _ in range(_HALVINGS if overshoots else 1):
            found = self._try(lambda: family.apply(old, values))  # noqa: B023
            if found and found[1].log_likelihood >= least:
                return found
            if overshoots:
                values = family.halfway(old, values)
        return None

    def lbfgs(self) -> None:
        """The coordinates suit only the place where they were laid out, so each round lays them out afresh."""
        self.em(_EM_FIRST)
        self.converged = False
        while self._left and not self.converged:
            before = self.history[-1]
            self._round()
            self.converged = self._left > 0 and self.history[-1] - before <= self._tol
        if self.converged and self.plan.resolution is not None and (self.plan.resolution > 0).any():
            self.em()  # L-BFGS stalls against a floor that its coordinates do not follow

    def _round(self) -> None:
        from scipy.optimize import Bounds, minimize

        family, origin, level = self.family, self.model, self.history[-1]
        parts = family.parts(origin, sums_of(self.statistics), self.plan)
        charts = [chart for part in parts for chart in part.charts()]
        edges = np.cumsum([0] + [len(chart.lower) for chart in charts])
        best: list[tuple[ModelT, Statistics]] = [(origin, self.statistics)]
        if not edges[-1]:
            return

        def objective(x: Floats) -> tuple[float, Floats]:
            pieces = [
                (chart, x[a:b]) for chart, (a, b) in zip(charts, itertools.pairwise(edges), strict=True)
            ]
            values = {name: value for chart, piece in pieces for name, value in chart.values(piece).items()}
            found = self._try(lambda: family.apply(origin, values))
            if found is None:
                return 1e3 * (1 + abs(level)), np.zeros(len(x))
            if found[1].log_likelihood > best[0][1].log_likelihood:
                best[0] = found
            slopes = family.gradient(*found, self.plan)
            return level - found[1].log_likelihood, -np.concatenate(
                [chart.pull(piece, slopes) for chart, piece in pieces]
            )

        gains = [math.inf]

        def note(x: Floats) -> None:
            gains.append(self._accept(*best[0]))
            if max(gains[-2:]) < self._tol:
                raise StopIteration

        bounds = Bounds(*np.hstack([(chart.lower, chart.upper) for chart in charts]))
        options = {"maxiter": self._left, "ftol": 0, "gtol": 1e-9, "maxcor": 20}
        start = np.zeros(edges[-1])
        minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, callback=note, options=options)
