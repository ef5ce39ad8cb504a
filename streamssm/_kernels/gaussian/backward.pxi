"""One step back in time for a Gaussian belief."""


cdef class GaussianBackward(Backward):
    """The state is a belief about the variables e of the step's own filtered belief."""

    def __init__(self, Py_ssize_t n):
        self.n, self.state_size, self.map_size = n, belief_size(n), link_size(n)
        self.link_size, self.least_record, self.longest_sweep = link_size(n) + n, HEADER + belief_size(n), 4
        self.owner = []
        self.work = reserve(self.owner, propagation_work(n))

    cdef void begin(self, const double* record, double* state) noexcept nogil:
        clear(state, self.n)
        copy(variances(record + HEADER, self.n), variances(state, self.n), self.n)
        set_identity(loadings(state, self.n), self.n)

    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil:
        cdef const double* gain = link_gain(link, self.n)
        if not rotate(self.n, gain, later, link, state, NULL, self.work, earlier):
            propagate(self.n, gain, later, link, state, NULL, self.work)

    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, j
        self.apply(first, NULL, second, out)
        for i in range(n):
            for j in range(n):
                link_gain(out, n)[i * n + j] = normal(
                    careful_dot(link_gain(first, n) + i * n, link_gain(second, n) + j, n, n)
                )

    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n
        if is_diffuse(variances(state, n), n):
            substitute(n, record + HEADER, state, out + HEADER, True)
        elif n == 2:
            substitute_small(<Two*>NULL, n, record + HEADER, state, out + HEADER)
        elif n == 4:
            substitute_small(<Four*>NULL, n, record + HEADER, state, out + HEADER)
        elif n < LEAST_LARGE:
            substitute_small(<Any*>NULL, n, record + HEADER, state, out + HEADER)
        else:
            substitute_large(n, record + HEADER, state, out + HEADER)


cdef inline void substitute(
    Py_ssize_t n, const double* belief, const double* state, double* out, bint careful
) noexcept nogil:
    """Turn `out`, a copy of `belief`, into what that becomes when its variables are distributed as `state`."""
    cdef const double* U = loadings(belief, n)
    cdef const double* V = loadings(state, n)
    cdef double* product = loadings(out, n)
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(n):
        out[i] += dot(U + i * n + i, state + i, n - i)
        variances(out, n)[i] = variances(state, n)[i]
        for j in range(i + 1, n):
            if careful:
                product[i * n + j] = careful_dot(U + i * n, V + j, n, j + 1)
            else:
                total = U[i * n + j]
                for k in range(i, j):
                    total += U[i * n + k] * V[k * n + j]
                product[i * n + j] = total


cdef flat substitute_small(
    Size* tag, Py_ssize_t n, const double* belief, const double* state, double* out
) noexcept nogil:
    substitute(fixed(tag, n), belief, state, out, False)


cdef wide substitute_large(Py_ssize_t n, const double* belief, const double* state, double* out) noexcept nogil:
    cdef Py_ssize_t i, first
    cdef const double* row
    copy(variances(state, n), variances(out, n), n)
    for i in range(n):
        row, first = loadings(belief, n) + i * n + i, max(n - padded(n - i), 0)
        out[i] += dot(row, state + i, n - i)
        combine(row, 1, loadings(state, n) + i * n + first, n, n - i, loadings(out, n) + i * n + first, n - first)
