cdef class Density:
    cdef readonly Py_ssize_t n_states, width
    cdef readonly Py_ssize_t memory, n_inputs  # how many of the `width` follow the observation: lags, then u
    cdef readonly bint numeric
    cdef list owner

    cdef bint evaluate(self, const double* y, double* out) noexcept nogil


cdef class Normals(Density):
    cdef const double* means
    cdef const double* covs
    cdef Py_ssize_t count
    cdef Py_ssize_t* present
    cdef double* factors  # for each state, the Cholesky factor of the present block with its diagonal inverted
    cdef double* constants
    cdef double* errors

    cdef void refactor(self) noexcept nogil
    cdef bint select(self, const double* y) noexcept nogil
