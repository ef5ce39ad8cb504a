"""Keeping a mean in range, by moving it to the most probable state that is."""


cdef class Box:
    """`lower` and `upper` have an entry for each state, which may be infinite."""

    cdef Py_ssize_t n
    cdef list owner
    cdef const double* lower
    cdef const double* upper
    cdef double* held  # for each state, the bound that it is held at, or NaN
    cdef double* shift
    cdef double* row
    cdef double* belief
    cdef double* work

    def __init__(self, lower, upper):
        cdef Py_ssize_t n = len(lower)
        self.n, self.owner = n, []
        self.lower, self.upper = borrow(self.owner, lower, n), borrow(self.owner, upper, n)
        self.held, self.shift, self.row = reserve(self.owner, n), reserve(self.owner, n), reserve(self.owner, n)
        self.belief, self.work = reserve(self.owner, belief_size(n)), reserve(self.owner, 3 * n)

    def project(self, records, starts):
        """In place, for the beliefs that begin at these columns of each record."""
        cdef double* record = doubles(records, records.size)
        cdef Py_ssize_t stride = records.shape[records.ndim - 1], start, t
        for start in starts:
            if not 0 <= start <= stride - belief_size(self.n):
                raise ValueError("a belief lies outside the record")
            for t in range(records.size // stride):
                self.confine(record + t * stride + start)

    cdef bint confine(self, double* belief) noexcept nogil:
        """Returns whether the mean moved, by `shift`. It is an active-set method."""
        cdef Py_ssize_t n = self.n, attempt, i
        cdef double value
        for i in range(n):
            self.held[i], self.shift[i] = NAN, 0
        for attempt in range(8 * n):
            i = self.first_outside(belief)
            if i < 0:
                if attempt == 0:
                    return False
                break
            self.held[i] = self.lower[i] if belief[i] + self.shift[i] < self.lower[i] else self.upper[i]
            self.let_go(belief, i)
            self.condition(belief)
        for i in range(n):
            value = belief[i] + self.shift[i] if isnan(self.held[i]) else self.held[i]
            value = min(max(value, self.lower[i]), self.upper[i])
            self.shift[i], belief[i] = value - belief[i], value
        return True

    cdef Py_ssize_t first_outside(self, const double* mean) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if isnan(self.held[i]) and not self.lower[i] <= mean[i] + self.shift[i] <= self.upper[i]:
                return i
        return -1

    cdef void let_go(self, const double* belief, Py_ssize_t newest) noexcept nogil:
        """Free each state that the other held ones keep on the right side of its bound."""
        cdef Py_ssize_t i = 0
        cdef double bound, value
        while i < self.n:
            bound = self.held[i]
            if i != newest and not isnan(bound):
                self.held[i] = NAN
                self.condition(belief)
                value = belief[i] + self.shift[i]
                if value > bound if bound == self.lower[i] else value < bound:
                    i = -1
                else:
                    self.held[i] = bound
            i += 1

    cdef void condition(self, const double* belief) noexcept nogil:
        """The shift of the mean, had each held state been measured at its bound with no noise."""
        cdef Py_ssize_t n = self.n, i
        copy(belief, self.belief, belief_size(n))
        clear(self.shift, n)
        for i in range(n):
            if not isnan(self.held[i]):
                self.row[i] = 1
                observe(n, self.row, 0, self.held[i] - belief[i] - self.shift[i], self.belief, self.shift, NULL, self.work)
                self.row[i] = 0


cdef class Bounded(Engine):
    """After each prediction and each update of `inner`, whose belief is one Gaussian, the mean is moved into the box."""

    cdef Engine inner
    cdef Box box
    cdef GaussianBackward backward
    cdef double* predicted
    cdef double* links

    def __init__(self, Engine inner not None, Box box not None):
        if box.n != inner.n:
            raise ValueError("the box does not fit the state")
        Engine.__init__(self, inner.n, inner.width, inner.n_inputs)
        self.inner, self.box, self.numeric = inner, box, inner.numeric
        self.state_size, self.record_size, self.link_size = inner.state_size, inner.record_size, inner.link_size
        self.backward = GaussianBackward(self.n)
        self.predicted, self.links = reserve(self.owner, self.record_size), reserve(self.owner, 2 * self.link_size)

    cdef Estimate blank(self, Py_ssize_t size):
        return self.inner.blank(size)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        if y == NULL or (dt == SAME_INSTANT and old[STEP] >= 0):
            return self.half_step(old, new, y, dt, u, link)
        cdef double* first = self.links if link else NULL
        cdef double* second = self.links + self.link_size if link else NULL
        cdef Status status = self.half_step(old, self.predicted, NULL, dt, u, first)
        cdef Py_ssize_t i
        if status == OK:
            status = self.half_step(self.predicted, new, y, SAME_INSTANT, u, second)
        if status == OK and link:
            self.backward.compose(first, second, link)
            for i in range(link_size(self.n), self.link_size):
                link[i] = first[i] + second[i]
        return status

    cdef Status half_step(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        cdef double* shift = self.box.shift
        cdef Status status = self.inner.advance(old, new, y, dt, u, link)
        if status != OK or not self.box.confine(new + HEADER) or link == NULL:
            return status
        # A smoother carries the move back, as it does that of an update.
        for i in range(n - 1, -1, -1):
            link[link_size(n) + i] += shift[i]
            shift[i] -= dot(loadings(new + HEADER, n) + i * n + i + 1, shift + i + 1, n - i - 1)
        for i in range(n):
            link[i] += dot(link_gain(link, n) + i * n, shift, n)
        return OK
