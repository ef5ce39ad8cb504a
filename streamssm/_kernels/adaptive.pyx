"""The adaptive filter, which needs no model, and the alarms that are built on it."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport (
    INFINITY, M_LN2, M_LN10, M_SQRT1_2, NAN, erfc, exp, expm1, fabs, floor, fmod, isfinite, isnan, log, log1p,
    log10, remainder, sqrt,
)
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memmove, memset

from .bank cimport Block, Memory, Recursive, new_memory
from .core cimport (
    HEADER, LOG_C, LOG_LIKELIHOOD, NIS, OUTLIER, RESTARTED, SCORED, STEP, Backward, Estimate, allocate, normal,
    open_record,
)
from .core.arrays cimport clear, copy, doubles, new_vector, reserve
from .simd.lanes cimport LANES, Lanes, if_less, in_all, lane_sum, larger, load, store, wide

cnp.import_array()

include "adaptive/layout.pxi"
include "adaptive/clock.pxi"
include "adaptive/levels.pxi"
include "adaptive/breaks.pxi"
include "adaptive/history.pxi"
include "adaptive/season_search.pxi"
include "adaptive/regression.pxi"
include "adaptive/mixture.pxi"
include "adaptive/column.pxi"
include "adaptive/backward.pxi"
include "adaptive/forecast.pxi"
include "adaptive/engine.pxi"
include "adaptive/extremes.pxi"
include "adaptive/surprise.pxi"
include "adaptive/alarms.pxi"
