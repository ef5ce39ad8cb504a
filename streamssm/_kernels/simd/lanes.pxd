# `Lanes` is LANES doubles, on which + - * / work side by side. A function whose return type is `wide`
# returns nothing, and runs on AVX2 where the processor has it, with all that it calls in its module.
# Only such a function and its inline helpers may hold Lanes.

from libc.math cimport INFINITY


cdef extern from "simd/lanes.h" nogil:
    enum: LANES
    ctypedef double Lanes
    ctypedef void wide "WIDE void"

    void prefetch "lanes_prefetch"(const double* source, Py_ssize_t count)  # any function may call this
    Lanes load "lanes_load"(const double* source)
    void store "lanes_store"(double* target, Lanes x)
    Lanes load_up_to "lanes_load_up_to"(const double* source, Py_ssize_t count, double filler)  # count > 0
    void store_up_to "lanes_store_up_to"(double* target, Py_ssize_t count, Lanes x)
    Lanes in_all "lanes_all"(double x)
    double lane_sum "lanes_sum"(Lanes x)
    double lane_largest "lanes_largest"(Lanes x)
    Lanes larger "lanes_max"(Lanes a, Lanes b)  # a, where either is NaN
    Lanes if_less "lanes_if_less"(Lanes a, Lanes b, Lanes then, Lanes otherwise)
    Lanes lane_exp "lanes_exp"(Lanes x)  # within an ulp, and 0 below -708


cdef inline Py_ssize_t vectors_in(Py_ssize_t count) noexcept nogil:
    """How many Lanes it takes to hold `count` doubles."""
    return (<size_t>count + LANES - 1) // LANES


cdef inline double least_of(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Lanes negated = in_all(-INFINITY)
    cdef Py_ssize_t v
    for v in range(vectors_in(count)):
        negated = larger(negated, -load_up_to(values + v * LANES, count - v * LANES, INFINITY))
    return -lane_largest(negated)
