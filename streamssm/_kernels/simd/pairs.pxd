# A `Pair` is PAIR doubles, on which + - * / work side by side. `Flags` holds a truth for each, joined by &.

cdef extern from "simd/pairs.h" nogil:
    enum: PAIR
    ctypedef double Pair
    ctypedef int Flags "PairFlags"

    Pair both "pair_both"(double x)
    Pair take "pair_take"(const double* at, Py_ssize_t apart)
    void put "pair_put"(double* at, Py_ssize_t apart, Pair x)
    double first_of "pair_first"(Pair x)
    double second_of "pair_second"(Pair x)
    Flags at_most "pair_at_most"(Pair a, Pair b)  # false for NaN
    Flags equal "pair_equal"(Pair a, Pair b)
    bint all_true "pair_all"(Flags flags)
    Pair choose "pair_choose"(Flags flags, Pair then, Pair otherwise)
