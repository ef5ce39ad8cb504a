"""Learning target = coefficients (x, 1) + noise, where any of the coefficients may be fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Booleans, Floats
from ..em.moments import Moments
from . import covariances
from .blocks import UNVISITED, Block, Plan, wants_diagonal
from .transforms import Factors, Form, Transform, Values

Columns = dict[str, slice | int]


@dataclass
class RegressionBlock(Block):
    """`columns` names the keyword of each block of `coefficients`, of which the last column is the offset.

    `moments` are those of (residual, x). The log-likelihood may have a further term, with the gradient
    `tilt`. Least squares is done on a few made-up rows with the same moments, which keeps its accuracy
    when x is far from zero.
    """

    columns: Columns
    coefficients: Floats
    cov_name: str
    cov: Floats
    moments: Moments
    plan: Plan
    floor: Floats | None = None
    tilt: Floats | None = None

    def __post_init__(self) -> None:
        self.size = len(self.cov)
        self.learned = {name: where for name, where in self.columns.items() if name in self.plan.learn}
        self.diagonal = wants_diagonal(self.cov_name, self.cov, self.plan)
        self.free: Booleans = np.zeros(self.coefficients.shape, dtype=bool)
        for where in self.learned.values():
            block = self.coefficients[:, where]
            # A block of nothing but zeros is a start, not a structure.
            self.free[:, where] = block != 0 if self.plan.keep_zeros and where != -1 and block.any() else True
        self.free[self.cov.diagonal() == 0] = False
        self.centred = bool(self.free[:, -1].any())

    @cached_property
    def _rows(self) -> Floats:
        """Their scatter is that of the data: about the mean if the offset is learned, and else about zero."""
        rows = covariances.roots(self.moments.scatter)[0].T
        return rows if self.centred else np.vstack([rows, np.sqrt(self.moments.weight) * self.moments.mean])

    def with_offsets(self, slopes: Floats, offsets: Floats) -> Floats:
        """A change of the coefficients, from that of the slopes and that of the prediction at the mean of x."""
        offsets = offsets - slopes @ self.moments.mean[self.size :] if self.centred else 0 * offsets
        return np.column_stack([slopes, offsets * self.free[:, -1]])

    def _slopes(self) -> Floats:
        """The best change of all coefficients but the offset."""
        free, size = self.free[:, :-1], self.size
        residuals, x = self._rows[:, :size], self._rows[:, size:]
        change = np.zeros(free.shape)
        tilt = change if self.tilt is None else self.tilt[:, :-1]
        alive = self.cov.diagonal() > 0
        shared = (free[alive] == free[alive][0]).all()
        if not shared and not covariances.is_diagonal(self.cov):
            pull = covariances.precision(self.cov) @ residuals.T @ x + tilt
            change[free] = self.basis @ (self.basis.T @ pull[free])
            return change
        pushed = self.cov @ tilt
        for rows in [alive] if shared else np.eye(size, dtype=bool)[alive]:
            used = free[rows][0]
            if used.any():
                left, basis = _orthonormal(x[:, used])
                change[np.ix_(rows, used)] = (
                    residuals[:, rows].T @ left + pushed[rows][:, used] @ basis
                ) @ basis.T
        return change

    @cached_property
    def basis(self) -> Floats:
        """Changes of the free slopes that each cost the same, and that leave noiseless directions alone."""
        _, whiten, live = covariances.roots(self.cov)
        x, free = self._rows[:, self.size :], self.free[:, :-1].ravel()
        design, fixed = (np.kron(rows, x)[:, free] for rows in (whiten[live], whiten[~live]))
        if not free.any() or not fixed.any():
            return _orthonormal(design)[1]
        unit = 1 / np.maximum(np.linalg.norm(design, axis=0), 1e-150)
        _, lengths, directions = np.linalg.svd(fixed * unit)
        allowed = directions[(lengths > 1e-7 * np.linalg.norm(np.kron(whiten, x)[:, free] * unit)).sum() :].T
        allowed = allowed * unit[:, None]
        return allowed @ _orthonormal(design @ allowed)[1]

    def values(self, change: Floats) -> Values:
        coefficients = self.coefficients + change
        return {name: coefficients[:, where] for name, where in self.learned.items()}

    def least_squares(self) -> tuple[Values, Floats]:
        """The best coefficients, and the scatter of their residuals."""
        moments, size = self.moments, self.size
        if moments.weight <= UNVISITED or not self.free.any():
            return {}, moments.about(np.zeros(1))[:size, :size]
        slopes = self._slopes()
        errors = self._rows[:, :size] - self._rows[:, size:] @ slopes.T
        return self.values(self.with_offsets(slopes, moments.mean[:size])), errors.T @ errors

    def maximize(self) -> Values:
        moments = self.moments
        if moments.weight <= UNVISITED:
            return {}
        values, scatter = self.least_squares()
        if self.cov_name in self.plan.learn:
            sample = (scatter + self.plan.caution * self.cov) / (moments.weight + self.plan.caution)
            values[self.cov_name] = covariances.constrained(sample, self.cov, self.floor, self.diagonal)
        return values

    def gradient(self) -> Values:
        moments, size = self.moments, self.size
        products = moments.about(np.zeros(1))
        pull = np.column_stack([products[:size, size:], moments.weight * moments.mean[:size]])
        slope = covariances.precision(self.cov) @ pull + (0 if self.tilt is None else self.tilt)
        values = {name: slope[:, where] for name, where in self.learned.items()}
        if self.cov_name in self.plan.learn:
            values[self.cov_name] = covariances.slope(self.cov, products[:size, :size], moments.weight)
        return values

    def _cov_charts(self) -> list[Transform]:
        if self.cov_name not in self.plan.learn:
            return []
        form = Form(self.cov, self.cov.shape)
        return [Factors(self.cov_name, self.cov, self.moments.weight, self.floor, self.diagonal, form)]

    def charts(self) -> list[Transform]:
        return self._cov_charts() + ([_Coefficients(self)] if self.free.any() else [])

    def count(self) -> int:
        return int(self.free.sum()) + sum(len(chart.lower) for chart in self._cov_charts())


class _Coefficients(Transform):
    def __init__(self, part: RegressionBlock) -> None:
        self._part, self._free = part, part.free[:, :-1]
        root, _, live = covariances.roots(part.cov)
        self._root = root[:, live & part.centred] / np.sqrt(part.moments.weight + 1)
        self._split = part.basis.shape[1]
        self.upper = np.full(self._split + self._root.shape[1], np.inf)
        self.lower = -self.upper

    def values(self, x: Floats) -> Values:
        slopes = np.zeros(self._free.shape)
        slopes[self._free] = self._part.basis @ x[: self._split]
        return self._part.values(self._part.with_offsets(slopes, self._root @ x[self._split :]))

    def pull(self, x: Floats, gradient: Values) -> Floats:
        part = self._part
        slope = np.zeros(part.free.shape)
        for name, where in part.learned.items():
            slope[:, where] = gradient[name]
        offsets = slope[:, -1] * part.free[:, -1]
        slopes = slope[:, :-1] - np.outer(offsets, part.moments.mean[part.size :])
        return np.concatenate([part.basis.T @ slopes[self._free], self._root.T @ offsets])


def _orthonormal(design: Floats) -> tuple[Floats, Floats]:
    """(left, basis), with design basis = left orthonormal. Directions that the data leave open are dropped."""
    if not design.size:
        return np.empty((len(design), 0)), np.empty((design.shape[1], 0))
    lengths = np.sqrt((design * design).sum(axis=0))
    unit = 1 / np.where(lengths > 0, lengths, np.inf)
    left, values, right = np.linalg.svd(design * unit, full_matrices=False)
    kept = values > 1e-12
    return left[:, kept], right[kept].T * unit[:, None] / values[kept]
