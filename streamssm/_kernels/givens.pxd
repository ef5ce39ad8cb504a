cdef bint rotate(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work, const double* ahead
) noexcept nogil
