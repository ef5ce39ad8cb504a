"""What the named linear models have in common: a fixed structure, and a few variances."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from ..._arguments import intervals
from ..._registry import KINDS, kind_of, serving
from ..._types import Booleans, Floats, Integers, Numbers, Times
from .linear import KernelForm, LinearGaussian


class VarianceScaled(LinearGaussian):
    """Each independent part of its process noise, and of its measurement noise, scales with one variance.

    The variances are numbered in the order of `_variances`.
    """

    _continuous = True
    _settling = 0  # observations that go to a pattern before any tell of the variances

    def _constructor(self) -> Callable[..., Self]:
        return (kind_of(self).named and serving("model", kind_of(self))) or type(self)

    @property
    def _variances(self) -> dict[str, Numbers]:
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

    def _scaled_to(self, ys: Floats, us: Floats | None = None) -> Self:
        """With a start that suits the size of these observations, if that matters."""
        return self

    def _with_variances(self, variances: dict[str, Numbers]) -> Self:
        return self.replace(**variances)

    @cached_property
    def _variance_vector(self) -> Floats:
        return np.hstack(list(self._variances.values())).astype(float)

    @cached_property
    def _variance_names(self) -> list[str]:
        return [name for name, value in self._variances.items() for _ in range(np.size(value))]

    def _intervals(self, dt: Times, count: int) -> Floats | None:
        return intervals(dt, count)


ScaledT = TypeVar("ScaledT", bound=VarianceScaled)


class Variances(Generic[ScaledT]):
    """A named model's variances, as learners see them. Each attribute is that of `VarianceScaled`."""

    def __init__(self, model: ScaledT) -> None:
        self.model, self.values, self.unset, self.open = model, model._variances, model._unset, model._open
        self.vector, self.names, self.groups = model._variance_vector, model._variance_names, model._groups
        self.reach, self.settling = model._reach, model._settling
        self.replace, self.scaled_to = model._with_variances, model._scaled_to

    def filled(self) -> ScaledT:
        return self.replace(self.values) if self.unset else self.model

    def by_name(self, vector: Floats) -> dict[str, float | Floats]:
        """A number for each variance, in the form of `values`."""
        found: dict[str, float | Floats] = {}
        start = 0
        for name, value in self.values.items():
            found[name] = vector[start : start + len(value)] if np.ndim(value) else float(vector[start])
            start += np.size(value)
        return found

    def with_vector(self, vector: Floats) -> ScaledT:
        return self.replace(self.by_name(vector))

    def pooled(self, values: Floats) -> Floats:
        """Sums over the entries of `groups` that share a variance."""
        return np.bincount(self.groups + 1, values, len(self.vector) + 1)[1:].astype(float)

    def guess(self, ys: Floats, dts: Floats | None, us: Floats | None = None) -> Floats:
        guesses = self.model._guess(
            linear_scale(self.model, ys), np.ones(len(ys)) if dts is None else dts, us
        )
        known = (guesses > 0) & (guesses < np.inf)
        counts = self.pooled(known.astype(float))
        return self.pooled(np.where(known, guesses, 0)) / np.where(counts, counts, np.nan)


def named_model(name: str, dims: int) -> VarianceScaled:
    """With a variance of one for each axis."""
    ones, build = 1 if dims == 1 else np.ones(dims), serving("model", KINDS[name])
    assert build is not None
    return build(dims=dims, process_var=ones, measurement_var=ones)


def linear_scale(model: LinearGaussian, ys: Floats) -> Floats:
    """Observations on the scale on which the model is linear."""
    if not KernelForm(model).logarithmic:
        return ys
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(ys, 0))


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
