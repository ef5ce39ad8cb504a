"""Summaries of weighted samples."""

import numpy as np

from ._arguments import floats, show
from ._types import Array, Floats, Numbers
from .errors import InvalidValueError


def quantiles(values: Array, weights: Floats, q: Numbers) -> Floats:
    """For each column, the least value that has at least a share `q` of the weight at or below it."""
    levels = floats("q", q)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise InvalidValueError(f"q must be from 0 to 1, got {show(q)}")
    values, weights = values[weights > 0], weights[weights > 0]
    found = np.empty((*levels.shape, values.shape[1]))
    for index, column in enumerate(values.T):
        order = column.argsort()
        below = weights[order].cumsum()
        places = np.where(levels == 1, len(order) - 1, below.searchsorted(levels * below[-1]))
        found[..., index] = column[order[places]]
    return found


def expectation(values: Numbers, weights: Floats) -> Floats:
    """What has no weight does not count, even if it is not finite."""
    array = floats("the function's values", values)
    if array.shape[:1] != weights.shape:
        raise InvalidValueError(
            f"function must return a value or an array for each of {len(weights):,} particles, "
            f"got shape {array.shape}"
        )
    return np.tensordot(weights[weights > 0], array[weights > 0], 1)[()]
