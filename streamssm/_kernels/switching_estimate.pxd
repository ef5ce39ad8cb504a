from .engine cimport Estimate


cdef class SwitchingEstimate(Estimate):
    pass
