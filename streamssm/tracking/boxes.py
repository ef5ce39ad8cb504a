"""The motion of boxes in a video."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from .._arguments import show
from .._types import Floats, Numbers, Times
from ..errors import InvalidValueError
from ..models import checks
from ..models.base import Model
from ..models.gaussian.kinematic import Kinematic, constant_velocity

_SPEED_VAR = (0.5, 0.04, 0.0025, 0.01)  # of a new box, in heights squared per second squared


class Boxes(Model):
    """What `boxes` returns."""

    kind = "boxes"
    n_observed, n_states = 4, 8
    _KEYWORDS = ("process_var", "measurement_var", "fps")
    _continuous = True

    process_var: Floats
    measurement_var: Floats
    fps: float

    def __init__(self, process_var: Numbers, measurement_var: Numbers, fps: float) -> None:
        rate = checks.numbers("fps", fps)
        if rate.ndim or not rate > 0:
            raise InvalidValueError(f"fps must be a positive number, got {show(fps)}")
        unit = constant_velocity(dims=4, process_var=process_var, measurement_var=measurement_var)
        self._set(
            process_var=checks.frozen(np.full(4, unit.process_var)),
            measurement_var=checks.frozen(np.full(4, unit.measurement_var)),
            fps=float(rate),
        )

    def _constructor(self) -> Callable[..., "Boxes"]:
        return boxes

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return [name + suffix for suffix in ("", "_velocity") for name in ("x", "y", "width", "height")]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: object, after: object = None
    ) -> NoReturn:
        raise InvalidValueError("boxes is a model for a Tracker, and cannot be sampled")


def of_unit_height(model: Boxes) -> Kinematic:
    """The motion of the centre and the size of a box that is 1 high."""
    return constant_velocity(
        dims=4,
        process_var=model.process_var,
        measurement_var=model.measurement_var,
        initial_cov=np.diag([np.inf] * 4 + [*_SPEED_VAR]),
    )


def boxes(
    *,
    process_var: Numbers = (0.2, 0.1, 0.02, 0.1),
    measurement_var: Numbers = (0.0012, 0.002, 0.003, 0.008),
    fps: float = 30,
) -> Boxes:
    """The model of a `Tracker` whose detections are boxes: rows of left, top, width and height.

    The state is the centre's x and y, the width and the height, and then their velocities, which are random walks.
    Time is in seconds. Every standard deviation is a multiple of the box's height, so one setting serves near and
    far objects, and pictures of any size.

    Parameters
    ----------
    process_var : float or array of shape (4,)
        The variance that the velocity of x, y, width and height gains in a second, in (heights / second)².
    measurement_var : float or array of shape (4,)
        The variance of a detection's x, y, width and height, in heights².
    fps : float
        Frames a second. A step that is given no `dt` takes 1 / `fps`.

    Returns
    -------
    Boxes
        An immutable model, which only a `Tracker` takes.

    Raises
    ------
    InvalidValueError
        If a variance is negative, or `fps` is not positive.

    Examples
    --------
    >>> import streamssm as ssm
    >>> tracker = ssm.Tracker(boxes(fps=25))
    >>> for frame in range(5):
    ...     tracks = tracker.step([[100 + 2 * frame, 50, 40, 120]])
    >>> tracks.ids, tracks.positions.round()
    (array([1]), array([[108.,  50.,  40., 120.]]))
    """
    return Boxes(process_var, measurement_var, fps)
