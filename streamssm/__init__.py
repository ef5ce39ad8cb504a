"""Streaming state-space inference."""

import importlib
from typing import TYPE_CHECKING, Any

from . import emissions
from ._kernels.forward import DiscreteEstimate
from ._kernels.kalman import GaussianEstimate
from .errors import (
    FileError,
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

if TYPE_CHECKING:
    from . import streams
    from .storage.files import load, save
    from .streams import Pipeline

__version__ = "0.1.0"
__all__ = [
    "HMM",
    "DiscreteEstimate",
    "DiscreteEstimates",
    "FileError",
    "FilterBank",
    "GaussianEstimate",
    "GaussianEstimates",
    "HMMFilter",
    "ImpossibleObservationError",
    "InvalidValueError",
    "KalmanFilter",
    "LinearGaussian",
    "NumericalError",
    "OutOfOrderError",
    "Pipeline",
    "StreamSSMError",
    "constant_acceleration",
    "constant_velocity",
    "emissions",
    "filter_for",
    "load",
    "local_level",
    "sample",
    "save",
    "streams",
]

# These are imported on first use, to keep `import streamssm` light.
_HOMES = {
    "Pipeline": "streams",
    "load": "storage.files",
    "save": "storage.files",
}
_SUBPACKAGES = ("streams",)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
