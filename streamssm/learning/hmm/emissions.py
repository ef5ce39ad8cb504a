"""The statistics and the parts of each emission."""

from typing import Any, Generic, TypeVar

import numpy as np

from ..._kernels.statistics import column_moments, roughness
from ..._types import Floats, Observations
from ...errors import InvalidValueError
from ...models.emissions import Categorical, Emission, Gaussian, GaussianMixture, Poisson
from ...models.emissions.base import BuiltIn
from ...models.emissions.gaussian import is_full
from ...models.emissions.regression import Conditional, RegressionForm
from ..em.missing_moments import completed_moments
from ..em.moments import Moments, Regression
from ..em.statistics import Gathered, Sums
from ..parameters import covariances
from ..parameters.blocks import Block, GaussianBlock, Plan, Probabilities, Rates
from ..parameters.transforms import Form, Transform, Values
from .regression_emissions import StateRegressions, regression_moments

EmissionT = TypeVar("EmissionT", bound=Emission)
BuiltInT = TypeVar("BuiltInT", bound=BuiltIn)


class EmissionEM(Generic[EmissionT]):
    """For an emission that brings its own `statistics` and `maximize`, if it has them."""

    def names(self, emission: EmissionT) -> list[str]:
        return ["emission"] * (type(emission).maximize is not Emission.maximize)

    def structure(self, emission: EmissionT) -> str:
        return f"{type(emission).__name__} emissions"

    def gather(self, emission: EmissionT, ys: Observations, weights: Floats) -> Gathered:
        """`weights` has a row for each observation, which is zero where it does not count."""
        return {"own": np.array(emission.statistics(ys, weights), dtype=float)}

    def parts(self, emission: EmissionT, statistics: Sums, plan: Plan) -> list[Block]:
        return [_Own(emission, statistics.array("own"))]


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


class BuiltInEmissionEM(EmissionEM[BuiltInT]):
    def names(self, emission: BuiltInT) -> list[str]:
        return [name for name in emission.keywords() if name != "symbols"]

    def structure(self, emission: BuiltInT) -> str:
        shapes = (str(np.shape(getattr(emission, name))) for name in self.names(emission))
        return f"{emission.kind} emissions of shape {' and '.join(shapes)}"


class _Symbols(BuiltInEmissionEM[Categorical]):
    def gather(self, emission: Categorical, ys: Floats, weights: Floats) -> Gathered:
        codes, count = np.where(ys[:, 0] >= 0, ys[:, 0], 0).astype(np.intp), len(emission.symbols)
        return {"symbols": np.array([np.bincount(codes, share, count) for share in weights.T])}

    def parts(self, emission: Categorical, statistics: Sums, plan: Plan) -> list[Block]:
        return [Probabilities("probs", emission.probs, statistics.array("symbols"), plan)]


class _Poissons(BuiltInEmissionEM[Poisson]):
    def gather(self, emission: Poisson, ys: Floats, weights: Floats) -> Gathered:
        present = np.isfinite(ys)
        sums = np.array([weights.T @ present.astype(float), weights.T @ np.where(present, ys, 0)])
        return {"counts": sums.reshape(2, *emission.rates.shape)}

    def parts(self, emission: Poisson, statistics: Sums, plan: Plan) -> list[Block]:
        return [Rates(emission.rates, *statistics.array("counts"), plan)]  # type: ignore[call-arg]


class _Gaussians(BuiltInEmissionEM[Gaussian]):
    def gather(self, emission: Gaussian, ys: Floats, weights: Floats) -> Gathered:
        return {"gaussians": gaussian_moments(emission, ys, weights), "roughness": roughness(ys)}

    def parts(self, emission: Gaussian | GaussianMixture, statistics: Sums, plan: Plan) -> list[Block]:
        moments = statistics.of(Moments, "gaussians")
        floor = covariances.variance_floor(statistics.array("roughness")).reshape(moments.mean.shape[1:])
        means, covs = Form(emission.means, moments.mean.shape), Form(emission.covs, moments.scatter.shape)
        return [GaussianBlock(("means", "covs"), means, covs, moments, floor, plan)]


class _Mixtures(BuiltInEmissionEM[GaussianMixture]):
    def gather(self, emission: GaussianMixture, ys: Floats, weights: Floats) -> Gathered:
        logs = emission._log_shares(ys)
        shares = np.exp(logs - np.maximum(logs.max(axis=2, keepdims=True), -1e308))
        shares *= (weights / np.maximum(shares.sum(axis=2), 1))[:, :, None]
        flat = shares.reshape(len(ys), emission.weights.size)
        return _Gaussians().gather(emission._parts, ys, flat) | {"weights": shares.sum(axis=0)}

    def parts(self, emission: GaussianMixture, statistics: Sums, plan: Plan) -> list[Block]:
        weights = Probabilities("weights", emission.weights, statistics.array("weights"), plan)
        return _Gaussians().parts(emission, statistics, plan) + [weights] * ("weights" in plan.learn)


class _Regressions(BuiltInEmissionEM[Conditional]):
    def gather(self, emission: Conditional, ys: Floats, weights: Floats) -> Gathered:
        """A row of `ys` is the observation, and then what it is regressed on."""
        return {
            "regressions": regression_moments(RegressionForm(emission), ys, weights),
            "roughness": roughness(ys[:, : emission.n_observed].copy()),
        }

    def parts(self, emission: Conditional, statistics: Sums, plan: Plan) -> list[Block]:
        floor = covariances.variance_floor(statistics.array("roughness"))
        return [StateRegressions(emission, statistics.of(Regression, "regressions"), floor, plan)]


def gaussian_moments(emission: Gaussian, ys: Floats, weights: Floats) -> Moments:
    if not is_full(emission):
        weight, mean, scatter = column_moments(ys, weights).transpose(0, 2, 1)
        return Moments(weight, mean[..., None], scatter[..., None, None])
    return completed_moments(ys, weights, *emission.moments())


LEARNERS: dict[type, EmissionEM[Any]] = {
    Categorical: _Symbols(),
    Poisson: _Poissons(),
    Gaussian: _Gaussians(),
    GaussianMixture: _Mixtures(),
    Conditional: _Regressions(),
}


def learner_of(emission: EmissionT) -> EmissionEM[EmissionT]:
    return next((it for kind, it in LEARNERS.items() if isinstance(emission, kind)), EmissionEM())
