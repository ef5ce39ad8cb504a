"""Maximising a particle filter's log-likelihood, which is different at every run.

Differences of such values say nothing of a gradient. So each round runs the filter at points all over an
ellipsoid, wide enough for the likelihood to fall by several times its noise, and fits a quadratic to them by
least squares. That gives the next centre and the next ellipsoid, and in the end the observed information.
It is the response surface method of Box and Wilson (1951).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Booleans, Floats, Observations
from ...models.base import Model
from ..em.api import Given
from ..em.base import Options
from ..parameters.transforms import Values
from ..result import Uncertainty
from .curvature import by_delta_method
from .objective import Likelihood
from .probes import probe
from .scores import FilterScorer

_FIRST_PARTICLES, _MOST_PARTICLES = 500, 32_000
_WIDEST = 1.5  # of a bounded coordinate, in logarithms
_QUIET, _USABLE = (
    1.0,
    2.0,
)  # deviations of the log-likelihood: that needs no more particles, and the most to trust


class ParticleScorer(FilterScorer):
    """Every run has a seed of its own. Unless `n_particles` is among the options, it may `grow`."""

    def __init__(
        self, model: Model, given: Given, matrices: list[Values], options: Options, rng: "np.random.Generator"
    ) -> None:
        super().__init__(model, given, [own | {"keep_particles": False} for own in matrices], options)
        self._fixed = "n_particles" in options
        self.n_particles: Observations = options.get("n_particles", _FIRST_PARTICLES)
        self.options |= {"n_particles": self.n_particles, "seed": rng}

    def grow(self, factor: float) -> bool:
        if self._fixed or self.n_particles >= _MOST_PARTICLES:
            return False
        wanted = _FIRST_PARTICLES * math.ceil(self.n_particles * min(max(factor, 2), 8) / _FIRST_PARTICLES)
        self.options["n_particles"] = self.n_particles = min(wanted, _MOST_PARTICLES)
        return True


class _Surface(NamedTuple):
    """A quadratic over the unit ball. Along each of its `axes` it has a slope, and a bend with its `error`."""

    axes: Floats
    slopes: Floats
    bends: Floats
    error: float
    best: Floats  # the place with the highest run

    @property
    def step(self) -> Floats:
        """To its top, but at most twice the ball's radius along any axis."""
        return self.slopes / np.maximum(np.maximum(self.bends, self.error), np.abs(self.slopes) / 2 + 1e-300)

    @property
    def gain(self) -> float:
        return float(self.step @ (self.slopes - self.bends * self.step / 2))


