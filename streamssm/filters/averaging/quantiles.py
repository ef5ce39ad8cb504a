"""The quantiles of an average's forecast: those of each scale's mixture, averaged."""

import numpy as np

from ..._kernels.forecasting import FIELDS
from ..._types import Floats
from .average import ModelAverage, Values

_FREE_GROWTH, _FREE_REACH = 0.5, 3.0  # of a logarithm, before it is tamed
# The tails are Student's, with fewer degrees of freedom than there are values, since the model is unknown too.
_LEAST_DOF, _DOF_A_VALUE = 1.5, 0.15


@np.errstate(over="ignore", invalid="ignore")
def quantiles(average: ModelAverage, samples: list[Values], levels: list[float]) -> Floats:
    """Shape (levels, steps), with a step for each of `samples`."""
    q, spread = np.array([0.5, *levels])[:, None], levels != [0.5]
    (plain, logged), moments = average.kernel.forecast(samples, spread)
    (mean, log_mean), variances, (_, log_slope) = moments.T
    reach, log_reach = _reaches(average, q, variances) if spread else np.zeros((2, 2, 1))
    if average.progress[FIELDS["errors"]] < 0 and not average.log:
        return mean + reach[1:]
    if average.log is None and logged:
        growth = log_slope.cumsum()
        log_mean = log_mean - growth + _tamed(growth, _FREE_GROWTH)
        log_reach = _tamed(log_reach, _FREE_REACH)
    nonnegative = average.log is not False and average.progress[FIELDS["lowest"]] >= 0
    found = np.maximum(mean + reach, 0) if nonnegative else mean + reach
    if logged:
        found = logged * np.exp(log_mean + log_reach) + (plain * found if plain else 0)
    median, found = found[0], found[1:]
    for row, level in enumerate(levels):
        if spike := _spike_at(average, level):
            reached = np.maximum(median + spike, 0) if nonnegative else median + spike
            found[row] = (np.maximum if spike > 0 else np.minimum)(found[row], reached)
    return _with_pending_shift(average, found, q[1:], nonnegative)


def _spike_at(average: ModelAverage, level: float) -> float:
    """The error at this level, if outliers are common enough to reach it, and otherwise 0."""
    steps, errors = average.screen[FIELDS["outliers"] :].reshape(2, -1)
    if level == 0.5 or not steps[1]:
        return 0
    side = 1 if level > 0.5 else -1
    span = min(average.progress[FIELDS["step"]] - steps[-1], average.memory)
    sizes = np.sort(side * errors[steps > average.progress[FIELDS["step"]] - span])[::-1]
    # The largest is left out, so that a lone spike says nothing.
    rank = 1 + int(min(level, 1 - level) * span)
    return side * max(float(sizes[rank]), 0) if rank < len(sizes) else 0


def _with_pending_shift(average: ModelAverage, found: Floats, q: Floats, nonnegative: bool) -> Floats:
    """If the last value was set aside, it has begun a shift about as often as such values have before."""
    error, value, shifts, spikes = (
        average.screen[FIELDS[it]] for it in ("pending", "last_value", "shifts", "spikes")
    )
    if not error:
        return found
    shifted = (q if error < 0 else 1 - q) < (shifts + 0.5) / (shifts + spikes + 2)
    moved = found * (value / (value - error)) if nonnegative and error < 0 <= value else found + error
    return np.where(shifted, moved, found)


def _reaches(average: ModelAverage, q: Floats, variances: Floats) -> Floats:
    """How far each quantile is from the median, on each scale."""
    from scipy.special import stdtrit

    errors = min(max(average.progress[FIELDS["errors"]], 0), average.memory)
    if not average.progress[FIELDS["varied"]]:
        # A constant has no scale. By the rule of succession, its first change comes with a chance of 1 / (n + 1).
        changed = np.arange(1, variances.shape[1] + 1)
        unbounded = np.abs(2 * q - 1) > errors / (errors + changed)
        return np.array([np.where(unbounded, np.copysign(np.inf, q - 0.5), 0)] * 2)
    deviates: Floats = stdtrit(_LEAST_DOF + _DOF_A_VALUE * errors, q)
    return deviates * np.sqrt(variances)[:, None]


def _tamed(rise: Floats, free: float) -> Floats:
    """Past `free`, what would have grown exponentially goes on in a straight line."""
    return np.minimum(rise, free) + np.log1p(np.maximum(rise - free, 0))
