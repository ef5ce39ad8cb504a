"""What every family shares: records, engines, and the windows of smoothers and learners."""

import numpy as np

cimport cython
cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, NAN, isfinite

from .core.arrays cimport copy, doubles, new_vector, optional_doubles, reserve

cnp.import_array()

include "core/engine.pxi"
include "core/backward.pxi"
include "core/fixed_lag_window.pxi"
include "core/row_buffer.pxi"
