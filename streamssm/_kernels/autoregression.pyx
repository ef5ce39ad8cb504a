"""Linear prediction from past values."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, NAN, fabs, floor, hypot, isfinite, isinf, isnan, lgamma, log, log1p, sqrt
from libc.string cimport memmove

from .core cimport (
    BAD_DT, HEADER, IMPOSSIBLE, LOG_C, LOG_LIKELIHOOD, NIS, OK, OUTLIER, SCORED, Engine, Estimate, Status, allocate,
    open_record,
)
from .core.arrays cimport clear, copy, dot, doubles, new_vector, reserve

cnp.import_array()

include "autoregression/filter.pxi"
include "autoregression/rls.pxi"
