"""The motion of a structural model's components, exact for any interval."""


cdef class StructuralDynamics(Dynamics):
    """The state is the signal, then `order` of level and slope, a pair for each wave, and the coefficients.

    The signal is the sum of the level, the first of each pair, and the coefficients times u. Holding it in
    the state makes the measurement the same at every step. `intensity` is the variance that each state gains
    in a unit of time, and `decay` the rate at which it fades. A row of `waves` is a period and a harmonic.
    """

    cdef Py_ssize_t order, pairs
    cdef const double* intensity
    cdef const double* decay
    cdef const double* waves

    def __init__(self, intensity, decay, Py_ssize_t order, waves):
        cdef Py_ssize_t n = len(intensity)
        self.order, self.pairs = order, len(waves)
        Dynamics.__init__(self, n, n - 1 - order - 2 * self.pairs)
        self.intensity, self.decay = borrow(self.owner, intensity, n), borrow(self.owner, decay, n)
        self.waves = borrow(self.owner, waves, 2 * self.pairs)
        self.instant, self.shared = True, order == 2
        set_identity(self.A, n)
        set_identity(loadings(self.noise, n), n)
        self.A[0] = 0

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t first = self.n - self.n_inputs, i
        if dt != self.dt:
            self.dt = dt
            self.lay_out(dt)
        for i in range(self.n_inputs):
            self.A[first + i] = loadings(self.noise, self.n)[first + i] = u[i] if u else 0
        return True

    def opening(self):
        """The flat belief about the first state, with no variance yet in what is diffuse."""
        self.prepare(START, NULL)
        return new_vector(self.noise, belief_size(self.n))

    cdef void lay_out(self, double dt) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, k
        cdef double* A = self.A
        cdef double* U = loadings(self.noise, n)
        cdef double* d = variances(self.noise, n)
        cdef double rate, cosine, sine
        for i in range(1, n):
            rate = self.decay[i]
            if dt == START:  # what fades starts from its stationary distribution
                A[i * n + i], d[i] = rate == 0, self.intensity[i] / (2 * rate) if rate else 0
            else:
                A[i * n + i], d[i] = exp(-rate * dt), self.intensity[i] * faded(2 * rate, dt)
        dt = max(dt, 0.0)
        if self.order:
            U[1] = A[1] = 1
        if self.order == 2:
            rate = self.decay[2]
            A[2] = A[n + 2] = faded(rate, dt)
            U[2] = U[n + 2] = tanh(rate * dt / 2) / rate if rate else dt / 2
            self.host, self.guest = d[1], self.intensity[2] * bridge(rate, dt)
            d[1] += self.guest
        for k in range(self.pairs):
            i = 1 + self.order + 2 * k
            rotate_pair(fmod(dt * self.waves[2 * k + 1], self.waves[2 * k]) / self.waves[2 * k], &cosine, &sine)
            A[i + 1] = A[i * n + i + 1] = A[i * n + i] * sine
            A[(i + 1) * n + i] = -A[i + 1]
            A[i] = A[i * n + i] = A[(i + 1) * n + i + 1] = A[i * n + i] * cosine
            U[i] = 1


cdef inline double faded(double rate, double dt) noexcept nogil:
    """The integral of exp(-rate t) over the interval."""
    return -expm1(-rate * dt) / rate if rate else dt


cdef inline double bridge(double rate, double dt) noexcept nogil:
    """The variance of a slope's integral, given the slope at both ends, for an intensity of one."""
    cdef double x = rate * dt, square = x * x
    if x < 0.1:
        return dt * dt * dt * (1.0 / 12 - square * (1.0 / 120 - square * (17.0 / 20160 - square * 31.0 / 362880)))
    return (x - 2 * tanh(x / 2)) / (rate * rate * rate)


cdef inline void rotate_pair(double share, double* cosine, double* sine) noexcept nogil:
    """For a share of a full turn. Quarter turns are exact, so that rounding shows no diffuse direction."""
    cdef double quarters = floor(4 * share + 0.5), angle = (4 * share - quarters) * M_PI / 2
    cosine[0], sine[0] = cos(angle), sin(angle)
    while quarters > 0:
        cosine[0], sine[0] = -sine[0], cosine[0]
        quarters -= 1
