"""Latitude and longitude on a moving plane."""

cimport numpy as cnp
from libc.math cimport M_PI, atan2, cos, fmod, hypot, isnan, sin, sqrt

from .core.arrays cimport doubles

cnp.import_array()

include "io/geodesy.pxi"
