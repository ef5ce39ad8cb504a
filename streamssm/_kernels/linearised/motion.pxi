"""Motions for a step that is linearised, and for a state that is wider than the model's own."""


cdef class FittedMotion(Dynamics):
    """z becomes the map's value plus the noise of `source`. `A` and `noise` are set by `fit`, not by `prepare`.

    With `repeats` above 0, the move is that of one unit of time, and is made up to so many times.
    """

    cdef Tangent line
    cdef Dynamics source
    cdef double repeats
    cdef double* belief
    cdef double* spare

    def __init__(self, Tangent line not None, Dynamics source not None, Py_ssize_t n_inputs, double repeats):
        if not line.m == line.n == source.n:
            raise ValueError("the map and its noise must have the size of the state")
        Dynamics.__init__(self, line.n, n_inputs)
        self.line, self.source, self.repeats = line, source, repeats
        self.belief, self.spare = reserve(self.owner, belief_size(self.n)), reserve(self.owner, belief_size(self.n))

    cdef Status fit(self, const double* start, double dt) noexcept nogil:
        """The one linear move that stands in for all those of the interval, from the belief `start`."""
        cdef Py_ssize_t n = self.n, move
        if self.repeats and (dt != floor(dt) or dt > self.repeats):
            return BAD_DT
        self.line.map.dt = 1 if self.repeats else dt
        if not (self.source.prepare(self.line.map.dt, NULL) and self.line.fit(start, self.source.noise)):
            return <Status>FAULT
        copy(self.line.A, self.A, n * n)
        copy(self.line.noise, self.noise, belief_size(n))
        for move in range(1, <Py_ssize_t>dt if self.repeats else 0):
            propagate(n, self.A, start, self.noise, self.belief, NULL, self.work)
            if not all_finite(self.belief, belief_size(n)):
                return OVERFLOW
            if not self.line.fit(self.belief, self.source.noise):
                return <Status>FAULT
            propagate(n, self.line.A, self.noise, self.line.noise, self.spare, NULL, self.work)
            copy(self.spare, self.noise, belief_size(n))
            multiply(self.line.A, self.A, self.spare, n, n, n)
            copy(self.spare, self.A, n * n)
        return OK


cdef class PaddedDynamics(Dynamics):
    """`inner` moves the states at `places`, which ascend, among n. The others become zero."""

    cdef Dynamics inner
    cdef Py_ssize_t* places

    def __init__(self, Dynamics inner not None, places, Py_ssize_t n):
        if len(places) != inner.n or list(places) != sorted(set(places)):
            raise ValueError("there must be a place for each state, in order")
        Dynamics.__init__(self, n, inner.n_inputs)
        self.inner, self.places, self.instant = inner, indices(self.owner, places, n), inner.instant
        set_identity(loadings(self.noise, n), n)

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t n = self.n, size = self.inner.n, i, j, row
        cdef const double* noise = self.inner.noise
        if not self.inner.prepare(dt, u):
            return False
        for i in range(size):
            row = self.places[i]
            self.noise[row], variances(self.noise, n)[row] = noise[i], variances(noise, size)[i]
            for j in range(size):
                self.A[row * n + self.places[j]] = self.inner.A[i * size + j]
                loadings(self.noise, n)[row * n + self.places[j]] = loadings(noise, size)[i * size + j]
        return True
