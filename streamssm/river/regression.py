"""A structural model of a target, with a coefficient for each feature that turns up."""

import math
from collections.abc import Hashable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._arguments import fraction, show
from .._types import Floats, Observations
from ..errors import ImpossibleObservationError
from ..learning.streaming.self_tuning import SelfTuningFilter
from ..models.gaussian.components import Regressors
from ..models.gaussian.structural import Structural
from .common import LARGEST, Kept, Values, in_order, number
from .tracks import Tracks, sees

_FAR_WIDER = 9  # the ratio of variances at which the plain level is taken to know better
_OUTGROWN = 1e4  # times the size that a feature was taken to have


class RegressionForecast(NamedTuple):
    """Gaussians for the next steps' targets, or with `log` for their logarithms."""

    mean: Floats
    variance: Floats
    log: bool

    def _outward(self, values: Floats) -> list[float]:
        with np.errstate(over="ignore"):
            return (np.exp(values) if self.log else values).tolist()

    def medians(self) -> list[float]:
        return self._outward(self.mean)

    def intervals(self, probability: float) -> list[tuple[float, float]]:
        reach = -NormalDist().inv_cdf((1 - fraction("probability", probability)) / 2) * np.sqrt(self.variance)
        return list(zip(self._outward(self.mean - reach), self._outward(self.mean + reach), strict=True))


class DriftingRegression(Kept):
    """A filter for each of `models`, all on the same features.

    A feature joins when it first differs from its first value, from which it is then measured. One that is
    absent is filled in by a filter of its own, or if `sparse` is 0. While a model has seen too little to
    predict, a plain drifting level of the target stands in for it.
    """

    _KEPT = ("filters", "level", "features", "origins", "joined")

    def __init__(self, models: list[Structural], memory: int, sparse: bool) -> None:
        self.models, self.memory, self.sparse = models, memory, sparse
        self._log, self.longest = models[0].log, max(part.period for part in models[0].components)
        self.filters = [SelfTuningFilter(model, memory=memory, impossible="missing") for model in models]
        self.level = SelfTuningFilter(memory=memory, impossible="missing")
        self._features = Tracks("local_level", None, memory)
        self.origins: Values = {}
        self._joined: list[Hashable] = []

    def learn(self, y: Observations, values: Values) -> tuple[float, Floats]:
        """Returns y on the models' scale, and the inputs."""
        y = number("y", y)
        if self._log and y <= 0:
            raise ImpossibleObservationError(f"y must be positive on a log scale, got {show(y)}")
        if not self.sparse:
            self.origins |= {name: values[name] for name in in_order(values.keys() - self.origins.keys())}
        sizes = {name: abs(values[name] - self.origins.get(name, 0)) for name in values.keys() - self._joined}
        if new := {name: sizes[name] for name in in_order(sizes) if sizes[name] * LARGEST > 1}:
            self._join(new)
        u, working = self._inputs(values, 1)[0], math.log(y) if self._log else y
        if self._joined:
            self._outgrow(np.abs(u))
        for f in self.filters:
            f.step(y, None, u if self._joined else None)
        self.level.step(working)
        if not self.sparse:
            self._features.learn(values, self._features.after(1))
        return working, u

    def _join(self, sizes: Values) -> None:
        for f in self.filters:
            parts = list(f.model.components)
            drifts, scales = (parts[-1].variance, parts.pop().scale) if self._joined else ((), ())
            drifts, scales = [*drifts, *[0] * len(sizes)], [*scales, *sizes.values()]
            f._add_inputs(f.model.replace(components=[*parts, Regressors(len(drifts), drifts, scale=scales)]))
        self._joined = [*self._joined, *sizes]

    def _outgrow(self, sizes: Floats) -> None:
        """A feature that began as little more than rounding has a vast coefficient, which would not cancel."""
        for f in self.filters:
            *parts, old = f.model.components
            if (grown := sizes > _OUTGROWN * old.scale).any():
                new = old.replace(variance=old.variance * ~grown, scale=np.where(grown, sizes, old.scale))
                f._resize_inputs(f.model.replace(components=[*parts, new]), grown)

    def _inputs(self, values: Values, ahead: int) -> Floats:
        """Two rows: the inputs, and the variances of those that are filled in."""
        found = np.zeros((2, len(self._joined)))
        for index, name in enumerate(self._joined):
            if name in values:
                found[0, index] = values[name] - self.origins.get(name, 0)
            elif not self.sparse:
                guess = self._features.peek(name, None, self._features.after(ahead))
                noise = self._features.filters[name].model.measurement_var
                found[:, index] = guess.mean[0] - self.origins[name], guess.sd[0] ** 2 + noise
        return found

    @np.errstate(over="ignore")
    def predict(self, samples: list[Values]) -> list[RegressionForecast]:
        """Each model's and then the plain level's, for as many steps as there are `samples`."""
        steps, level, noise = len(samples), self.level.estimate, self.level.model
        variance = level.sd[0] ** 2 + noise.measurement_var + noise.process_var * np.arange(1, steps + 1)
        plain = RegressionForecast(np.full(steps, level.mean[0]), variance, self._log)
        inputs = np.array([self._inputs(values, ahead + 1) for ahead, values in enumerate(samples)])
        own = [self._predict(f, inputs, plain) if sees(f) and steps else plain for f in self.filters]
        return [*own, plain]

    def _predict(self, f: SelfTuningFilter, inputs: Floats, plain: RegressionForecast) -> RegressionForecast:
        count = len(self._joined)
        ahead = f.forecast(len(inputs), None, inputs[:, 0] if count else None)
        means, variances = ahead.state_mean, ahead.state_cov.diagonal(axis1=1, axis2=2)
        variance = variances[:, 0] + f.model.measurement_var
        if inputs[:, 1].any():
            sizes = means[:, -count:] ** 2 + variances[:, -count:]
            variance += (np.where(inputs[:, 1] > 0, sizes, 0) * inputs[:, 1]).sum(axis=1)
        # Far ahead a trend is rightly less sure than a level, so that counts only in the first season.
        wide = variance > _FAR_WIDER * plain.variance
        lost = np.isinf(variance) | (wide if f.estimate.step < self.longest else wide[0])
        return RegressionForecast(
            np.where(lost, plain.mean, means[:, 0]), np.where(lost, plain.variance, variance), self._log
        )

    def were_ready(self, y: float) -> bool:
        """Whether each model could predict the latest y, which is on the models' scale."""
        if self.level.estimate.step < self.longest or not all(f.estimate.log_c for f in self.filters):
            return False
        # Minus twice log c, less the NIS, is the logarithm of the predicted variance and a constant.
        *ours, plain = (-2 * f.estimate.log_c - f.estimate.nis for f in (*self.filters, self.level))
        return bool(max(ours) - 2 * y * self._log - plain <= math.log(_FAR_WIDER))

    @property
    def coefficients(self) -> Values:
        mean = self.filters[0].estimate.mean
        found = dict(zip(self._joined, mean[len(mean) - len(self._joined) :].tolist(), strict=True))
        return dict.fromkeys(self.origins, 0.0) | found
