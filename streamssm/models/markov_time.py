"""A Markov chain that is given for one unit of time, over any interval."""

import numpy as np

from .._types import Floats


def events(transition: Floats) -> tuple[Floats | None, float]:
    """The jumps and their rate in the continuous-time chain that has this transition, or None if none has."""
    rates, eye = _logarithm(transition), np.eye(len(transition))
    if rates is None or not (fastest := -rates.diagonal().min()) > 0:
        return None, 0
    jumps = eye + rates / fastest
    if jumps.min() < -1e-12:
        return None, 0
    jumps = np.maximum(jumps, 0) * (transition > 0)
    return jumps / jumps.sum(axis=1, keepdims=True), fastest


def _logarithm(matrix: Floats) -> Floats | None:
    """The principal one, if it is real: square roots until the matrix is near the identity, then the series."""
    values, eye, scale = np.linalg.eigvals(matrix), np.eye(len(matrix)), 1
    if ((values.real < 1e-9) & (np.abs(values.imag) < 1e-6)).any() or not matrix.diagonal().all():
        return None
    while np.abs(matrix - eye).sum(axis=1).max() > 0.25:
        matrix, scale = _square_root(matrix), 2 * scale
    total, power = np.zeros(eye.shape), eye
    for order in range(1, 28):
        power = power @ (eye - matrix)
        total -= power / order
    return scale * total


def _square_root(matrix: Floats) -> Floats:
    """Denman and Beavers' iteration."""
    root, inverse = matrix, np.eye(len(matrix))
    for _ in range(60):
        before = root
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        if np.abs(root - before).max() < 1e-10:
            break
    return root
