"""The extended and unscented Kalman steps, and the nonlinear maps that are built in."""

import numpy as np

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, NAN, atan2, cos, exp, fabs, floor, isfinite, isinf, isnan, rint, sin, sqrt

from .core cimport (
    BAD_DT, HEADER, IMPOSSIBLE, LOG_C, LOG_LIKELIHOOD, MISSES, NIS, OK, OVERFLOW, RESTARTED, SAME_INSTANT, SCORED,
    STEP, Engine, Estimate, Status, acquire, open_record, read_interval, release,
)
from .core.arrays cimport borrow, clear, copy, dot, doubles, multiply, new_vector, reserve, set_identity
from .kalman cimport START, Dynamics, Kalman, Measurement
from .ud cimport propagate, row_variance, triangularize
from .ud.belief_layout cimport belief_size, is_diffuse, loadings, variances
from .varying cimport FAULT, Calls, Covariance, GaussianStepper, read_numbers, refresh

cnp.import_array()

include "linearised/maps.pxi"
include "linearised/called_maps.pxi"
include "linearised/tangent.pxi"
include "linearised/unscented.pxi"
include "linearised/motion.pxi"
include "linearised/engine.pxi"
