from .chain cimport Chain
from .engine cimport Status


cdef class Regimes:
    cdef readonly Py_ssize_t count, n, m, n_inputs, link_size
    cdef Chain chain
    cdef bint parallel
    cdef Py_ssize_t each
    cdef list owner
    cdef void** engines
    cdef double* before
    cdef double* after
    cdef double* work

    # Set by `update`: how many components count in log c, and an entry for each hypothesis.
    cdef double scored
    cdef double* log_c
    cdef double* nis
    cdef double* counts
    cdef double* exact

    cdef Status predict(
        self, Py_ssize_t regime, const double* belief, double* out, double dt, const double* u, double* link
    ) noexcept nogil
    cdef double update(self, const double* predicted, double* beliefs, double* scores, const double* y) noexcept nogil
    cdef Py_ssize_t observe(self, Py_ssize_t regime, const double* belief, const double* y) noexcept nogil
    cdef bint start_chains(self, const double* predicted, double* beliefs, const double* y) noexcept nogil
    cdef void share_knowledge(self, double* beliefs) noexcept nogil
    cdef double weigh(self, double* scores, double most_exact, bint informative) noexcept nogil


cdef void** addresses(list owner, list items) except NULL


cdef inline bint is_missing(const double* y, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        if y[i] == y[i]:
            return False
    return True
