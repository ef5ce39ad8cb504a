"""One covariance for all states."""

import numpy as np

from ..._types import Floats
from . import covariances
from .blocks import UNVISITED, Block, Plan, wants_diagonal
from .transforms import Factors, Form, Transform, Values


class SharedCovariance(Block):
    """The first axis of the inner shape of `covs` counts the Gaussians, whose covariances are all the same.

    Each has a `weight`, a `scatter` about its present mean, and the `least` one, about the mean of the M-step.
    """

    def __init__(
        self, covs: Form, weight: Floats, scatter: Floats, least: Floats, floor: Floats, plan: Plan
    ) -> None:
        self.form, self.cov, self._floor, self._plan = covs, covs.inward(covs.value)[0], floor, plan
        self._weight, self._scatter, self._least = weight, scatter, least
        self._diagonal = wants_diagonal("covs", self.cov, plan)

    def spread(self, cov: Floats) -> Values:
        return {"covs": self.form.outward(np.broadcast_to(cov, self.form.inner))}

    def maximize(self) -> Values:
        weight, caution = self._weight.sum(axis=0)[..., None, None], self._plan.caution
        sample = (self._least.sum(axis=0) + caution * self.cov) / np.maximum(weight + caution, UNVISITED)
        sample = np.where(weight > UNVISITED, sample, self.cov)
        return self.spread(covariances.constrained(sample, self.cov, self._floor, self._diagonal))

    def gradient(self) -> Values:
        return {"covs": self.form.outward(covariances.slope(self.cov, self._scatter, self._weight), 0.0)}

    def charts(self) -> list[Transform]:
        one, weight = Form(self.cov, self.cov.shape), np.asarray(self._weight.sum(axis=0))
        return [_Repeated(self, Factors("covs", self.cov, weight, self._floor, self._diagonal, one))]


class _Repeated(Transform):
    def __init__(self, part: SharedCovariance, chart: Transform) -> None:
        self._part, self._chart, self.lower, self.upper = part, chart, chart.lower, chart.upper

    def values(self, x: Floats) -> Values:
        return self._part.spread(self._chart.values(x)["covs"])

    def pull(self, x: Floats, gradient: Values) -> Floats:
        return self._chart.pull(x, {"covs": self._part.form.inward(gradient["covs"]).sum(axis=0)})


def apart_from_covs(plan: Plan) -> Plan | None:
    """The plan for each state's own parameters, if their covariance is learned as one."""
    return plan._replace(learn=plan.learn - {"covs"}) if plan.shared_cov and "covs" in plan.learn else None
