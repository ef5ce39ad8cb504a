"""Transitions, emission densities and the forward and backward steps of hidden Markov models."""

import sys

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, NAN, exp, floor, fmod, isfinite, isinf, isnan, lgamma, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy, memmove

from .core cimport (
    BAD_DT, HEADER, IMPOSSIBLE, LOG_C, LOG_LIKELIHOOD, OK, OUTLIER, SAME_INSTANT, SCORED, Backward, Engine,
    Estimate, Run, Status, allocate, move_on, normal, open_record,
)
from .core.arrays cimport (
    borrow, clear, copy, dot, doubles, multiply, new_vector, optional_doubles, reserve, set_identity,
)
from .simd.lanes cimport (
    LANES, Lanes, if_less, in_all, lane_exp, lane_largest, lane_sum, larger, least_of, load, load_up_to, store,
    store_up_to, vectors_in, wide,
)

cnp.import_array()

include "hmm/packed_matrix.pxi"
include "hmm/transition.pxi"
include "hmm/transition_timed.pxi"
include "hmm/transition_kronecker.pxi"
include "hmm/transition_softmax.pxi"
include "hmm/emission_density.pxi"
include "hmm/emission_regression.pxi"
include "hmm/forward.pxi"
include "hmm/backward.pxi"
