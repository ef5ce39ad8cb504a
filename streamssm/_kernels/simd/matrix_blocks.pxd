# Work on large matrices, with vector lanes side by side along a row. No sum runs across the lanes, so
# each gives the bits of the plain loop. Only a `wide` function may call these.

from .lanes cimport LANES, Lanes, in_all, load, store, vectors_in

cdef extern from "simd/matrix_blocks.h" nogil:
    void turn_square "lanes_turn"(Lanes* square)  # transposes LANES of them

cdef enum:
    LEAST_LARGE = 12  # the size from which a triangular product pays for its lanes


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return vectors_in(n) * LANES


cdef inline double* aligned(double* work) noexcept nogil:
    """The start of a cache line, at most 7 numbers on."""
    return <double*>((<size_t>work + 63) // 64 * 64)


cdef inline void combine(
    const double* factors, Py_ssize_t step, const double* rows, Py_ssize_t stride, Py_ssize_t count,
    double* out, Py_ssize_t width
) noexcept nogil:
    """out = the sum over k < count of factors[k step] times row k."""
    cdef Py_ssize_t i = 0, k
    cdef Lanes a, b, c, d
    cdef const double* row
    cdef double factor, total
    while i + 4 * LANES <= width:
        a = b = c = d = in_all(0)
        for k in range(count):
            factor, row = factors[k * step], rows + k * stride + i
            a += factor * load(row)
            b += factor * load(row + LANES)
            c += factor * load(row + 2 * LANES)
            d += factor * load(row + 3 * LANES)
        store(out + i, a)
        store(out + i + LANES, b)
        store(out + i + 2 * LANES, c)
        store(out + i + 3 * LANES, d)
        i += 4 * LANES
    if i + 2 * LANES <= width:
        a = b = in_all(0)
        for k in range(count):
            factor, row = factors[k * step], rows + k * stride + i
            a += factor * load(row)
            b += factor * load(row + LANES)
        store(out + i, a)
        store(out + i + LANES, b)
        i += 2 * LANES
    while i < width and width >= LANES:
        i = min(i, width - LANES)  # the last lanes may overlap those before
        a = in_all(0)
        for k in range(count):
            a += factors[k * step] * load(rows + k * stride + i)
        store(out + i, a)
        i += LANES
    while i < width:
        total = 0
        for k in range(count):
            total += factors[k * step] * rows[k * stride + i]
        out[i] = total
        i += 1


cdef inline void load_turned(const double* corner, Py_ssize_t stride, Lanes* square) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(LANES):
        square[k] = load(corner + k * stride)
    turn_square(square)


cdef inline void turn(
    const double* matrix, Py_ssize_t stride, double* out, Py_ssize_t out_stride, Py_ssize_t height,
    Py_ssize_t width
) noexcept nogil:
    """Write the transpose of a matrix."""
    cdef Lanes[LANES] square
    cdef Py_ssize_t down, across, i, j, k
    if height < LANES or width < LANES:
        for i in range(height):
            for j in range(width):
                out[j * out_stride + i] = matrix[i * stride + j]
        return
    for down in range(vectors_in(height)):
        for across in range(vectors_in(width)):
            i, j = min(down * LANES, height - LANES), min(across * LANES, width - LANES)
            load_turned(matrix + i * stride + j, stride, square)
            for k in range(LANES):
                store(out + (j + k) * out_stride + i, square[k])


cdef inline Lanes sweep_lanes(double* place, Lanes total, double covariance, double slope) noexcept nogil:
    cdef Lanes old = load(place)
    store(place, old - slope * total)
    return total + old * covariance


cdef inline void sweep_columns(
    double* columns, Py_ssize_t stride, double* totals, Py_ssize_t height, const double* covariances,
    const double* slopes, Py_ssize_t n, bint triangular
) noexcept nogil:
    """`sweep` for the first `height` rows of a matrix that is stored by padded columns."""
    cdef Py_ssize_t i = 0, count, start
    while i < height:
        count, start = min(vectors_in(height - i), 4), i if triangular else 0
        # Each call has a constant count, and so keeps its totals in registers.
        if count == 4:
            sweep_band(4, columns + i, stride, totals + i, covariances, slopes, start, n)
        elif count == 3:
            sweep_band(3, columns + i, stride, totals + i, covariances, slopes, start, n)
        elif count == 2:
            sweep_band(2, columns + i, stride, totals + i, covariances, slopes, start, n)
        else:
            sweep_band(1, columns + i, stride, totals + i, covariances, slopes, start, n)
        i += count * LANES


cdef inline void sweep_band(
    Py_ssize_t count, double* columns, Py_ssize_t stride, double* totals, const double* covariances,
    const double* slopes, Py_ssize_t start, Py_ssize_t n
) noexcept nogil:
    cdef Lanes[4] held
    cdef Py_ssize_t i, k
    cdef double covariance, slope
    for i in range(count):
        held[i] = load(totals + i * LANES)
    for k in range(start, n):
        covariance, slope = covariances[k], slopes[k]
        for i in range(count):
            held[i] = sweep_lanes(columns + k * stride + i * LANES, held[i], covariance, slope)
    for i in range(count):
        store(totals + i * LANES, held[i])
