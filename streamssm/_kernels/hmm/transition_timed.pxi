"""A Markov chain's transition over any interval."""


cdef class TimedChain(MatrixChain):
    """Within a unit of time the chain moves by the matrix `jumps`, at events that come at `rate`.

    If `jumps` is None it moves by `transition`, once, at a moment that is uniform over the unit.
    """

    cdef const double* jumps
    cdef double rate
    cdef double* term

    def __init__(self, transition, jumps, double rate):
        MatrixChain.__init__(self, transition)
        if jumps is not None:
            self.jumps = borrow(self.owner, jumps, transition.size)
        self.rate = rate
        self.term = reserve(self.owner, transition.size)

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef double part = dt - floor(dt)
        cdef Py_ssize_t i
        if dt == self.dt or part == 0:
            return MatrixChain.prepare(self, dt, u)
        self.repeat(floor(dt))
        if self.jumps != NULL:
            self.add_events(self.rate * part)
        else:
            multiply(self.power, self.unit, self.spare, self.n, self.n, self.n)
            for i in range(self.n * self.n):
                self.power[i] = (1 - part) * self.power[i] + part * self.spare[i]
        self.dt = dt
        self.use(self.power)
        return True

    cdef void add_events(self, double expected) noexcept nogil:
        """Follow `power` with a Poisson number of jumps. No term is negative, so nothing cancels."""
        cdef Py_ssize_t n = self.n, events = 0, i
        cdef double weight = 1, total = 1
        copy(self.power, self.term, n * n)
        while events < n or weight > 1e-18 * total:
            events += 1
            weight *= expected / events
            total += weight
            multiply(self.term, self.jumps, self.spare, n, n, n)
            for i in range(n * n):
                self.term[i] = self.spare[i]
                self.power[i] += weight * self.spare[i]
        for i in range(n * n):
            self.power[i] /= total

    def over(self, dts):
        """The transition matrix of each interval."""
        cdef Py_ssize_t count = len(dts), size = self.n * self.n, t
        matrices = np.empty((count, self.n, self.n))
        cdef const double* dt = doubles(dts, count)
        cdef double* out = doubles(matrices, count * size)
        for t in range(count):
            self.prepare(dt[t], NULL)
            copy(self.matrix, out + t * size, size)
        return matrices
