"""The observed information at a maximum, and which parameters it says nothing of."""

import itertools

import numpy as np

from ..._types import Booleans, Floats
from ...models.base import Model
from ..em.base import Options, Series
from ..parameters.blocks import Plan
from ..result import Uncertainty
from .keywords import KeywordSpace
from .objective import Likelihood
from .probes import measurable, nearly_on, probe, scan_inward
from .scores import SeriesScorer
from .space import Space, flattened, shaped_like, with_entry

_CLEAR = 0.05  # an eigenvalue of the information, scaled to a unit diagonal, that needs no second look


class Curvature:
    """Coordinates are `on_bound`, `flat` by themselves, or else free.

    Among the free ones, the columns of `root` are steps of one standard error, and those of `open` are
    directions that the data do not determine. `uphill` lists steps that may lead higher.
    """

    def __init__(self, likelihood: Likelihood, point: Floats, value: float) -> None:
        self._likelihood, size = likelihood, len(point)
        self.on_bound, self.flat = np.zeros(size, bool), np.zeros(size, bool)
        self._steps, self._bends = np.zeros(size), np.zeros(size)
        for index in range(size):
            self._classify(point, value, index)
        self._free = np.flatnonzero(self._steps)
        self.unit = self._steps / np.sqrt(np.where(self._steps > 0, np.abs(self._bends), 1))
        self.root: Floats = np.empty((size, 0))
        self.open: Floats = self.root
        self.uphill: list[Floats] = []
        if len(self._free):
            likelihood.verify(point, value, self._steps)
            self._measure(point, value)

    def _classify(self, point: Floats, value: float, index: int) -> None:
        likelihood, space, here = self._likelihood, self._likelihood.space, float(point[index])
        edge, sign = space.nearest_bound(point, index) if space.bounded[index] else (np.inf, 0)
        room = abs(here - edge)
        found = probe(
            lambda step: likelihood(with_entry(point, index, here + step)),
            value,
            1e-3 * min(room, abs(here) or 1),
            room / 4,
            measurable(value),
        )
        if found.flat and found.wall:
            edge, sign = here, -int(np.sign(found.wall))
        if found.flat:
            falls = bool(sign) and scan_inward(likelihood, point, value, index, edge, sign).falls
            (self.on_bound if falls else self.flat)[index] = True
        elif sign and likelihood(nearly_on(point, index, edge)) >= value:  # EM only creeps towards a bound
            self.on_bound[index] = True
        else:
            self._steps[index], self._bends[index] = found.step, found.bend

    def _measure(self, point: Floats, value: float) -> None:
        information, origin, doubt = self._information(point, value, 1), point, np.zeros(1)
        sizes, directions = np.linalg.eigh(information)
        slopes = directions.T @ self._slopes(point, value)
        if sizes[0] < _CLEAR:
            # Beside a curved ridge the likelihood bends along it too. So go onto the ridge, and measure again.
            clear = sizes >= _CLEAR
            nearer = point + self._spread(directions[:, clear]) @ (slopes[clear] / sizes[clear])
            if (found := self._likelihood(nearer)) >= value:
                point, value = nearer, found
                information = self._information(point, value, 1)
            error = (self._information(point, value, 2) - information) / 3
            sizes, directions = np.linalg.eigh(information - error)
            slopes = directions.T @ self._slopes(point, value)
            left = min(3 * np.linalg.norm(slopes[sizes >= _CLEAR]), 0.01)
            doubt = np.abs((directions * (error @ directions)).sum(axis=0)) + left + 1e-7
        known = sizes > doubt
        self.root = self._spread(directions[:, known] / np.sqrt(sizes[known]))
        self.open = self._spread(directions[:, ~known])
        self.uphill = [point - origin + self.root @ (slopes[known] / np.sqrt(sizes[known]))]
        if sizes[0] < -doubt[0]:  # a saddle
            self.uphill += [length * self._spread(directions[:, :1])[:, 0] for length in (1, -1, 0.1, -0.1)]

    def _spread(self, columns: Floats) -> Floats:
        """From the scaled free coordinates to the space's own."""
        whole = np.zeros((len(self.unit), columns.shape[1]))
        whole[self._free] = columns
        return whole * self.unit[:, None]

    def _slopes(self, point: Floats, value: float) -> Floats:
        return (self._likelihood.gradient(point, value, self._steps / 30) * self.unit)[self._free]

    def _information(self, point: Floats, value: float, stride: int) -> Floats:
        """Of the scaled free coordinates. A pair over which the likelihood fails counts as one coordinate."""
        likelihood, free = self._likelihood, self._free
        moves, lengths = np.diag(stride * self._steps)[free], stride * np.sqrt(np.abs(self._bends[free]))
        bends = self._from_gradients(point, moves, stride) if likelihood.exact else None
        if bends is None:

            def bend(move: Floats) -> float:
                return 2 * value - likelihood(point + move) - likelihood(point - move)

            own = np.array([bend(move) for move in moves])
            own = np.where(np.isfinite(own), own, stride**2 * self._bends[free])
            bends = np.diag(own)
            for i, j in itertools.combinations(range(len(free)), 2):
                sign = 1 if np.isfinite(both := bend(moves[i] + moves[j])) else -1
                both = both if sign > 0 else bend(moves[i] - moves[j])
                joint = sign * (both - own[i] - own[j]) / 2
                bends[i, j] = bends[j, i] = joint if np.isfinite(joint) else lengths[i] * lengths[j]
        return bends / np.outer(lengths, lengths)

    def _from_gradients(self, point: Floats, moves: Floats, stride: int) -> Floats | None:
        """None unless it agrees with the likelihood itself along each coordinate."""
        rows = []
        for move in moves:
            above, below = (
                self._likelihood.exact_gradient(it, self._steps / 3) for it in (point + move, point - move)
            )
            if above is None or below is None:
                return None
            rows.append(moves @ (below - above) / 2)
        bends = (np.array(rows) + np.transpose(rows)) / 2
        agrees = np.allclose(bends.diagonal(), stride**2 * self._bends[self._free], rtol=0.05, atol=0)
        return bends if agrees else None

    def uncertainty(self, point: Floats) -> Uncertainty:
        return by_delta_method(self._likelihood.space, point, self.root, self.open, self.on_bound, self.flat)


