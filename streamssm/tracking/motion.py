"""A model as the tracking kernel takes it."""

from typing import TypeAlias

import numpy as np

from .._arguments import show
from .._kernels.core import Engine, record_of
from .._kernels.kalman import GaussianBackward, Kalman, Measurement
from .._kernels.switching import IMM, BlockDynamics, Regimes, SwitchingBackward
from .._kernels.tracking import ScaledDynamics, TrackFilter
from .._kernels.varying import Calls
from .._types import Floats
from ..errors import InvalidValueError
from ..filters.base import filter_for
from ..filters.gaussian.assembly import Assembly
from ..models.functions import Context, widened
from ..models.gaussian.linear import KernelForm, LinearGaussian
from ..models.switching import Switching
from .boxes import Boxes, of_unit_height

Trackable: TypeAlias = LinearGaussian | Switching | Boxes


def motion_of(model: Trackable) -> TrackFilter:
    if isinstance(model, Switching):
        return _switching(model)
    if not isinstance(model, LinearGaussian | Boxes):
        raise InvalidValueError(
            f"model must be linear Gaussian, Switching or boxes() for a Tracker, got {show(model)}"
        )
    linear = of_unit_height(model) if isinstance(model, Boxes) else model
    form, vague = KernelForm(linear), _unplaced(linear)
    dynamics, sensor = form.dynamics(), form.sensor()
    scaled = ScaledDynamics(dynamics) if isinstance(model, Boxes) else None
    engine = Kalman(scaled or dynamics, sensor, lenient=True)
    start = _start(linear)
    axes = form.dynamics() if _has_plain_axes(linear) else None
    unplaced = start if vague is linear else _start(vague)
    return TrackFilter(engine, GaussianBackward(engine.n), [sensor], False, start, unplaced, scaled, axes)


def _has_plain_axes(model: LinearGaussian) -> bool:
    """Whether it is a constant-velocity model whose start ties no state to another."""
    return model.kind == "constant_velocity" and not np.triu(model.initial_cov, 1).any()


def _switching(model: Switching) -> TrackFilter:
    regimes = [it for it in model.regimes if isinstance(it, LinearGaussian)]
    if len(regimes) < model.n_regimes:
        raise InvalidValueError("a Tracker needs a switching model's regimes to be linear")
    calls, n, forms = Calls(Context), model.n_states, list(map(KernelForm, regimes))
    chains = BlockDynamics([it.dynamics() for it in forms])
    sensors, filters = list[Measurement](), list[Engine]()
    for regime, form, places in zip(regimes, forms, model.state_indices, strict=True):
        sensors.append(Measurement(widened(regime.emission, places, n), form.measurement_noise))
        dynamics = Assembly(calls).dynamics(regime, places, n) if model.shared_state else chains
        filters.append(Kalman(dynamics, sensors[-1], lenient=True))
    parallel = not model.shared_state and model.n_regimes > 1
    engine = IMM(Regimes(model._chain(), filters, parallel, 1, calls), 0, 1, True, False)
    start, vague = _start(model), _start(model.replace(regimes=list(map(_unplaced, regimes))))
    return TrackFilter(engine, SwitchingBackward(n, model.n_regimes), sensors, True, start, vague, None, None)


def _start(model: LinearGaussian | Switching) -> Floats:
    return record_of(filter_for(model).estimate)


def _unplaced(model: LinearGaussian) -> LinearGaussian:
    """With nothing known of the first state's measured components, since an object may appear anywhere."""
    if KernelForm(model).logarithmic or KernelForm(model).patterned:
        raise InvalidValueError("a Tracker cannot take a structural model that has log, seasons or inputs")
    if not (model.emission_cov.diagonal() > 0).all():
        raise InvalidValueError("a Tracker needs a positive measurement variance for every column")
    unknown = model.emission.any(axis=0) | KernelForm(model).diffuse
    if (unknown == KernelForm(model).diffuse).all():
        return model
    cov = np.where(unknown | unknown[:, None], 0, model.initial_cov)
    return model.replace(initial_cov=cov + np.diag(np.where(unknown, np.inf, 0)))
