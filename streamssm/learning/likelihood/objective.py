"""The log-likelihood as a function of a point of a space."""

import math
from collections.abc import Callable

import numpy as np

from ..._types import Floats
from ...errors import InvalidValueError
from ...models.base import Model
from ..em.base import family_of
from ..parameters.transforms import Values
from .scores import Scorer, SeriesScorer
from .space import Space, flattened, with_entry


class Likelihood:
    """It is -inf wherever the model cannot be built or the data cannot be filtered, except at the start.

    `keywords` gives the model's keywords at a point, if that can be done without building it.
    """

    def __init__(
        self,
        space: Space,
        build: Callable[[Floats], Model],
        scorer: Scorer,
        keywords: Callable[[Floats], Values] | None = None,
    ) -> None:
        self.space, self.build, self.scorer = space, build, scorer
        self._keywords = keywords or self._built_keywords
        self.first = scorer.score(build(space.start))
        if not math.isfinite(self.first.log_likelihood):
            raise InvalidValueError(
                "the log-likelihood is not finite at the start; give one nearer to the data"
            )
        self.exact = isinstance(scorer, SeriesScorer)

    def __call__(self, point: Floats) -> float:
        if not (np.isfinite(point) & (point >= self.space.lower) & (point <= self.space.upper)).all():
            return -math.inf
        try:
            with np.errstate(all="ignore"):
                found = self.scorer.score(self.build(point))
        except Exception:  # a user's function may refuse a point in any way
            return -math.inf
        # A measurement that has become noiseless drops out of the likelihood, which is then another one.
        comparable = found.terms >= self.first.terms and math.isfinite(found.log_likelihood)
        return found.log_likelihood if comparable else -math.inf

    def gradient(self, point: Floats, value: float, steps: Floats) -> Floats:
        """In the coordinates whose `steps`, for differences, are not zero."""
        exact = self.exact_gradient(point, steps)
        return self._differences(point, value, steps) if exact is None else exact

    def exact_gradient(self, point: Floats, steps: Floats) -> Floats | None:
        """The family's gradient in the keywords, times the keywords' rates of change. None if there is none."""
        if not self.exact:
            return None
        try:
            with np.errstate(all="ignore"):
                rates = {
                    index: self._rates(point, index, steps[index]) for index in np.flatnonzero(steps).tolist()
                }
                names = frozenset(name for own in rates.values() for name in own)
                slopes, result = self.scorer.gradient(self.build(point), names), np.zeros(len(point))
                for index, own in rates.items():
                    result[index] = sum(flattened({name: slopes[name]}) @ rate for name, rate in own.items())
        except Exception:
            return None
        return result if np.isfinite(result).all() else None

    def verify(self, point: Floats, value: float, steps: Floats) -> None:
        """Give up the exact gradient if the parameters also act in a way that it does not cover.

        `steps` are such that the log-likelihood bends measurably over each.
        """
        exact = self.exact_gradient(point, steps / 30)
        if exact is not None:
            step = steps / 30 * np.cos(np.arange(1, len(steps) + 1))
            error = (self(point + step) - self(point - step)) / 2 - exact @ step
            self.exact = bool(abs(error) <= 1e-5 * np.abs(exact * step).sum() + 1e-9 + 1e-14 * abs(value))
        else:
            self.exact = False

    def _built_keywords(self, point: Floats) -> Values:
        model = self.build(point)
        family = family_of(model)
        return {name: family.value(model, name) for name in sorted(family.plan(model, None).learn)}

    def _rates(self, point: Floats, index: int, step: float) -> dict[str, Floats]:
        """Of the keywords that change with one coordinate."""
        high, low = point[index] + step, point[index] - step
        above, below = (self._keywords(with_entry(point, index, it)) for it in (high, low))
        found = {}
        for name in above:
            a, b = flattened({name: above[name]}), flattened({name: below[name]})
            if (a != b).any():
                found[name] = np.where(a != b, a - b, 0) / (high - low)
        return found

    def _differences(self, point: Floats, value: float, steps: Floats) -> Floats:
        """Central ones, unless one side fails."""
        slopes = np.zeros(len(point))
        for index in np.flatnonzero(steps).tolist():
            ends = []
            for place in (point[index] + steps[index], point[index] - steps[index]):
                found = self(with_entry(point, index, place))
                ends.append((place, found) if found > -math.inf else (point[index], value))
            (high, above), (low, below) = ends
            slopes[index] = (above - below) / (high - low) if high > low else 0
        return slopes
