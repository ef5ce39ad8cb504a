"""The likelihood of stochastic volatility by quadrature: one state is few enough for a grid (Kitagawa 1987)."""

import math

import numpy as np

from ..._arguments import inputs, listed, series
from ..._kernels.core import FIELDS, HEADER_SIZE
from ..._kernels.hmm import Density, Forward, MatrixChain
from ..._types import Floats, Numbers, Observations, Times
from ...errors import ImpossibleObservationError, InvalidValueError
from ...models.base import Model
from ...models.sampling import whole_intervals
from ...models.volatility import StochasticVolatility
from ..em.api import Given, for_each
from ..em.base import Series
from .scores import Score, Scorer, score_of

_REACH = 9  # of the grid to either side, in stationary deviations
# The trapezoid rule is exact to about 1e-9 a step if the spacing is this share of a move's deviation, and if
# it is at most the second number, for the sake of the observation's density.
_SPACING, _COARSEST = 0.7, 0.5
_MOST_POINTS, _CHUNK = 2001, 2**19


class GridScorer(Scorer):
    def __init__(self, given: Given, lenient: bool) -> None:
        self._data = for_each(lambda it: _read(lenient, *it), given)
        sizes = np.abs(np.concatenate([it.ys for it in self._data]))
        self._tick = float(sizes[sizes > 0].min(initial=np.inf))

    def score(self, model: Model) -> Score:
        assert isinstance(model, StochasticVolatility)
        z, initial, transition = _grid(model)
        engine = Forward(MatrixChain(transition), Density(len(z), len(z)))
        first = np.concatenate([np.zeros(HEADER_SIZE), initial])
        first[FIELDS["step"]] = -1
        headers: list[Floats] = [np.empty((0, HEADER_SIZE))]
        rows = _CHUNK // len(z)
        for sequence in self._data:
            last = first
            for start in range(0, len(sequence.ys), rows):
                dts = None if sequence.dts is None else sequence.dts[start : start + rows]
                densities = self._log_densities(sequence.ys[start : start + rows], z)
                records, done, _ = engine.run(
                    engine.estimate(last), len(densities), densities, dts, None, False
                )
                if done < len(densities):
                    raise ImpossibleObservationError(
                        "a value is too far out for this model, in floating point"
                    )
                headers.append(records[:, :HEADER_SIZE].copy())
                last = records[-1]
        return score_of(headers)

    def _log_densities(self, ys: Floats, z: Floats) -> Floats:
        """A return of exactly zero counts as one that was rounded to it, from within half of the smallest other.

        That is the density at zero unless the variance is tiny, where the density would grow without bound.
        """
        with np.errstate(all="ignore"):
            densities = -(np.exp(2 * np.log(np.abs(ys)) - z) + z + math.log(math.tau)) / 2
            if self._tick < math.inf and (zero := ys[:, 0] == 0).any():
                halves = np.exp(math.log(self._tick / math.sqrt(8)) - z / 2)
                densities[zero] = np.log([math.erf(it) for it in halves]) - math.log(self._tick)
        return densities


def _read(lenient: bool, Y: Observations, dt: Times, u: Numbers) -> Series:
    ys = series("Y", listed(Y), 1)
    inputs(u, len(ys), 0)
    if np.isinf(ys).any() and not lenient:
        row = np.isinf(ys).argmax()
        raise ImpossibleObservationError(
            f"row {row}: y = {ys[row, 0]} is impossible under the model: it is infinite"
        )
    found = Series(np.where(np.isinf(ys), np.nan, ys), whole_intervals(dt, len(ys)), None, None)
    return found.in_unit_steps(True, 1000)[0]  # a power of the matrix costs more than a few steps


def _grid(model: StochasticVolatility) -> tuple[Floats, Floats, Floats]:
    """The log variances, their stationary probabilities, and those of the moves between them."""
    if not model.process_var:
        return np.array([model.mean]), np.ones(1), np.ones((1, 1))
    move = math.sqrt(model.process_var)
    spread, spacing = move / math.sqrt(1 - model.persistence**2), min(_SPACING * move, _COARSEST)
    half = math.ceil(_REACH * spread / spacing)
    if 2 * half >= _MOST_POINTS:
        raise InvalidValueError(
            "the persistence is too near 1, or the process_var too large, for a grid; give n_particles"
        )
    z = np.arange(-half, half + 1) * spacing
    squares = ((z - model.persistence * z[:, None]) / move) ** 2
    # A move of over 20 deviations counts as one of 20, which keeps the filter out of logarithms.
    initial, moves = np.exp(-((z / spread) ** 2) / 2), np.exp(-np.minimum(squares, 400) / 2)
    return model.mean + z, initial / initial.sum(), moves / moves.sum(axis=1, keepdims=True)
