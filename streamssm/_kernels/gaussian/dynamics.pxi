"""Linear motion over an interval: z' = A z + w, with w Gaussian."""


cdef class Dynamics:
    """After `prepare`, holds the matrix `A` and the belief `noise`, whose mean is offset plus control."""

    def __init__(self, Py_ssize_t n, Py_ssize_t n_inputs):
        self.n, self.n_inputs = n, n_inputs
        self.owner = []
        self.dt = NAN
        self.A = reserve(self.owner, n * n)
        self.noise = reserve(self.owner, belief_size(n))
        self.work = reserve(self.owner, propagation_work(n))

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        """Get ready for an interval of dt >= 0 with input u (NULL for none). False if dt is not allowed."""
        return False

    def over(self, double dt):
        """The transition matrix and the flat noise belief for one interval, or None for a bad dt."""
        if not self.prepare(dt, NULL):
            return None
        A = new_vector(self.A, self.n * self.n).reshape(self.n, self.n)
        return A, new_vector(self.noise, belief_size(self.n))

    def simulate(self, first, after, normals, dts, us):
        """A path, driven by standard normal draws, that follows the state `after` or starts from `first`.

        A diffuse direction starts at its mean. The caller has checked `dts`.
        """
        cdef Py_ssize_t count = len(normals), n = self.n, t, i, j
        path = np.empty((count, n))
        cdef double* z = doubles(path, count * n)
        cdef const double* e = doubles(normals, count * n)
        cdef const double* dt = optional_doubles(dts, count)
        cdef const double* u = optional_doubles(us, count * self.n_inputs)
        cdef const double* noise = doubles(first, belief_size(n))
        cdef const double* before = optional_doubles(after, n)
        with nogil:
            for t in range(count):
                if before:
                    self.prepare(dt[t] if dt else 1, u + t * self.n_inputs if u else NULL)
                    noise = self.noise
                elif self.instant:
                    self.prepare(START, u)
                    noise, before = self.noise, noise
                for j in range(n):
                    self.work[j] = e[t * n + j] * sqrt(max(variances(noise, n)[j], 0.0))
                for i in range(n):
                    z[t * n + i] = noise[i] + dot(loadings(noise, n) + i * n, self.work, n)
                    if before:
                        z[t * n + i] += dot(self.A + i * n, before, n)
                before = z + t * n
        return path


cdef class DiscreteDynamics(Dynamics):
    """Given matrices, applied a whole number of times with the input held."""

    cdef const double* unit_A
    cdef const double* unit_noise
    cdef const double* control
    cdef double* unit_drive
    cdef double* power_sum  # I + A + ... + A^(dt - 1), which carries the drive across the interval
    cdef double* spare

    def __init__(self, transition, noise, control):
        cdef Py_ssize_t n = len(transition)
        Dynamics.__init__(self, n, 0 if control is None else control.shape[1])
        self.uniform = True
        self.unit_A = borrow(self.owner, transition, n * n)
        self.unit_noise = borrow(self.owner, noise, belief_size(n))
        if control is not None:
            self.control = borrow(self.owner, control, n * self.n_inputs)
        self.unit_drive = reserve(self.owner, n)
        self.power_sum = reserve(self.owner, n * n)
        self.spare = reserve(self.owner, belief_size(n))

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        if dt == self.dt and self.n_inputs == 0:
            return True
        if dt != self.dt:
            if dt != floor(dt):
                return False
            self.repeat(dt)
            self.dt = dt
        for i in range(n):
            self.unit_drive[i] = self.unit_noise[i]
            if u != NULL:
                self.unit_drive[i] += dot(self.control + i * self.n_inputs, u, self.n_inputs)
        for i in range(n):
            self.noise[i] = dot(self.power_sum + i * n, self.unit_drive, n)
        return True

    cdef void repeat(self, double times) noexcept nogil:
        """Compose the unit step with itself, by repeated squaring."""
        cdef Py_ssize_t n = self.n
        if times == 0:
            set_identity(self.A, n)
            clear(self.power_sum, n * n)
            clear(self.noise, belief_size(n))
            set_identity(loadings(self.noise, n), n)
        elif times == 1:
            copy(self.unit_A, self.A, n * n)
            set_identity(self.power_sum, n)
            copy(self.unit_noise, self.noise, belief_size(n))
        else:
            self.repeat(floor(times / 2))
            self.follow_with(self.A, self.noise, self.power_sum)
            if fmod(times, 2):
                self.follow_with(self.unit_A, self.unit_noise, NULL)

    cdef void follow_with(self, const double* A, const double* noise, const double* power_sum) noexcept nogil:
        cdef Py_ssize_t n = self.n, i
        propagate(n, A, self.noise, noise, self.spare, NULL, self.work)
        copy(self.spare, self.noise, belief_size(n))
        multiply(A, self.power_sum, self.spare, n, n, n)
        for i in range(n * n):
            self.power_sum[i] = self.spare[i] + (power_sum[i] if power_sum else <double>(i % (n + 1) == 0))
        multiply(A, self.A, self.spare, n, n, n)
        copy(self.spare, self.A, n * n)


cdef class Integrators(Dynamics):
    """Along each axis, white noise integrated once, twice or three times, in continuous time.

    The state holds all positions, then all velocities, then all accelerations. The factors of the
    noise have a closed form, so they are exact for any dt.
    """

    cdef Py_ssize_t order, dims
    cdef const double* intensity

    def __init__(self, Py_ssize_t order, intensity):
        self.order, self.dims = order, len(intensity)
        Dynamics.__init__(self, order * self.dims, 0)
        self.uniform = True
        self.intensity = borrow(self.owner, intensity, self.dims)
        set_identity(self.A, self.n)
        set_identity(loadings(self.noise, self.n), self.n)

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t n = self.n, dims = self.dims, axis, last, middle
        cdef double* U = loadings(self.noise, n)
        cdef double* d = variances(self.noise, n)
        if dt == self.dt:
            return True
        self.dt = dt
        for axis in range(dims):
            last = n - dims + axis
            middle = last - dims
            d[last] = self.intensity[axis] * dt
            if self.order >= 2:
                d[middle] = d[last] * dt * dt / 12
                self.A[middle * n + last] = dt
                U[middle * n + last] = dt / 2
            if self.order == 3:
                d[axis] = d[middle] * dt * dt / 60
                self.A[axis * n + middle] = dt
                self.A[axis * n + last] = dt * dt / 2
                U[axis * n + middle] = dt / 2
                U[axis * n + last] = dt * dt / 6
        return True
