cdef extern from "simd/compiler_hints.h" nogil:
    # A function that returns one of these has all that it calls inlined, so that a constant size reaches every loop.
    ctypedef void flat "FLAT void"
    ctypedef bint flat_bint "FLAT int"
    ctypedef double flat_double "FLAT double"
