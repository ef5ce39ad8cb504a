"""BFGS up a likelihood that has bounds, unknown scales, and points at which it fails."""

import math
from collections.abc import Callable

import numpy as np

from ..._types import Floats
from .curvature import Curvature
from .objective import Likelihood
from .probes import Probe, measurable, nearly_on, probe, scan_inward
from .space import with_entry

_LONGEST = (
    4.0  # step of a bounded coordinate, in logarithms: a longer one could land on the plateau by a bound
)


class Search:
    """The best `point` so far, and the log-likelihood after each iteration.

    It goes in rounds. Each measures the scale of every coordinate, and runs BFGS for as long as that holds.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        point: Floats,
        max_iter: int,
        tol: float,
        report: Callable[[int, float], object],
    ) -> None:
        self._likelihood, self._space = likelihood, likelihood.space
        self._max_iter, self._tol, self._report = max_iter, tol, report
        self.point, self.history, self.converged = point, [likelihood(point)], False

    @property
    def value(self) -> float:
        return self.history[-1]

    @property
    def _going(self) -> bool:
        return len(self.history) <= self._max_iter

    def _offer(self, point: Floats, value: float | None = None, least: float = 0) -> bool:
        """Move there if it gains more than `least`."""
        value = self._likelihood(point) if value is None else value
        if not (self._going and value > self.value + least):
            return False
        self.point = point
        self.history.append(value)
        self._report(len(self.history) - 1, value)
        return True

    def climb(self) -> None:
        self.converged = False
        while self._going and not self.converged:
            before, probes = self.value, [self._probe(index) for index in range(len(self.point))]
            if not self._leave_edges(probes):
                self._round(probes)
                if self.value - before <= self._tol:
                    self._try_edges(probes)
            self.converged = self._going and self.value - before <= self._tol

    def finish(self) -> Curvature:
        """Take a Newton step, leave a saddle, and put what belongs on a bound exactly on it."""
        while True:
            before, origin = self.value, self.point
            curvature = Curvature(self._likelihood, origin, before)
            for step in curvature.uphill:
                self._offer(origin + step)
            if self.value - before <= max(self._tol, measurable(before)):
                break
            self.climb()
        for index in np.flatnonzero(curvature.on_bound & self._space.bounded).tolist():
            point = with_entry(self.point, index, self._space.nearest_bound(self.point, index)[0])
            if self.converged and (value := self._likelihood(point)) >= self.value - 1e-14 * abs(self.value):
                self.point, self.history[-1] = point, value
        return curvature

    def _probe(self, index: int) -> Probe:
        point, space, axis = self.point, self._space, np.eye(1, len(self.point), index)[0]
        first = 1e-2 if space.bounded[index] else 1e-3 * (abs(point[index]) or 1)
        most = 0.3 if space.bounded[index] else math.inf
        return probe(
            lambda step: self._likelihood(space.moved(point, step * axis)),
            self.value,
            first,
            most,
            measurable(self.value),
        )

    def _leave_edges(self, probes: list[Probe]) -> bool:
        """Whether a coordinate that lay against a bound, or against points that fail, has gained by leaving."""
        moved = False
        for index, found in enumerate(probes):
            if found.flat and (found.wall or self._space.bounded[index]):
                edge, sign = (
                    (float(self.point[index]), -int(np.sign(found.wall)))
                    if found.wall
                    else self._space.nearest_bound(self.point, index)
                )
                best = scan_inward(self._likelihood, self.point, self.value, index, edge, sign)
                moved |= self._offer(best.point, best.value, max(self._tol, measurable(self.value)))
        return moved

    def _try_edges(self, probes: list[Probe]) -> None:
        """The likelihood may be higher at a bound, or closer to points that fail, or along the edge of those."""
        for index in np.flatnonzero(self._space.bounded).tolist():
            self._offer(
                nearly_on(self.point, index, self._space.nearest_bound(self.point, index)[0]), least=self._tol
            )
        walled = [index for index, found in enumerate(probes) if found.flat and found.wall]
        for index in walled:
            point, value, step = (
                self.point,
                self.value,
                np.eye(1, len(self.point), index)[0] * probes[index].wall,
            )
            for _ in range(40):
                step = step / 2
                if (found := self._likelihood(trial := self._space.moved(point, step))) > value:
                    point, value = trial, found
            self._offer(point, value)
        if len(walled) > 1:
            self._slide(np.array([-np.sign(found.wall) or 1 for found in probes]))

    def _slide(self, inward: Floats) -> None:
        """Along an edge that no coordinate follows, by Nelder and Mead's method, which needs no gradient."""
        from scipy.optimize import minimize

        steps = 0.1 * inward * np.where(self._space.bounded | (self.point == 0), 1, np.abs(self.point))
        simplex = [self.point, *(self._space.moved(self.point, step) for step in np.diag(steps))]
        options = {"initial_simplex": simplex, "xatol": math.inf, "fatol": self._tol}
        with np.errstate(invalid="ignore"):
            best = minimize(
                lambda it: -self._likelihood(it), self.point, method="Nelder-Mead", options=options
            )
        self._offer(best.x, -best.fun)

    def _round(self, probes: list[Probe]) -> None:
        likelihood, space, origin = self._likelihood, self._space, self.point
        steps = np.array([0 if it.flat and (it.wall or not it.bend) else it.step for it in probes])
        unit = steps / np.sqrt([abs(it.bend) or 1 for it in probes])
        unit = np.where(space.bounded, np.minimum(unit, 1), unit)
        likelihood.verify(
            origin,
            self.value,
            np.minimum(steps, np.where(space.bounded, 0.01, np.inf)) * space.stretch(origin),
        )

        def slopes() -> Floats:
            stretch = space.stretch(self.point)
            return likelihood.gradient(self.point, self.value, steps * stretch / 30) * stretch * unit

        inverse, slope, travelled, small = np.eye(len(unit)), slopes(), np.zeros(len(unit)), 0
        while self._going and small < 2 and np.abs(travelled[space.bounded]).max(initial=0) < _LONGEST:
            before, direction = self.value, inverse @ slope
            length = self._line_search(direction * unit, float(direction @ slope))
            if not length:
                return
            step, earlier = length * direction, slope
            slope, travelled = slopes(), travelled + step * unit
            small = small + 1 if self.value - before < self._tol else 0
            change = earlier - slope
            if (bend := step @ change) > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
                shear = np.eye(len(unit)) - np.outer(step, change) / bend
                inverse = shear @ inverse @ shear.T + np.outer(step, step) / bend

    def _line_search(self, step: Floats, promise: float) -> float:
        """Take a multiple of `step`, whose first-order gain is `promise`, and return it, or else 0."""
        space, origin, value = self._space, self.point, self.value
        if not 0 < promise < math.inf:
            return 0
        most = _LONGEST / max(np.abs(step[space.bounded]).max(initial=0), 1e-12)
        length = min(1.0, most)
        while (
            found := self._likelihood(space.moved(origin, length * step))
        ) < value + 1e-4 * length * promise:
            if length * promise < 1e-14 * abs(value) + 1e-16:
                return 0
            shortfall = (value + length * promise - found) / (length * promise)
            length *= 0.5 if found == -math.inf else min(max(0.5 / shortfall, 0.1), 0.5)
        while found - value > 0.6 * length * promise and length < most:
            longer = min(2 * length, most)
            if not (further := self._likelihood(space.moved(origin, longer * step))) > found:
                break
            length, found = longer, further
        return length * self._offer(space.moved(origin, length * step), found)
