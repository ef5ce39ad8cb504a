"""Watching the times of a stream."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memmove

from .core.arrays cimport doubles

cnp.import_array()

include "io/clock_leaps.pxi"
