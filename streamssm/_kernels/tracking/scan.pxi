"""One scan's detections, checked and put in an order that does not depend on the caller's."""


cdef double FARTHEST = 1e100  # so that a square, and a square over a variance, stay finite

# A row holds the m measured numbers, then this, then the m variances if they are given.
ctypedef struct Detection:
    double label
    double offset    # its age at the time of the scan
    double score     # NaN if it has none
    double source    # its row as it was given
    double reach     # the greater, the further off a track may be and still take it
    double evidence  # the log of how much likelier its score is from an object than from clutter
    double merit     # by how much its score beats that of a doubtful box
    double blur      # what its score multiplies the standard deviations of a box by
    double other     # the log density of clutter and new objects there, over that ratio
    double newborn   # the probability that it is a new object, if no track's
    double taken     # the probability that it is a track's
    double known     # the probability that it is a confirmed track's
    double claim     # its log likelihood as a further report of the track that has claimed it, or -inf
    double owner     # the id that took it, or -1
    double shown     # whether a result has given it to a track

cdef enum:
    KEYS = 3  # how many of those fields tell two rows apart
    DETECTION = 15
    REACH = 4  # the place of that field


@cython.final
cdef class SortedScan:
    cdef RowStore rows
    cdef Py_ssize_t m, given  # `given` counts the duplicates too
    cdef bint has_variances
    cdef double dt, log_c, oldest, least_blur, most_blur

    def __cinit__(self, Py_ssize_t m, bint has_variances):
        self.m, self.has_variances, self.rows = m, has_variances, RowStore(m + DETECTION + m * has_variances)

    cdef inline Detection* about(self, Py_ssize_t row) noexcept:
        return <Detection*>(self.rows.row(row) + self.m)

    cdef inline const double* noise(self, Py_ssize_t row) noexcept:
        return self.rows.row(row) + self.m + DETECTION if self.has_variances else NULL

    cdef int compare(self, const double* a, const double* b) noexcept:
        cdef Py_ssize_t k
        for k in range(self.rows.width):
            if (a[k] < b[k] or a[k] > b[k]) and not self.m + KEYS <= k < self.m + DETECTION:
                return -1 if a[k] < b[k] else 1
        return 0

    cdef int sort(self) except -1:
        """A stable merge sort. Of rows that are equal in every respect, only the first is kept."""
        cdef RowStore given = self.rows
        cdef Py_ssize_t count = given.count, run = 1, start, middle, end, i, j, k
        self.rows = RowStore(given.width)
        self.rows.resize(count)
        self.rows.count = 0
        cdef RowStore room = RowStore(1)
        cdef Py_ssize_t* order = <Py_ssize_t*>room.scratch(2 * count)
        cdef Py_ssize_t* merged = order + count
        for k in range(count):
            order[k] = k
        while run < count:
            start = 0
            while start < count:
                middle, end = min(start + run, count), min(start + 2 * run, count)
                i, j = start, middle
                for k in range(start, end):
                    if j == end or (i < middle and self.compare(given.row(order[i]), given.row(order[j])) <= 0):
                        merged[k], i = order[i], i + 1
                    else:
                        merged[k], j = order[j], j + 1
                start = end
            order, merged, run = merged, order, 2 * run
        for k in range(count):
            if k == 0 or self.compare(given.row(order[k - 1]), given.row(order[k])):
                copy(given.row(order[k]), self.rows.append(), given.width)
        return 0

    def state(self):
        return {
            "rows": self.rows.contents(), "given": self.given, "has_variances": self.has_variances, "dt": self.dt,
            "log_c": self.log_c,
        }


cdef SortedScan restored_scan(Py_ssize_t m, state):
    cdef SortedScan scan = SortedScan(m, state["has_variances"])
    cdef Py_ssize_t row
    scan.rows.fill(state["rows"])
    scan.given, scan.dt, scan.log_c = state["given"], state["dt"], state["log_c"]
    for row in range(scan.rows.count):
        if not 0 <= scan.about(row).source < scan.given:
            raise ValueError("a scan has a row that it was not given")
    return scan


cdef inline bint is_plain(array, int dimensions) noexcept:
    return (
        cnp.PyArray_CheckExact(array) and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_NDIM(array) == dimensions and cnp.PyArray_ISBEHAVED_RO(array)
    )


def are_plain(Y, Py_ssize_t m, scores):
    """Whether `read_scan` can take these as they are."""
    return is_plain(Y, 2) and cnp.PyArray_DIM(Y, 1) == m and (
        scores is None or (is_plain(scores, 1) and cnp.PyArray_DIM(scores, 0) == cnp.PyArray_DIM(Y, 0))
    )


def read_scan(Y, Py_ssize_t m, double dt, scores, labels, offsets, noises, bint boxes):
    """A `SortedScan`, or else the first row that is not fit for one. A box turns from its corner to its centre."""
    if not are_plain(Y, m, scores):
        raise TypeError("a scan needs arrays of float64")
    cdef Py_ssize_t count = len(Y), row, a
    cdef const double* label = optional_doubles(labels, count)
    cdef const double* offset = optional_doubles(offsets, count)
    cdef const double* noise = optional_doubles(noises, count * m)
    cdef SortedScan scan = SortedScan(m, noise != NULL)
    cdef Detection* about
    cdef double* y
    scan.dt, scan.given = dt, count
    scan.rows.resize(count)
    clear(scan.rows.data, count * scan.rows.width)
    for row in range(count):
        y, about = scan.rows.row(row), scan.about(row)
        for a in range(m):
            y[a] = (<double*>cnp.PyArray_GETPTR2(Y, row, a))[0]
            if not fabs(y[a]) <= FARTHEST:
                return row
        for a in range(2 * boxes):
            if not y[2 + a] >= 1 / FARTHEST:
                return row
            y[a] += y[2 + a] / 2
        if noise:
            copy(noise + row * m, y + m + DETECTION, m)
        about.source, about.owner, about.score, about.claim = row, -1, NAN, -INFINITY
        if scores is not None:
            about.score = (<double*>cnp.PyArray_GETPTR1(scores, row))[0]
            if fabs(about.score) > FARTHEST:
                return row
        about.label, about.offset = label[row] if label else 0, offset[row] if offset else 0
        scan.oldest = max(scan.oldest, about.offset)
    scan.sort()
    return scan
