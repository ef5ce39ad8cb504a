"""A linear stand-in for a map: its tangent, as the extended Kalman filter takes it."""


cdef class Tangent:
    """After a fit, `A` z plus a draw from the belief `noise` stands in for the map's value plus its own noise.

    `value` is the mean of that. `state_angles` are the components of the state that are in radians.
    """

    cdef StateMap map
    cdef Py_ssize_t m, n, n_state_angles
    cdef Py_ssize_t* state_angles
    cdef list owner
    cdef object matrix_array, noise_array
    cdef double* A
    cdef double* noise
    cdef double* value
    cdef double* points
    cdef double* values

    def __init__(self, StateMap map not None, state_angles):
        cdef Py_ssize_t m = map.m, n = map.n, most = 0 if map.matrix else 3 * n + 1
        self.map, self.m, self.n, self.owner = map, m, n, []
        self.n_state_angles, self.state_angles = len(state_angles), indices(self.owner, state_angles, n)
        self.matrix_array, self.noise_array = np.zeros((m, n)), np.zeros(belief_size(m))
        self.A, self.noise = doubles(self.matrix_array, m * n), doubles(self.noise_array, belief_size(m))
        self.value = reserve(self.owner, m)
        self.points, self.values = reserve(self.owner, most * n), reserve(self.owner, most * m)

    cdef bint fit(self, const double* belief, const double* noise) noexcept nogil:
        return self.touch(belief, belief, noise)

    cdef bint touch(self, const double* z, const double* belief, const double* noise) noexcept nogil:
        """The tangent at z."""
        cdef Py_ssize_t n = self.n, i
        copy(noise, self.noise, belief_size(self.m))
        if self.map.matrix:
            copy(self.map.matrix, self.A, self.m * n)
            for i in range(self.m):
                self.value[i] = dot(self.A + i * n, z, n) + noise[i]
            return True
        if not (self.map.slopes(z, self.value, self.A) if self.map.has_slopes else self.difference(z, belief)):
            return False
        for i in range(self.m):
            self.noise[i] += self.value[i] - dot(self.A + i * n, z, n)
            self.value[i] += noise[i]
        return True

    cdef bint difference(self, const double* z, const double* belief) noexcept nogil:
        """Central differences, over a thousandth of each standard deviation."""
        cdef Py_ssize_t n = self.n, m = self.m, i, j, k
        cdef double* points = self.points
        cdef double sd, step, width
        for k in range(2 * n + 1):
            copy(z, points + k * n, n)
        for j in range(n):
            sd = sqrt(variance_of(belief, n, j))
            step = 1e-3 * (sd if sd < INFINITY else fabs(z[j]) if z[j] else 1)
            for k in range(self.n_state_angles):
                if self.state_angles[k] == j:
                    step = min(step, 0.01)
            step = max(step, 1e-8 * fabs(z[j])) if sd > 0 else 0
            points[(1 + j) * n + j] += step
            points[(1 + n + j) * n + j] -= step
        if not self.map.values(points, 2 * n + 1, self.values):
            return False
        self.around_first(2 * n + 1)
        copy(self.values, self.value, m)
        for j in range(n):
            width = points[(1 + j) * n + j] - points[(1 + n + j) * n + j]
            for i in range(m):
                self.A[i * n + j] = (self.values[(1 + j) * m + i] - self.values[(1 + n + j) * m + i]) / (width or 1)
        return True

    cdef void around_first(self, Py_ssize_t count) noexcept nogil:
        """Put each angle in `values` within half a turn of that of the first row."""
        cdef Py_ssize_t k, a, i
        for a in range(self.map.n_angles):
            i = self.map.angles[a]
            for k in range(1, count):
                self.values[k * self.m + i] = nearest_turn(self.values[k * self.m + i], self.values[i])
