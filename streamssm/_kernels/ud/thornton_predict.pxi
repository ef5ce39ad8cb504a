"""Thornton's prediction: a factored Gaussian through a linear map, by weighted Gram-Schmidt.

It takes the cases that Givens rotations do not: singular noise, diffuse limits and the ends of the range.
"""


cdef void propagate(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work
) noexcept nogil:
    """Write the distribution of A z + w, for z from `belief` and w from `noise`, to `out`.

    `out` overlaps no input. Unless `link` is NULL, it receives the way back from `out` to `belief`.
    """
    if rotate(n, A, belief, noise, out, link, work, NULL):
        return
    if is_diffuse(variances(belief, n), n) or is_diffuse(variances(noise, n), n):
        propagate_diffuse(n, A, belief, noise, out, link, work)
    elif n == 1:
        propagate_finite(<One*>NULL, n, A, belief, noise, out, link, work)
    elif n == 2:
        propagate_finite(<Two*>NULL, n, A, belief, noise, out, link, work)
    elif n == 3:
        propagate_finite(<Three*>NULL, n, A, belief, noise, out, link, work)
    elif n == 4:
        propagate_finite(<Four*>NULL, n, A, belief, noise, out, link, work)
    elif n == 6:
        propagate_finite(<Six*>NULL, n, A, belief, noise, out, link, work)
    else:
        propagate_finite(<Any*>NULL, n, A, belief, noise, out, link, work)


cdef inline void lay_out(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* mean,
    double* rows, double* weights
) noexcept nogil:
    """Write A z + w as `mean` plus `rows` times 2 n independent variables: the noise's, then the belief's."""
    cdef const double* U = loadings(belief, n)
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(n):
        weights[i] = variances(noise, n)[i]
        weights[n + i] = variances(belief, n)[i]
        total = noise[i]
        for j in range(n):
            total += A[i * n + j] * belief[j]
            rows[i * 2 * n + j] = loadings(noise, n)[i * n + j]
            rows[i * 2 * n + n + j] = A[i * n + j]
        mean[i] = total
        for k in range(n):
            for j in range(k + 1, n):
                rows[i * 2 * n + n + j] += A[i * n + k] * U[k * n + j]


cdef inline void lay_out_past(Py_ssize_t n, double* rows) noexcept nogil:
    """The rows that pick the belief's own variables out of those of `lay_out`."""
    cdef Py_ssize_t i
    clear(rows, 2 * n * n)
    for i in range(n):
        rows[i * 2 * n + n + i] = 1


