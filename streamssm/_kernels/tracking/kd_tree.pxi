"""A k-d tree, which halves the longest side of the box around each node's points."""


# A node: these fields, then the lower corner of its box and the upper. Its children lie side by side.
cdef enum:
    FIRST    # where its points begin
    LAST     # and where they end
    CHILD    # the lower child, or 0 for a leaf
    AXIS
    SPLIT
    WEIGHT   # the sum of its points' weights
    PEAK     # the greatest of them
    CORNERS


@cython.final
cdef class KdTree:
    """Its points are the first `m` numbers of the rows of a table. It keeps each with its weight and its row."""

    cdef Py_ssize_t m
    cdef RowStore nodes, points

    def __cinit__(self, Py_ssize_t m):
        self.m, self.nodes, self.points = m, RowStore(CORNERS + 2 * m), RowStore(m + 2)

    cdef inline double* point(self, Py_ssize_t index) noexcept:
        return self.points.row(index)

    cdef int build(
        self, RowStore points, Py_ssize_t weight, const double* unit, Py_ssize_t fewest, double lightest,
        double shortest,
    ) except -1:
        """A node is split if it has more than `fewest` points, whose column `weight` sums to more than `lightest`,
        and a side of more than `shortest` times that axis's `unit`.
        """
        cdef Py_ssize_t index = 0, first, last, middle, axis, a
        cdef double* node
        cdef double longest, split
        self.points.resize(points.count)
        for first in range(points.count):
            for a in range(self.m):
                self.point(first)[a] = points.row(first)[a]
            self.point(first)[self.m], self.point(first)[self.m + 1] = points.row(first)[weight], first
        self.nodes.count = 0
        if points.count:
            self.add(0, points.count)
        while index < self.nodes.count:
            node, axis, longest = self.nodes.row(index) + CORNERS, -1, shortest
            for a in range(self.m):
                if node[self.m + a] - node[a] > longest * unit[a]:
                    axis, longest = a, (node[self.m + a] - node[a]) / unit[a]
            node, index = self.nodes.row(index), index + 1
            first, last = <Py_ssize_t>node[FIRST], <Py_ssize_t>node[LAST]
            if axis < 0 or last - first <= fewest or node[WEIGHT] <= lightest:
                continue
            split = (node[CORNERS + axis] + node[CORNERS + self.m + axis]) / 2
            middle = self.partition(first, last, axis, split)
            if first < middle < last:
                node[CHILD], node[AXIS], node[SPLIT] = self.nodes.count, axis, split
                self.add(first, middle)
                self.add(middle, last)
        self.nodes.resize(self.nodes.count)
        return 0

    cdef int add(self, Py_ssize_t first, Py_ssize_t last) except -1:
        cdef double* node = self.nodes.append()
        cdef double total = 0, peak = 0, low, high
        cdef Py_ssize_t k, a
        clear(node, CORNERS)
        for k in range(first, last):
            total, peak = total + self.point(k)[self.m], max(peak, self.point(k)[self.m])
        node[FIRST], node[LAST], node[WEIGHT], node[PEAK] = first, last, total, peak
        for a in range(self.m):
            low = high = self.point(first)[a]
            for k in range(first, last):
                low, high = min(low, self.point(k)[a]), max(high, self.point(k)[a])
            node[CORNERS + a], node[CORNERS + self.m + a] = low, high
        return 0

    cdef Py_ssize_t partition(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t axis, double split) noexcept:
        """Put the points up to `split` first, and return where the others begin."""
        cdef Py_ssize_t middle = first, k, a
        cdef double* this
        cdef double* that
        for k in range(first, last):  # with no branch, since none could be predicted
            this, that = self.point(k), self.point(middle)
            middle += this[axis] <= split
            for a in range(self.m + 2):
                this[a], that[a] = that[a], this[a]
        return middle

    cdef inline const double* narrow(self, Py_ssize_t index, const double* low, const double* high) noexcept:
        """The last node, from this one down, that has all of its points that lie in a box."""
        cdef const double* node = self.nodes.row(index)
        cdef Py_ssize_t axis, above
        while node[CHILD]:
            axis = <Py_ssize_t>node[AXIS]
            above = low[axis] > node[SPLIT]
            if above != (high[axis] > node[SPLIT]):
                break
            node = self.nodes.row(<Py_ssize_t>node[CHILD] + above)
        return node
