"""Streaming state-space inference."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _moved, emissions  # noqa: F401
from ._kernels.hmm import DiscreteEstimate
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
from .models.gaussian.kinematic import constant_acceleration, constant_velocity, local_level
from .models.gaussian.linear import LinearGaussian
from .models.hmm import HMM
from .models.sampling import sample

if TYPE_CHECKING:
    from . import streams, structural
    from ._kernels.autoregression import Prediction
    from ._kernels.hmm_smoothing import FactorialEstimate
    from ._kernels.particle import ParticleEstimate
    from ._kernels.switching import SwitchingEstimate
    from .diagnostics import Check, check
    from .filters.autoregressive import AutoregressiveFilter
    from .filters.extended import ExtendedKalmanFilter
    from .filters.factorial import FactorialEstimates, FactorialFilter
    from .filters.particle import ParticleFilter
    from .filters.particle_results import ParticleEstimates
    from .filters.predictions import Predictions
    from .filters.switching import SwitchingEstimates, SwitchingFilter
    from .filters.unscented import UnscentedKalmanFilter
    from .learning.autoregression.delay_line import TappedDelayLine
    from .learning.autoregression.ngram import NGram, SymbolScore, SymbolScores
    from .learning.autoregression.rls import OnlineAutoregression
    from .learning.em.api import gradient, maximize, sufficient_statistics
    from .learning.em.incremental import IncrementalEM
    from .learning.em.statistics import Statistics
    from .learning.fit import Fit, fit
    from .learning.streaming.online_em import OnlineEM
    from .learning.streaming.self_tuning import SelfTuningFilter
    from .models.autoregressive import Autoregressive
    from .models.factorial import FactorialHMM
    from .models.gaussian.range_bearing import range_bearing
    from .models.gaussian.structural import Structural
    from .models.gp_dynamics import GPDynamics
    from .models.input_output import InputOutputHMM
    from .models.nonlinear import Nonlinear, NonlinearGaussian
    from .models.switching import Switching
    from .models.volatility import stochastic_volatility
    from .smoothing.fixed_lag import FixedLagSmoother
    from .smoothing.sequence import smooth
    from .smoothing.viterbi import OnlineViterbi, StatePath, best_paths, viterbi
    from .storage.files import load, save
    from .streams import Pipeline

__version__ = "0.1.0"
__all__ = [
    "HMM",
    "Autoregressive",
    "AutoregressiveFilter",
    "Check",
    "DiscreteEstimate",
    "DiscreteEstimates",
    "ExtendedKalmanFilter",
    "FactorialEstimate",
    "FactorialEstimates",
    "FactorialFilter",
    "FactorialHMM",
    "FileError",
    "FilterBank",
    "Fit",
    "FixedLagSmoother",
    "GPDynamics",
    "GaussianEstimate",
    "GaussianEstimates",
    "HMMFilter",
    "ImpossibleObservationError",
    "IncrementalEM",
    "InputOutputHMM",
    "InvalidValueError",
    "KalmanFilter",
    "LinearGaussian",
    "NGram",
    "NetworkError",
    "Nonlinear",
    "NonlinearGaussian",
    "NumericalError",
    "OnlineAutoregression",
    "OnlineEM",
    "OnlineViterbi",
    "OutOfOrderError",
    "ParticleEstimate",
    "ParticleEstimates",
    "ParticleFilter",
    "Pipeline",
    "Prediction",
    "Predictions",
    "SelfTuningFilter",
    "StatePath",
    "Statistics",
    "StreamSSMError",
    "Structural",
    "Switching",
    "SwitchingEstimate",
    "SwitchingEstimates",
    "SwitchingFilter",
    "SymbolScore",
    "SymbolScores",
    "TappedDelayLine",
    "UnscentedKalmanFilter",
    "best_paths",
    "check",
    "constant_acceleration",
    "constant_velocity",
    "emissions",
    "filter_for",
    "fit",
    "gradient",
    "load",
    "local_level",
    "maximize",
    "range_bearing",
    "sample",
    "save",
    "smooth",
    "stochastic_volatility",
    "streams",
    "structural",
    "sufficient_statistics",
    "viterbi",
]

# These are imported on first use, to keep `import streamssm` light.
_MODULES = {
    "diagnostics": ("Check", "check"),
    "filters.autoregressive": ("AutoregressiveFilter",),
    "filters.extended": ("ExtendedKalmanFilter",),
    "filters.factorial": ("FactorialEstimate", "FactorialEstimates", "FactorialFilter"),
    "filters.particle": ("ParticleFilter",),
    "filters.particle_results": ("ParticleEstimate", "ParticleEstimates"),
    "filters.predictions": ("Prediction", "Predictions"),
    "filters.switching": ("SwitchingEstimate", "SwitchingEstimates", "SwitchingFilter"),
    "filters.unscented": ("UnscentedKalmanFilter",),
    "learning.fit": ("Fit", "fit"),
    "learning.autoregression.delay_line": ("TappedDelayLine",),
    "learning.em.incremental": ("IncrementalEM",),
    "learning.autoregression.rls": ("OnlineAutoregression",),
    "learning.autoregression.ngram": ("NGram", "SymbolScore", "SymbolScores"),
    "learning.streaming.online_em": ("OnlineEM",),
    "learning.streaming.self_tuning": ("SelfTuningFilter",),
    "learning.em.statistics": ("Statistics",),
    "learning.em.api": ("gradient", "maximize", "sufficient_statistics"),
    "models.autoregressive": ("Autoregressive",),
    "models.factorial": ("FactorialHMM",),
    "models.gp_dynamics": ("GPDynamics",),
    "models.input_output": ("InputOutputHMM",),
    "models.nonlinear": ("Nonlinear", "NonlinearGaussian"),
    "models.gaussian.range_bearing": ("range_bearing",),
    "models.gaussian.structural": ("Structural",),
    "models.switching": ("Switching",),
    "models.volatility": ("stochastic_volatility",),
    "smoothing.fixed_lag": ("FixedLagSmoother",),
    "smoothing.viterbi": ("OnlineViterbi", "StatePath", "best_paths", "viterbi"),
    "smoothing.sequence": ("smooth",),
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