cdef inline double weigh(
    const double* row, const double* weights, double* weighted, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Return the row's variance, and write the row times the weights."""
    cdef double variance = 0
    cdef Py_ssize_t k
    for k in range(start, stop):
        weighted[k] = weights[k] * row[k]
        variance += weighted[k] * row[k]
    return 0 if variance < DBL_MIN else variance


cdef inline double remove(
    double* row, const double* pivot, const double* weighted, double variance, Py_ssize_t start,
    Py_ssize_t stop
) noexcept nogil:
    """Take the part that `pivot` explains out of `row`, and return the regression coefficient."""
    cdef double coefficient = 0
    cdef Py_ssize_t k
    if variance == 0:
        return 0
    for k in range(start, stop):
        coefficient += row[k] * weighted[k]
    coefficient /= variance
    for k in range(start, stop):
        row[k] -= coefficient * pivot[k]
    return coefficient


cdef void propagate_finite(
    Size* tag, Py_ssize_t size, const double* A, const double* belief, const double* noise, double* out,
    double* link, double* work
) noexcept nogil:
    cdef double[4 * LARGEST_FIXED * (LARGEST_FIXED + 1)] local
    cdef Py_ssize_t n = fixed(tag, size), width = 2 * n, i, j
    cdef double* rows = work if Size is Any else &local[0]
    cdef double* past = rows + n * width
    cdef double* weights = past + n * width
    cdef double* weighted = weights + width
    cdef double* U = loadings(out, n)
    cdef double variance

    lay_out(n, A, belief, noise, out, rows, weights)
    set_identity(U, n)
    # The noise's loadings are triangular, so row j is zero before column j.
    for j in range(n - 1, -1, -1):
        variance = variances(out, n)[j] = weigh(rows + j * width, weights, weighted, j, width)
        for i in range(j):
            U[i * n + j] = remove(rows + i * width, rows + j * width, weighted, variance, j, width)
    if link == NULL:
        return

    lay_out_past(n, past)
    for j in range(n - 1, -1, -1):
        variance = weigh(rows + j * width, weights, weighted, j, width)
        for i in range(n):
            link_gain(link, n)[i * n + j] = remove(
                past + i * width, rows + j * width, weighted, variance, j, width
            )
    U = loadings(link, n)
    clear(link, n)
    set_identity(U, n)
    for j in range(n - 1, -1, -1):
        variance = variances(link, n)[j] = weigh(past + j * width, weights, weighted, 0, width)
        for i in range(j):
            U[i * n + j] = remove(past + i * width, past + j * width, weighted, variance, 0, width)


cdef void propagate_diffuse(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work
) noexcept nogil:
    cdef Py_ssize_t width = 2 * n, i, j
    cdef double* rows = work
    cdef double* past = rows + n * width
    cdef double* weights = past + n * width
    cdef double* peaks = weights + width

    lay_out(n, A, belief, noise, out, rows, weights)
    for i in range(n):
        for j in range(n):
            rows[i * width + n + j] = careful_dot(A + i * n, loadings(belief, n) + j, n, j + 1)
    triangularize(n, width, rows, weights, loadings(out, n), variances(out, n), peaks)
    if link == NULL:
        return
    lay_out_past(n, past)
    for i in range(n):
        regress(past + i * width, width, weights, rows, variances(out, n), n, link_gain(link, n) + i * n, peaks)
    clear(link, n)
    triangularize(n, width, past, weights, loadings(link, n), variances(link, n), peaks)


cdef void triangularize(
    Py_ssize_t n, Py_ssize_t width, double* rows, const double* weights, double* U, double* d, double* work
) noexcept nogil:
    """Factor rows diag(weights) rows' as U diag(d) U', keeping exact zeros and diffuse limits.

    Destroys `rows`. `work` holds `width` numbers.
    """
    cdef Py_ssize_t i, k, diffuse_left = 0
    cdef double finite, diffuse
    cdef double* row
    for k in range(width):
        diffuse_left += weights[k] < 0
    set_identity(U, n)
    for i in range(n - 1, -1, -1):
        row = rows + i * width
        regress(row, width, weights, row + width, d + i + 1, n - i - 1, U + i * n + i + 1, work)
        finite = diffuse = 0
        for k in range(width):
            if weights[k] >= 0:
                finite += weights[k] * row[k] * row[k]
            elif diffuse_left:
                diffuse += weights[k] * row[k] * row[k]
        if diffuse <= -DBL_MIN:
            d[i] = diffuse
            diffuse_left -= 1
        else:
            d[i] = 0 if finite < DBL_MIN else finite


cdef void regress(
    double* row, Py_ssize_t width, const double* weights, const double* pivots, const double* d,
    Py_ssize_t count, double* coefficients, double* peaks
) noexcept nogil:
    """Take `count` uncorrelated pivots, with variances d, out of `row`, last first."""
    cdef Py_ssize_t j, k
    cdef const double* pivot
    cdef double total, magnitude, term
    clear(peaks, width)
    for j in range(count - 1, -1, -1):
        pivot = pivots + j * width
        total = magnitude = 0
        for k in range(width):
            # In the limit, only the diffuse variables count towards a diffuse pivot.
            if (weights[k] < 0) == (d[j] < 0):
                term = weights[k] * row[k] * pivot[k]
                total += term
                magnitude += fabs(term)
        coefficients[j] = 0 if d[j] == 0 else unless_cancelled(total, magnitude) / d[j]
        for k in range(width):
            term = coefficients[j] * pivot[k]
            peaks[k] = max(peaks[k], fabs(term))
            row[k] = unless_cancelled(row[k] - term, peaks[k])
