from libc.float cimport DBL_MIN
from libc.math cimport fabs

from .chain cimport Chain


cdef class Backward:
    cdef readonly Py_ssize_t n, state_size, link_size, map_size, least_record, longest_sweep
    cdef list owner
    cdef double* work

    cdef void begin(self, const double* record, double* state) noexcept nogil
    cdef void apply(
        self, const double* link, const double* earlier, const double* later, double* state
    ) noexcept nogil
    cdef void compose(self, const double* first, const double* second, double* out) noexcept nogil
    cdef void finish(self, const double* record, const double* state, double* out) noexcept nogil


cdef class MatrixBackward(Backward):
    cdef Py_ssize_t start


cdef class ChainBackward(MatrixBackward):
    cdef Chain chain
    cdef double* ratios
    cdef double* counts


cdef inline double normal(double value) noexcept nogil:
    """A long product decays, and arithmetic on subnormal numbers is slow."""
    return 0 if fabs(value) < DBL_MIN else value
