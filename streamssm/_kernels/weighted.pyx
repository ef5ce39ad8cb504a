"""Moments of observations under each state's weights. Two passes keep a large offset from cancelling."""

import numpy as np

cimport numpy as cnp
from libc.math cimport isfinite

from .arrays cimport doubles

cnp.import_array()


def column_moments(values, weights):
    """The weight, mean and scatter of each of m columns, each of shape (m, K). A gap has no weight."""
    cdef Py_ssize_t count = len(values), m = values.shape[1], n = weights.shape[1], t, i, k
    result = np.zeros((3, m, n))
    cdef const double* y = doubles(values, count * m)
    cdef const double* w = doubles(weights, count * n)
    cdef double* total = doubles(result, 3 * m * n)
    cdef double* mean = total + m * n
    cdef double* scatter = mean + m * n
    cdef double origin, value
    with nogil:
        for i in range(m):
            origin = 0
            for t in range(count):
                if isfinite(y[t * m + i]):
                    origin = y[t * m + i]
                    break
            for t in range(count):
                value = y[t * m + i] - origin
                if isfinite(value):
                    for k in range(n):
                        total[k] += w[t * n + k]
                        mean[k] += w[t * n + k] * value
            for k in range(n):
                mean[k] = origin + mean[k] / total[k] if total[k] > 0 else origin
            for t in range(count):
                value = y[t * m + i]
                if isfinite(value):
                    for k in range(n):
                        scatter[k] += w[t * n + k] * (value - mean[k]) * (value - mean[k])
            total, mean, scatter = total + n, mean + n, scatter + n
    return result


def roughness(values):
    """For each column, over the values that are present, rows of: how many differences of neighbours there
    are, the sum of their squares, how many values there are, and the sum of their squares."""
    cdef Py_ssize_t count = len(values), m = values.shape[1], t, i
    result = np.zeros((4, m))
    cdef const double* y = doubles(values, count * m)
    cdef double* out = doubles(result, 4 * m)
    cdef double last = 0, value, seen, jumps, squares
    with nogil:
        for i in range(m):
            seen = jumps = squares = 0
            for t in range(count):
                value = y[t * m + i]
                if isfinite(value):
                    jumps += (value - last) ** 2 if seen else 0
                    seen, squares, last = seen + 1, squares + value * value, value
            out[i], out[m + i], out[2 * m + i], out[3 * m + i] = max(seen - 1, 0.0), jumps, seen, squares
    return result
