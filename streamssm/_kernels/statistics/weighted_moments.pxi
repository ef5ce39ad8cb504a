"""Moments of observations under each state's weights. Two passes keep a large offset from cancelling."""


def column_moments(values, weights):
    """The weight, mean and scatter of each of m columns, each of shape (m, K). A gap has no weight."""
    cdef Py_ssize_t count = len(values), m = values.shape[1], n = weights.shape[1], t, i, k
    result = np.zeros((3, m, n))
    cdef const double* y = doubles(values, count * m)
    cdef const double* w = doubles(weights, count * n)
    cdef list owner = []
    cdef double* total = doubles(result, 3 * m * n)
    cdef double* mean = total + m * n
    cdef double* origins = reserve(owner, m)
    with nogil:
        for i in range(m):
            for t in range(count):
                if isfinite(y[t * m + i]):
                    origins[i] = y[t * m + i]
                    break
        add_sums(y, w, origins, count, m, n, total, mean)
        for i in range(m):
            for k in range(i * n, (i + 1) * n):
                mean[k] = origins[i] + mean[k] / total[k] if total[k] > 0 else origins[i]
        add_squares(y, w, mean, count, m, n, mean + m * n)
    return result


cdef wide add_sums(
    const double* y, const double* w, const double* origins, Py_ssize_t count, Py_ssize_t m, Py_ssize_t n,
    double* totals, double* sums
) noexcept nogil:
    cdef Py_ssize_t t, i, k
    cdef double value
    for t in range(count):
        for i in range(m):
            value = y[t * m + i] - origins[i]
            if isfinite(value):
                for k in range(n):
                    totals[i * n + k] += w[t * n + k]
                    sums[i * n + k] += w[t * n + k] * value


cdef wide add_squares(
    const double* y, const double* w, const double* means, Py_ssize_t count, Py_ssize_t m, Py_ssize_t n,
    double* squares
) noexcept nogil:
    cdef Py_ssize_t t, i, k
    cdef double value, error
    for t in range(count):
        for i in range(m):
            value = y[t * m + i]
            if isfinite(value):
                for k in range(n):
                    error = value - means[i * n + k]
                    squares[i * n + k] += w[t * n + k] * error * error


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
