"""Starting a track from a reading of a user's own function, by finding a state that would give it."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ..._kernels.linearised import CalledMap, StateMap
from ..._kernels.ud import deviations
from ..._kernels.varying import Calls
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ..functions import Context, Map, wrapped

_ITERATIONS, _HALVINGS = 60, 30


class LocatingMap(Map):
    """While a state that it depends on is diffuse, it is linearised where its reading points, not at the mean."""

    def aimed(self, noise: Floats, start: Floats, u: Numbers) -> Self:
        """For readings with this flat `noise`, under a model whose initial mean is `start`."""
        m = self.shape[0]
        sd = deviations(noise[None], 0, m)[0]
        self._offset, self._sd = noise[:m], np.where(sd > 0, sd, sd.max() or 1)
        self._needs = np.flatnonzero(self.dependence(start, u).any(axis=0)).tolist()
        return self

    def kernel(self, calls: Calls, places: Sequence[int], n: int, whole_steps: bool = False) -> StateMap:
        if self.matrix is not None:
            return super().kernel(calls, places, n)
        return CalledMap(self, calls, False, self._locate, self._needs)

    def _locate(self, y: Floats, z: Floats, free: list[int], context: Context) -> Floats | None:
        """z, with the states in `free` moved to fit y. The search starts beside z too, where a range has a slope."""
        if np.isinf(y).any():
            return None
        beside = z.copy()
        beside[free] += (1 + np.abs(z[free])) / np.sqrt(np.arange(2, len(free) + 2))
        best, least = None, np.inf
        for start in (z, beside):
            found, misfit = self._descend(y, start, free, context)
            if misfit < least - 1e-6:
                best, least = found, misfit
        if best is None:
            self(z[None], context)  # raises, to name what the function returns
        return best

    def _errors(self, y: Floats, points: Floats, context: Context) -> Floats:
        """In standard deviations, a row for each point. They are infinite outside the function's domain."""
        try:
            with np.errstate(all="ignore"):
                errors = y - self._offset - self(points, context)
        except (InvalidValueError, ArithmeticError, ValueError):
            return np.full((len(points), np.count_nonzero(~np.isnan(y))), np.inf)
        errors[:, self.angles] = wrapped(errors[:, self.angles])
        return (errors / self._sd)[:, ~np.isnan(y)]

    def _descend(self, y: Floats, z: Floats, free: list[int], context: Context) -> tuple[Floats, float]:
        """Gauss and Newton's method, with halved steps. Returns the point and its squared errors."""
        errors, directions = self._errors(y, z[None], context)[0], np.eye(len(z))[free]
        for _ in range(_ITERATIONS):
            if not 1e-12 < errors @ errors < np.inf:
                break
            steps = 1e-7 * (np.abs(z[free]) + (np.abs(z[free]).max() or 1))
            slopes = (errors - self._errors(y, z + directions * steps[:, None], context)).T / steps
            if not np.isfinite(slopes).all():
                break
            move = np.linalg.lstsq(slopes, errors, rcond=None)[0] @ directions
            for share in 0.5 ** np.arange(_HALVINGS):
                tried = self._errors(y, (z + share * move)[None], context)[0]
                if tried @ tried < errors @ errors:
                    z, errors = z + share * move, tried
                    break
            else:
                break
        return z, float(errors @ errors)
