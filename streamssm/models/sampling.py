"""Drawing states and observations from a model."""

from typing import Any

from .._arguments import generator, intervals, show, whole
from .._types import Array, Floats, Numbers, Seed, Times
from ..errors import FractionalIntervalError, InvalidValueError


def sample(
    model: Any, steps: int, *, seed: Seed = None, dt: Times = None, u: Numbers = None
) -> tuple[Array, Array]:
    """Draw a path of states, and their observations, from a model.

    A diffuse state starts at `initial_mean`.

    Parameters
    ----------
    model : model, NGram or TappedDelayLine
        The last two go on from where they stand, and learn nothing.
    steps : int
        The length T of the path.
    seed : int or Generator, optional
        The same seed gives the same draw.
    dt : float or array of shape (T,), optional
        The time before each step, 1 by default.
    u : array of shape (T, p), optional
        The input of each step.

    Returns
    -------
    states : array of shape (T, n) or (T,)
        The hidden state at each step.
    observations : array of shape (T, m) or (T,)
        What is observed of it.

    Examples
    --------
    >>> import streamssm as ssm
    >>> states, ys = ssm.sample(ssm.constant_velocity(dims=2, process_var=1, measurement_var=1), 10, seed=0)
    >>> states.shape, ys.shape
    ((10, 4), (10, 2))
    """
    if isinstance(model, type) or not hasattr(model, "_sample"):
        raise InvalidValueError(f"model must be a streamssm model, got {show(model)}")
    return model._sample(whole("steps", steps), generator(seed), dt, u)


def whole_intervals(dt: Times, count: int) -> Floats | None:
    dts = intervals(dt, count)
    if dts is not None and (dts % 1).any():
        raise fractional_interval(dts[dts % 1 > 0][0])
    return dts


def fractional_interval(dt: float) -> InvalidValueError:
    return FractionalIntervalError(
        f"dt must be a whole number for a model given by its matrices, got {show(dt)}"
    )
