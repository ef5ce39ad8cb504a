"""A sequential test for a lasting shift in the mean of a stream, whatever the shape of its noise."""

import math
from dataclasses import dataclass, field

from .._stateful import Fields

_WARM_UP = 40  # values, to learn the mean and the spread
_CLIP = 3.0  # the deviations that one value may count for
_SHIFTS = (-1.0, -0.5, -0.25, 0.25, 0.5, 1.0)  # that are looked for, in deviations
_ODDS = (1.0, 0.4, 0.1, 0.1, 0.4, 1.0)  # of each, beforehand
_DOUBT = 300  # over the count, this is taken off the evidence, since the mean and the spread are estimates
_WANDERING = 0.4  # the correlation of neighbours beyond which a stream has no mean to shift from


@dataclass
class MeanShiftTest(Fields):
    """The Shiryaev-Roberts procedure on clipped residuals, less what the residual before explains.

    Each likelihood ratio is an exponential tilt of the stream's own residuals, so that skewed noise, such as a
    stream of errors that are 0 or 1, gives no more false alarms than normal noise does.
    """

    first: list[float] = field(default_factory=list)  # the values of the warm-up
    count: int = 0
    mean: float = 0.0
    variance: float = 0.0
    last: float = 0.0  # the latest residual, in deviations
    products: float = 0.0  # the sums of each residual times the one before, and times itself
    squares: float = 0.0
    total: float = 0.0  # the sum of the whitened residuals, and for each shift that of their tilts
    tilts: list[float] = field(default_factory=lambda: [0.0] * len(_SHIFTS))
    ratios: list[float] = field(default_factory=lambda: [0.0] * len(_SHIFTS))

    def update(self, value: float) -> float:
        """Take a value, and return the logarithm of the evidence for a shift."""
        if not self.count:
            self.first.append(value)
            if len(self.first) == _WARM_UP:
                self._start()
            return 0.0
        count, drift = self.count, self.total / self.count
        correlation = self.products / self.squares if self.squares else 0.0
        carried = max(0.0, correlation - 1.5 / math.sqrt(count)) * self.last
        normalisers = [
            math.log(tilt / count) - shift * drift for shift, tilt in zip(_SHIFTS, self.tilts, strict=True)
        ]
        residual, spread = self._residual(value, carried), math.sqrt(self.variance)
        apart = self.last * spread if spread else value - self.mean
        self.mean += apart / self.count
        self.variance += (apart * apart - self.variance) / self.count
        if correlation > _WANDERING:
            self.ratios = [0.0] * len(_SHIFTS)
            return 0.0
        self.ratios = [
            min(1e300, (odds + ratio) * math.exp(shift * residual - max(normaliser, 0.3 * shift * shift)))
            for shift, odds, ratio, normaliser in zip(_SHIFTS, _ODDS, self.ratios, normalisers, strict=True)
        ]
        return math.log(sum(self.ratios)) - _DOUBT / count

    def _start(self) -> None:
        """The mean and the spread of the warm-up, with its two highest and lowest values drawn in."""
        values, self.first = self.first, []
        ranked = sorted(values)
        drawn = [min(max(value, ranked[2]), ranked[-3]) for value in values]
        self.mean = ranked[2] + sum(value - ranked[2] for value in drawn) / len(drawn)
        self.variance = 1.25 * sum((value - self.mean) ** 2 for value in drawn) / len(drawn)
        for value in values:
            self._residual(value, 0.0)

    def _residual(self, value: float, carried: float) -> float:
        """The whitened residual, which joins the sums."""
        apart, spread = value - self.mean, math.sqrt(self.variance)
        size = (
            max(-_CLIP, min(apart / spread, _CLIP)) if spread else math.copysign(_CLIP * bool(apart), apart)
        )
        self.products, self.squares = self.products + size * self.last, self.squares + size * size
        self.count, self.last, self.total = self.count + 1, size, self.total + size - carried
        self.tilts = [
            tilt + math.exp(shift * (size - carried)) for shift, tilt in zip(_SHIFTS, self.tilts, strict=True)
        ]
        return size - carried
