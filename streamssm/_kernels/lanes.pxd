# `Lanes` is LANES doubles, on which + - * / work side by side. A function whose return type is `wide`
# returns nothing, and runs on AVX2 where the processor has it, with all that it calls in its module.
# Only such a function and its inline helpers may hold Lanes.

cdef extern from "lanes.h" nogil:
    enum: LANES
    ctypedef double Lanes
    ctypedef void wide "WIDE void"

    Lanes load "lanes_load"(const double* source)
    void store "lanes_store"(double* target, Lanes x)
    Lanes in_all "lanes_all"(double x)
    double lane_sum "lanes_sum"(Lanes x)
    Lanes if_less "lanes_if_less"(Lanes a, Lanes b, Lanes then, Lanes otherwise)
    Lanes lane_exp "lanes_exp"(Lanes x)  # within an ulp, and 0 below -708
