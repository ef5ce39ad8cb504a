"""The Kalman filter of a model with independent axes."""

cimport numpy as cnp
from libc.math cimport NAN, isfinite

from .core cimport (
    HEADER, LOG_C, LOG_LIKELIHOOD, MISSES, NIS, OK, SAME_INSTANT, SCORED, Engine, Estimate, Run, Status, move_on,
    open_record,
)
from .core.arrays cimport clear, reserve
from .gaussian.log_density_sum cimport Tally, empty_tally, log_density_of, tally_up
from .gaussian.separable_steps cimport (
    MOST, Belief, Gains, Link, observe, predict_factors, predict_mean, same_factors, stand_still, times_mean,
)
from .kalman cimport Dynamics, Kalman, Measurement
from .simd.compiler_hints cimport flat
from .simd.fixed_sizes cimport Any, Four, One, Three, Two, fixed
from .simd.lanes cimport prefetch
from .simd.pairs cimport PAIR, Flags, Pair, all_true, at_most, both, choose, equal, first_of, put, second_of, take
from .ud.belief_layout cimport belief_size, link_gain, link_size, loadings, variances

cnp.import_array()

include "gaussian/separable_kalman.pxi"
