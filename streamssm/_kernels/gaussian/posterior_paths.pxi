"""What the smoothed distribution says of several steps together: neighbours, and whole paths."""


cdef void careful_product(
    const double* a, const double* b, double* out, Py_ssize_t n, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            out[i * stride + j] = careful_dot(a + i * n, b + j, n, n)


def cross_covariances(records, Py_ssize_t n):
    """Cov(z[t + 1], z[t]) given everything, from linked Kalman records."""
    cdef GaussianBackward backward = GaussianBackward(n)
    cdef Py_ssize_t count = len(records), stride = records.shape[1], width = 2 * n, t, i
    result = np.empty((max(count - 1, 0), n, n))
    cdef list owner = []
    cdef const double* first = doubles(records, count * stride)
    cdef const double* record
    cdef const double* link
    cdef double* out = doubles(result, result.size)
    cdef double* state = reserve(owner, belief_size(n))
    cdef double* later = reserve(owner, belief_size(n))
    cdef double* rows = reserve(owner, width * width)  # both states, from the later one's variables and the link's
    cdef double* weights = reserve(owner, width)
    cdef double* cov = reserve(owner, width * width)
    with nogil:
        if count:
            backward.begin(first + (count - 1) * stride, state)
        for t in range(count - 1, 0, -1):
            record = first + t * stride
            link = record + stride - backward.link_size
            careful_product(loadings(record + HEADER, n), loadings(state, n), rows, n, width)
            careful_product(link_gain(link, n), loadings(state, n), cov, n, n)
            careful_product(loadings(record - stride + HEADER, n), cov, rows + n * width, n, width)
            careful_product(loadings(record - stride + HEADER, n), loadings(link, n), rows + n * width + n, n, width)
            copy(variances(state, n), weights, n)
            copy(variances(link, n), weights + n, n)
            expand(width, width, rows, weights, cov)
            for i in range(n):
                copy(cov + i * width + n, out + ((t - 1) * n + i) * n, n)
            state, later = later, state
            backward.apply(link, NULL, later, state)
    return result


def gaussian_paths(records, normals):
    """Turn standard normal draws of shape (paths, T, n) into paths from the posterior, in place."""
    cdef Py_ssize_t paths, count, n, stride = records.shape[1], path, t, i
    paths, count, n = normals.shape
    cdef GaussianBackward backward = GaussianBackward(n)
    cdef list owner = []
    cdef const double* first = doubles(records, count * stride)
    cdef double* out = doubles(normals, normals.size)
    cdef double* last = reserve(owner, backward.map_size)
    cdef double* e = reserve(owner, n)
    cdef double* later = reserve(owner, n)
    cdef const double* link
    cdef const double* belief
    cdef double* z
    with nogil:
        if count:
            backward.begin(first + (count - 1) * stride, last)
        for path in range(paths):
            link = last
            for t in range(count - 1, -1, -1):
                z, belief = out + (path * count + t) * n, first + t * stride + HEADER
                e, later = later, e
                for i in range(n):
                    z[i] *= sqrt(variances(link, n)[i])
                for i in range(n):
                    e[i] = link[i] + dot(loadings(link, n) + i * n, z, n) + dot(link_gain(link, n) + i * n, later, n)
                for i in range(n):
                    z[i] = belief[i] + dot(loadings(belief, n) + i * n, e, n)
                link = first + (t + 1) * stride - backward.link_size
