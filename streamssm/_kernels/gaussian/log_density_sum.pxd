# The Gaussian log density of an observation, from those of its independent components.

from libc.math cimport log

ctypedef struct Tally:
    double count, nis, product, log_product


cdef inline Tally empty_tally() noexcept nogil:
    return Tally(0, 0, 1, 0)


cdef inline void tally_up(Tally* tally, double count, double square, double variance) noexcept nogil:
    """A component that does not count has a square of 0 and a variance of 1."""
    tally.count += count
    tally.nis += square
    # One logarithm serves all components, unless their product nears the ends of the range.
    if 1e-100 < variance < 1e100 and 1e-100 < tally.product < 1e100:
        tally.product *= variance
    else:
        tally.log_product += log(variance)


cdef inline double log_density_of(const Tally* tally) noexcept nogil:
    cdef double log_two_pi = 1.8378770664093453
    if tally.count == 0:
        return 0
    return -0.5 * (tally.nis + log(tally.product) + tally.log_product + tally.count * log_two_pi)
