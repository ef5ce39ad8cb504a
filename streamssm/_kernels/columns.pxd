# Work on large matrices, with vector lanes side by side along a row. No sum runs across the lanes, so
# each gives the bits of the plain loop. Only a `wide` function may call these.

from .lanes cimport LANES, Lanes, in_all, load, store

cdef enum:
    LEAST_LARGE = 12  # the size from which a triangular product pays for its lanes


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + LANES - 1) // LANES * LANES


cdef inline double* aligned(double* work) noexcept nogil:
    """The start of a cache line, at most 7 numbers on."""
    return <double*>((<size_t>work + 63) // 64 * 64)


cdef inline void combine(
    const double* factors, Py_ssize_t step, const double* rows, Py_ssize_t stride, Py_ssize_t count,
    double* out, Py_ssize_t width
) noexcept nogil:
    """out = the sum over k < count of factors[k step] times row k."""
    cdef Py_ssize_t i = 0, k
    cdef Lanes a, b, c, d, factor
    cdef const double* row
    cdef double total
    while i + 4 * LANES <= width:
        a = b = c = d = in_all(0)
        for k in range(count):
            factor, row = in_all(factors[k * step]), rows + k * stride + i
            a += factor * load(row)
            b += factor * load(row + LANES)
            c += factor * load(row + 2 * LANES)
            d += factor * load(row + 3 * LANES)
        store(out + i, a)
        store(out + i + LANES, b)
        store(out + i + 2 * LANES, c)
        store(out + i + 3 * LANES, d)
        i += 4 * LANES
    while i < width and width >= LANES:
        i = min(i, width - LANES)  # the last lanes may overlap those before
        a = in_all(0)
        for k in range(count):
            a += in_all(factors[k * step]) * load(rows + k * stride + i)
        store(out + i, a)
        i += LANES
    while i < width:
        total = 0
        for k in range(count):
            total += factors[k * step] * rows[k * stride + i]
        out[i] = total
        i += 1


cdef inline void turn(
    const double* matrix, Py_ssize_t stride, double* out, Py_ssize_t out_stride, Py_ssize_t n
) noexcept nogil:
    """Transpose an n by n matrix."""
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            out[i * out_stride + j] = matrix[j * stride + i]


cdef inline Lanes sweep_lanes(double* place, Lanes total, Lanes covariance, Lanes slope) noexcept nogil:
    cdef Lanes old = load(place)
    store(place, old - slope * total)
    return total + old * covariance


cdef inline void sweep_columns(
    double* columns, Py_ssize_t stride, double* totals, Py_ssize_t height, const double* covariances,
    const double* slopes, Py_ssize_t n, bint triangular
) noexcept nogil:
    """`sweep` for the first `height` rows of a matrix that is stored by padded columns."""
    cdef Py_ssize_t i = 0, k
    cdef Lanes a, b, c, d, covariance, slope
    cdef double* place
    while i + 3 * LANES < height:
        a, b = load(totals + i), load(totals + i + LANES)
        c, d = load(totals + i + 2 * LANES), load(totals + i + 3 * LANES)
        for k in range(i if triangular else 0, n):
            covariance, slope, place = in_all(covariances[k]), in_all(slopes[k]), columns + k * stride + i
            a = sweep_lanes(place, a, covariance, slope)
            b = sweep_lanes(place + LANES, b, covariance, slope)
            c = sweep_lanes(place + 2 * LANES, c, covariance, slope)
            d = sweep_lanes(place + 3 * LANES, d, covariance, slope)
        store(totals + i, a)
        store(totals + i + LANES, b)
        store(totals + i + 2 * LANES, c)
        store(totals + i + 3 * LANES, d)
        i += 4 * LANES
    while i + LANES < height:
        a, b = load(totals + i), load(totals + i + LANES)
        for k in range(i if triangular else 0, n):
            covariance, slope, place = in_all(covariances[k]), in_all(slopes[k]), columns + k * stride + i
            a = sweep_lanes(place, a, covariance, slope)
            b = sweep_lanes(place + LANES, b, covariance, slope)
        store(totals + i, a)
        store(totals + i + LANES, b)
        i += 2 * LANES
    if i < height:
        a = load(totals + i)
        for k in range(i if triangular else 0, n):
            a = sweep_lanes(columns + k * stride + i, a, in_all(covariances[k]), in_all(slopes[k]))
        store(totals + i, a)
