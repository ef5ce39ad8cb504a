cdef inline Py_ssize_t merging_work(Py_ssize_t n, Py_ssize_t count) noexcept nogil:
    """How many numbers of scratch space `merge` needs."""
    return count * (n + 1) * (n + 2)

cdef void merge(
    Py_ssize_t n, Py_ssize_t count, const double* weights, const double* beliefs, double* out, double* work
) noexcept nogil


cdef class Grouping:
    cdef Py_ssize_t n, count
    cdef list owner
    cdef double* weights
    cdef double* moments
    cdef double* costs

    cdef void group(self, const double* weights, const double* beliefs, Py_ssize_t most, int* groups) noexcept nogil
    cdef double cost(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil
    cdef void join(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil
