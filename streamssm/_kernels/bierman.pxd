cdef double observe(
    Py_ssize_t n, const double* h, double noise, double error, double* belief, double* shift, double* link,
    double* work
) noexcept nogil
