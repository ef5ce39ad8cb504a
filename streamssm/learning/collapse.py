"""States whose variance shrinks onto repeated values, where the likelihood would grow without bound."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._types import Floats
from .em.base import EMModel, ModelT
from .em.moments import Moments, Regression, outer
from .em.statistics import Sums
from .parameters import covariances
from .parameters.blocks import Plan
from .parameters.nested import within

_VISITED = 0.5  # observations


class CollapseWarning(UserWarning):
    """A fitted state has next to no variance, because it sits on repeated values.

    Its density is then set by the variance floor rather than by the data, and so are the log-likelihood, AIC and
    BIC. `Fit.collapses` says which state and column it is.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", CollapseWarning)  # doctest: +SKIP
    """


def resolution_of(ys: Floats) -> Floats:
    """For each column whose values are rounded or few, the smallest gap between them. Otherwise zero.

    A column counts as such if several values repeat, or if it has few values for its length. One that has not
    varied yet has NaN.
    """
    found = np.zeros(ys.shape[1])
    for index, column in enumerate(ys.T):
        values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        if len(values) < 2:
            found[index] = np.nan
        elif np.count_nonzero(counts > 1) > 1 or 10 * len(values) <= counts.sum():
            gaps = np.diff(values / 2)
            # Sums such as 0.1 + 0.2 differ from their equals by rounding.
            found[index] = 2 * gaps[gaps >= 1e-9 * gaps.max()].min()
    return found


def with_resolution(plan: Plan, ys: Floats) -> Plan:
    """With the finest resolution so far, for data that come in pieces."""
    if plan.resolution is None:
        return plan._replace(resolution=resolution_of(ys))
    return (
        plan._replace(resolution=np.fmin(plan.resolution, resolution_of(ys)))
        if plan.resolution.any()
        else plan
    )


class Collapse(NamedTuple):
    """It is `total` if no resolution stopped it. With no `column`, it is along a combination of columns."""

    who: str
    column: int | None
    total: bool

    def __str__(self) -> str:
        if self.column is None:
            return (
                f"{self.who} has collapsed: it has no variance along a combination of the columns, so AIC and "
                "BIC mean little. Use fewer states or columns, or diagonal or shared covariances."
            )
        where = f"{self.who} has collapsed onto one value of column {self.column} (counting from 0)"
        if self.total:
            return (
                f"{where}, so AIC and BIC mean little. Mark a stuck sensor's values as missing, leave out a "
                "constant column, or use fewer states or a shared covariance."
            )
        return (
            f"{where}, and its variance is held at the floor that the column's resolution sets. If the "
            "column holds codes or flags, take it as categorical."
        )


def collapses(family: EMModel[ModelT], model: ModelT, sums: Sums, plan: Plan) -> list[Collapse]:
    """From the statistics of an HMM, a factorial HMM or a switching model."""
    if not family.can_collapse(model):
        return []
    first_columns, moving = family.first_columns(model), family.moving_variances(model)
    found: list[Collapse] = []
    for prefix in (name.removesuffix("roughness") for name in sums if name.endswith("roughness")):
        own = Sums(within(prefix, sums))
        if not any(
            prefix + name in plan.learn for name in ("covs", "cov", "emission_cov", "measurement_var")
        ):
            continue
        roughness = own.array("roughness")
        first = first_columns.get(prefix, 0)
        resolution = None if plan.resolution is None else plan.resolution[first : first + roughness.shape[1]]
        for index, cov in _sample_covariances(own, roughness.shape[1], plan):
            who = f"regime {prefix[:-1]}" if "measurement" in own else _name(own, index, plan)
            found += (
                Collapse(who, None if column is None else first + column, total)
                for column, total in _narrow(
                    cov + moving.get(prefix, 0), roughness, resolution, _between(own)
                )
            )
    return list(dict.fromkeys(found))


def _name(sums: Sums, index: int, plan: Plan) -> str:
    if plan.shared_cov or "sums" in sums:
        return "the shared covariance"
    return f"state {index // sums.array('weights').shape[1] if 'weights' in sums else index}"


def _sample_covariances(sums: Sums, m: int, plan: Plan) -> Iterator[tuple[int, Floats]]:
    """Of each Gaussian, with an infinite variance for a column that it has not seen."""
    if "measurement" in sums:
        weight, scatter = (it.reshape(1, m, 1, 1) for it in sums.array("measurement"))
    else:
        name = next(it for it in ("gaussians", "regressions", "sums") if it in sums)
        moments = sums.of(Moments, name) if name == "gaussians" else sums.of(Regression, name).moments
        weight, scatter = moments.weight[..., None, None], moments.scatter[..., :m, :m]
        if name == "sums":
            weight, scatter = weight[None], scatter[None]
    if plan.shared_cov:
        weight, scatter = weight.sum(axis=0, keepdims=True), scatter.sum(axis=0, keepdims=True)
    samples = np.where(weight > _VISITED, scatter / np.maximum(weight, _VISITED), np.inf)
    diagonal = any(name.endswith(("cov", "covs")) for name in plan.diagonal)
    for index, sample in enumerate(samples):
        yield index, sample[:, 0, 0] if sample.ndim == 3 else sample.diagonal() if diagonal else sample


def _between(sums: Sums) -> Floats | float:
    """The variance of the Gaussians' means in each column."""
    if "gaussians" not in sums:
        return 0
    moments = sums.of(Moments, "gaussians")
    weights, means = (it.reshape(len(it), -1) for it in (moments.weight, moments.mean))
    shares = weights / np.maximum(weights.sum(axis=0), _VISITED)
    return (shares * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0)


def _narrow(
    cov: Floats, roughness: Floats, resolution: Floats | None, between: Floats | float
) -> list[tuple[int | None, bool]]:
    """The columns in which a sample's variances, or its covariance, have collapsed, and whether totally."""
    least, floor = covariances.variance_floor(roughness), covariances.variance_floor(roughness, resolution)
    variances = cov.diagonal() if cov.ndim == 2 else cov
    scale = least / covariances.FLOOR
    # Half of a resolution's floor is the variance of rounding. A rare flag is that narrow in every state.
    limit = np.where(floor > least, np.minimum(floor / 2, np.maximum(scale, between) / 10), 1.01 * least)
    coarse = floor > 1e-5 * scale
    found: list[tuple[int | None, bool]] = [
        (int(it), not coarse[it]) for it in np.flatnonzero(variances <= limit)
    ]
    if not found and cov.ndim == 2 and np.isfinite(cov).all():
        unit = np.sqrt(np.maximum(least, 1e-12 * variances))
        if np.linalg.eigvalsh(cov / outer(unit, unit))[0] <= 1.01:
            found.append((None, not coarse.all()))
    return found
