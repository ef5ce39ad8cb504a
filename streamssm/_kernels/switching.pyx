"""Filters and smoothers of switching linear models."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, NAN, erfc, exp, fabs, isinf, isnan, lgamma, log, sqrt

from .core cimport (
    BAD_DT, HEADER, IMPOSSIBLE, LOG_C, LOG_LIKELIHOOD, MISSES, NIS, OK, OUTLIER, OVERFLOW, RESTARTED, SAME_INSTANT,
    SCORED, STEP, Backward, Engine, Estimate, Status, allocate, open_record,
)
from .core.arrays cimport clear, copy, dot, doubles, new_vector, optional_doubles, reserve, set_identity
from .gaussian_learning cimport Residuals
from .hmm cimport Chain, MatrixBackward, held_from_log, log_of_held, value_of_held
from .kalman cimport START, Dynamics, GaussianBackward, Measurement
from .ud cimport expand, observe, propagate, propagation_work, row_variance, triangularize
from .ud.belief_layout cimport (
    belief_size, careful_dot, is_diffuse, link_gain, link_size, loadings, unless_cancelled, variances,
)
from .varying cimport Calls

cnp.import_array()

include "switching/mixture_merge.pxi"
include "switching/regime_bank.pxi"
include "switching/estimate.pxi"
include "switching/backward_merge.pxi"
include "switching/backward.pxi"
include "switching/imm.pxi"
include "switching/e_step.pxi"
include "switching/lattice_smoother.pxi"
include "switching/variational_chain.pxi"
