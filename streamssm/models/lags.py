"""What the autoregressive models share: their coefficients as one matrix, and running them forward."""

from typing import Any

import numpy as np

from .._kernels.hmm import autoregress
from .._types import Floats, Integers
from ..errors import InvalidValueError, NumericalError
from . import checks

MAX_SKIPPED = 10_000_000


def side_by_side(coefficients: Floats) -> Floats:
    """(..., p, m, m) as (..., m, p m), which multiplies the earlier values with the latest first."""
    *leading, p, m, _ = coefficients.shape
    return np.ascontiguousarray(coefficients.swapaxes(-3, -2)).reshape(*leading, m, p * m)


def by_lag(slopes: Floats) -> Floats:
    """The reverse of `side_by_side`."""
    *leading, m, size = slopes.shape
    return slopes.reshape(*leading, m, size // m, m).swapaxes(-3, -2)


def check_size(order: int, m: int) -> None:
    checks.limit("coefficients", order * m, checks.MAX_LINEAR_SIZE, "earlier values")


def companion(slopes: Floats) -> Floats:
    """The matrix that takes the latest p values one step on."""
    m, size = slopes.shape
    return np.vstack([slopes, np.eye(size - m, size)])


def radius(slopes: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(companion(slopes))).max())


def resting_row(slopes: Floats, intercept: Floats) -> Floats:
    """p + 1 values at the long-run mean, or at zero if there is none."""
    m, size = slopes.shape
    if radius(slopes) >= 1 - 1e-12:
        return np.zeros(m + size)
    return np.tile(np.linalg.solve(np.eye(m) - by_lag(slopes).sum(axis=0), intercept), size // m + 1)


def unit_steps(dts: Floats | None, count: int, fresh: bool) -> tuple[Floats, Any]:
    """Every value in between counts. Returns intervals of 0 or 1, and how many of them each step takes."""
    if dts is None:
        return np.ones(count), np.ones(count, np.intp)
    dts = np.concatenate([np.ones(min(count, int(fresh))), dts[fresh:]])
    spans = np.maximum(dts, 1)
    if spans.sum() - count > MAX_SKIPPED:
        raise InvalidValueError(
            f"an autoregression goes through every step, so dt may skip {MAX_SKIPPED:,} in all, "
            f"and it skips {spans.sum() - count:,.0f}"
        )
    return np.minimum(dts, 1).repeat(spans.astype(np.intp)), spans.astype(np.intp)


def run(slopes: Floats, states: Integers, shocks: Floats, moves: Floats, row: Floats) -> Floats:
    ys = autoregress(slopes, states, np.ascontiguousarray(shocks), moves, row)
    if not np.isfinite(ys).all():
        raise NumericalError(f"the values overflow within {len(ys):,} steps: the coefficients are explosive")
    return ys
