"""The tree of the best paths to each state, back to where they all agree."""


cdef class Survivors:
    """A level for each undecided step, as a row of: each state's parent, its living children, and how many live.

    A branch is cut back as soon as it has no child, so a step costs the same however deep the tree is.
    """

    cdef Py_ssize_t n, first, end
    cdef object levels

    def __init__(self, Py_ssize_t n):
        self.n = n
        self.levels = np.empty((16, 2 * n + 1), dtype=np.intp)

    def __len__(self):
        return self.end - self.first

    cdef inline Py_ssize_t* level(self, Py_ssize_t index) noexcept:
        return <Py_ssize_t*>cnp.PyArray_GETPTR1(self.levels, index)

    def grow(self, Estimate record not None):
        """Add the step of a linked record of `ViterbiForward`, and return the states that it decides."""
        cdef Py_ssize_t n = self.n, j
        if self.end == len(self.levels):
            self.fill(self.contents())
        cdef Py_ssize_t* new = self.level(self.end)
        new[2 * n] = 0
        for j in range(n):
            new[j] = <Py_ssize_t>record.data[record.size - n + j]
            new[n + j] = record.data[HEADER + j] > -INFINITY  # a leaf counts as its own child
            new[2 * n] += new[n + j]
            if new[n + j] and self.end > self.first:
                self.level(self.end - 1)[n + new[j]] += 1
        for j in range(n if self.end > self.first else 0):
            if self.level(self.end - 1)[n + j]:
                self.lose_child(self.end - 1, j)
        self.end += 1

        decided = []
        while self.first < self.end and self.level(self.first)[2 * n] == 1:
            j = 0
            while j < n - 1 and not self.level(self.first)[n + j]:
                j += 1
            decided.append(j)
            self.first += 1
        return decided

    cdef void lose_child(self, Py_ssize_t index, Py_ssize_t state) noexcept:
        cdef Py_ssize_t* level
        while index >= self.first:
            level = self.level(index)
            level[self.n + state] -= 1
            if level[self.n + state]:
                return
            level[2 * self.n] -= 1
            index, state = index - 1, level[state]

    def roots(self):
        """For each state of the newest step, the oldest undecided state on its path."""
        result = np.arange(self.n)
        cdef Py_ssize_t* states = <Py_ssize_t*>cnp.PyArray_DATA(result)
        cdef Py_ssize_t index, j
        for index in range(self.end - 1, self.first, -1):
            for j in range(self.n):
                states[j] = self.level(index)[states[j]]
        return result

    def take(self, Py_ssize_t state, Py_ssize_t count):
        """Decide the oldest `count` steps by the path to `state`."""
        cdef Py_ssize_t index
        path = []
        for index in range(self.end - 1, self.first - 1, -1):
            if index < self.first + count:
                path.append(state)
            state = self.level(index)[state]
        self.first += len(path)
        return path[::-1]

    def contents(self):
        return self.levels[self.first : self.end].copy()

    def fill(self, levels):
        if not ((levels[:, : self.n] >= 0) & (levels[:, : self.n] < self.n)).all():
            raise ValueError("a parent is not a state")
        self.levels = np.empty((2 * len(levels) + 16, 2 * self.n + 1), dtype=np.intp)
        self.levels[: len(levels)] = levels
        self.first, self.end = 0, len(levels)
