"""Weights, resampling and ancestry of particles."""

import numpy as np

from .._weighted import expectation, quantiles
from ..errors import InvalidValueError

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, NAN, atan2, cos, fabs, isfinite, log, rint, sin
from libc.string cimport memset

from .core cimport HEADER, LOG_C, LOG_LIKELIHOOD, NIS, OUTLIER, STEP, Estimate, allocate
from .core.arrays cimport clear, copy, doubles, new_vector, optional_doubles
from .simd.lanes cimport (
    LANES, Lanes, in_all, lane_exp, lane_largest, lane_sum, larger, load, load_up_to, store, store_up_to,
    vectors_in, wide,
)

cnp.import_array()

include "particle/vector_math.pxi"
include "particle/resampling.pxi"
include "particle/particles.pxi"
include "particle/stochastic_volatility.pxi"
