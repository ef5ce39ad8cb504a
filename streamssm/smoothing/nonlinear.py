"""Smoothing a whole sequence under a nonlinear Gaussian model."""

from .._arguments import choice
from .._types import Numbers, Observations, Times
from ..filters.gaussian.extended import ExtendedKalmanFilter
from ..filters.gaussian.unscented import UnscentedKalmanFilter
from ..models.nonlinear import NonlinearGaussian
from .sequence import SmoothedGaussian, smooth_linked

_FILTERS = {"unscented": UnscentedKalmanFilter, "extended": ExtendedKalmanFilter}


def smooth_nonlinear(
    model: NonlinearGaussian,
    Y: Observations,
    dt: Times,
    u: Numbers,
    *,
    filter: str = "unscented",
    **options: Numbers,
) -> SmoothedGaussian:
    """Rauch-Tung-Striebel, on the linear models that the unscented or the extended filter made on its way."""
    return smooth_linked(_FILTERS[choice("filter", filter, _FILTERS)], model, Y, dt, u, options)
