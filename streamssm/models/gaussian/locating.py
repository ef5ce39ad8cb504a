"""Starting a track from readings of a user's own functions, by finding a state that would give them."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from ..._kernels.linearised import CalledMap, StateMap
from ..._kernels.ud import deviations
from ..._kernels.varying import Calls
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ..functions import Context, Map, wrapped

_ITERATIONS, _HALVINGS = 40, 20
_WAIT = 3  # readings of one sensor, after which it no longer waits for the first of another
Errors = Callable[[Floats], Floats]  # from points to their errors in standard deviations, a row for each


class LocatingMap(Map):
    """While a state that it depends on is diffuse, it is linearised where the readings point, not at the mean.

    If its own reading does not fix those states, as one range does not fix a position, the latest readings of its
    `peers` are taken with it. Each peer comes with a row that holds how often it was heard, and then that reading.
    """

    peers: Sequence[tuple["LocatingMap", Floats]] = ()

    def aimed(self, noise: Floats, start: Floats, u: Numbers) -> Self:
        """For readings with this flat `noise`, under a model whose initial mean is `start`."""
        m = self.shape[0]
        sd = deviations(noise[None], 0, m)[0]
        self._offset, self._sd = noise[:m], np.where(sd > 0, sd, sd.max() or 1)
        self.needs: list[int] = np.flatnonzero(self.dependence(start, u).any(axis=0)).tolist()
        return self

    def kernel(self, calls: Calls, places: Sequence[int], n: int, whole_steps: bool = False) -> StateMap:
        if self.matrix is not None:
            return super().kernel(calls, places, n)
        return CalledMap(self, calls, False, self._locate, self.needs)

    def errors(self, y: Floats, points: Floats, context: Context) -> Floats:
        """In standard deviations, a row for each point. They are infinite outside the function's domain."""
        try:
            with np.errstate(all="ignore"):
                errors = y - self._offset - self(points, context)
        except (InvalidValueError, ArithmeticError, ValueError):
            return np.full((len(points), np.count_nonzero(~np.isnan(y))), np.inf)
        errors[:, self.angles] = wrapped(errors[:, self.angles])
        return (errors / self._sd)[:, ~np.isnan(y)]

    def _locate(self, y: Floats, z: Floats, free: list[int], context: Context) -> Floats | None:
        """z, with the states in `free` moved to fit y. None if the reading is to be passed over."""
        if np.isinf(y).any():
            return None
        # The search starts beside z too, where a range has a slope.
        beside = np.zeros(len(z))
        beside[free] = (1 + np.abs(z[free])) / np.sqrt(np.arange(2, len(free) + 2))
        others = [
            (it, row) for it, row in self.peers if it is not self and not set(it.needs).isdisjoint(free)
        ]
        readings, starts = [(self, y)], [z, z + beside]

        def errors(points: Floats) -> Floats:
            return np.hstack([it.errors(values, points, context) for it, values in readings])

        best = _search(errors, starts, free)
        if best is None:
            self(z[None], context)  # raises, to name what the function returns
        if best is None or not others or np.count_nonzero(~np.isnan(y)) >= len(free):
            return best
        if (
            not all(row[0] for _, row in others)
            and next(row[0] for it, row in self.peers if it is self) <= _WAIT
        ):
            return None
        latest = [(it, row[1 : 1 + it.shape[0]]) for it, row in others if row[0]]
        readings += [(it, values) for it, values in latest if not np.isinf(values).any()]
        around = np.linalg.norm(best - z) * np.eye(len(z))[free]
        found = _search(errors, [best, *starts, *(best + around), *(best - around)], free)
        return best if found is None else found


def _search(errors: Errors, starts: list[Floats], free: list[int]) -> Floats | None:
    """The point with the least squared errors, or the first that fits within the noise."""
    best, least = None, np.inf
    for start in starts:
        found, left = _descend(errors, start, free)
        if left @ left < least:
            best, least = found, float(left @ left)
        if least <= len(left):
            break
    return best


def _descend(errors: Errors, z: Floats, free: list[int]) -> tuple[Floats, Floats]:
    """Gauss and Newton's method, with halved steps. Returns the point and its errors."""
    left, directions = errors(z[None])[0], np.eye(len(z))[free]
    for _ in range(_ITERATIONS):
        if not 1e-12 < left @ left < np.inf:
            break
        steps = 1e-7 * (np.abs(z[free]) + (np.abs(z[free]).max() or 1))
        slopes = (left - errors(z + directions * steps[:, None])).T / steps
        if not np.isfinite(slopes).all():
            break
        move = np.linalg.lstsq(slopes, left, rcond=None)[0] @ directions
        for share in 0.5 ** np.arange(_HALVINGS):
            tried = errors((z + share * move)[None])[0]
            if tried @ tried < (1 - 1e-4) * (left @ left):
                z, left = z + share * move, tried
                break
        else:
            break
    return z, left
