"""Posteriors, counts and best paths of hidden Markov models."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, isfinite

from .core cimport HEADER, Estimate, Status, allocate
from .core.arrays cimport borrow, clear, copy, dot, doubles, new_vector, optional_doubles, reserve
from .hmm cimport (
    Chain, ChainBackward, Density, DiscreteEstimate, Forward, GaussianDensity, Panels, ProductChain, best_of, draw,
    mix_rows, pack, reserve_panels,
)
from .simd.lanes cimport (
    LANES, Lanes, in_all, lane_largest, larger, load_up_to, prefetch, store_up_to, vectors_in, wide,
)

cnp.import_array()

include "hmm/expected_counts.pxi"
include "hmm/factorial.pxi"
include "hmm/viterbi.pxi"
include "hmm/viterbi_online.pxi"
include "hmm/posterior_paths.pxi"
