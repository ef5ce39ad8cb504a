cdef double exp_all(const double* x, double shift, double* out, Py_ssize_t n) noexcept nogil
cdef double dot_all(const double* a, const double* b, Py_ssize_t n) noexcept nogil
cdef double scatter(
    const double* weights, const double* a, double a_mean, const double* b, double b_mean, Py_ssize_t n
) noexcept nogil
