"""Opens the forecasters and regressors of the first release, which refitted filters to their latest samples.

Those samples are in the stored state, and the present estimator learns them. What the old filter knew from earlier
ones, such as a long season or a rare feature, is passed on by samples that are drawn from it.
"""

from typing import Self

import numpy as np

from .._kernels.forecasting import FIELDS
from .._stateful import State, Stateful
from .._types import Floats
from ..filters.averaging.average import ModelAverage
from . import tracks  # noqa: F401  (the stored state has one)

_ROUNDS, _SAMPLES_A_FEATURE, _MOST_DRAWN = 3, 30, 100_000


class DriftingRegression(Stateful):
    """A filter of the target, and the features that it had taken in, each measured from its origin."""

    def __init__(self, state: State) -> None:
        self._filter, self._origins, self._joined = state["filters"][0], state["origins"], state["joined"]

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(state)

    def teach(self, average: ModelAverage) -> None:
        table = self._filter._state()["buffer"]["rows"][:, 1:]
        steps = self._filter.estimate.step + 1
        if steps > len(table):
            table = np.vstack([self._drawn(table, average.waves, steps - len(table)), table])
        average.progress[FIELDS["step"]] = steps - len(table)
        for y, *inputs in table.tolist():
            moved = {
                name: self._origins.get(name, 0) + u for name, u in zip(self._joined, inputs, strict=True)
            }
            average.learn(y, self._origins | moved)

    def _drawn(self, table: Floats, waves: Floats, forgotten: int) -> Floats:
        """Rows of y and the inputs, to come before those of `table`."""
        f, rng, inputs = self._filter, np.random.default_rng(0), table[:, 1:]
        rare, present = np.flatnonzero(~inputs.any(axis=0)), np.flatnonzero(np.isfinite(table[:, 0]))
        wanted = max(_ROUNDS * waves[:, 0].max(initial=0) - len(table), _SAMPLES_A_FEATURE * len(rare))
        count = int(min(wanted, forgotten, _MOST_DRAWN))
        if not count or not len(present) or not np.isfinite(f.estimate.sd[1]):
            return table[:0]
        inputs = np.vstack([inputs[rng.integers(len(table), size=count)], inputs])
        if len(rare):
            rows = np.arange(0, count, 2)
            columns = rare[rows // 2 % len(rare)]
            inputs[rows] = 0
            inputs[rows, columns] = f.model.components[-1].scale[columns]
        steps = np.arange(forgotten - count, forgotten + len(table), dtype=float)
        state, variances = f.estimate.mean, f.model.variances
        signal = self._patterns(waves, steps) + inputs @ state[len(state) - inputs.shape[1] :]
        signal += steps * (state[2] if "trend_var" in variances else 0)
        # The level leads up to that of the first stored rows.
        first = present[:8]
        level = np.median(
            (np.log(table[first, 0]) if f.model.log else table[first, 0]) - signal[count + first]
        )
        levels = level + rng.normal(0, variances["level_var"] ** 0.5, count).cumsum()[::-1]
        ys = levels + signal[:count] + rng.normal(0, variances["measurement_var"] ** 0.5, count)
        return np.column_stack([np.exp(ys) if f.model.log else ys, inputs[:count]])

    def _patterns(self, waves: Floats, steps: Floats) -> Floats:
        """The sum of the old filter's seasonal terms at these steps."""
        f = self._filter
        periods, harmonics, sine = waves[np.isin(waves[:, 0], [part.period for part in f.model.components])].T
        if not len(periods):
            return np.zeros(len(steps))

        def basis(times: Floats) -> Floats:
            return np.cos(2 * np.pi * np.outer(times, harmonics / periods) - sine * np.pi / 2)

        ahead = np.unique(np.ceil(np.outer(np.unique(periods), np.linspace(0, 2, 8 * len(periods))[1:])))
        # The first two states are the sum of all the terms, and the level.
        total, level = f.forecast(len(ahead), np.diff(ahead, prepend=0)).state_mean[:, :2].T
        return basis(steps) @ np.linalg.lstsq(basis(f.estimate.step + ahead), total - level)[0]


class Committee(Stateful):
    """It weighed the forms of a model, of which the full one is all that is needed."""

    @classmethod
    def _from_state(cls, state: State) -> Self:
        regression: Self = state["regression"]
        return regression
