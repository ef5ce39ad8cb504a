"""The log-likelihood of some data under any model, and its exact gradient where EM gives one."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arguments import choice, floats, listed
from ..._exports import imported
from ..._kernels.core import FIELDS
from ..._registry import kind_of, serving
from ..._types import Floats, Observations
from ...errors import InvalidValueError
from ...filters.results import records_of
from ...models.base import Model
from ...models.hmm import HMM
from ..em.api import Given, expect_all, for_each
from ..em.base import Options, Series, family_of
from ..parameters.blocks import Plan
from ..parameters.transforms import Values

FILTERS = {
    "kalman": "filters.gaussian.kalman:KalmanFilter",
    "extended": "filters.gaussian.extended:ExtendedKalmanFilter",
    "unscented": "filters.gaussian.unscented:UnscentedKalmanFilter",
    "particle": "filters.particle.filter:ParticleFilter",
}


class Score(NamedTuple):
    """`terms` counts the densities in the log-likelihood, and `n_observations` the steps that have any."""

    log_likelihood: float
    terms: float
    n_observations: int


def score_of(each: list[Floats]) -> Score:
    """From the records of each sequence."""
    log_c, scored = (np.concatenate([it[:, FIELDS[name]] for it in each]) for name in ("log_c", "scored"))
    terms = scored if scored.any() else log_c != 0  # a particle filter does not count them
    return Score(float(log_c.sum()), float(terms.sum()), int(np.count_nonzero(terms)))


class Scorer:
    """Holds the data."""

    def score(self, model: Model) -> Score:
        raise NotImplementedError

    def gradient(self, model: Model, names: frozenset[str]) -> Values:
        """By keyword."""
        raise InvalidValueError("there is no exact gradient")


class SeriesScorer(Scorer):
    """For a family with exact EM."""

    def __init__(self, data: list[Series], options: Options) -> None:
        self._data, self._options = data, options

    def score(self, model: Model) -> Score:
        family = family_of(model)
        return score_of(
            for_each(
                lambda series: family.forward(model, series, frozenset(), self._options).records, self._data
            )
        )

    def gradient(self, model: Model, names: frozenset[str]) -> Values:
        family = family_of(model)
        family.check_gradient(model, names)
        return family.gradient(model, expect_all(model, self._data, names, self._options), Plan(names))


class FilterScorer(Scorer):
    """By a filter with these `options`, of which `filter` may name its class. `matrices` go to each `step_many`."""

    def __init__(self, model: Model, given: Given, matrices: list[Values], options: Options) -> None:
        self.options = dict(options)
        self.filter = filter_class(model, self.options.pop("filter", None))
        accepted = inspect.signature(self.filter).parameters
        for name in self.options:
            if name not in accepted or name in ("model", "seed"):
                raise InvalidValueError(f"fit has no keyword {name!r} for this {model.kind} model")

        def read(Y: Observations) -> Observations:
            return listed(Y) if isinstance(model, HMM) else floats("Y", listed(Y))

        ys = for_each(read, [Y for Y, _, _ in given])
        self._data = [
            (Y, listed(dt), listed(u), own) for Y, (_, dt, u), own in zip(ys, given, matrices, strict=True)
        ]

    def score(self, model: Model) -> Score:
        return score_of(for_each(lambda it: self._records(model, *it), self._data))

    def _records(self, model: Model, Y: Observations, dt: object, u: object, matrices: Values) -> Floats:
        return records_of(self.filter(model, **self.options).step_many(Y, dt, u, **matrices))


def filter_class(model: Model, name: object) -> Callable[..., Observations]:
    kind = (
        serving("filter", kind_of(model))
        if name is None
        else imported(FILTERS[choice("filter", name, FILTERS)])
    )
    assert callable(kind)
    return kind
