"""A model as the tracking kernel takes it."""

from typing import TypeAlias

import numpy as np

from .._arguments import show
from .._kernels.core import record_of
from .._kernels.kalman import GaussianBackward, Kalman, Measurement
from .._kernels.switching import IMM, Regimes, SwitchingBackward
from .._kernels.tracking import Motion, ScaledDynamics
from .._types import Floats
from ..errors import InvalidValueError
from ..filters.base import filter_for
from ..models.gaussian.linear import KernelForm, LinearGaussian
from ..models.switching import Switching, widened
from .boxes import Boxes, of_unit_height

Trackable: TypeAlias = LinearGaussian | Switching | Boxes


def motion_of(model: Trackable) -> Motion:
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
    return Motion(engine, GaussianBackward(engine.n), [sensor], False, start, unplaced, scaled, axes)


def _has_plain_axes(model: LinearGaussian) -> bool:
    """Whether it is a constant-velocity model whose start ties no state to another."""
    return model.kind == "constant_velocity" and not np.triu(model.initial_cov, 1).any()


def _switching(model: Switching) -> Motion:
    vague = model.replace(regimes=[_unplaced(regime) for regime in model.regimes])
    sensors = [
        Measurement(widened(model, index, regime.emission), KernelForm(regime).measurement_noise)
        for index, regime in enumerate(model.regimes)
    ]
    filters = [Kalman(*pair, lenient=True) for pair in zip(model._dynamics(), sensors, strict=True)]
    regimes = Regimes(model._chain(), [*filters], not model.shared_state and model.n_regimes > 1, 1)
    backward = SwitchingBackward(model.n_states, model.n_regimes)
    return Motion(
        IMM(regimes, 0, 1, True, False), backward, sensors, True, _start(model), _start(vague), None, None
    )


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
