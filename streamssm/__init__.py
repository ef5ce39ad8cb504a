"""Streaming state-space inference."""

from . import emissions
from ._kernels.forward import DiscreteEstimate
from ._kernels.kalman import GaussianEstimate
from .errors import (
    ImpossibleObservationError,
    InvalidValueError,
    NumericalError,
    OutOfOrderError,
    StreamSSMError,
)
from .filters.bank import FilterBank
from .filters.choose import filter_for
from .filters.hmm import HMMFilter
from .filters.kalman import KalmanFilter
from .filters.results import DiscreteEstimates, GaussianEstimates
from .models.hmm import HMM
from .models.kinematic import constant_acceleration, constant_velocity, local_level
from .models.linear import LinearGaussian
from .models.sampling import sample

__version__ = "0.1.0"
