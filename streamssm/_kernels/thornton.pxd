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
