# Small state sizes as compile-time constants. A function that takes a `Size*` tag is compiled once
# for each size, with its loops unrolled, and once for any size.

ctypedef struct One:
    char unused
ctypedef struct Two:
    char unused
ctypedef struct Three:
    char unused
ctypedef struct Four:
    char unused
ctypedef struct Six:
    char unused
ctypedef struct Any:
    char unused

ctypedef fused Size:
    One
    Two
    Three
    Four
    Six
    Any

cdef enum:
    LARGEST_FIXED = 6


cdef inline Py_ssize_t fixed(Size* tag, Py_ssize_t n) noexcept nogil:
    if Size is One:
        return 1
    elif Size is Two:
        return 2
    elif Size is Three:
        return 3
    elif Size is Four:
        return 4
    elif Size is Six:
        return 6
    else:
        return n
