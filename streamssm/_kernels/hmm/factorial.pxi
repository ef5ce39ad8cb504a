"""The density and the results of a factorial hidden Markov model."""


cdef class FactorialDensity(Density):
    """A Gaussian about the sum of one row from each of `means`, for every joint state."""

    cdef GaussianDensity noise
    cdef Py_ssize_t count, n_rows
    cdef Py_ssize_t* sizes
    cdef const double* rows  # the sum of every chain's first mean, then each mean less its chain's first
    cdef double* white
    cdef double* errors

    def __init__(self, means, cov):
        Density.__init__(self, np.prod([len(part) for part in means]), len(cov))
        rows = np.vstack([sum([part[0] for part in means]), *[part - part[0] for part in means]])
        self.numeric, self.count, self.n_rows = True, len(means), len(rows)
        self.noise = GaussianDensity(np.zeros((1, len(cov))), np.array([cov]))
        self.rows = borrow(self.owner, np.ascontiguousarray(rows), self.n_rows * self.width)
        self.white = reserve(self.owner, rows.size)
        self.errors = reserve(self.owner, self.n_states)
        self.sizes = <Py_ssize_t*>reserve(self.owner, self.count)
        for c, part in enumerate(means):
            self.sizes[c] = len(part)

    cdef void whiten(self, const double* y) noexcept nogil:
        """The rows in units of the noise, with the first taken from y."""
        cdef Py_ssize_t m = self.width, row, i, at
        cdef const double* L = self.noise.factors
        cdef double* white
        for row in range(self.n_rows):
            white = self.white + row * m
            for i in range(self.noise.count):
                at = self.noise.present[i]
                white[i] = self.rows[row * m + at] if row else y[at] - self.rows[at]
                white[i] = (white[i] - dot(L + i * m, white, i)) * L[i * m + i]

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil:
        cdef Py_ssize_t m = self.width, i, c, k, r, inner, row
        cdef double* errors = self.errors
        cdef double share
        if not self.noise.select(y):
            return False
        self.whiten(y)
        clear(out, self.n_states)
        for i in range(self.noise.count):
            errors[0], inner, row = self.white[i], 1, self.n_rows
            for c in range(self.count - 1, -1, -1):
                row -= self.sizes[c]
                for k in range(1, self.sizes[c]):
                    share = self.white[(row + k) * m + i]
                    for r in range(inner):
                        errors[k * inner + r] = errors[r] - share
                inner *= self.sizes[c]
            for k in range(self.n_states):
                out[k] += errors[k] * errors[k]
        for k in range(self.n_states):
            out[k] = self.noise.constants[0] - 0.5 * out[k] if isfinite(out[k]) else -INFINITY
        return True


def marginals(probs, sizes):
    """Each chain's probabilities, from joint ones along the last axis."""
    found = []
    for size in sizes:
        probs = probs.reshape(*probs.shape[:-1], size, probs.shape[-1] // size)
        found.append(probs.sum(axis=-1))
        probs = probs.sum(axis=-2)
    return found


cdef class FactorialEstimate(DiscreteEstimate):
    """A belief about several chains. `probs` and `state` are those of the joint state."""

    cdef Estimate blank(self):
        return FactorialEstimate.__new__(FactorialEstimate)

    @property
    def marginals(self):
        """For each chain, the probability of each of its states."""
        return marginals(self.probs, new_vector(self.data + HEADER + self.n, self.m).astype(np.intp))

    @property
    def states(self):
        """The most probable state of each chain, shape (M,)."""
        return np.array([probs.argmax() for probs in self.marginals])

    def __repr__(self):
        flag = ", outlier=True" if self.outlier else ""
        return f"FactorialEstimate(step={self.step}, states={self.states}, log_c={self.log_c:.6g}{flag})"


cdef class FactorialForward(Forward):
    """Its links are brief, and its belief is followed by the size of each of the `m` chains.

    A record ends with the transitions that it was made with, since a learner changes them on the way.
    """

    cdef Py_ssize_t m

    def __init__(self, ProductChain chain, FactorialDensity density not None, bint lenient):
        Forward.__init__(self, chain, density, lenient, True)
        self.m = density.count
        self.state_size = HEADER + self.n + self.m
        self.record_size = self.state_size + chain.n_entries

    cdef Estimate blank(self, Py_ssize_t size):
        return allocate(FactorialEstimate.__new__(FactorialEstimate), size, self.n, self.m)

    cdef Status advance(
        self, const double* old, double* new, const double* y, double dt, const double* u, double* link
    ) noexcept nogil:
        copy(old + HEADER + self.n, new + HEADER + self.n, self.m)
        copy((<ProductChain>self.chain).entries, new + self.state_size, self.record_size - self.state_size)
        return Forward.advance(self, old, new, y, dt, u, link)


cdef class FactorialBackward(ChainBackward):
    """Goes back over each step by the transitions in its record."""

    def __init__(self, ProductChain chain not None):
        ChainBackward.__init__(self, chain)
        self.least_record += chain.count + chain.n_entries

    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil:
        (<ProductChain>self.chain).load(link - (<ProductChain>self.chain).n_entries)
        ChainBackward.apply(self, link, earlier, later, state)
