"""The unscented transform as a regression, in factors, so that no covariance is ever subtracted."""


def sigma_points(belief, Py_ssize_t n, double reach):
    """The mean, then a point `reach` deviations along each independent direction, then their mirror images."""
    points = np.empty((2 * n + 1, n))
    cdef const double* mean = doubles(belief, belief_size(n))
    cdef double* out = doubles(points, (2 * n + 1) * n)
    cdef double distance
    cdef Py_ssize_t i, j
    copy(mean, out, n)
    for j in range(n):
        distance = reach * sqrt(variances(mean, n)[j])
        for i in range(n):
            out[(1 + j) * n + i] = mean[i] + distance * loadings(mean, n)[i * n + j]
            out[(1 + n + j) * n + i] = mean[i] - distance * loadings(mean, n)[i * n + j]
    return points


def regress(belief, values, noise, double reach, double centre_weight):
    """A matrix A and a belief about w such that A z + w has the unscented moments of f(z) + noise, and their mean.

    `values` are those of f at the sigma points. Half the difference of a pair is a slope, and the pair's
    mean less the value at the centre is a bend. What the slopes leave unexplained is the scatter of the
    bends, plus `centre_weight` times the square of the shift that they give the mean.
    """
    cdef Py_ssize_t n = len(values) // 2, m = values.shape[1], width = m + n + 1, i, j, k
    matrix, residual, predicted = np.empty((m, n)), np.empty(belief_size(m)), np.empty(m)
    cdef const double* mean = doubles(belief, belief_size(n))
    cdef const double* f = doubles(values, (2 * n + 1) * m)
    cdef const double* added = doubles(noise, belief_size(m))
    cdef double* A = doubles(matrix, m * n)
    cdef double* out = doubles(residual, belief_size(m))
    cdef double* expected = doubles(predicted, m)
    cdef list owner = []
    cdef double* rows = reserve(owner, (m + 2) * width)
    cdef double* weights = rows + m * width
    cdef double* bends
    cdef double ahead, behind, distance, slope, total

    for i in range(m):
        copy(loadings(added, m) + i * m, rows + i * width, m)
        bends, total = rows + i * width + m, 0
        for j in range(n):
            ahead, behind = f[(1 + j) * m + i], f[(1 + n + j) * m + i]
            bends[j] = ((ahead - f[i]) + (behind - f[i])) / 2
            if fabs(bends[j]) <= DBL_EPSILON * (fabs(ahead) + fabs(behind)):
                bends[j] = 0  # rounding must not pass for noise where the model has none
            total += bends[j]
            distance = reach * sqrt(variances(mean, n)[j])
            slope = (ahead - behind) / (2 * distance) if distance > 0 else 0
            # The slope is along column j of the loadings, which are unit triangular.
            for k in range(j):
                slope -= A[i * n + k] * loadings(mean, n)[k * n + j]
            A[i * n + j] = slope
        for j in range(n):
            bends[j] -= total / n
        bends[n] = total / (reach * reach)
        expected[i] = f[i] + bends[n] + added[i]
        out[i] = expected[i] - dot(A + i * n, mean, n)
    copy(variances(added, m), weights, m)
    for j in range(n):
        weights[m + j] = 1 / (reach * reach)
    weights[m + n] = centre_weight
    triangularize(m, width, rows, weights, loadings(out, m), variances(out, m), weights + width)
    return matrix, residual, predicted


def through(matrix, belief, noise):
    """The belief about matrix z + w, for z from `belief` and w from `noise`."""
    cdef Py_ssize_t n = len(matrix), size = belief_size(n)
    cdef list owner = []
    result = np.empty(size)
    propagate(
        n, doubles(matrix, n * n), doubles(belief, size), doubles(noise, size), doubles(result, size), NULL,
        reserve(owner, propagation_work(n)),
    )
    return result
