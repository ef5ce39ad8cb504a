"""Roots, inverses and floors of covariances, all judged by correlations so that units do not matter."""

import numpy as np

from ..._types import Booleans, Floats
from ..em.moments import outer

FLOOR = 1e-10


def variance_floor(roughness: Floats, resolution: Floats | None = None) -> Floats:
    """For each column, from the sums of the kernel `roughness`.

    It is FLOOR times the column's scale: half the mean squared difference of neighbours, which for
    independent values is their variance. A constant column's scale is its square, or one if that is zero.
    With a `resolution`, it is at least `rounding_floor`.
    """
    differences, jumps, count, squares = roughness
    size = squares / np.where(count > 0, count, 1)
    scale = np.where(
        jumps > 0, jumps / np.where(differences > 0, 2 * differences, 1), np.where(size > 0, size, 1)
    )
    floor = np.maximum(FLOOR * scale, np.maximum(1e-28 * size, 1e-300))
    return floor if resolution is None else np.maximum(floor, rounding_floor(resolution))


def rounding_floor(resolution: Floats) -> Floats:
    """Below this variance, a density would give a rounded value a probability of more than one."""
    return np.nan_to_num(resolution) ** 2 / (2 * np.pi)


def diagonal_of(cov: Floats) -> Floats:
    return cov.diagonal(axis1=-2, axis2=-1)


def is_diagonal(cov: Floats) -> bool:
    return bool(np.count_nonzero(cov) == np.count_nonzero(diagonal_of(cov)))


def roots(cov: Floats) -> tuple[Floats, Floats, Booleans]:
    """(L, W, live), with cov = L L'. The rows of W that are `live` whiten, and the rest span the null space."""
    sd = np.sqrt(np.maximum(diagonal_of(cov), 0))
    unit = np.where(sd > 0, sd, 1)
    if is_diagonal(cov):
        eye = np.eye(cov.shape[-1])
        return eye * sd[..., None], eye / unit[..., None], sd > 0
    values, vectors = np.linalg.eigh(cov / outer(unit, unit))
    live = values > 1e-14 * cov.shape[-1]
    lengths = np.sqrt(np.where(live, values, 1))[..., None, :]
    return (
        vectors * lengths * live[..., None, :] * sd[..., None],
        (vectors / lengths / unit[..., None]).mT,
        live,
    )


def precision(cov: Floats) -> Floats:
    """The inverse, within the directions that have variance."""
    _, whiten, live = roots(cov)
    return whiten.mT @ (whiten * live[..., None])


def slope(cov: Floats, scatter: Floats, weight: Floats) -> Floats:
    """The gradient of a Gaussian log-likelihood in its covariance."""
    inverse = precision(cov)
    return inverse @ (scatter - weight[..., None, None] * cov) @ inverse / 2


def constrained(cov: Floats, old: Floats, floor: Floats | None, diagonal: bool) -> Floats:
    """The likeliest covariance for the sample covariance `cov`, with no variance below `floor`.

    A component that had no variance in `old` still has none. If `old` was below the floor already,
    that is where the floor lies, so that the step cannot lower the likelihood.
    """
    alive = diagonal_of(old) > 0
    if diagonal or cov.shape[-1] == 1:
        least = 0 if floor is None else np.minimum(floor, diagonal_of(old))
        return (np.maximum(diagonal_of(cov), least) * alive)[..., None] * np.eye(cov.shape[-1])
    cov = (cov + cov.mT) / 2 * outer(alive, alive)
    if floor is not None:
        # Below the second bound, a matrix is singular to rounding.
        unit = np.sqrt(np.maximum(floor, 1e-12 * diagonal_of(cov)))
        scales = outer(unit, unit)
        values, vectors = np.linalg.eigh(cov / scales)
        if values.min() < 1:
            least = np.clip(np.linalg.eigvalsh(old / scales)[..., :1], 0, 1)
            cov = cov + (vectors * np.maximum(least - values, 0)[..., None, :]) @ vectors.mT * scales
            cov = (cov + cov.mT) / 2 * outer(alive, alive)
    if not _is_clearly_definite(cov):
        root = roots(cov)[0]
        cov = root @ root.mT if floor is None or not roots(old)[2].all() else cov
    return cov


def _is_clearly_definite(cov: Floats) -> bool:
    try:
        return bool((diagonal_of(np.linalg.cholesky(cov)) ** 2 > 1e-8 * diagonal_of(cov)).all())
    except np.linalg.LinAlgError:
        return False
