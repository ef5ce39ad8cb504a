"""Moments of Gaussian rows that lack some components."""

from collections.abc import Iterator

import numpy as np

from ..._types import Booleans, Floats, Integers
from ..parameters import covariances
from .moments import Moments


def patterns(present: Booleans) -> Iterator[tuple[Booleans, Integers]]:
    """Each set of components that some rows have, with those rows."""
    found, which = np.unique(present, axis=0, return_inverse=True)
    return ((seen, np.flatnonzero(which.ravel() == index)) for index, seen in enumerate(found))


def filled(part: Moments, seen: Booleans, means: Floats, covs: Floats) -> Moments:
    """From the moments of the `seen` components under each Gaussian, those of all."""
    gain = covs[:, :, seen] @ covariances.precision(covs[:, seen][:, :, seen])
    gain[:, seen] = np.eye(seen.sum())
    part = Moments(part.weight, part.mean - means[:, seen], part.scatter).mapped(gain, means)
    left = (covs - gain @ covs[:, seen]) * np.outer(~seen, ~seen)
    return Moments(part.weight, part.mean, part.scatter + part.weight[:, None, None] * left)


def completed_moments(ys: Floats, weights: Floats, means: Floats, covs: Floats) -> Moments:
    """The moments of rows under each Gaussian, with a gap filled in by its distribution given the rest."""
    present = np.isfinite(ys)
    complete = present.all(axis=1)
    if complete.all():
        return Moments.of(ys, weights)
    total = Moments.of(ys[complete], weights[complete])
    partial = np.flatnonzero(present.any(axis=1) & ~complete)
    for seen, rows in patterns(present[partial]):
        total += filled(Moments.of(ys[partial[rows]][:, seen], weights[partial[rows]]), seen, means, covs)
    return total
