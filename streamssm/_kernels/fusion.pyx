"""Readings of several sensors, in any order: each sensor's gate and health, and the history for late ones."""

import numpy as np

cimport numpy as cnp
from cpython.dict cimport PyDict_GetItem
from cpython.object cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, rint
from libc.string cimport memmove

from .core cimport (
    BAD_DT, HEADER, LOG_C, LOG_LIKELIHOOD, NIS, OK, OUTLIER, RESTARTED, SAME_INSTANT, SCORED, STEP, Engine, Estimate,
    Serial, Status, acquire, release,
)
from .core.arrays cimport borrow, clear, copy, doubles, optional_doubles, reserve
from .ud cimport row_variance, triangularize
from .ud.belief_layout cimport belief_size, loadings, variances
from .varying cimport FAULT, read_numbers

cnp.import_array()

include "fusion/sensor_suite.pxi"
include "fusion/history.pxi"
include "fusion/fuser.pxi"
