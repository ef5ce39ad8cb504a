"""Linear steps whose matrices change with time, and states that are kept in range."""

import numpy as np

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.dict cimport PyDict_GetItem
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.object cimport PyObject
from cpython.type cimport PyType_GenericNew
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

from .core cimport HEADER, OK, SAME_INSTANT, STEP, Engine, Estimate, Serial, Status, Stepper, acquire, release
from .core.arrays cimport borrow, clear, copy, dot, doubles, multiply, new_vector, reserve, set_identity
from .kalman cimport Dynamics, GaussianBackward, Measurement
from .ud cimport observe, triangularize
from .ud.belief_layout cimport belief_size, link_gain, link_size, loadings, variances
from .ud.pivoted_cholesky cimport pivoted_cholesky

cnp.import_array()

include "varying/calls.pxi"
include "varying/covariance.pxi"
include "varying/given_matrices.pxi"
include "varying/stepper.pxi"
include "varying/continuous_dynamics.pxi"
include "varying/bounds.pxi"
