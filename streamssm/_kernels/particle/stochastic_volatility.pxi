"""The move and the score of stochastic volatility, over all particles."""


cdef double LOG_TWO_PI = log(2 * M_PI)


def revert(z, draws, double mean, double kept, double sd):
    """Turn standard normal `draws`, in place, into the log variances that follow `z`."""
    move_all(doubles(z, z.size), doubles(draws, z.size), z.size, mean, kept, sd)
    return draws


cdef wide move_all(
    const double* old, double* new, Py_ssize_t count, double mean, double kept, double sd
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        new[i] = mean + kept * (old[i] - mean) + sd * new[i]


def log_densities(double y, z):
    """Of y under N(0, exp(z)). In logarithms, y² / exp(z) stays in range whatever the units."""
    cdef cnp.npy_intp count = z.size
    result = cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, 0)
    score_all(2 * log(fabs(y)) if y else -INFINITY, doubles(z, count), doubles(result, count), count)
    return result


cdef wide score_all(double log_square, const double* z, double* out, Py_ssize_t count) noexcept nogil:
    cdef Lanes constant = in_all(LOG_TWO_PI), logs
    cdef Py_ssize_t v, k
    for v in range(vectors_in(count)):
        k = v * LANES
        logs = load_up_to(z + k, count - k, 0)
        store_up_to(out + k, count - k, in_all(-0.5) * (lane_exp(in_all(log_square) - logs) + logs + constant))
