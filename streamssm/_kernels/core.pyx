"""What every family shares: records, engines, and the windows of smoothers and learners."""

import functools

import numpy as np

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pythread cimport (
    NOWAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock, PyThread_release_lock,
)
from libc.math cimport INFINITY, NAN, isfinite

from .core.arrays cimport copy, doubles, new_vector, optional_doubles, reserve

cnp.import_array()

include "core/lock.pxi"
include "core/engine.pxi"
include "core/backward.pxi"
include "core/fixed_lag_window.pxi"
include "core/row_buffer.pxi"
