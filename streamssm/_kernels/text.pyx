"""Numbers and times from text, and columns to CSV."""

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.float cimport PyFloat_AS_DOUBLE
from libc.math cimport NAN, isfinite
from libc.string cimport memchr, memcpy

from .core cimport LOG_C, LOG_LIKELIHOOD, OUTLIER, STEP
from .core.arrays cimport doubles

cnp.import_array()

include "io/parse_cells.pxi"
include "io/parse_times.pxi"
include "io/write_csv.pxi"
