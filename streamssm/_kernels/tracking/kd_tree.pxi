"""A k-d tree, which halves the longest side of the box around each node's points."""


# A node: these fields, then the lower corner of its box and the upper. Its children lie side by side.
cdef enum:
    FIRST    # where its points begin in `order`
    LAST     # and where they end
    CHILD    # the lower child, or 0 for a leaf
    AXIS
    SPLIT
    WEIGHT   # the sum of its points' weights
    PEAK     # the greatest of them
    CORNERS


@cython.final
cdef class KdTree:
    """Its points are the first `m` numbers of the rows of a table."""

    cdef Py_ssize_t m
    cdef Table nodes, indices
    cdef Py_ssize_t* order

    def __cinit__(self, Py_ssize_t m):
        self.m, self.nodes, self.indices = m, Table(CORNERS + 2 * m), Table(1)

    cdef int build(
        self, Table points, Py_ssize_t weight, const double* unit, Py_ssize_t fewest, double lightest, double shortest
    ) except -1:
        """A node is split if it has more than `fewest` points, whose column `weight` sums to more than `lightest`,
        and a side of more than `shortest` times that axis's `unit`.
        """
        cdef Py_ssize_t index = 0, first, last, middle, axis, a
        cdef double* node
        cdef double longest, split
        self.order = <Py_ssize_t*>self.indices.scratch(points.count)
        for a in range(points.count):
            self.order[a] = a
        self.nodes.count = 0
        if points.count:
            self.add(points, weight, 0, points.count)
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
            middle = self.partition(points, first, last, axis, split)
            if first < middle < last:
                node[CHILD], node[AXIS], node[SPLIT] = self.nodes.count, axis, split
                self.add(points, weight, first, middle)
                self.add(points, weight, middle, last)
        self.nodes.resize(self.nodes.count)
        return 0

    cdef int add(self, Table points, Py_ssize_t weight, Py_ssize_t first, Py_ssize_t last) except -1:
        cdef double* node = self.nodes.append()
        cdef double* low = node + CORNERS
        cdef double* high = low + self.m
        cdef const double* point = points.row(self.order[first])
        cdef Py_ssize_t k, a
        clear(node, CORNERS)
        copy(point, low, self.m)
        copy(point, high, self.m)
        node[FIRST], node[LAST] = first, last
        for k in range(first, last):
            point = points.row(self.order[k])
            node[WEIGHT] += point[weight]
            node[PEAK] = max(node[PEAK], point[weight])
            for a in range(self.m):
                low[a], high[a] = min(low[a], point[a]), max(high[a], point[a])
        return 0

    cdef Py_ssize_t partition(
        self, Table points, Py_ssize_t first, Py_ssize_t last, Py_ssize_t axis, double split
    ) noexcept:
        """Put the points up to `split` first, and return where the others begin."""
        cdef Py_ssize_t middle = first, k, point
        for k in range(first, last):  # with no branch, since none could be predicted
            point = self.order[k]
            self.order[k] = self.order[middle]
            self.order[middle] = point
            middle += points.row(point)[axis] <= split
        return middle

    cdef const double* leaf(self, const double* point) noexcept:
        """The leaf on whose side of every split the point lies. The tree must not be empty."""
        cdef const double* node = self.nodes.row(0)
        while node[CHILD]:
            node = self.nodes.row(<Py_ssize_t>node[CHILD] + (point[<Py_ssize_t>node[AXIS]] > node[SPLIT]))
        return node
