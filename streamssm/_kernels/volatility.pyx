"""The move and the score of stochastic volatility, over all particles."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, fabs, log

from .arrays cimport doubles
from .vector cimport exp_all

cnp.import_array()

cdef double LOG_TWO_PI = log(2 * M_PI)


def revert(z, draws, double mean, double kept, double sd):
    """Turn standard normal `draws`, in place, into the log variances that follow `z`."""
    cdef Py_ssize_t count = z.size, i
    cdef const double* old = doubles(z, count)
    cdef double* new = doubles(draws, count)
    for i in range(count):
        new[i] = mean + kept * (old[i] - mean) + sd * new[i]
    return draws


def log_densities(double y, z):
    """Of y under N(0, exp(z)). In logarithms, y² / exp(z) stays in range whatever the units."""
    cdef Py_ssize_t count = z.size, i
    result = np.empty(count)
    cdef const double* logs = doubles(z, count)
    cdef double* out = doubles(result, count)
    cdef double log_square = 2 * log(fabs(y)) if y else -INFINITY, constant = LOG_TWO_PI
    for i in range(count):
        out[i] = log_square - logs[i]
    exp_all(out, 0, out, count)
    for i in range(count):
        out[i] = -0.5 * (out[i] + logs[i] + constant)
    return result
