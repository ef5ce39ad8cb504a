"""A linear differential equation with noise, discretised exactly by scaling and squaring.

Series give the move over a short interval, which is then doubled. No step forms the exponential of minus
the drift, which overflows for a stiff system, and the identity is kept apart from the transition matrix, so
that a slow mode loses no digits to the many doublings that a fast one needs.
"""


cdef class ContinuousDynamics(Dynamics):
    """dz = (drift z + inputs [1, u]) dt + noise, whose covariance is `diffusion` dt."""

    cdef const double* drift
    cdef const double* diffusion
    cdef const double* inputs
    cdef double speed  # a bound on the norm of the drift and of its transpose
    cdef double* change  # the transition matrix minus the identity
    cdef double* cov
    cdef double* drive  # what each column of `inputs` adds to the state
    cdef double* term
    cdef double* product

    def __init__(self, drift, diffusion, inputs):
        cdef Py_ssize_t n = len(drift), wide = max(n, inputs.shape[1])
        Dynamics.__init__(self, n, inputs.shape[1] - 1)
        self.drift, self.diffusion = borrow(self.owner, drift, n * n), borrow(self.owner, diffusion, n * n)
        self.inputs = borrow(self.owner, inputs, n * (self.n_inputs + 1))
        self.speed = max(np.abs(drift).sum(axis=0).max(), np.abs(drift).sum(axis=1).max())
        self.change, self.cov = reserve(self.owner, n * n), reserve(self.owner, n * n)
        self.drive = reserve(self.owner, n * wide)
        self.term, self.product = reserve(self.owner, n * wide), reserve(self.owner, n * wide)

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t columns = self.n_inputs + 1, i
        if dt != self.dt:
            self.dt = dt
            self.discretise(dt)
        for i in range(self.n):
            self.noise[i] = self.drive[i * columns]
            if u != NULL:
                self.noise[i] += dot(self.drive + i * columns + 1, u, self.n_inputs)
        return True

    cdef void discretise(self, double dt) noexcept nogil:
        cdef Py_ssize_t n = self.n, doublings = 0, i
        cdef double total = 0
        while dt * self.speed > 0.25:
            dt, doublings = dt / 2, doublings + 1
        self.integrate(dt, self.drift, n, False, self.change)
        self.integrate(dt, self.inputs, self.n_inputs + 1, False, self.drive)
        self.integrate(dt, self.diffusion, n, True, self.cov)
        self.add_identity()
        for i in range(doublings):
            self.double_interval()
        for i in range(n * n):
            total += self.cov[i]
        factor_into(n, self.cov, variances(self.noise, n), self.work)
        if not isfinite(total):
            variances(self.noise, n)[0] = INFINITY

    cdef void integrate(
        self, double dt, const double* start, Py_ssize_t columns, bint both_sides, double* total
    ) noexcept nogil:
        """The integral over dt of exp(F t) start, or of exp(F t) start exp(F t)', until no entry changes."""
        cdef Py_ssize_t n = self.n, order = 1, i, j
        cdef bint changing = True
        cdef double value
        for i in range(n * columns):
            total[i] = self.term[i] = dt * start[i]
        while changing and order < 2 * n + 40:
            order, changing = order + 1, False
            multiply(self.drift, self.term, self.product, n, n, columns)
            for i in range(n):
                for j in range(columns):
                    value = self.product[i * columns + j] + (self.product[j * n + i] if both_sides else 0)
                    value = self.term[i * columns + j] = value * (dt / order)
                    total[i * columns + j] += value
                    changing |= fabs(value) > DBL_EPSILON / 4 * fabs(total[i * columns + j])

    cdef void add_identity(self) noexcept nogil:
        cdef Py_ssize_t i
        copy(self.change, self.A, self.n * self.n)
        for i in range(self.n):
            self.A[i * self.n + i] += 1

    cdef void double_interval(self) noexcept nogil:
        cdef Py_ssize_t n = self.n, columns = self.n_inputs + 1, i, j
        multiply(self.A, self.cov, self.product, n, n, n)
        for i in range(n):
            for j in range(i + 1):
                self.cov[i * n + j] += dot(self.product + i * n, self.A + j * n, n)
                self.cov[j * n + i] = self.cov[i * n + j]
        multiply(self.A, self.drive, self.product, n, n, columns)
        for i in range(n * columns):
            self.drive[i] += self.product[i]
        multiply(self.change, self.change, self.product, n, n, n)
        for i in range(n * n):
            self.change[i] = 2 * self.change[i] + self.product[i]
        self.add_identity()
