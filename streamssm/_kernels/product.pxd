from .chain cimport Chain


cdef enum Pass:
    PUSH
    PULL
    BEST
    LOG_SUM


cdef class ProductChain(Chain):
    cdef Py_ssize_t count, n_entries
    cdef Py_ssize_t* sizes
    cdef double* entries  # of each chain's matrix, one after another
    cdef void** parts  # each a MatrixChain that `owner` keeps
    cdef double* spare
    cdef double* values
    cdef double* into

    cdef void load(self, const double* entries) noexcept nogil
    cdef const double* table(self, Py_ssize_t c, Pass kind) noexcept nogil
    cdef void through(self, Pass kind, const double* source, double* out) noexcept nogil
    cdef const double* expand(self, Py_ssize_t j, Pass kind) noexcept nogil
