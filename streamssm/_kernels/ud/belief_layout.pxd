# The flat layout of a Gaussian belief, z = mean + U e with independent e[j] ~ N(0, d[j]).
#
# U is unit upper triangular, stored whole. A negative d[j] stands for the variance k |d[j]| in the
# limit of large k: that is how a diffuse direction is held exactly.
#
# A link is the way back from one belief to the one before, in the coordinates e of each:
#     e_before = gain e_now + (a Gaussian, laid out as a belief).
# In these coordinates no step inverts a covariance, and no error grows on the way back.

from libc.math cimport fabs


cdef inline Py_ssize_t belief_size(Py_ssize_t n) noexcept nogil:
    return n * (n + 2)


cdef inline double* variances(const double* belief, Py_ssize_t n) noexcept nogil:
    return <double*>belief + n


cdef inline double* loadings(const double* belief, Py_ssize_t n) noexcept nogil:
    return <double*>belief + 2 * n


cdef inline Py_ssize_t link_size(Py_ssize_t n) noexcept nogil:
    return belief_size(n) + n * n


cdef inline double* link_gain(const double* link, Py_ssize_t n) noexcept nogil:
    """A link starts with its Gaussian, and this matrix follows."""
    return <double*>link + belief_size(n)


cdef inline bint is_diffuse(const double* d, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    cdef bint found = False
    for j in range(n):
        found |= d[j] < 0
    return found


cdef inline double unless_cancelled(double total, double magnitude) noexcept nogil:
    """Zero for a sum that is only the rounding error of its terms, whose sizes add to `magnitude`.

    Rounding error must not pass for a diffuse direction, since any multiple of one is infinite.
    """
    return 0 if fabs(total) < 1e-11 * magnitude else total


cdef inline double careful_dot(
    const double* a, const double* b, Py_ssize_t stride, Py_ssize_t n
) noexcept nogil:
    """The sum of a[i] b[i stride], which is exactly zero when the terms cancel."""
    cdef double total = 0, magnitude = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += a[i] * b[i * stride]
        magnitude += fabs(a[i] * b[i * stride])
    return unless_cancelled(total, magnitude)
