"""A vector times a matrix that is used many times over.

The matrix is cut into panels of columns, each so narrow that its results stay in registers while its
rows go by. Rows that lie outside the matrix's band are skipped. Every sum runs down its column in order.
"""


cdef enum:
    MOST = 8  # vectors across a panel
    CACHE_LINE = 64


cdef inline Py_ssize_t panel_width(Py_ssize_t columns_left) noexcept nogil:
    if columns_left <= 2 * LANES:
        return LANES if columns_left <= LANES else 2 * LANES
    return 4 * LANES if columns_left <= 4 * LANES else MOST * LANES


cdef int reserve_panels(Panels* panels, list owner, Py_ssize_t rows, Py_ssize_t columns) except -1:
    """Room for a matrix, which may later have fewer rows."""
    cdef Py_ssize_t rest = columns % (MOST * LANES)
    cdef Py_ssize_t size = rows * (columns - rest + (panel_width(rest) if rest else 0))
    cdef size_t address = <size_t>reserve(owner, size + CACHE_LINE // sizeof(double))
    panels.data = <double*>(address + CACHE_LINE - address % CACHE_LINE)
    panels.rows, panels.columns, panels.below, panels.above = rows, columns, rows, columns
    return 0


cdef void pack(Panels* panels, const double* matrix, double filler) noexcept nogil:
    """Take a row-major matrix, in which `filler` is the entry that adds nothing."""
    cdef Py_ssize_t columns = panels.columns, start = 0, width, i, j
    cdef double* out = panels.data
    cdef const double* row
    while start < columns:
        width = panel_width(columns - start)
        for i in range(panels.rows):
            copy(matrix + i * columns + start, out + i * width, min(width, columns - start))
        start, out = start + width, out + panels.rows * width
    panels.below = panels.above = 0
    for i in range(panels.rows):
        row = matrix + i * columns
        for j in range(min(i - panels.below, columns)):
            if row[j] != filler:
                panels.below = i - j
                break
        for j in range(columns - 1, i + panels.above, -1):
            if row[j] != filler:
                panels.above = j - i
                break


cdef inline bint is_positive(const double* x) noexcept nogil:
    """Asked of the bits, which leaves the floating-point units to the sums."""
    cdef int64_t bits
    memcpy(&bits, x, sizeof(bits))
    return bits > 0


cdef inline void through_panel(
    bint best, Py_ssize_t vectors, const Panels* panels, Py_ssize_t start, const double* given, double* out
) noexcept nogil:
    """`best` and `vectors` are constants, so that each use is compiled to a loop of its own."""
    cdef Py_ssize_t width = vectors * LANES, left = panels.columns - start, i, j, v
    cdef Py_ssize_t first = max(start - panels.above, 0), last = min(start + width + panels.below, panels.rows)
    cdef const double* panel = panels.data + start * panels.rows
    cdef double[MOST * LANES] peaks
    cdef Lanes[MOST] sums
    if best:
        for j in range(width):
            peaks[j] = -INFINITY
        for i in range(first, last):
            for j in range(width):
                peaks[j] = max(peaks[j], given[i] + panel[i * width + j])
        for v in range(vectors):
            store_up_to(out + start + v * LANES, left - v * LANES, load(peaks + v * LANES))
    else:
        for v in range(vectors):
            sums[v] = in_all(0)
        for i in range(first, last):
            if is_positive(given + i):
                for v in range(vectors):
                    sums[v] += in_all(given[i]) * load(panel + i * width + v * LANES)
        for v in range(vectors):
            store_up_to(out + start + v * LANES, left - v * LANES, sums[v])


cdef inline void through(bint best, const Panels* panels, const double* given, double* out) noexcept nogil:
    cdef Py_ssize_t start = 0, width
    while start < panels.columns:
        width = panel_width(panels.columns - start)
        if width == LANES:
            through_panel(best, 1, panels, start, given, out)
        elif width == 2 * LANES:
            through_panel(best, 2, panels, start, given, out)
        elif width == 4 * LANES:
            through_panel(best, 4, panels, start, given, out)
        else:
            through_panel(best, MOST, panels, start, given, out)
        start += width


cdef wide wide_mix(const Panels* panels, const double* weights, double* out) noexcept nogil:
    through(False, panels, weights, out)


cdef void mix_rows(const Panels* panels, const double* weights, double* out) noexcept nogil:
    """out[j] = the sum of weights[i] matrix[i, j], with a negative weight read as zero."""
    wide_mix(panels, weights, out)


cdef wide wide_best(const Panels* panels, const double* scores, double* out) noexcept nogil:
    through(True, panels, scores, out)


cdef void best_rows(const Panels* panels, const double* scores, double* out) noexcept nogil:
    """out[j] = the largest scores[i] + matrix[i, j]."""
    wide_best(panels, scores, out)
