cdef void expand(
    Py_ssize_t rows, Py_ssize_t n, const double* F, const double* d, double* cov
) noexcept nogil

cdef double row_variance(Py_ssize_t n, const double* row, const double* d) noexcept nogil
