"""The statistics and the parts of each emission."""

from typing import Any

import numpy as np

from .._kernels.weighted import column_moments, roughness
from .._types import Floats
from ..errors import InvalidValueError
from ..models.emissions import Categorical, Emission, Gaussian, GaussianMixture, Poisson
from . import covariances
from .charts import Chart, Values
from .moments import Moments
from .parts import Form, Normals, Part, Plan, Probabilities, Rates


class Learner:
    """For an emission that brings its own `statistics` and `maximize`, if it has them."""

    def names(self, emission: Any) -> list[str]:
        return ["emission"] * (type(emission).maximize is not Emission.maximize)

    def structure(self, emission: Any) -> str:
        return f"{type(emission).__name__} emissions"

    def gather(self, emission: Any, ys: Any, weights: Floats) -> dict[str, Any]:
        """`weights` has a row for each observation, which is zero where it does not count."""
        return {"own": np.array(emission.statistics(ys, weights), dtype=float)}

    def parts(self, emission: Any, statistics: dict[str, Any], plan: Plan) -> list[Part]:
        return [_Own(emission, statistics["own"])]


class _Own(Part):
    def __init__(self, emission: Emission, statistics: Floats) -> None:
        self._emission, self._statistics = emission, statistics

    def maximize(self) -> Values:
        return {"emission": self._emission.maximize(self._statistics)}

    def gradient(self) -> Values:
        raise InvalidValueError(
            f"there is no gradient in the emission {type(self._emission).__name__}; leave it out of learn"
        )

    def charts(self) -> list[Chart]:
        return self.gradient()  # type: ignore[return-value]

    def count(self) -> int:
        return int(getattr(self._emission, "n_parameters", 0))


class BuiltInLearner(Learner):
    def names(self, emission: Any) -> list[str]:
        return [name for name in emission._KEYWORDS if name != "symbols"]

    def structure(self, emission: Any) -> str:
        shapes = (str(np.shape(getattr(emission, name))) for name in self.names(emission))
        return f"{emission.kind} emissions of shape {' and '.join(shapes)}"


class _Symbols(BuiltInLearner):
    def gather(self, emission: Categorical, ys: Floats, weights: Floats) -> dict[str, Any]:
        codes, count = np.where(ys[:, 0] >= 0, ys[:, 0], 0).astype(np.intp), len(emission.symbols)
        return {"symbols": np.array([np.bincount(codes, share, count) for share in weights.T])}

    def parts(self, emission: Categorical, statistics: dict[str, Any], plan: Plan) -> list[Part]:
        return [Probabilities("probs", emission.probs, statistics["symbols"], plan)]


class _Counts(BuiltInLearner):
    def gather(self, emission: Poisson, ys: Floats, weights: Floats) -> dict[str, Any]:
        present = np.isfinite(ys)
        sums = np.array([weights.T @ present.astype(float), weights.T @ np.where(present, ys, 0)])
        return {"counts": sums.reshape(2, *emission.rates.shape)}

    def parts(self, emission: Poisson, statistics: dict[str, Any], plan: Plan) -> list[Part]:
        return [Rates(emission.rates, *statistics["counts"], plan)]  # type: ignore[call-arg]


class _Gaussians(BuiltInLearner):
    def gather(self, emission: Any, ys: Floats, weights: Floats) -> dict[str, Any]:
        return {"gaussians": gaussian_moments(emission, ys, weights), "roughness": roughness(ys)}

    def parts(self, emission: Any, statistics: dict[str, Any], plan: Plan) -> list[Part]:
        moments, floor = statistics["gaussians"], covariances.variance_floor(statistics["roughness"])
        means, covs = Form(emission.means, moments.mean.shape), Form(emission.covs, moments.scatter.shape)
        return [Normals(("means", "covs"), means, covs, moments, floor.reshape(moments.mean.shape[1:]), plan)]


class _Mixtures(_Gaussians):
    def gather(self, emission: GaussianMixture, ys: Floats, weights: Floats) -> dict[str, Any]:
        logs = (
            emission._parts._density().log_likelihoods(ys).reshape(-1, *emission.weights.shape)
            + emission._log_weights
        )
        shares = np.exp(logs - np.maximum(logs.max(axis=2, keepdims=True), -1e308))
        shares *= (weights / np.maximum(shares.sum(axis=2), 1))[:, :, None]
        flat = shares.reshape(len(ys), emission.weights.size)
        return super().gather(emission._parts, ys, flat) | {"weights": shares.sum(axis=0)}

    def parts(self, emission: GaussianMixture, statistics: dict[str, Any], plan: Plan) -> list[Part]:
        weights = Probabilities("weights", emission.weights, statistics["weights"], plan)
        return super().parts(emission, statistics, plan) + [weights] * ("weights" in plan.learn)


def gaussian_moments(emission: Gaussian, ys: Floats, weights: Floats) -> Moments:
    if not emission._is_full:
        weight, mean, scatter = column_moments(ys, weights).transpose(0, 2, 1)
        return Moments(weight, mean[..., None], scatter[..., None, None])
    return completed_moments(ys, weights, emission._centres, emission.covs)


def completed_moments(ys: Floats, weights: Floats, means: Floats, covs: Floats) -> Moments:
    """The moments of rows under each Gaussian, with a gap filled in by its distribution given the rest."""
    present = np.isfinite(ys)
    complete = present.all(axis=1)
    if complete.all():
        return Moments.of(ys, weights)
    total = Moments.of(ys[complete], weights[complete])
    partial = np.flatnonzero(present.any(axis=1) & ~complete)
    patterns, which = np.unique(present[partial], axis=0, return_inverse=True)
    for index, seen in enumerate(patterns):
        rows = partial[which.ravel() == index]
        gain = covs[:, :, seen] @ covariances.precision(covs[:, seen][:, :, seen])
        gain[:, seen] = np.eye(seen.sum())
        part = Moments.of(ys[rows][:, seen], weights[rows])
        part = Moments(part.weight, part.mean - means[:, seen], part.scatter).mapped(gain, means)
        left = (covs - gain @ covs[:, seen]) * np.outer(~seen, ~seen)
        total += Moments(part.weight, part.mean, part.scatter + part.weight[:, None, None] * left)
    return total


LEARNERS: dict[type, Learner] = {
    Categorical: _Symbols(),
    Poisson: _Counts(),
    Gaussian: _Gaussians(),
    GaussianMixture: _Mixtures(),
}


def learner_of(emission: Emission) -> Learner:
    return (
        next((learner for kind, learner in LEARNERS.items() if isinstance(emission, kind)), None) or Learner()
    )
