"""Weighted means and scatters that merge without cancellation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._stateful import Fields
from ..._types import Array, Floats


def outer(a: Array, b: Array) -> Floats:
    return a[..., :, None] * b[..., None, :]


@dataclass(frozen=True, eq=False)
class Moments(Fields):
    """A total `weight`, a `mean` (k,) and the `scatter` (k, k) about it. Leading axes hold many."""

    weight: Floats
    mean: Floats
    scatter: Floats

    @classmethod
    def unpack(cls, flat: Floats, size: int) -> Self:
        """From a kernel: the weight, the mean, and the upper triangle of the scatter."""
        upper = np.triu(flat[1 + size :].reshape(size, size))
        scatter = upper + upper.T
        scatter.flat[:: size + 1] = upper.diagonal()
        return cls(np.array(flat[0]), flat[1 : 1 + size], scatter)

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> Self:
        """Of the rows of `values` (T, k), under each column of `weights` (T, K)."""
        origin = values[0] if len(values) else np.zeros(values.shape[1])
        values, total = values - origin, weights.sum(axis=0)
        means = weights.T @ values / np.where(total > 0, total, 1)[:, None]
        scatters = [
            (values - mean).T * share @ (values - mean) for mean, share in zip(means, weights.T, strict=True)
        ]
        return cls(total, origin + means, np.array(scatters))

    def __add__(self, other: "Moments") -> "Moments":
        weight = self.weight + other.weight
        share = other.weight / np.where(weight > 0, weight, 1)
        apart = other.mean - self.mean
        return Moments(
            np.asarray(weight),
            # From the heavier side, since a mean with no weight may be anywhere.
            np.where(
                (share < 0.5)[..., None],
                self.mean + share[..., None] * apart,
                other.mean - (1 - share)[..., None] * apart,
            ),
            self.scatter + other.scatter + (self.weight * share)[..., None, None] * outer(apart, apart),
        )

    def __mul__(self, factor: float) -> "Moments":
        return Moments(np.asarray(self.weight * factor), self.mean, self.scatter * factor)

    def about(self, point: Floats) -> Floats:
        """The scatter about another point."""
        apart = self.mean - point
        return self.scatter + self.weight[..., None, None] * outer(apart, apart)

    def mapped(self, matrix: Floats, shift: Floats) -> "Moments":
        """Of matrix x + shift."""
        mean = (matrix @ self.mean[..., None])[..., 0] + shift
        return Moments(self.weight, mean, matrix @ self.scatter @ matrix.mT)


@dataclass(frozen=True, eq=False)
class Regression(Fields):
    """The `moments` of (residual, x), where the residual is the target less `coefficients` (x, 1)."""

    moments: Moments
    coefficients: Floats

    def under(self, coefficients: Floats) -> Moments:
        """The moments with the residual of other coefficients."""
        change = self.coefficients - coefficients
        if not change.any():
            return self.moments
        rows, size = change.shape[-2], self.moments.mean.shape[-1]
        matrix = np.zeros(self.moments.scatter.shape) + np.eye(size)
        shift = np.zeros(self.moments.mean.shape)
        matrix[..., :rows, rows:], shift[..., :rows] = change[..., :-1], change[..., -1]
        return self.moments.mapped(matrix, shift)

    def __add__(self, other: "Regression") -> "Regression":
        return Regression(self.under(other.coefficients) + other.moments, other.coefficients)

    def __mul__(self, factor: float) -> "Regression":
        return Regression(self.moments * factor, self.coefficients)


@dataclass(frozen=True, eq=False)
class Quadratic(Fields):
    """For each state, the expected log probability of the moves out of it, to second order about `point`.

    `spread` is the sum of x x' over all moves.
    """

    point: Floats
    slope: Floats
    curvature: Floats
    spread: Floats

    def slope_at(self, point: Floats) -> Floats:
        apart = (point - self.point).reshape(len(point), -1, 1)
        return self.slope - (self.curvature @ apart).reshape(point.shape)

    def __add__(self, other: "Quadratic") -> "Quadratic":
        slope = self.slope_at(other.point) + other.slope
        return Quadratic(other.point, slope, self.curvature + other.curvature, self.spread + other.spread)

    def __mul__(self, factor: float) -> "Quadratic":
        return Quadratic(self.point, self.slope * factor, self.curvature * factor, self.spread * factor)