class NoisySearch:
    """`history` has the mean of a few runs at each centre, and `noise` is the deviation of one run."""

    def __init__(
        self,
        likelihood: Likelihood,
        point: Floats,
        max_iter: int,
        rng: "np.random.Generator",
        report: Callable[[int, float], object],
    ) -> None:
        assert isinstance(likelihood.scorer, ParticleScorer)
        self._likelihood, self._space, self._scorer = likelihood, likelihood.space, likelihood.scorer
        self._max_iter, self._rng, self._report = max_iter, rng, report
        self.history: list[float] = []
        self.converged = False
        self._last: tuple[_Surface, Floats] | None = None  # with its axes in the space's own steps
        self._arrive(point)

    @property
    def value(self) -> float:
        return self.history[-1]

    def _runs(self, point: Floats, count: int) -> Floats:
        runs = np.array([self._likelihood(point) for _ in range(count)])
        return runs[np.isfinite(runs)]

    def _arrive(self, point: Floats) -> bool:
        runs = self._runs(point, 6)
        if len(runs) < 2 and self.history:
            return False
        runs = runs if len(runs) > 1 else np.full(2, self._likelihood.first.log_likelihood)
        self.point, self.noise = point, float(runs.std(ddof=1))
        self.history.append(float(runs.mean()))
        return True

    @property
    def _drop(self) -> float:
        """How far the likelihood should fall from the centre of the ellipsoid to its surface."""
        return max(2.0, 4 * self.noise)

    def _at(self, place: Floats) -> Floats:
        return self._space.moved(self.point, self._shape @ place)

    def _first_shape(self) -> Floats:
        space, widths = self._space, []
        for axis, here, bounded in zip(np.eye(len(self.point)), self.point, space.bounded, strict=True):
            found = probe(
                lambda step, axis=axis: self._likelihood(space.moved(self.point, step * axis)),  # type: ignore[misc]
                self.value,
                0.3 if bounded else 0.1 * (abs(here) or 1),
                _WIDEST if bounded else 1e9 * (abs(here) or 1),
                3 * self._drop,
            )
            widths.append(found.step)
        return np.diag(widths)

    def climb(self) -> None:
        self._shape, calm, retries = self._first_shape(), 0, 2
        while len(self.history) <= self._max_iter and not self.converged and len(self.point):
            last = calm >= 2 or len(self.history) == self._max_iter
            surface = self._survey(3 if last else 1)
            if surface is None:  # most of the ellipsoid fails
                self._shape /= 3
                self.history.append(self.value)
                continue
            settled = surface.gain < max(0.5, self.noise / 2)
            step = surface.axes @ surface.step
            if not self._arrive(self._at(step if settled else self._furthest(step, surface.best))):
                self._shape /= 2
                self.history.append(self.value)
            self._report(len(self.history) - 1, self.value)
            calm = calm + 1 if settled else 0
            noisy = self.noise > _QUIET and (settled or len(self.history) % 10 == 0)
            unclear = last and retries > 0 and (surface.bends < 3 * surface.error).any()
            retries -= int(unclear)
            if (noisy or unclear) and self._scorer.grow((self.noise / _QUIET) ** 2):
                last = False
                self._arrive(self.point)
            self.converged = last and settled and not unclear
            self._last = surface, self._shape @ surface.axes
            self._reshape(surface)

    def _survey(self, effort: int) -> _Surface | None:
        size = len(self.point)
        upper = np.triu_indices(size)
        count = effort * (2 + size + len(upper[0]))
        directions = self._rng.normal(size=(count, size))
        radii = np.sqrt(np.linspace(0.1, 1, count)) / np.linalg.norm(directions, axis=1)
        places = np.vstack(
            [directions * radii[:, None], -directions * radii[:, None], np.zeros((effort, size))]
        )
        runs = np.array([self._likelihood(self._at(place)) for place in places])
        design = np.column_stack([np.ones(len(runs)), places, places[:, upper[0]] * places[:, upper[1]]])
        good = np.isfinite(runs)
        if good.sum() < design.shape[1] + 3:
            return None
        solver = np.linalg.pinv(design[good])
        coefficients = solver @ (runs[good] - self.value)
        # What differs between opposite places, such as a skew, does not disturb the bends.
        misses = runs - self.value - design @ coefficients
        even = np.append((misses[:count] + misses[count : 2 * count]) / math.sqrt(2), misses[2 * count :])
        even = even[np.isfinite(even)]
        spare = len(even) - 1 - len(upper[0])
        residual = np.linalg.norm(even) / math.sqrt(spare) if spare > 1 else 2 * misses[good].std()
        squares = np.zeros((size, size))
        squares[upper] = coefficients[1 + size :]
        bends, axes = np.linalg.eigh(-squares - squares.T)
        error = 2 * residual * np.linalg.norm(solver[1 + size :][upper[0] == upper[1]], axis=1).mean()
        return _Surface(axes, axes.T @ coefficients[1 : 1 + size], bends, float(error), places[runs.argmax()])

    def _furthest(self, step: Floats, fallback: Floats) -> Floats:
        """Far from the top a quadratic is only a guide, so its step is tried, and doubled while that gains."""
        best: Floats = np.zeros(len(step))
        value = self.value - 2 * self.noise
        for place in (fallback, step / 2, step):
            if (found := self._likelihood(self._at(place))) > value:
                best, value = place, found
        while np.abs(self._shape @ best)[self._space.bounded].max(initial=0) < _WIDEST and best.any():
            if not (found := self._likelihood(self._at(2 * best))) > value + 2 * self.noise:
                break
            best, value = 2 * best, found
        return best

    def _reshape(self, surface: _Surface) -> None:
        bends = np.maximum(np.abs(surface.bends), max(surface.error, 1e-300))
        shape = self._shape @ surface.axes * np.clip(np.sqrt(2 * self._drop / bends), 0.5, 2)
        reach = np.abs(shape[self._space.bounded]).max(axis=0, initial=0)
        self._shape = shape / np.maximum(reach / _WIDEST, 1)

    def finish(self) -> Uncertainty:
        """The last of `history` becomes the logarithm of the mean of many runs, whose likelihoods are unbiased."""
        runs = self._runs(self.point, 24)
        if len(runs) > 1:
            self.noise = float(runs.std(ddof=1))
            self.history[-1] = float(runs.max() + np.log(np.exp(runs - runs.max()).mean()))
        self.converged &= self.noise <= _USABLE
        size, space = len(self.point), self._space
        root: Floats = np.empty((size, 0))
        open: Floats = np.eye(size)
        on_bound: Booleans = np.zeros(size, bool)
        if self._last is not None:
            surface = self._last[0]
            known: Booleans = surface.bends > 2 * surface.error
            columns: Floats = self._last[1] * space.stretch(self.point)[:, None]
            root, open = columns[:, known] / np.sqrt(surface.bends[known]), columns[:, ~known]
            # A fitted axis leans a little on every coordinate, by chance.
            open = open * (np.abs(open) > 2 * np.linalg.norm(root, axis=1)[:, None])
            on_bound = np.array([self._is_on_bound(index) for index in range(size)], bool)
        root, open = root * ~on_bound[:, None], open * ~on_bound[:, None]
        return by_delta_method(space, self.point, root, open, on_bound, np.zeros(size, bool))

    def _is_on_bound(self, index: int) -> bool:
        """Whether the likelihood is as high much nearer to the bound, and lower much further from it."""
        if not self._space.bounded[index]:
            return False
        inward = np.eye(1, len(self.point), index)[0] * self._space.nearest_bound(self.point, index)[1]
        nearer = self._runs(self._space.moved(self.point, -7 * inward), 4)
        if not len(nearer) or nearer.mean() < self.value - 0.25 - self.noise:
            return False
        further = (self._likelihood(self._space.moved(self.point, it * inward)) for it in (5, 10, 20, 40))
        return any(value < self.value - self._drop for value in further)

    @property
    def note(self) -> str:
        advice = "; give more n_particles, or a proposal" * (self.noise > _USABLE)
        return (
            f"The log-likelihood is estimated with {self._scorer.n_particles:,} particles, "
            f"and one run varies by {self.noise:.2g}{advice}."
        )
