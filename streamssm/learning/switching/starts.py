"""Switching models to start from, made from the data alone."""

from collections.abc import Iterable

import numpy as np

from ..._arguments import generator, show, whole
from ..._types import Booleans, Floats, Integers, Numbers
from ...errors import InvalidValueError
from ...models.gaussian.linear import LinearGaussian
from ...models.switching import MAX_REGIMES, Switching
from ..fit import fit
from ..gaussian.starts import linear_gaussian
from ..request import Request
from ..starts import RESTARTS, Given, cluster, sticky, tables

KEYWORDS = ("n_regimes", "n_states", "shared_state")
_WINDOWS = (15, 7, 31, 3, 63)  # the lengths of the stretches that are compared, in turn
_ITERATIONS = 10


def switching_starts(given: Given, structure: dict[str, Numbers], request: Request) -> list[Switching]:
    """Stretches of the data are clustered by how they behave, and a regime is fitted to each cluster."""
    for name in ("n_regimes", "n_states"):
        if name not in structure:
            raise InvalidValueError(f"to start a switching model from the data, fit needs {name}")
    count = whole("n_regimes", structure["n_regimes"], 1, MAX_REGIMES)
    sizes, shared = _sizes(structure["n_states"], count), structure.get("shared_state", False)
    rng, found = generator(request.seed), []
    data = [
        (np.where(np.isinf(Y), np.nan, Y), dt, u) for Y, (_, dt, u) in zip(tables(given), given, strict=True)
    ]
    for attempt in range(request.restarts or RESTARTS):
        window = _WINDOWS[attempt % len(_WINDOWS)]
        labels = _labels([Y for Y, _, _ in data], count, window, attempt % 2 == 1, rng)
        own = [_only(data, labels == index) for index in range(count)]
        if shared and len(set(sizes)) == 1:
            # From one start, so that the state means the same in every regime.
            common = _refined(_rough(data, sizes[0], rng), data, None)
            moving = ["transition", "transition_cov", "transition_offset"]
            regimes = [_refined(common, part, moving) for part in own]
        else:
            regimes = [_refined(_rough(part, n, rng), part, None) for part, n in zip(own, sizes, strict=True)]
        transition = sticky(count, 1 - 1 / (window + 2))
        found.append(Switching(transition=transition, regimes=regimes, shared_state=shared))
    return found


def _sizes(n_states: Numbers, count: int) -> list[int]:
    each = (
        list(n_states)
        if isinstance(n_states, Iterable) and getattr(n_states, "ndim", None) != 0
        else [n_states] * count
    )
    if len(each) != count:
        raise InvalidValueError(
            f"n_states must be one number or one for each of {count} regimes, got {show(each)}"
        )
    return [whole("n_states", size, 1) for size in each]


def _labels(
    sequences: list[Floats], count: int, window: int, by_level: bool, rng: "np.random.Generator"
) -> Integers:
    """The cluster of each row, by how much the data move around it, and perhaps by where they are."""
    Y = np.concatenate(sequences)
    seen = ~np.isnan(Y).all(axis=1)
    moves = np.concatenate([np.diff(it, axis=0, prepend=it[:1] * np.nan) for it in sequences]) ** 2
    spread = _around(moves, window)
    features = np.log(np.maximum(spread, 1e-6 * spread.mean(axis=0)) + (spread.mean(axis=0) == 0))
    if by_level:
        features = np.hstack([features, _around(Y, window)])
    features -= features[seen].mean(axis=0)
    unit = features[seen].std(axis=0)
    labels = np.full(len(Y), -1)
    labels[seen] = cluster(features[seen] / np.where(unit > 0, unit, 1), count, rng)[1]
    return labels


def _around(values: Floats, window: int) -> Floats:
    """The mean of what is present near each row, or else of all that is."""
    present, half = ~np.isnan(values), window // 2
    sums, counts = (
        np.column_stack([np.convolve(column, np.ones(window))[half : half + len(column)] for column in it.T])
        for it in (np.where(present, values, 0), present)
    )
    overall = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    return np.where(counts > 0, sums / np.maximum(counts, 1), overall)


def _only(data: Given, kept: Booleans) -> Given:
    """With the other rows missing, unless that leaves next to nothing."""
    if kept.sum() < 5:
        return data
    masks = np.split(kept, np.cumsum([len(Y) for Y, _, _ in data])[:-1])
    return [(np.where(mask[:, None], Y, np.nan), dt, u) for mask, (Y, dt, u) in zip(masks, data, strict=True)]


def _rough(data: Given, size: int, rng: "np.random.Generator") -> LinearGaussian:
    present: Given = [(Y[~np.isnan(Y).all(axis=1)], None, u) for Y, _, u in data]
    return linear_gaussian(present, rng, 0, n_states=size)


def _refined(model: LinearGaussian, data: Given, learn: list[str] | None) -> LinearGaussian:
    """Its start stays wide, and its covariances diagonal, whatever is learned later."""
    learn = learn or [name for name in model.keywords() if not name.startswith("initial")]
    sequences, dt, u = zip(*data, strict=True)
    return fit(model, sequences=sequences, dt=dt, u=u, learn=learn, diagonal=True, max_iter=_ITERATIONS).model
