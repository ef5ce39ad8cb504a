"""Running sums for the model check, and weighted moments."""

import numpy as np

cimport numpy as cnp
from libc.math cimport isfinite, isnan, log2, sqrt
from libc.string cimport memmove

from .core cimport HEADER, NIS, OUTLIER, RESTARTED, SCORED, STEP
from .core.arrays cimport clear, doubles, reserve
from .simd.lanes cimport wide

cnp.import_array()

include "statistics/innovation_sums.pxi"
include "statistics/weighted_moments.pxi"
