"""A linear Gaussian model to start from, made from the data alone."""

import numpy as np

from ..._arguments import whole
from ...models import checks
from ...models.gaussian.linear import LinearGaussian
from ..starts import SAMPLE, Given, standardized, tables


def linear_gaussian(
    given: Given, rng: "np.random.Generator", attempt: int, *, n_states: int, diagonal: object = False
) -> LinearGaussian:
    """The state is the principal components of the next few observations, and the rest is regression."""
    n = whole("n_states", n_states, 1, checks.MAX_LINEAR_SIZE)
    Y, centre, unit = standardized(np.concatenate(tables(given))[:SAMPLE])
    steps, m = Y.shape
    horizon = -(-n // m) + (1 + attempt) * 2
    ahead = np.vstack([Y, np.zeros((horizon, m))])
    future = np.hstack([ahead[k : k + steps] for k in range(horizon)])
    Z = future @ np.linalg.eigh(future.T @ future)[1][:, ::-1][:, :n]
    # A little noise keeps every state alive, and every coefficient from being a structural zero.
    Z = Z / np.maximum(Z.std(axis=0), 1e-6) + rng.normal(0, 0.1, Z.shape)
    A = np.linalg.solve(Z[:-1].T @ Z[:-1] + np.eye(n), Z[:-1].T @ Z[1:]).T
    C = np.linalg.solve(Z.T @ Z + np.eye(n), Z.T @ Y).T
    p = 0 if given[0][2] is None else int(np.prod(np.shape(given[0][2])[1:]))
    return LinearGaussian(
        transition=A,
        transition_cov=np.diag(((Z[1:] - Z[:-1] @ A.T) ** 2).sum(axis=0) / steps + 0.01),
        emission=C * unit[:, None],
        emission_cov=np.diag((((Y - Z @ C.T) ** 2).mean(axis=0) + 0.05) * unit**2),
        emission_offset=centre,
        initial_cov=np.eye(n),
        control=np.zeros((n, p)) if p else None,
    )
