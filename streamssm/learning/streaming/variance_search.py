"""The search for a named model's variances on a stretch of data, one axis at a time where the axes share none."""

from typing import NamedTuple

import numpy as np

from ..._kernels.core import HEADER_SIZE
from ..._kernels.gaussian_learning import VarianceSearch
from ..._types import Floats
from ...models.gaussian.kinematic import Kinematic
from ...models.gaussian.linear import KernelForm
from ...models.gaussian.variance_scaled import Variances, VarianceScaled, named_model

_FEWEST_AXES = 3  # for fewer, one search over them all is as quick


class Stretch(NamedTuple):
    """Rows that follow the record `start`."""

    start: Floats
    ys: Floats
    dts: Floats
    us: Floats | None


class Search:
    """Over all the variances at once, at a cost that grows with the cube of the states."""

    def __init__(self, view: Variances[VarianceScaled]) -> None:
        unit = KernelForm(view.with_vector(np.ones(len(view.vector))))
        self._kernel = VarianceSearch(unit.dynamics(), unit.sensor(), view.groups.astype(float))

    def tune(self, stretches: list[Stretch], logs: Floats, centre: Floats, looseness: Floats) -> None:
        """Move the log variances `logs` to their posterior mode, in place. One with no looseness stays."""
        self._kernel.tune(list(stretches), logs, centre, looseness)


class SearchByAxes(Search):
    """For independent axes, each of which is a model of its own. Those that share a variance are fitted together."""

    def __init__(self, model: Kinematic) -> None:
        super().__init__(Variances(named_model(model.kind, 1)))
        self._dims, self._n = model.dims, model.n_states
        self._shared = np.ndim(model.process_var) == 0

    def tune(self, stretches: list[Stretch], logs: Floats, centre: Floats, looseness: Floats) -> None:
        if self._shared:
            super().tune(
                [self._axis(it, j) for j in range(self._dims) for it in stretches], logs, centre, looseness
            )
            return
        for j in range(self._dims):
            own = [j, self._dims + j]
            if looseness[own].any():
                pair = logs[own]
                super().tune([self._axis(it, j) for it in stretches], pair, centre[own], looseness[own])
                logs[own] = pair

    def _axis(self, stretch: Stretch, j: int) -> Stretch:
        n, dims, header, belief = (
            self._n,
            self._dims,
            stretch.start[:HEADER_SIZE],
            stretch.start[HEADER_SIZE:],
        )
        loadings = belief[2 * n : n * (n + 2)].reshape(n, n)[j::dims, j::dims]
        start = np.concatenate([header, belief[j : 2 * n : dims], loadings.ravel(), [np.nan]])
        return Stretch(start, stretch.ys[:, j : j + 1].copy(), stretch.dts, None)


def search_for(view: Variances[VarianceScaled]) -> Search:
    model = view.model
    if isinstance(model, Kinematic) and model.dims >= _FEWEST_AXES:
        if np.ndim(model.process_var) == np.ndim(model.measurement_var):
            return SearchByAxes(model)
    return Search(view)
