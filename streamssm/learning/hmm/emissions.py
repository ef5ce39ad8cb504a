"""The statistics and the parts of each emission."""

from typing import Any, Generic, TypeVar, cast

import numpy as np

from ..._kernels.statistics import column_moments, roughness
from ..._types import Floats, Numbers, Observations
from ...errors import InvalidValueError
from ...models.emissions import Categorical, Emission, Gaussian, GaussianMixture, Independent, Poisson
from ...models.emissions.base import BuiltIn
from ...models.emissions.gaussian import is_full
from ...models.emissions.independent import Part, layout
from ...models.emissions.regression import Conditional, RegressionForm
from ..em.missing_moments import completed_moments
from ..em.moments import Moments, Regression
from ..em.statistics import Gathered, Sums
from ..parameters import covariances
from ..parameters.blocks import Block, GaussianBlock, Plan, Probabilities, Rates
from ..parameters.nested import Nested, outside, plan_within, within
from ..parameters.shared import SharedCovariance, apart_from_covs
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

    def apply(self, emission: EmissionT, values: Values) -> Emission:
        return cast(BuiltIn, emission).replace(**values)

    def value(self, emission: EmissionT, name: str) -> Numbers:
        return getattr(emission, name)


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
        shapes = (str(np.shape(self.value(emission, name))) for name in self.names(emission))
        return f"{emission.kind} emissions of shape {' and '.join(shapes)}"


class _Symbols(BuiltInEmissionEM[Categorical]):
    def gather(self, emission: Categorical, ys: Floats, weights: Floats) -> Gathered:
        codes, count = np.where(ys[:, 0] >= 0, ys[:, 0], 0).astype(np.intp), len(emission.symbols)
        shares = weights.T * (ys[:, 0] >= 0)
        return {"symbols": np.array([np.bincount(codes, share, count) for share in shares])}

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
        floor = covariances.variance_floor(statistics.array("roughness"), plan.resolution).reshape(
            moments.mean.shape[1:]
        )
        means, covs = Form(emission.means, moments.mean.shape), Form(emission.covs, moments.scatter.shape)
        apart = apart_from_covs(plan)
        block = GaussianBlock(("means", "covs"), means, covs, moments, floor, apart or plan)
        if apart is None:
            return [block]
        present, least = (
            moments.about(means.inward(it))
            for it in (means.value, block.maximize().get("means", means.value))
        )
        return [block, SharedCovariance(covs, moments.weight, present, least, floor, plan)]


class _Mixtures(BuiltInEmissionEM[GaussianMixture]):
    def gather(self, emission: GaussianMixture, ys: Floats, weights: Floats) -> Gathered:
        logs, weights = emission._log_shares(ys), weights * ~np.isnan(ys).all(axis=1, keepdims=True)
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
        floor = covariances.variance_floor(statistics.array("roughness"), plan.resolution)
        apart = apart_from_covs(plan)
        block = StateRegressions(emission, statistics.of(Regression, "regressions"), floor, apart or plan)
        return [block] if apart is None else [block, block.shared_covariance(floor, plan)]


class _SideBySide(BuiltInEmissionEM[Independent]):
    """The keywords of part k go by the name "parts.k.NAME"."""

    def names(self, emission: Independent) -> list[str]:
        return [
            prefix + name for prefix, part, _ in parts_of(emission) for name in learner_of(part).names(part)
        ]

    def gather(self, emission: Independent, ys: Floats, weights: Floats) -> Gathered:
        found = Gathered()
        for prefix, part, columns in parts_of(emission):
            found |= outside(prefix, learner_of(part).gather(part, ys[:, columns].copy(), weights))
        return found

    def parts(self, emission: Independent, statistics: Sums, plan: Plan) -> list[Block]:
        blocks: list[Block] = []
        for prefix, part, columns in parts_of(emission):
            resolution = None if plan.resolution is None else plan.resolution[columns]
            if (own := plan_within(prefix, plan)._replace(resolution=resolution)).learn:
                blocks += (
                    Nested(prefix, it)
                    for it in learner_of(part).parts(part, Sums(within(prefix, statistics)), own)
                )
        return blocks

    def apply(self, emission: Independent, values: Values) -> Emission:
        return Independent(part.replace(**within(prefix, values)) for prefix, part, _ in parts_of(emission))

    def value(self, emission: Independent, name: str) -> Numbers:
        _, index, own = name.split(".")
        return getattr(emission.parts[int(index)], own)


def parts_of(emission: Emission) -> list[tuple[str, Part, slice]]:
    """Of an `Independent` emission: the prefix of each part's names, the part and its columns."""
    found = layout(emission) if isinstance(emission, Independent) else []
    return [(f"parts.{index}.", part, columns) for index, (part, columns) in enumerate(found)]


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
    Independent: _SideBySide(),
}


def learner_of(emission: EmissionT) -> EmissionEM[EmissionT]:
    return next((it for kind, it in LEARNERS.items() if isinstance(emission, kind)), EmissionEM())


def refitted(emission: BuiltIn, ys: Floats, weights: Floats, plan: Plan) -> Emission:
    """For a start: after one M-step of all its keywords on these rows, which rules nothing out."""
    learner, values = learner_of(emission), Values()
    plan = plan._replace(learn=frozenset(learner.names(emission)), caution=1, shared_cov=False)
    for block in learner.parts(emission, Sums(learner.gather(emission, ys, weights)), plan):
        values |= block.maximize()
    return learner.apply(emission, values)


def with_shared_cov(emission: Emission) -> Emission:
    """With the mean of its Gaussians' covariances in place of each."""
    learner, values = learner_of(emission), Values()
    names = learner.names(emission)
    for name in (it for it in names if it.endswith("covs")):
        covs = learner.value(emission, name)
        each = covs.reshape(-1, *covs.shape[1 + (name.removesuffix("covs") + "weights" in names) :])
        values[name] = np.broadcast_to(each[0] + (each - each[0]).mean(axis=0), covs.shape)
    return learner.apply(emission, values)
