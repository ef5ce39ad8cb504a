from .engine cimport Estimate


cdef class GaussianEstimate(Estimate):
    pass
