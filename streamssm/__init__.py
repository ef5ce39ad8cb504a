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
    NetworkError,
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
    from .learning.batch import Fit, fit
    from .learning.incremental import IncrementalEM
    from .learning.online import OnlineEM
    from .learning.self_tuning import SelfTuningFilter
    from .learning.statistics import Statistics
    from .learning.steps import gradient, maximize, sufficient_statistics
    from .smoothing.fixed_lag import FixedLagSmoother
    from .smoothing.paths import OnlineViterbi, StatePath, best_paths, viterbi
    from .smoothing.whole import smooth
    from .storage.files import load, save
    from .streams import Pipeline

__version__ = "0.1.0"
__all__ = [
    "HMM",
    "DiscreteEstimate",
    "DiscreteEstimates",
    "FileError",
    "FilterBank",
    "Fit",
    "FixedLagSmoother",
    "GaussianEstimate",
    "GaussianEstimates",
    "HMMFilter",
    "ImpossibleObservationError",
    "IncrementalEM",
    "InvalidValueError",
    "KalmanFilter",
    "LinearGaussian",
    "NetworkError",
    "NumericalError",
    "OnlineEM",
    "OnlineViterbi",
    "OutOfOrderError",
    "Pipeline",
    "SelfTuningFilter",
    "StatePath",
    "Statistics",
    "StreamSSMError",
    "best_paths",
    "constant_acceleration",
    "constant_velocity",
    "emissions",
    "filter_for",
    "fit",
    "gradient",
    "load",
    "local_level",
    "maximize",
    "sample",
    "save",
    "smooth",
    "streams",
    "sufficient_statistics",
    "viterbi",
]

# These are imported on first use, to keep `import streamssm` light.
_MODULES = {
    "filters.autoregressive": ("AutoregressiveFilter",),
    "filters.extended": ("ExtendedKalmanFilter",),
    "filters.factorial": ("FactorialEstimate", "FactorialEstimates", "FactorialFilter"),
    "filters.predictions": ("Prediction", "Predictions"),
    "filters.particle": ("ParticleFilter",),
    "filters.switching": ("SwitchingEstimate", "SwitchingEstimates", "SwitchingFilter"),
    "filters.unscented": ("UnscentedKalmanFilter",),
    "learning.delay_line": ("TappedDelayLine",),
    "learning.least_squares": ("OnlineAutoregression",),
    "learning.ngram": ("NGram",),
    "models.autoregressive": ("Autoregressive",),
    "models.factorial": ("FactorialHMM",),
    "models.gp_dynamics": ("GPDynamics",),
    "models.input_output": ("InputOutputHMM",),
    "models.nonlinear": ("Nonlinear", "NonlinearGaussian"),
    "models.range_bearing": ("range_bearing",),
    "models.structural": ("Structural",),
    "models.switching": ("Switching",),
    "models.volatility": ("stochastic_volatility",),
    "diagnostics": ("Check", "check"),
    "learning.batch": ("Fit", "fit"),
    "learning.incremental": ("IncrementalEM",),
    "learning.online": ("OnlineEM",),
    "learning.self_tuning": ("SelfTuningFilter",),
    "learning.statistics": ("Statistics",),
    "learning.steps": ("gradient", "maximize", "sufficient_statistics"),
    "smoothing.fixed_lag": ("FixedLagSmoother",),
    "smoothing.paths": ("OnlineViterbi", "StatePath", "best_paths", "viterbi"),
    "smoothing.whole": ("smooth",),
    "storage.files": ("load", "save"),
    "streams": ("Pipeline",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_SUBPACKAGES = ("plot", "river", "spark", "streams", "structural")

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
