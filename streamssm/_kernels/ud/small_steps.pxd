# The arithmetic of a step with finite, positive noise, for inlining where the size is a small constant.
#
# The update and the prediction both absorb one linear combination of independent variables at a time.
# `fold` works out what that does to the variables, and `sweep` moves a row of loadings to the new ones.
# The versions for large states and for pairs of axes keep this order of operations, so all give equal numbers.

from ..core.arrays cimport dot
from .belief_layout cimport link_gain, loadings, variances


cdef inline bint is_moderate(double least, double most) noexcept nogil:
    """Whether variances between these two can be multiplied and divided with no fear for the range."""
    return least >= 1e-100 and most <= 1e100


cdef inline double fold(
    Py_ssize_t n, const double* row, double noise, double* d, double* covariances, double* slopes,
    double* precision
) noexcept nogil:
    """Condition variables of variance d on `row` times them plus noise. Returns the variance of that sum."""
    cdef double variance = noise, inverse = 1 / noise, before
    cdef Py_ssize_t j
    for j in range(n):
        covariances[j] = d[j] * row[j]
        slopes[j] = row[j] * inverse
        if row[j] != 0:
            before = variance
            variance += covariances[j] * row[j]
            inverse = 1 / variance
            d[j] *= before * inverse
    precision[0] = inverse
    return variance


cdef inline double sweep(
    double* row, double total, const double* covariances, const double* slopes, Py_ssize_t start, Py_ssize_t n
) noexcept nogil:
    """Return the row's covariance with the sum, of which `total` is through the variables before `start`."""
    cdef double old
    cdef Py_ssize_t j
    for j in range(start, n):
        old = row[j]
        row[j] = old - slopes[j] * total
        total += old * covariances[j]
    return total


cdef inline double sweep_from(
    double* row, const double* covariances, const double* slopes, Py_ssize_t first, Py_ssize_t n
) noexcept nogil:
    """For a row that is zero before column `first`."""
    return sweep(row, row[first] * covariances[first], covariances, slopes, first + 1, n)


cdef inline double times_column(const double* row, const double* U, Py_ssize_t n, Py_ssize_t j) noexcept nogil:
    cdef double total = -0.0  # adding to it compiles to nothing
    cdef Py_ssize_t i
    for i in range(j):
        total += row[i] * U[i * n + j]
    return total + row[j]


cdef inline void reset_triangle(Py_ssize_t n, double* U) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            U[i * n + j] = i == j


cdef inline double observe_small(
    Py_ssize_t n, const double* h, double noise, double error, double* belief, double* shift, double* link,
    double* work
) noexcept nogil:
    """As `observe`, with 3 n numbers of `work`."""
    cdef double* covariances = work + n
    cdef double* slopes = work + 2 * n
    cdef double* U = loadings(belief, n)
    cdef double variance, precision
    cdef Py_ssize_t i, j
    for j in range(n):
        work[j] = times_column(h, U, n, j)
    variance = fold(n, work, noise, variances(belief, n), covariances, slopes, &precision)
    for i in range(n):
        shift[i] += sweep_from(U + i * n, covariances, slopes, i, n) * precision * error
    if link != NULL:
        for i in range(n):
            link[i] += sweep_from(link_gain(link, n) + i * n, covariances, slopes, 0, n) * precision * error
    return variance


cdef inline bint rotate_small(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work
) noexcept nogil:
    """As `propagate`, by Givens rotations without square roots. False unless all variances are moderate.

    Each component of the new state, last first, is in effect a measurement of the old variables, whose
    noise is its own part of w. What is left of those variables is the link. `work` holds n (n + 3) numbers.
    """
    cdef double* rows = work
    cdef double* d = rows + n * n
    cdef double* covariances = d + n
    cdef double* slopes = covariances + n
    cdef double* U = loadings(out, n)
    cdef double total, own, variance, precision
    cdef Py_ssize_t i, j
    for i in range(n):
        d[i] = variances(belief, n)[i]
        out[i] = dot(A + i * n, belief, n) + noise[i]
        for j in range(n):
            rows[i * n + j] = times_column(A + i * n, loadings(belief, n), n, j)
    reset_triangle(n, U)
    if link != NULL:
        reset_triangle(n, loadings(link, n))
    for j in range(n - 1, -1, -1):
        own = variances(noise, n)[j]
        variance = variances(out, n)[j] = fold(n, rows + j * n, own, d, covariances, slopes, &precision)
        if not is_moderate(own, variance):
            return False
        for i in range(j):
            total = own * loadings(noise, n)[i * n + j]
            U[i * n + j] = sweep(rows + i * n, total, covariances, slopes, 0, n) * precision
        if link != NULL:
            for i in range(n):
                total = sweep_from(loadings(link, n) + i * n, covariances, slopes, i, n)
                link_gain(link, n)[i * n + j] = total * precision
    if link != NULL:
        for i in range(n):
            link[i], variances(link, n)[i] = 0, d[i]
    return True
