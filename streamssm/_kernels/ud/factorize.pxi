"""Covariance matrices to their factors and back."""


cdef enum:
    AHEAD = 16  # records, which come from memory while earlier ones are worked on


def factor(mean, cov):
    """The flat belief for a mean and a positive semidefinite matrix. An infinite variance is diffuse."""
    cdef Py_ssize_t n = len(cov), i
    cdef list owner = []
    cdef const double* given = doubles(cov, n * n)
    cdef double* left = reserve(owner, n * n)
    cdef double* rows = reserve(owner, n * n)
    cdef double* weights = reserve(owner, n)
    result = np.empty(belief_size(n))
    result[:n] = mean
    cdef double* belief = doubles(result, belief_size(n))

    pivoted_cholesky(n, given, left, rows, weights)
    triangularize(n, n, rows, weights, loadings(belief, n), variances(belief, n), left)
    for i in range(n):
        if isinf(given[i * n + i]):
            variances(belief, n)[i] = -1
    return result


cdef double row_variance(Py_ssize_t n, const double* row, const double* d) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(n):
        if d[k] < 0 and row[k] != 0:
            return INFINITY
        total += row[k] * d[k] * row[k]
    return total


cdef void expand(
    Py_ssize_t rows, Py_ssize_t n, const double* F, const double* d, double* cov
) noexcept nogil:
    """cov = F diag(d) F'. Beside an infinite variance, a covariance is infinite or reported as zero."""
    cdef Py_ssize_t i, j, k
    cdef double total, magnitude, term
    for i in range(rows):
        for j in range(i + 1):
            total = 0
            for k in range(n):
                total += F[i * n + k] * d[k] * F[j * n + k]
            cov[i * rows + j] = cov[j * rows + i] = total
    if not is_diffuse(d, n):
        return
    for i in range(rows):
        if row_variance(n, F + i * n, d) == INFINITY:
            for j in range(rows):
                total = magnitude = 0
                for k in range(n):
                    if d[k] < 0:
                        term = F[i * n + k] * -d[k] * F[j * n + k]
                        total += term
                        magnitude += fabs(term)
                total = unless_cancelled(total, magnitude)
                cov[i * rows + j] = cov[j * rows + i] = copysign(INFINITY, total) if total else 0


cdef flat expand_all(
    Size* tag, Py_ssize_t size, const double* belief, Py_ssize_t stride, Py_ssize_t count, double* cov
) noexcept nogil:
    """`expand` for many beliefs, skipping the zeros of their triangular loadings."""
    cdef Py_ssize_t n = fixed(tag, size), t, i, j, k
    cdef double[LEAST_LARGE] weighted
    cdef const double* U
    cdef double total
    for t in range(count):
        U = loadings(belief, n)
        prefetch(belief + AHEAD * stride + n, n * (n + 1))
        prefetch(cov + AHEAD * n * n, n * n)
        for i in range(n):
            for k in range(i, n):
                weighted[k] = U[i * n + k] * variances(belief, n)[k] if k > i else variances(belief, n)[k]
            for j in range(i + 1):
                total = weighted[i] * U[j * n + i]
                for k in range(i + 1, n):
                    total += weighted[k] * U[j * n + k]
                cov[i * n + j] = cov[j * n + i] = total
        if is_diffuse(variances(belief, n), n):
            expand_apart(n, belief, cov)
        belief += stride
        cov += n * n


cdef flat expand_apart(Py_ssize_t n, const double* belief, double* cov) noexcept nogil:
    expand(n, n, loadings(belief, n), variances(belief, n), cov)


cdef wide expand_large(
    Py_ssize_t n, const double* belief, double* cov, double* columns, const double* following
) noexcept nogil:
    cdef Py_ssize_t stride = padded(n), i, k
    cdef const double* U = loadings(belief, n)
    cdef double* weighted = columns + n * stride
    turn(U, n, columns, stride, n, n)
    for i in range(n):
        prefetch(loadings(following, n) + i * n, n)
        for k in range(i, n):
            weighted[k] = U[i * n + k] * variances(belief, n)[k]
        combine(weighted + i, 1, columns + i * stride, stride, n - i, cov + i * n, min(padded(i + 1), n))
        for k in range(i):
            cov[k * n + i] = cov[i * n + k]


def covariances(records, Py_ssize_t start, Py_ssize_t n, through=None):
    """Cov(z), or Cov(through z), for the belief that begins at column `start` of each record."""
    cdef Py_ssize_t count = len(records), stride = records.shape[1], t, i, j
    cdef Py_ssize_t rows = n if through is None else len(through)
    cdef list owner = []
    result = np.empty((count, rows, rows))
    cdef const double* belief = doubles(records, count * stride) + start
    cdef const double* C = NULL if through is None else doubles(through, rows * n)
    cdef double* out = doubles(result, count * rows * rows)
    cdef double* F = reserve(owner, (rows + 1) * padded(n))
    with nogil:
        if C == NULL and n < LEAST_LARGE:
            if n == 1:
                expand_all(<One*>NULL, n, belief, stride, count, out)
            elif n == 2:
                expand_all(<Two*>NULL, n, belief, stride, count, out)
            elif n == 4:
                expand_all(<Four*>NULL, n, belief, stride, count, out)
            elif n == 6:
                expand_all(<Six*>NULL, n, belief, stride, count, out)
            else:
                expand_all(<Any*>NULL, n, belief, stride, count, out)
            count = 0
        for t in range(count):
            if C != NULL:
                for i in range(rows):
                    for j in range(n):
                        F[i * n + j] = careful_dot(C + i * n, loadings(belief, n) + j, n, j + 1)
                expand(rows, n, F, variances(belief, n), out)
            elif is_diffuse(variances(belief, n), n):
                expand_apart(n, belief, out)
            else:
                expand_large(n, belief, out, F, belief + stride)
            belief += stride
            out += rows * rows
    return result


def deviations(records, Py_ssize_t start, Py_ssize_t n):
    """The standard deviations of the belief that begins at column `start` of each record."""
    cdef Py_ssize_t count = len(records), stride = records.shape[1], t, i
    result = np.empty((count, n))
    cdef const double* belief = doubles(records, count * stride) + start
    cdef double* out = doubles(result, count * n)
    with nogil:
        for t in range(count):
            prefetch(belief + AHEAD * stride, belief_size(n))
            for i in range(n):
                out[t * n + i] = sqrt(row_variance(n - i, loadings(belief, n) + i * n + i, variances(belief, n) + i))
            belief += stride
    return result


def means(records, Py_ssize_t start, Py_ssize_t n):
    """The mean of the belief that begins at column `start` of each record."""
    cdef Py_ssize_t count = len(records), stride = records.shape[1], t, i
    result = np.empty((count, n))
    cdef const double* belief = doubles(records, count * stride) + start
    cdef double* out = doubles(result, count * n)
    with nogil:
        for t in range(count):
            prefetch(belief + 4 * AHEAD * stride, n)
            for i in range(n):
                out[t * n + i] = belief[i]
            belief += stride
    return result
