"""The heaviest member of an average, as a structural model."""

import numpy as np

from ..._kernels.forecasting import FIELDS
from ...models.gaussian.components import Component, Level, Regressors, Seasonal, Trend
from ...models.gaussian.structural import Structural
from .average import ModelAverage
from .family import FIRST_WAVE


def leading_model(average: ModelAverage) -> Structural:
    """A `Seasonal` has one variance, which is the mean of its waves'. Correlated noise is given as white."""
    group, weights = max(
        zip(average.groups, average.kernel.weights(), strict=True), key=lambda it: it[1].max()
    )
    block, scale, lane = np.unravel_index(weights.argmax(), weights.shape)
    noise = float(group["record"][block, scale, FIELDS["lasting_var"], lane]) or 1.0
    damping, correlation, white = group["settings"][block, :3, lane]
    drift, count = noise * group["drift"][block, :, lane], len(average.names)
    parts: list[Component] = [Level(drift[0])]
    if group["cov"][block, 2, lane]:
        parts.append(Trend(drift[1], damping=None if damping == 1 else damping))
    periods, harmonics, _ = average.waves[: len(drift) - FIRST_WAVE - count].T
    for period in np.unique(periods):
        at = np.flatnonzero(periods == period)
        parts.append(Seasonal(period, drift[FIRST_WAVE + at].mean(), harmonics=int(harmonics[at].max())))
    if count:
        sizes = average.inputs[:, FIELDS["input_var"]]
        parts.append(Regressors(count, drift[-count:] / np.where(sizes, sizes, np.inf)))
    return Structural(parts, measurement_var=noise * white + drift[2] / (1 - correlation**2), log=bool(scale))
