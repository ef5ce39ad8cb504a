"""Numbers and times from text, and columns to CSV."""

cimport numpy as cnp
from cpython.bytearray cimport (
    PyByteArray_AS_STRING, PyByteArray_FromStringAndSize, PyByteArray_GET_SIZE, PyByteArray_Resize
)
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.float cimport PyFloat_AS_DOUBLE
from libc.math cimport NAN, isfinite
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memchr, memcpy, memset

from .core cimport LOG_C, LOG_LIKELIHOOD, OUTLIER, STEP
from .core.arrays cimport doubles

cnp.import_array()

include "io/parse_cells.pxi"
include "io/parse_times.pxi"
include "io/write_float.pxi"
include "io/write_csv.pxi"
