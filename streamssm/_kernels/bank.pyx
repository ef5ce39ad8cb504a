"""A table of keyed records, and stepping through it."""

import copy as copying

import numpy as np

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_RawCalloc, PyMem_RawFree, PyMem_RawRealloc, PyMem_Realloc
from libc.math cimport INFINITY, NAN, isfinite, isnan, rint
from libc.string cimport memcpy

from .core cimport IMPOSSIBLE, OK, OVERFLOW, Engine, Estimate, Serial, Status, Stepper, acquire, release
from .core.arrays cimport borrow, clear, copy, doubles, new_vector, optional_doubles, reserve
from .simd.lanes cimport prefetch

cnp.import_array()

include "bank/key_table.pxi"
include "bank/recursive.pxi"
include "bank/bank.pxi"
