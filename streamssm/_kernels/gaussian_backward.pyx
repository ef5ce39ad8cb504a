"""One step back in time for a Gaussian belief."""

cimport numpy as cnp

from .arrays cimport clear, copy, reserve, set_identity
from .backward cimport Backward, normal
from .engine cimport HEADER
from .gaussian cimport belief_size, careful_dot, is_diffuse, link_gain, link_size, loadings, variances
from .thornton cimport propagate, propagation_work

cnp.import_array()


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
        propagate(self.n, link_gain(link, self.n), later, link, state, NULL, self.work)

    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, j
        self.apply(first, NULL, second, out)
        for i in range(n):
            for j in range(n):
                link_gain(out, n)[i * n + j] = normal(
                    careful_dot(link_gain(first, n) + i * n, link_gain(second, n) + j, n, n)
                )

    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, j, k
        cdef const double* U = loadings(record + HEADER, n)
        cdef const double* V = loadings(state, n)
        cdef double* product = loadings(out + HEADER, n)
        cdef bint careful = is_diffuse(variances(state, n), n)
        cdef double total
        for i in range(n):
            total = 0
            for k in range(i, n):
                total += U[i * n + k] * state[k]
            out[HEADER + i] += total
            variances(out + HEADER, n)[i] = variances(state, n)[i]
            if careful:
                for j in range(i + 1, n):
                    product[i * n + j] = careful_dot(U + i * n, V + j, n, j + 1)
            else:
                for k in range(i, n):
                    for j in range(k + 1, n):
                        product[i * n + j] += U[i * n + k] * V[k * n + j]
