"""Picking the usual filter for a model."""

from typing import Any, overload

from .._arguments import show
from .._catalogue import Catalogue
from ..errors import InvalidValueError
from ..models.base import Model
from ..models.gaussian.linear import LinearGaussian
from ..models.hmm import HMM
from .hmm import HMMFilter
from .kalman import KalmanFilter

_FILTERS = Catalogue(
    {
        "LinearGaussian": KalmanFilter,
        "HMM": HMMFilter,
        "FactorialHMM": "filters.factorial:FactorialFilter",
        "Autoregressive": "filters.autoregressive:AutoregressiveFilter",
        "Nonlinear": "filters.particle:ParticleFilter",
        "NonlinearGaussian": "filters.unscented:UnscentedKalmanFilter",
        "Switching": "filters.switching:SwitchingFilter",
    }
)


@overload
def filter_for(model: LinearGaussian, **options: Any) -> KalmanFilter: ...
@overload
def filter_for(model: HMM, **options: Any) -> HMMFilter: ...
@overload
def filter_for(model: Model, **options: Any) -> Any: ...
def filter_for(model: Model, **options: Any) -> Any:
    """A new filter of the usual kind for `model`. `options` go to its constructor."""
    kind = _FILTERS.for_instance(model)
    if kind is None:
        raise InvalidValueError(f"model must be a streamssm model, got {show(model)}")
    return kind(model, **options)
