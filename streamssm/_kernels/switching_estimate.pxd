from .engine cimport Estimate


cdef class SwitchingEstimate(Estimate):
    pass


cdef void merge_held(Py_ssize_t n, Py_ssize_t regimes, const double* held, double* out, double* work) noexcept nogil
