cdef class Sensor:
    cdef readonly Py_ssize_t m, n
    cdef list owner
    cdef const double* C
    cdef const double* noise
    cdef bint correlated

    # Set by `measure`: one entry or row for each component that is present.
    cdef Py_ssize_t count
    cdef Py_ssize_t* present
    cdef double* rows
    cdef double* variances
    cdef double* errors

    cdef bint stale
    cdef double* mixing
    cdef double* work

    cdef void measure(self, const double* y, const double* mean, double* innovation) noexcept nogil
    cdef void decorrelate(self) noexcept nogil
    cdef double scale(self, Py_ssize_t k, const double* y, const double* mean) noexcept nogil
