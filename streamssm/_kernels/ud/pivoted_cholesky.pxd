# Cholesky's method, pivoting on the share of each variance that is still unexplained. That finds the rank
# whatever the units.

from libc.float cimport DBL_EPSILON
from libc.math cimport isinf


cdef inline void pivoted_cholesky(
    Py_ssize_t n, const double* given, double* left, double* rows, double* weights
) noexcept nogil:
    """Write `given` as rows diag(weights) rows' + `left`. An infinite entry counts as zero."""
    cdef Py_ssize_t i, j, column, pivot
    cdef double share, largest, shared
    for i in range(n * n):
        left[i], rows[i] = 0 if isinf(given[i]) else given[i], 0
    for i in range(n):
        weights[i] = 0
    for column in range(n):
        pivot, largest = -1, 8 * n * DBL_EPSILON
        for i in range(n):
            share = left[i * n + i] / given[i * n + i] if given[i * n + i] > 0 else 0
            if share > largest:
                pivot, largest = i, share
        if pivot < 0:
            break
        weights[column] = left[pivot * n + pivot]
        for i in range(n):
            shared = left[i * n + pivot]
            # A pivot cannot explain more than is left, unless both are the rounding of a singular matrix.
            if shared / weights[column] * shared <= 4 * largest * given[i * n + i]:
                rows[i * n + column] = shared / weights[column]
        for i in range(n):
            for j in range(n):
                left[i * n + j] -= rows[i * n + column] * weights[column] * rows[j * n + column]
        left[pivot * n + pivot] = 0
        for i in range(n):
            if rows[i * n + column] != 0:
                left[i * n + pivot] = left[pivot * n + i] = 0
