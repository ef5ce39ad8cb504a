"""What the named linear models have in common: a fixed structure, and a few variances."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._arguments import intervals
from ..._types import Booleans, Floats, Integers
from .linear import LinearGaussian


class VarianceScaled(LinearGaussian):
    """Each independent part of its process noise, and of its measurement noise, scales with one variance.

    The variances are numbered in the order of `_variances`.
    """

    _continuous = True
    _settling = 0  # observations that go to a pattern before any tell of the variances

    @property
    def _variances(self) -> dict[str, Any]:
        """By name, each a number or an array."""
        raise NotImplementedError

    @property
    def _groups(self) -> Integers:
        """The number of the variance of each state's noise and then of each measurement's, or -1."""
        raise NotImplementedError

    def _guess(self, ys: Floats, dts: Floats, us: Floats | None) -> Floats:
        """A rough variance for each entry of `_groups`, in the data's units, or NaN if they do not tell."""
        raise NotImplementedError

    @property
    def _unset(self) -> list[str]:
        """The variances that were not given, for which `_variances` has stand-ins."""
        return []

    @property
    def _open(self) -> list[str]:
        """The variances that a filter which tunes itself replaces, unless it is told which."""
        return list(self._variances)

    @cached_property
    def _reach(self) -> Booleans:
        """For each column, the states whose noise must be known before it can be filtered."""
        return self.emission != 0

    def _filled(self) -> Self:
        return self._with_variances(self._variances) if self._unset else self

    def _scaled_to(self, ys: Floats, us: Floats | None = None) -> Self:
        """With a start that suits the size of these observations, if that matters."""
        return self

    def _working(self, ys: Floats) -> Floats:
        """Observations on the scale on which the model is linear."""
        if not self._logarithmic:
            return ys
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(ys, 0))

    def _with_variances(self, variances: dict[str, Any]) -> Self:
        return self.replace(**variances)

    @cached_property
    def _variance_vector(self) -> Floats:
        return np.hstack(list(self._variances.values())).astype(float)

    @cached_property
    def _variance_names(self) -> list[str]:
        return [name for name, value in self._variances.items() for _ in range(np.size(value))]

    def _by_name(self, vector: Floats) -> dict[str, Any]:
        """A number for each variance, in the form of `_variances`."""
        found, start = {}, 0
        for name, value in self._variances.items():
            found[name] = vector[start : start + len(value)] if np.ndim(value) else float(vector[start])
            start += np.size(value)
        return found

    def _pooled(self, values: Floats) -> Floats:
        """Sums over the entries of `_groups` that share a variance."""
        return np.bincount(self._groups + 1, values, len(self._variance_vector) + 1)[1:].astype(float)

    def _guess_variances(self, ys: Floats, dts: Floats, us: Floats | None = None) -> Floats:
        guesses = self._guess(self._working(ys), dts, us)
        known = (guesses > 0) & (guesses < np.inf)
        counts = self._pooled(known.astype(float))
        return self._pooled(np.where(known, guesses, 0)) / np.where(counts, counts, np.nan)

    def _intervals(self, dt: Any, count: int) -> Floats | None:
        return intervals(dt, count)


def wiggle(values: Floats, dts: Floats, order: int) -> tuple[float, float]:
    """The variance of white noise whose differences of this order are like those of `values`, and their spacing."""
    present = np.flatnonzero(np.isfinite(values))
    if len(present) <= order:
        return np.nan, 1.0
    first = np.diff(values[present])
    last = np.diff(first, order - 1)
    # Values that lie exactly on a line still have a scale.
    variance = max(last @ last / (2, 6, 20)[order - 1] / len(last), 1e-12 * (first @ first) / len(first))
    return float(variance), float(dts[present[0] + 1 : present[-1] + 1].sum()) / len(first) or 1.0
