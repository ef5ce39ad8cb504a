"""A regression for each state, on the earlier values or on the input."""

import numpy as np

from ..._types import Floats
from ...models.emissions.regression import Conditional, RegressionForm
from ..em.missing_moments import completed_moments
from ..em.moments import Moments, Regression
from ..parameters.blocks import Plan
from ..parameters.composite import Composite
from ..parameters.covariances import diagonal_of
from ..parameters.regression import Columns, RegressionBlock
from ..parameters.shared import SharedCovariance
from ..parameters.transforms import Form, Values


def regression_moments(form: RegressionForm, rows: Floats, shares: Floats) -> Regression:
    """Of rows (y, x) under each column of `shares`, where state k predicts form.weights[k] (x, 1)."""
    weights, covs, m, size = form.weights, form.covs, form.covs.shape[-1], rows.shape[1]
    found, joint, residuals = [], np.eye(size)[None], rows.copy()
    for matrix, cov, share in zip(weights, covs, shares.T, strict=True):
        residuals[:, :m], joint[0, :m, :m] = rows[:, :m] - rows[:, m:] @ matrix[:, :-1].T - matrix[:, -1], cov
        found.append(completed_moments(residuals, share[:, None], np.zeros((1, size)), joint))
    fields = (np.concatenate([getattr(it, name) for it in found]) for name in ("weight", "mean", "scatter"))
    return Regression(Moments(*fields), weights)


def cautious(moments: Moments, overall: Moments, size: int, caution: float) -> Moments:
    """With imagined rows, spread as `overall` is, of which the first `size` components are zero."""
    if not caution or overall.weight <= 0:
        return moments
    kept = np.arange(len(overall.mean)) >= size
    scatter = overall.scatter * np.outer(kept, kept) / overall.weight
    return moments + Moments(np.array(1.0), overall.mean * kept, scatter) * caution


class StateRegressions(Composite):
    def __init__(self, emission: Conditional, statistics: Regression, floor: Floats, plan: Plan) -> None:
        self._form = form = RegressionForm(emission)
        self._emission, self._learn = emission, plan.learn
        if not form.full:
            plan = plan._replace(diagonal=plan.diagonal | {"covs"})
        stacked, weights = statistics.under(form.weights), form.weights
        each = list(map(Moments, map(np.asarray, stacked.weight), stacked.mean, stacked.scatter))
        overall = sum(each[1:], each[0]) if plan.caution else each[0]
        columns: Columns = {"coefficients": slice(0, -1), "intercepts": -1}
        self._old = {"coefficients": form.slopes, "intercepts": form.intercepts, "covs": form.covs}
        each = [cautious(it, overall, emission.n_observed, plan.caution) for it in each]
        states = zip(weights, form.covs, each, strict=True)
        self._states = [RegressionBlock(columns, W, "covs", cov, it, plan, floor) for W, cov, it in states]
        super().__init__(self._states)

    def shared_covariance(self, floor: Floats, plan: Plan) -> SharedCovariance:
        size, weight = self._emission.n_observed, np.array([it.moments.weight for it in self._states])
        present = np.array([it.moments.about(np.zeros(1))[:size, :size] for it in self._states])
        least = np.array([it.least_squares()[1] for it in self._states])
        if not self._form.full:
            present, least = (diagonal_of(it)[..., None, None] for it in (present, least))
            weight, floor = weight[:, None].repeat(size, axis=1), floor[:, None]
        return SharedCovariance(Form(self._emission.covs, least.shape), weight, present, least, floor, plan)

    def join(self, values: list[Values]) -> Values:
        emission, joined = self._emission, {}
        for name in self._learn.intersection(self._old):
            array = np.array([new.get(name, old) for new, old in zip(values, self._old[name], strict=True)])
            if name == "covs" and not self._form.full:
                array = array.diagonal(axis1=1, axis2=2)
            shape = getattr(emission, name).shape
            joined[name] = self._form.shaped(array) if name == "coefficients" else array.reshape(shape)
        return dict(sorted(joined.items()))

    def split_gradient(self, gradient: Values) -> list[Values]:
        emission, arrays = self._emission, {}
        for name in self._learn.intersection(self._old):
            slope, shape = gradient[name], self._old[name].shape
            if name == "covs" and not self._form.full:
                slope = slope.reshape(*shape[:2], 1) * np.eye(shape[1])
            arrays[name] = self._form.unshaped(slope) if name == "coefficients" else slope.reshape(shape)
        return [{name: array[state] for name, array in arrays.items()} for state in range(emission.n_states)]
