"""A Markov chain whose transition is driven by an input."""


cdef class SoftmaxChain(MatrixChain):
    """T[i, j] is in proportion to transition[i, j] exp(weights[i, j] . (u - baseline))."""

    cdef const double* biases
    cdef const double* weights
    cdef const double* baseline
    cdef double* u  # the input that `probs` is for
    cdef double* probs
    cdef double* log_probs
    cdef bint ready

    def __init__(self, transition, weights, baseline):
        MatrixChain.__init__(self, transition)
        self.n_inputs = len(baseline)
        with np.errstate(divide="ignore"):
            self.biases = borrow(self.owner, np.log(transition), transition.size)
        self.weights = borrow(self.owner, weights, transition.size * self.n_inputs)
        self.baseline = borrow(self.owner, baseline, self.n_inputs)
        self.u = reserve(self.owner, self.n_inputs)
        self.unit = self.probs = reserve(self.owner, transition.size)
        self.log_probs = reserve(self.owner, transition.size)

    cdef bint prepare(self, double dt, const double* u) noexcept nogil:
        cdef Py_ssize_t i
        cdef double value
        for i in range(self.n_inputs):
            value = u[i] if u else 0
            self.ready &= value == self.u[i]
            self.u[i] = value
        if not self.ready:
            for i in range(self.n):
                self.fill_row(i * self.n)
            self.ready, self.dt = True, -1
        return MatrixChain.prepare(self, dt, u)

    cdef void fill_row(self, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t q = self.n_inputs, j, k
        cdef double largest = -INFINITY, total = 0, logit, log_total
        for j in range(first, first + self.n):
            logit = self.biases[j]
            for k in range(q):
                logit += bounded(self.weights[j * q + k] * bounded(self.u[k] - self.baseline[k]))
            self.log_probs[j] = logit
            largest = max(largest, logit)
        for j in range(first, first + self.n):
            self.log_probs[j] -= largest
            self.probs[j] = exp(self.log_probs[j])
            total += self.probs[j]
        log_total = log(total)
        for j in range(first, first + self.n):
            self.probs[j] /= total
            self.log_probs[j] -= log_total

    cdef void take_logs(self) noexcept nogil:
        """A move whose probability underflows is still possible."""
        if self.dt != 1:
            MatrixChain.take_logs(self)
        elif not self.has_logs:
            self.has_logs = True
            copy(self.log_probs, self.logs, self.n * self.n)
            transpose(self.logs, self.transposed_logs, self.n)


cdef inline double bounded(double value) noexcept nogil:
    """So that no sum is of two infinities."""
    return min(max(value, -1e300), 1e300)
