"""A weighted average of a fixed family of structural Kalman filters."""

import numpy as np

cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, M_PI, NAN, cos, exp, expm1, fabs, fmax, fmin, fmod, isnan, log, sin, sqrt
from libc.string cimport memmove

from .core.arrays cimport borrow, clear, copy, doubles, new_vector, reserve
from .simd.lanes cimport LANES, Lanes, if_less, in_all, lane_exp, lane_largest, lane_sum, larger, load, store, wide


cdef extern from "forecasting/lanes_math.h" nogil:
    Lanes lane_log "lanes_log"(Lanes x)
    Lanes lane_sqrt "lanes_sqrt"(Lanes x)


cnp.import_array()

include "forecasting/member_filters.pxi"
include "forecasting/inputs.pxi"
include "forecasting/outlier_screen.pxi"
include "forecasting/weights.pxi"
include "forecasting/averaging.pxi"
