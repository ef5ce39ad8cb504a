"""Arithmetic on covariances that are factored as U D Uᵀ."""

import numpy as np

cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, isinf, sqrt

from .core.arrays cimport clear, copy, doubles, reserve, set_identity
from .simd.compiler_hints cimport flat, flat_bint, flat_double
from .simd.fixed_sizes cimport LARGEST_FIXED, Any, Four, One, Six, Size, Three, Two, fixed
from .simd.lanes cimport LANES, Lanes, if_less, in_all, load, prefetch, store, vectors_in, wide
from .simd.matrix_blocks cimport (
    LEAST_LARGE, aligned, combine, load_turned, padded, sweep_columns, sweep_lanes, turn, turn_square,
)
from .ud.belief_layout cimport belief_size, careful_dot, is_diffuse, link_gain, loadings, unless_cancelled, variances
from .ud.pivoted_cholesky cimport pivoted_cholesky
from .ud.small_steps cimport fold, is_moderate, observe_small, rotate_small, sweep, sweep_from

cnp.import_array()

include "ud/bierman_update.pxi"
include "ud/givens_predict.pxi"
include "ud/thornton_predict.pxi"
include "ud/factorize.pxi"