@np.errstate(all="ignore")
def uncertainty_at(model: Model, data: list[Series], plan: Plan, options: Options) -> Uncertainty:
    """Of a model that EM has fitted."""
    space = KeywordSpace(model, plan)
    likelihood = Likelihood(space, space.build, SeriesScorer(data, options), space.values)
    return Curvature(likelihood, space.start, likelihood.first.log_likelihood).uncertainty(space.start)


def by_delta_method(
    space: Space, point: Floats, root: Floats, open: Floats, on_bound: Booleans, flat: Booleans
) -> Uncertainty:
    """The standard error of each number of each parameter, from those of the coordinates."""
    values, rates = space.values(point), []
    for index, here in enumerate(point):
        high = here + 1e-7 * (abs(here) + (np.abs(root[index]).sum() or 1))
        with np.errstate(invalid="ignore"):
            change = flattened(space.values(with_entry(point, index, high))) - flattened(values)
        rates.append(np.nan_to_num(change) / (high - here))
    jacobian = np.reshape(rates, (len(point), len(flattened(values)))).T
    stderr = np.hypot.reduce(np.hstack([jacobian @ root, np.zeros((len(jacobian), 1))]), axis=1)
    reach = np.abs(jacobian) @ np.abs(np.hstack([root, open])).max(axis=1, initial=0)
    unknown = (np.abs(jacobian @ open).max(axis=1, initial=0) > 0.01 * reach) | jacobian[:, flat].any(axis=1)
    stderr[(stderr == 0) & jacobian[:, on_bound].any(axis=1)] = np.nan
    stderr[unknown] = np.inf
    return Uncertainty(shaped_like(values, stderr))
