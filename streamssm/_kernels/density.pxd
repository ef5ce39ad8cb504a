cdef class Density:
    cdef readonly Py_ssize_t n_states, width
    cdef readonly bint numeric
    cdef list owner

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil
