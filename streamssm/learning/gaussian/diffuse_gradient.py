"""What a diffuse start adds to the gradient of the log-likelihood.

The measurements that pin a diffuse state down add nothing to the log-likelihood. So it exceeds the
one under a flat prior, which the smoothed moments describe, by log |det O|, where the rows of O say
how those measurements depend on the first state.
"""

import numpy as np

from ..._kernels.core import FIELDS, HEADER_SIZE
from ..._types import Floats
from ...models.gaussian.linear import KernelForm, LinearGaussian
from ..em.base import Pass


def pinning_slopes(model: LinearGaussian, way: Pass) -> tuple[Floats, Floats]:
    """The gradient of log |det O| in the transition and in the emission."""
    A, C, n = model.transition, model.emission, model.n_states
    records, ys, dts = way.records[: way.used], way.series.ys, way.series.dts
    unknown = (records[:, HEADER_SIZE + n : HEADER_SIZE + 2 * n] < 0).sum(axis=1)
    drops = -np.diff(unknown, prepend=KernelForm(model).diffuse.sum())
    reach = [np.eye(n)[:, KernelForm(model).diffuse]]  # how each state depends on the diffuse ones
    pins: list[tuple[int, int]] = []
    basis = np.empty((0, reach[0].shape[1]))
    steps = [
        0 if t == 0 else 1 if dts is None else int(dts[t])
        for t in range(np.flatnonzero(drops).max(initial=-1) + 1)
    ]
    for t, count in enumerate(steps):
        reach.append(np.linalg.matrix_power(A, count) @ reach[-1])
        if drops[t] <= 0 or records[t, FIELDS["outlier"]] or records[t, FIELDS["restarted"]]:
            continue
        for i in np.flatnonzero(np.isfinite(ys[t])).tolist():
            row = C[i] @ reach[-1]
            new = row - basis.T @ (basis @ row)
            if len(basis) < len(row) and np.linalg.norm(new) > 1e-10 * np.linalg.norm(row):
                pins.append((t, i))
                basis = np.vstack([basis, new / np.linalg.norm(new)])

    in_A, in_C, carried = np.zeros(A.shape), np.zeros(C.shape), np.zeros(reach[0].shape)
    if pins:
        rows = np.array([C[i] @ reach[t + 1] for t, i in pins])
        lengths = np.linalg.norm(rows, axis=1)[:, None]
        slopes = list(zip(pins, np.linalg.pinv(rows / lengths).T / lengths, strict=True))
        for t in range(len(steps) - 1, -1, -1):
            while slopes and slopes[-1][0][0] == t:
                (_, i), slope = slopes.pop()
                in_C[i] += reach[t + 1] @ slope
                carried += np.outer(C[i], slope)
            in_A += (steps[t] == 1) * carried @ reach[t].T
            carried = np.linalg.matrix_power(A, steps[t]).T @ carried
    return in_A, in_C
