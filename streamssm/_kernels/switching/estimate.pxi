"""The result of a switching model. Its belief is the held probability of each regime, then a Gaussian for each."""


cdef void merge_held(Py_ssize_t n, Py_ssize_t regimes, const double* held, double* out, double* work) noexcept nogil:
    """The one Gaussian with a belief's mean and covariance. `work` holds `regimes` numbers more than for `merge`."""
    cdef Py_ssize_t k
    for k in range(regimes):
        work[k] = value_of_held(held[k])
    merge(n, regimes, work, held + regimes, out, work + regimes)


cdef object overall(const double* records, Py_ssize_t count, Py_ssize_t stride, Py_ssize_t n, Py_ssize_t regimes):
    beliefs = np.empty((count, belief_size(n)))
    cdef list owner = []
    cdef double* out = doubles(beliefs, count * belief_size(n))
    cdef double* work = reserve(owner, regimes + merging_work(n, regimes))
    cdef Py_ssize_t t
    for t in range(count):
        merge_held(n, regimes, records + t * stride + HEADER, out + t * belief_size(n), work)
    return beliefs


def merged(records, Py_ssize_t n, Py_ssize_t regimes):
    """The merged belief of each record."""
    return overall(doubles(records, records.size), len(records), records.shape[1], n, regimes)


cdef class SwitchingEstimate(Estimate):
    """A belief about which regime holds, and about the state over all regimes."""

    cdef Estimate blank(self):
        return SwitchingEstimate.__new__(SwitchingEstimate)

    @property
    def probs(self):
        """The probability of each regime, shape (K,)."""
        probs = new_vector(self.data + HEADER, self.m)
        cdef double* out = doubles(probs, self.m)
        cdef Py_ssize_t k
        for k in range(self.m):
            out[k] = value_of_held(out[k])
        return probs

    @property
    def state(self):
        """The index of the most probable regime."""
        return int(self.probs.argmax())

    @property
    def mean(self):
        """The state's mean, shape (n,)."""
        return overall(self.data, 1, 0, self.n, self.m)[0, : self.n]

    @property
    def cov(self):
        """The state's covariance, shape (n, n), which includes the disagreement of the regimes."""
        cdef Py_ssize_t n = self.n
        flat, cov = overall(self.data, 1, 0, n, self.m), np.empty((n, n))
        cdef const double* belief = doubles(flat, belief_size(n))
        expand(n, n, loadings(belief, n), variances(belief, n), doubles(cov, n * n))
        return cov

    @property
    def sd(self):
        """The standard deviation of each component of the state, shape (n,)."""
        return np.sqrt(self.cov.diagonal())

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return (
            f"SwitchingEstimate(step={self.step}, state={self.state}, probs={self.probs}, mean={self.mean}, "
            f"sd={self.sd}, log_c={self.log_c:.6g}{flag})"
        )
