"""Named nonlinear models to start from, made from the data alone."""

import numpy as np

from ..._arguments import intervals
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ...models.base import Model
from ...models.gaussian.range_bearing import range_bearing
from ...models.gaussian.variance_scaled import Variances, named_model, wiggle
from ...models.volatility import stochastic_volatility
from ..starts import Given, guessed, tables

_LOG_CHI_SQUARED = -1.2704  # the mean logarithm of the square of a standard normal


def _columns(given: Given, count: int, what: str) -> list[Floats]:
    found = tables(given)
    if found[0].shape[1] != count:
        raise InvalidValueError(f"Y must have {what}, got {found[0].shape[1]} columns")
    return found


def volatility(given: Given, rng: "np.random.Generator", attempt: int) -> Model:
    sizes = np.abs(np.concatenate(_columns(given, 1, "one column, of returns")))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    if not len(sizes):
        raise InvalidValueError("there is nothing to learn from: every return is zero")
    persistence = rng.uniform(0, 0.99) if attempt else 0.9
    return stochastic_volatility(
        mean=2 * np.log(sizes).mean() - _LOG_CHI_SQUARED,
        persistence=persistence,
        process_var=(1 - persistence**2) / 2,
    )


def radar(given: Given, rng: "np.random.Generator", attempt: int, *, sensor: Numbers = (0, 0)) -> Model:
    ys, noises, tracks = _columns(given, 2, "two columns, the range and the bearing"), [], Given()
    for table, (_, dt, _) in zip(ys, given, strict=True):
        ranges, bearings = np.where(np.isfinite(table), table, np.nan).T
        tracks.append((np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)]), dt, None))
        bearings[~np.isnan(bearings)] = np.unwrap(bearings[~np.isnan(bearings)])
        noises.append([wiggle(it, np.ones(len(it)), 2)[0] for it in (ranges, bearings)])
        intervals(dt, len(table))
    known = np.array(noises) > 0
    if not known.any(axis=0).all():
        raise InvalidValueError("there is nothing to learn from: the range and the bearing must both vary")
    range_var, bearing_var = np.where(known, noises, 0).sum(axis=0) / known.sum(axis=0) / 2
    motion = Variances(guessed(named_model("constant_velocity", 2), tracks)).values["process_var"]
    process_var = np.mean(motion) * np.exp(rng.normal(0, 4 * (attempt > 0))) / 100
    return range_bearing(process_var=process_var, range_var=range_var, bearing_var=bearing_var, sensor=sensor)
