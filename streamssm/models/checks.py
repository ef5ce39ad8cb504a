"""Validation of parameters. Each check returns a private, read-only float64 array."""

import numpy as np

from .._arguments import finite, floats
from .._types import Floats, Numbers
from ..errors import InvalidValueError

MAX_LINEAR_SIZE = 2_000
MAX_DISCRETE_STATES = 5_000


def frozen(array: Floats) -> Floats:
    result = np.array(array, dtype=float, order="C")
    result.flags.writeable = False
    return result


def numbers(name: str, value: Numbers) -> Floats:
    """Finite numbers, at least one, in any shape."""
    array = floats(name, value)
    if array.size == 0:
        raise InvalidValueError(f"{name} must not be empty")
    return frozen(finite(name, array))


def limit(name: str, size: int, most: int, what: str) -> int:
    if size > most:
        raise InvalidValueError(f"{name} has {size:,} {what}, and the limit is {most:,}")
    return size


def shaped(name: str, array: Floats, shape: tuple[int, ...], reason: str) -> Floats:
    """`array` in exactly this shape. Axes of length one may be left out."""
    if array.shape == shape:
        return array
    if array.ndim < len(shape) and array.squeeze().shape == tuple(size for size in shape if size != 1):
        return array.reshape(shape)
    raise InvalidValueError(f"{name} must have shape {shape} {reason}, got shape {array.shape}")


def vector(name: str, value: Numbers, size: int, reason: str) -> Floats:
    return shaped(name, numbers(name, value), (size,), reason)


def square(name: str, value: Numbers, most: int) -> Floats:
    array = numbers(name, value)
    if array.size == 1 and array.ndim < 2:
        return array.reshape(1, 1)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InvalidValueError(f"{name} must be a square matrix, got shape {array.shape}")
    limit(name, len(array), most, "states")
    return array


def nonnegative(name: str, array: Floats) -> Floats:
    if (array < 0).any():
        place = f" at {np.argwhere(array < 0)[0].tolist()}" if array.size > 1 else ""
        raise InvalidValueError(f"{name} must not be negative, got {array[array < 0].flat[0]}{place}")
    return array


def probabilities(name: str, array: Floats) -> Floats:
    """Distributions along the last axis. Sums within 1e-6 of one, as float32 gives, are made exact."""
    sums = nonnegative(name, array).sum(axis=-1, keepdims=True)
    error = np.abs(sums - 1)
    if error.max() > 1e-6:
        row = int(error.argmax())
        if array.ndim == 1:
            raise InvalidValueError(f"{name} must sum to 1, got {sums.flat[row]:.9g}")
        transposed = array.shape[0] == array.shape[1] and np.allclose(array.sum(axis=0), 1)
        hint = "; its columns do, so it may be transposed" if transposed else ""
        raise InvalidValueError(
            f"each row of {name} must sum to 1, but row {row} sums to {sums.flat[row]:.9g}{hint}"
        )
    return frozen(np.where(error > 1e-13, array / sums, array))


def covariance(name: str, value: Numbers, size: int, reason: str, *, definite: bool = False) -> Floats:
    """A symmetric positive semidefinite matrix, judged by its correlations so that units do not matter."""
    matrix = shaped(name, numbers(name, value), (size, size), reason)
    variances = matrix.diagonal()
    worst = int(variances.argmin())
    if variances[worst] < 0 or (definite and variances[worst] == 0):
        need = "positive" if definite else "from 0 up"
        raise InvalidValueError(
            f"the variances in {name} must be {need}, got {variances[worst]} at [{worst}, {worst}]"
        )
    if np.count_nonzero(matrix) == np.count_nonzero(variances):
        return matrix

    tolerance = 1e-6  # what a singular matrix loses in float32, or when it is typed to 8 digits
    sd = np.sqrt(variances)
    bound = np.outer(sd, sd)
    _refuse_entry(name, matrix, np.abs(matrix - matrix.T) > tolerance * bound, "symmetric")
    _refuse_entry(name, matrix, np.abs(matrix) > (1 + tolerance) * bound, "positive semidefinite")
    matrix = np.where(matrix == matrix.T, matrix, matrix / 2 + matrix.T / 2)
    smallest = np.linalg.eigvalsh(matrix / np.where(bound > 0, bound, 1))[0]
    if smallest < (1e-14 if definite else -tolerance) * size:
        need = "definite" if definite else "semidefinite"
        raise InvalidValueError(
            f"{name} must be positive {need}, but its correlations have eigenvalue {smallest:.3g}"
        )
    return frozen(matrix)


def variance(name: str, value: Numbers) -> float:
    return float(nonnegative(name, vector(name, value, 1, "as one number"))[0])


def variance_shape(name: str, shape: tuple[int, ...], size: int, reason: str) -> None:
    if shape not in ((), (1,), (size,), (size, size)):
        raise InvalidValueError(
            f"{name} must have shape {(size, size)} {reason}, or be one variance or one for each component, got "
            f"shape {shape}"
        )


def as_matrix(name: str, array: Floats, size: int, reason: str) -> Floats:
    """From one variance, one for each component, or a matrix."""
    variance_shape(name, array.shape, size, reason)
    return array if array.ndim == 2 else np.diag(np.broadcast_to(array, size))


def variances(name: str, value: Numbers, size: int, reason: str) -> Floats:
    """As `covariance`, which may be given as one variance, or as one for each component."""
    return covariance(name, as_matrix(name, floats(name, value), size, reason), size, reason)


def _refuse_entry(name: str, matrix: Floats, wrong: np.ndarray, need: str) -> None:
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        other = (
            f"[{j}, {i}] is {matrix[j, i]}"
            if need == "symmetric"
            else f"the two variances are only {matrix[i, i]} and {matrix[j, j]}"
        )
        raise InvalidValueError(f"{name} must be {need}, but [{i}, {j}] is {matrix[i, j]} and {other}")
