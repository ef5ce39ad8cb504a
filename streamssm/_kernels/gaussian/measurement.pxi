"""A linear measurement y = C z + v, turned into independent scalar measurements."""


cdef class Measurement:
    """Takes C and the belief about v, whose mean is the emission offset."""

    def __init__(self, emission, noise):
        cdef Py_ssize_t m = len(emission), i, j
        self.m, self.n = emission.shape
        self.owner = []
        self.C = borrow(self.owner, emission, m * self.n)
        self.noise = borrow(self.owner, noise, belief_size(m))
        for i in range(m):
            for j in range(i + 1, m):
                self.correlated |= loadings(self.noise, m)[i * m + j] != 0
        self.stale = True
        self.present = <Py_ssize_t*>reserve(self.owner, m)
        self.rows = reserve(self.owner, m * self.n)
        self.variances = reserve(self.owner, m)
        self.errors = reserve(self.owner, m)
        self.mixing = reserve(self.owner, m * m)
        self.work = reserve(self.owner, m * (m + 2))

    cdef void measure(self, const double* y, const double* mean, double* innovation) noexcept nogil:
        """Write y minus its prediction, and set up a scalar measurement for each component present."""
        cdef Py_ssize_t count = 0, i, k
        for i in range(self.m):
            innovation[i] = y[i] - self.noise[i] - dot(self.C + i * self.n, mean, self.n)
            if not isnan(y[i]):
                self.stale |= self.present[count] != i
                self.present[count] = i
                self.errors[count] = innovation[i]
                count += 1
        if self.stale or count != self.count:
            self.count, self.stale = count, False
            for k in range(count):
                copy(self.C + self.present[k] * self.n, self.rows + k * self.n, self.n)
                self.variances[k] = variances(self.noise, self.m)[self.present[k]]
            if self.correlated:
                self.decorrelate()
        if self.correlated:
            for k in range(count):
                self.errors[k] -= dot(self.mixing + k * count, self.errors, k)

    cdef void decorrelate(self) noexcept nogil:
        """Factor the present block of R as L D L', and take L out of the rows of C."""
        cdef Py_ssize_t m = self.m, n = self.n, count = self.count, i, j, k
        cdef double* d = self.work + m * m
        cdef double total, magnitude, term
        # An upper triangular factor of the components in reverse order is a lower one, read backwards.
        for k in range(count):
            copy(loadings(self.noise, m) + self.present[count - 1 - k] * m, self.work + k * m, m)
        triangularize(count, m, self.work, variances(self.noise, m), self.mixing, d, d + m)
        for k in range(count * count // 2):
            j = count * count - 1 - k
            self.mixing[k], self.mixing[j] = self.mixing[j], self.mixing[k]
        for k in range(count):
            self.variances[k] = d[count - 1 - k]
            for j in range(n):
                total, magnitude = self.rows[k * n + j], 0
                for i in range(k):
                    term = self.mixing[k * count + i] * self.rows[i * n + j]
                    total -= term
                    magnitude += fabs(term)
                self.rows[k * n + j] = unless_cancelled(total, magnitude)

    cdef double scale(self, Py_ssize_t k, const double* y, const double* mean) noexcept nogil:
        """The size of the numbers that went into the k-th error, by which to judge its rounding."""
        cdef Py_ssize_t i, j, component
        cdef double total = 0, size
        for i in range(0 if self.correlated else k, k + 1):
            component = self.present[i]
            size = fabs(y[component]) + fabs(self.noise[component])
            for j in range(self.n):
                size += fabs(self.C[component * self.n + j] * mean[j])
            total += size * (fabs(self.mixing[k * self.count + i]) if self.correlated else 1)
        return total
