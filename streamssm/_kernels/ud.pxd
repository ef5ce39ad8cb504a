# ud/bierman_update.pxi

cdef double observe(
    Py_ssize_t n, const double* h, double noise, double error, double* belief, double* shift, double* link,
    double* work
) noexcept nogil


# ud/givens_predict.pxi

cdef bint rotate(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work, const double* ahead
) noexcept nogil


# ud/thornton_predict.pxi

cdef inline Py_ssize_t propagation_work(Py_ssize_t n) noexcept nogil:
    """How many numbers of scratch space `propagate` needs."""
    return 4 * n * n + 16 * n + 32

cdef void propagate(
    Py_ssize_t n, const double* A, const double* belief, const double* noise, double* out, double* link,
    double* work
) noexcept nogil

cdef void triangularize(
    Py_ssize_t n, Py_ssize_t width, double* rows, const double* weights, double* U, double* d, double* work
) noexcept nogil


# ud/factorize.pxi

cdef void expand(
    Py_ssize_t rows, Py_ssize_t n, const double* F, const double* d, double* cov
) noexcept nogil

cdef double row_variance(Py_ssize_t n, const double* row, const double* d) noexcept nogil
