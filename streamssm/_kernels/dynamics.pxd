cdef class Dynamics:
    cdef readonly Py_ssize_t n, n_inputs
    cdef list owner
    cdef double dt
    cdef double* A
    cdef double* noise
    cdef double* work

    cdef bint prepare(self, double dt, const double* u) noexcept nogil
