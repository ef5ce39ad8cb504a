"""The E-step and the gradients of linear Gaussian models."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, exp, fabs, isfinite, isinf, isnan, log

from .core cimport HEADER, OUTLIER, RESTARTED, STEP
from .core.arrays cimport borrow, clear, copy, dot, doubles, multiply, optional_doubles, reserve
from .kalman cimport START, Dynamics, GaussianBackward, Measurement
from .simd.fixed_sizes cimport LARGEST_FIXED
from .simd.lanes cimport LANES, Lanes, in_all, load, load_up_to, store_up_to, vectors_in, wide
from .simd.matrix_blocks cimport LEAST_LARGE, combine, padded, turn
from .ud cimport expand, observe, propagate, propagation_work, triangularize
from .ud.belief_layout cimport belief_size, is_diffuse, link_gain, link_size, loadings, variances

cnp.import_array()

include "gaussian/e_step.pxi"
include "gaussian/variance_gradient.pxi"
include "gaussian/variance_search.pxi"
