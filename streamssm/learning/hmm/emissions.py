"""The statistics and the parts of each emission."""

from typing import Any

import numpy as np

from ..._kernels.statistics import column_moments, roughness
from ..._types import Floats
from ...errors import InvalidValueError
from ...models.emissions import Categorical, Emission, Gaussian, GaussianMixture, Poisson
from ...models.emissions.regression import Conditional
from ..em.missing_moments import completed_moments
from ..em.moments import Moments
from ..parameters import covariances
from ..parameters.blocks import Block, Form, GaussianBlock, Plan, Probabilities, Rates
from ..parameters.transforms import Transform, Values
from .regression_emissions import StateRegressions, regression_moments


class EmissionEM:
    """For an emission that brings its own `statistics` and `maximize`, if it has them."""

    def names(self, emission: Any) -> list[str]:
        return ["emission"] * (type(emission).maximize is not Emission.maximize)

    def structure(self, emission: Any) -> str:
        return f"{type(emission).__name__} emissions"

    def gather(self, emission: Any, ys: Any, weights: Floats) -> dict[str, Any]:
        """`weights` has a row for each observation, which is zero where it does not count."""
        return {"own": np.array(emission.statistics(ys, weights), dtype=float)}

    def parts(self, emission: Any, statistics: dict[str, Any], plan: Plan) -> list[Block]:
        return [_Own(emission, statistics["own"])]


class _Own(Block):
    def __init__(self, emission: Emission, statistics: Floats) -> None:
        self._emission, self._statistics = emission, statistics

    def maximize(self) -> Values:
        return {"emission": self._emission.maximize(self._statistics)}

    def gradient(self) -> Values:
        raise InvalidValueError(
            f"there is no gradient in the emission {type(self._emission).__name__}; leave it out of learn"
        )

    def charts(self) -> list[Transform]:
        return self.gradient()  # type: ignore[return-value]

    def count(self) -> int:
        return int(getattr(self._emission, "n_parameters", 0))


class BuiltInEmissionEM(EmissionEM):
    def names(self, emission: Any) -> list[str]:
        return [name for name in emission._KEYWORDS if name != "symbols"]

    def structure(self, emission: Any) -> str:
        shapes = (str(np.shape(getattr(emission, name))) for name in self.names(emission))
        return f"{emission.kind} emissions of shape {' and '.join(shapes)}"


class _Symbols(BuiltInEmissionEM):
    def gather(self, emission: Categorical, ys: Floats, weights: Floats) -> dict[str, Any]:
        codes, count = np.where(ys[:, 0] >= 0, ys[:, 0], 0).astype(np.intp), len(emission.symbols)
        return {"symbols": np.array([np.bincount(codes, share, count) for share in weights.T])}

    def parts(self, emission: Categorical, statistics: dict[str, Any], plan: Plan) -> list[Block]:
        return [Probabilities("probs", emission.probs, statistics["symbols"], plan)]


class _Poissons(BuiltInEmissionEM):
    def gather(self, emission: Poisson, ys: Floats, weights: Floats) -> dict[str, Any]:
        present = np.isfinite(ys)
        sums = np.array([weights.T @ present.astype(float), weights.T @ np.where(present, ys, 0)])
        return {"counts": sums.reshape(2, *emission.rates.shape)}

    def parts(self, emission: Poisson, statistics: dict[str, Any], plan: Plan) -> list[Block]:
        return [Rates(emission.rates, *statistics["counts"], plan)]  # type: ignore[call-arg]


class _Gaussians(BuiltInEmissionEM):
    def gather(self, emission: Any, ys: Floats, weights: Floats) -> dict[str, Any]:
        return {"gaussians": gaussian_moments(emission, ys, weights), "roughness": roughness(ys)}

    def parts(self, emission: Any, statistics: dict[str, Any], plan: Plan) -> list[Block]:
        moments, floor = statistics["gaussians"], covariances.variance_floor(statistics["roughness"])
        means, covs = Form(emission.means, moments.mean.shape), Form(emission.covs, moments.scatter.shape)
        return [
            GaussianBlock(
                ("means", "covs"), means, covs, moments, floor.reshape(moments.mean.shape[1:]), plan
            )
        ]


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

    def parts(self, emission: GaussianMixture, statistics: dict[str, Any], plan: Plan) -> list[Block]:
        weights = Probabilities("weights", emission.weights, statistics["weights"], plan)
        return super().parts(emission, statistics, plan) + [weights] * ("weights" in plan.learn)


class _Regressions(BuiltInEmissionEM):
    def gather(self, emission: Conditional, ys: Floats, weights: Floats) -> dict[str, Any]:
        """A row of `ys` is the observation, and then what it is regressed on."""
        return {
            "regressions": regression_moments(emission._weights, emission._noise.moments()[1], ys, weights),
            "roughness": roughness(ys[:, : emission.n_observed].copy()),
        }

    def parts(self, emission: Conditional, statistics: dict[str, Any], plan: Plan) -> list[Block]:
        floor = covariances.variance_floor(statistics["roughness"])
        return [StateRegressions(emission, statistics["regressions"], floor, plan)]


def gaussian_moments(emission: Gaussian, ys: Floats, weights: Floats) -> Moments:
    if not emission._is_full:
        weight, mean, scatter = column_moments(ys, weights).transpose(0, 2, 1)
        return Moments(weight, mean[..., None], scatter[..., None, None])
    return completed_moments(ys, weights, emission._centres, emission.covs)


LEARNERS: dict[type, EmissionEM] = {
    Categorical: _Symbols(),
    Poisson: _Poissons(),
    Gaussian: _Gaussians(),
    GaussianMixture: _Mixtures(),
    Conditional: _Regressions(),
}


def learner_of(emission: Emission) -> EmissionEM:
    return (
        next((learner for kind, learner in LEARNERS.items() if isinstance(emission, kind)), None)
        or EmissionEM()
    )
