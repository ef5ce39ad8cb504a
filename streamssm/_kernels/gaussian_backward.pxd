from .backward cimport Backward


cdef class GaussianBackward(Backward):
    pass
