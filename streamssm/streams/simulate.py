"""Records drawn from a model, a block at a time."""

from collections.abc import Iterator

import numpy as np

from .._arguments import generator, whole
from .._types import Array, Numbers, Seed
from ..models.base import Model
from .records import Table

_BLOCK = 2**16


def simulate(
    model: Model, steps: int, dt: float, keys: int | None, seed: Seed, states: bool
) -> Iterator[Table]:
    count, rng = 1 if keys is None else whole("keys", keys, 1, 10**7), generator(seed)
    last: list[object] = [None] * count
    resume = getattr(model, "_resume", lambda z, y, after: z[-1].copy())
    length = max(16, _BLOCK // count)
    for start in range(0, steps, length):
        size = min(length, steps - start)
        draws = [model._sample(size, rng, dt, None, after) for after in last]
        last = [resume(z, y, after) for (z, y), after in zip(draws, last, strict=True)]
        zs, ys = (np.stack(parts, axis=1).reshape(size * count, -1) for parts in zip(*draws, strict=True))
        times = np.arange(start, start + size).repeat(count) * (int(dt) if dt % 1 == 0 and dt < 2**31 else dt)
        names = ("y",) if ys.shape[1] == 1 else tuple(f"y{index}" for index in range(ys.shape[1]))
        fields = {} if keys is None else {"key": [f"k{index}" for index in range(count)] * size}
        fields |= {"time": times.tolist(), **dict(zip(names, ys.T.tolist(), strict=True))}
        text = [0] * (keys is not None) + [len(fields) - 1] * (ys.dtype == object)
        if states:
            fields |= _true_states(model, names, zs)
        yield Table(tuple(fields), list(fields.values()), tuple(text))


def _true_states(model: Model, observed: tuple[str, ...], zs: Array) -> dict[str, list[Numbers]]:
    names, columns = model._state_names(observed), zs.T.tolist()
    if len(columns) > len(names):  # a regime comes last
        names, columns[-1] = [*names, "state"], zs[:, -1].astype(int).tolist()
    return {f"true_{name}": column for name, column in zip(names, columns, strict=True)}
