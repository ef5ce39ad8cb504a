"""Facts about a finite Markov chain."""

import numpy as np

from .._types import Floats
from ..errors import InvalidValueError


def stationary(transition: Floats) -> Floats:
    """The one distribution that the transition leaves as it is. Periodic chains have one too."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(transition > 0, connection="strong")
    sources, targets = np.nonzero(transition)
    leaking = labels[sources[labels[sources] != labels[targets]]]
    closed = np.setdiff1d(np.arange(count), leaking)
    if len(closed) > 1:
        first, second = sorted(int(np.argmax(labels == label)) for label in closed)[:2]
        raise InvalidValueError(
            f"the stationary distribution is not unique: transition has {len(closed)} sets of states that "
            f"are never left, and states {first} and {second} are in different ones"
        )
    members = labels == closed[0]
    result = np.zeros(len(transition))
    result[members] = _irreducible(transition[np.ix_(members, members)])
    return result


def _irreducible(matrix: Floats) -> Floats:
    """State reduction (Grassmann, Taksar and Heyman). It never subtracts, so tiny rates stay accurate."""
    n = len(matrix)
    for k in range(n - 1, 0, -1):
        matrix[:k, k] /= matrix[k, :k].sum()
        matrix[:k, :k] += np.outer(matrix[:k, k], matrix[k, :k])
    weights = np.ones(n)
    for k in range(1, n):
        weights[k] = weights[:k] @ matrix[:k, k]
        weights[: k + 1] /= weights[: k + 1].sum()
    return weights
