"""Drawing a step's particles with its observation in view, for a sensor that is too sharp for blind draws."""

import numpy as np

from ..._kernels.ud import covariances
from ..._types import Floats, Observations
from ...models.functions import Context, wrapped
from ...models.gaussian.maps import System

_REFITS = 4  # of the tangent of a nonlinear emission, each at the mode that the last one gave
_STEP = 1e-5  # of a difference, in deviations of the move's noise


def optimal_proposal(
    system: System, rng: "np.random.Generator", z: Floats, y: Observations, context: Context
) -> tuple[Floats, Floats]:
    """Draws from p(z[t] | z[t-1], y[t]), and for each the logarithm of the move's density over the proposal's.

    That is exact for a linear emission. Any other is replaced by a tangent for each particle, which the weights
    then correct (Doucet, Godsill and Andrieu 2000). All is worked out for the standard normal numbers behind the
    move's noise, so that the noise may be singular. At the first step, the move is the draw of the first state.
    """
    centres: Floats = np.zeros(z.shape)
    n, noise = system.n, system.first
    if context.step:
        *earlier, last = system.moves(context)
        for move in earlier:
            z = (
                move.map(z, move.context)
                + move.noise[:n]
                + rng.standard_normal(z.shape) @ _root(move.noise, n).T
            )
        centres, noise = last.map(z, last.context), last.noise
    centres, root = centres + noise[:n], _root(noise, n)
    y, emission, m = np.atleast_1d(y), system.emission, system.m
    present = ~np.isnan(y)
    whitener = np.linalg.inv(
        np.linalg.cholesky(covariances(system.noise[None], 0, m)[0][present][:, present])
    )

    def standard(differences: Floats) -> Floats:
        differences[:, emission.angles] = wrapped(differences[:, emission.angles])
        return differences[:, present] @ whitener.T

    modes: Floats = np.zeros(z.shape)
    for _ in range(_REFITS if emission.matrix is None else 1):
        states = centres + modes @ root.T
        expected = emission(states, context)
        errors = standard(y - system.noise[:m] - expected)
        if emission.matrix is None:
            changes = [emission(states + _STEP * column, context) - expected for column in root.T]
            slopes = np.stack(list(map(standard, changes)), axis=2) / _STEP
        else:
            slopes = (whitener @ emission.matrix[present] @ root)[None]
        # Least squares on the stacked rows, since the normal equations would square a sharp sensor's precision.
        left, triangle = np.linalg.qr(
            np.concatenate([slopes, np.broadcast_to(np.eye(n), (len(slopes), n, n))], axis=1)
        )
        inverse = np.linalg.inv(triangle)
        modes = _times(inverse @ left[:, : errors.shape[1]].mT, errors + _times(slopes, modes))
    draws = rng.standard_normal(z.shape)
    normals = modes + _times(inverse, draws)
    volumes = np.log(np.abs(triangle.diagonal(axis1=1, axis2=2))).sum(axis=1)
    return centres + normals @ root.T, ((draws**2).sum(axis=1) - (normals**2).sum(axis=1)) / 2 - volumes


def _root(belief: Floats, n: int) -> Floats:
    return belief[2 * n :].reshape(n, n) * np.sqrt(belief[n : 2 * n])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Each vector by its matrix, or all by the only one."""
    return vectors @ matrices[0].T if len(matrices) == 1 else np.einsum("kij,kj->ki", matrices, vectors)
