# cython: boundscheck=False, wraparound=False
"""Tracking many objects from detections that carry no identity."""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, NAN, exp, expm1, fabs, isfinite, isnan, lgamma, log, log1p, pow, sqrt
from libc.string cimport memmove

from .core cimport BAD_DT, HEADER, NIS, OK, OUTLIER, SAME_INSTANT, STEP, Backward, Engine
from .core.arrays cimport (
    borrow, clear, copy, dot, doubles, multiply, new_vector, optional_doubles, reserve, set_identity,
)
from .hmm cimport value_of_held
from .kalman cimport Dynamics, Measurement
from .ud cimport expand
from .ud.belief_layout cimport belief_size, careful_dot, is_diffuse, loadings, variances

cnp.import_array()

include "tracking/table.pxi"
include "tracking/kd_tree.pxi"
include "tracking/assignment.pxi"
include "tracking/scan.pxi"
include "tracking/velocity_axes.pxi"
include "tracking/motion.pxi"
include "tracking/track.pxi"
include "tracking/scores.pxi"
include "tracking/scene.pxi"
include "tracking/gating.pxi"
include "tracking/association.pxi"
include "tracking/reporting.pxi"
