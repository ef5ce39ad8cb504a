"""The kinds of parameter. Each has an M-step, a gradient and charts, given its own statistics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ...errors import InvalidValueError
from ..em.moments import Moments
from . import covariances
from .transforms import Factors, Form, Logarithms, Shifts, Simplex, Transform, Values

# What had less weight than this is left as it is.
UNVISITED = 1e-10


class Plan(NamedTuple):
    """What to learn, and how.

    With `caution`, the data are joined by that many imagined observations, which keep what has not been
    seen yet from being ruled out. `resolution` is that of each column, if variances are to respect it.
    """

    learn: frozenset[str]
    diagonal: frozenset[str] = frozenset()
    keep_zeros: bool = True
    caution: float = 0
    shared_cov: bool = False
    resolution: Floats | None = None


class Block:
    """Some of a model's keywords. Each method is about those of them that the plan learns."""

    def maximize(self) -> Values:
        raise NotImplementedError

    def gradient(self) -> Values:
        raise NotImplementedError

    def charts(self) -> list[Transform]:
        raise NotImplementedError

    def count(self) -> int:
        """How many numbers are free."""
        return sum(len(chart.lower) for chart in self.charts())


@dataclass
class Probabilities(Block):
    """Distributions along the last axis. A zero has no counts, and so stays zero."""

    name: str
    value: Floats
    counts: Floats
    plan: Plan

    def maximize(self) -> Values:
        possible = self.value > 0
        counts = self.counts + self.plan.caution * possible / possible.sum(axis=-1, keepdims=True)
        totals = counts.sum(axis=-1, keepdims=True)
        seen = self.counts.sum(axis=-1, keepdims=True) > UNVISITED
        return {self.name: np.where(seen, counts / np.where(seen, totals, 1), self.value)}

    def gradient(self) -> Values:
        return {self.name: self.counts / np.where(self.value > 0, self.value, 1)}

    def charts(self) -> list[Transform]:
        return [Simplex(self.name, self.value, self.counts)]


@dataclass
class Rates(Block):
    """Poisson rates, from the weight of the counts and their weighted sum."""

    value: Floats
    weight: Floats
    total: Floats
    plan: Plan

    def maximize(self) -> Values:
        seen, caution = self.weight > UNVISITED, self.plan.caution
        rates = (self.total + caution * (self.value > 0) / 2) / np.where(seen, self.weight + caution, 1)
        return {"rates": np.where(seen, rates, self.value)}

    def gradient(self) -> Values:
        return {"rates": self.total / np.where(self.value > 0, self.value, 1) - self.weight}

    def charts(self) -> list[Transform]:
        return [Logarithms("rates", self.value, self.value > 0, self.total)]


@dataclass
class Variance(Block):
    """A named model's variance, from how many squares it had and their sum. Zero stays zero."""

    name: str
    value: float | Floats
    weight: float | Floats
    squares: float | Floats
    floor: float | Floats

    def maximize(self) -> Values:
        seen = (self.weight > UNVISITED) & (self.value > 0)
        best = np.maximum(self.squares / np.where(seen, self.weight, 1), np.minimum(self.floor, self.value))
        return {self.name: np.where(seen, best, self.value)}

    def gradient(self) -> Values:
        value = np.where(self.value > 0, self.value, 1)
        slope = (self.squares / value - self.weight) / value / 2 * (self.value > 0)
        return {self.name: slope if np.ndim(self.value) else float(slope)}

    def charts(self) -> list[Transform]:
        free, information = np.asarray(self.value > 0), np.asarray(self.weight / 2)
        return [Logarithms(self.name, self.value, free, information, self.floor)]


@dataclass
class GaussianBlock(Block):
    """The means and covariances of any number of Gaussians. Independent components are Gaussians of size one."""

    names: tuple[str, str]
    means: Form
    covs: Form
    moments: Moments
    floor: Floats | None
    plan: Plan

    def __post_init__(self) -> None:
        self._mean, self._cov = self.means.inward(self.means.value), self.covs.inward(self.covs.value)
        self._learns_mean, self._learns_cov = (name in self.plan.learn for name in self.names)
        self._diagonal = wants_diagonal(self.names[1], self._cov, self.plan)

    def maximize(self) -> Values:
        moments, caution, values = self.moments, self.plan.caution, {}
        if caution:
            moments = moments + Moments(
                np.full(moments.weight.shape, caution), self._mean, caution * self._cov
            )
        seen = (moments.weight > UNVISITED)[..., None]
        mean = self._mean
        if self._learns_mean:
            mean = np.where(seen & (covariances.diagonal_of(self._cov) > 0), moments.mean, mean)
            values[self.names[0]] = self.means.outward(mean)
        if self._learns_cov:
            sample = moments.about(mean) / np.where(seen, moments.weight[..., None], 1)[..., None]
            cov = covariances.constrained(
                np.where(seen[..., None], sample, self._cov), self._cov, self.floor, self._diagonal
            )
            values[self.names[1]] = self.covs.outward(cov)
        return values

    def gradient(self) -> Values:
        moments, values = self.moments, {}
        if self._learns_mean:
            pull = (moments.mean - self._mean) * moments.weight[..., None]
            values[self.names[0]] = self.means.outward(
                covariances.precision(self._cov) @ pull[..., None], 0.0
            )
        if self._learns_cov:
            slope = covariances.slope(self._cov, moments.about(self._mean), moments.weight)
            values[self.names[1]] = self.covs.outward(slope, 0.0)
        return values

    def charts(self) -> list[Transform]:
        weight, charts = self.moments.weight, list[Transform]()
        if self._learns_mean:
            charts.append(Shifts(self.names[0], self._mean, self._cov, weight, self.means))
        if self._learns_cov:
            charts.append(Factors(self.names[1], self._cov, weight, self.floor, self._diagonal, self.covs))
        return charts


def wants_diagonal(name: str, cov: Floats, plan: Plan) -> bool:
    wanted = name in plan.diagonal and name in plan.learn
    if wanted and not covariances.is_diagonal(cov):
        raise InvalidValueError(f"{name} must be diagonal to begin with, to be learned as diagonal")
    return wanted
