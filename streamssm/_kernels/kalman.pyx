"""The Kalman filter, its motions and measurements, and its smoother."""

import numpy as np

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport (
    INFINITY, M_PI, NAN, cos, exp, expm1, fabs, floor, fmod, isfinite, isinf, isnan, log, sin, sqrt, tanh,
)

from .core cimport (
    BAD_DT, HEADER, IMPOSSIBLE, LOG_C, LOG_LIKELIHOOD, MISSES, NIS, OK, OUTLIER, OVERFLOW, RESTARTED, SAME_INSTANT,
    SCORED, STEP, Backward, Engine, Estimate, Status, allocate, normal, open_record,
)
from .core.arrays cimport (
    borrow, clear, copy, dot, doubles, multiply, new_vector, optional_doubles, reserve, set_identity,
)
from .gaussian.log_density_sum cimport Tally, empty_tally, log_density_of, tally_up
from .simd.compiler_hints cimport flat
from .simd.fixed_sizes cimport Any, Four, Size, Two, fixed
from .simd.lanes cimport wide
from .simd.matrix_blocks cimport LEAST_LARGE, combine, padded
from .ud cimport expand, observe, propagate, propagation_work, rotate, row_variance, triangularize
from .ud.belief_layout cimport (
    belief_size, careful_dot, is_diffuse, link_gain, link_size, loadings, unless_cancelled, variances,
)

cnp.import_array()

include "gaussian/dynamics.pxi"
include "gaussian/structural_dynamics.pxi"
include "gaussian/measurement.pxi"
include "gaussian/kalman.pxi"
include "gaussian/log_scale.pxi"
include "gaussian/backward.pxi"
include "gaussian/posterior_paths.pxi"
