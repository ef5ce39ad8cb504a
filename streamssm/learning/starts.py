"""Models to start from, made from the data alone."""

import inspect
from collections.abc import Callable

import numpy as np

from .._arguments import choice, floats, inputs, intervals, listed, series
from .._kernels.statistics import roughness
from .._registry import KINDS, NAMED, places, serving
from .._types import Floats, Integers
from ..errors import InvalidValueError
from ..models.base import Model
from ..models.gaussian.variance_scaled import Variances, VarianceScaled, named_model
from .em.api import Given as Given
from .em.api import for_each
from .parameters.covariances import variance_floor

RESTARTS = 5
SAMPLE = 20_000


def starts(
    name: str, given: Given, structure: dict[str, object], count: int | None, rng: "np.random.Generator"
) -> list[Model]:
    build = serving("start", KINDS[choice("model", name, [*NAMED, *places("start")])]) or _named(name)
    accepted = {
        key: it for key, it in inspect.signature(build).parameters.items() if it.kind is it.KEYWORD_ONLY
    }
    if "diagonal" not in accepted:
        structure = {key: value for key, value in structure.items() if key != "diagonal"}
    for key in structure.keys() - accepted.keys():
        raise InvalidValueError(f"fit has no keyword {key!r} for a {name} model")
    for key, parameter in accepted.items():
        if parameter.default is parameter.empty and key not in structure:
            raise InvalidValueError(f"to start a {name} model from the data, fit needs {key}")
    count = count or (1 if name in NAMED else RESTARTS)
    return [build(given, rng, attempt, **structure) for attempt in range(count)]


def tables(given: Given) -> list[Floats]:
    """Each sequence with a column for each component."""
    first = floats("Y", listed(given[0][0]))
    found = for_each(lambda it: series("Y", it[0], first.shape[-1] if first.ndim > 1 else 1), given)
    if not any(np.isfinite(table).any() for table in found):
        raise InvalidValueError("there is nothing to learn from: no value is present")
    return found


def standardized(Y: Floats) -> tuple[Floats, Floats, Floats]:
    """(values, centre, unit), with a gap filled by the centre."""
    present = np.isfinite(Y)
    counts = np.maximum(present.sum(axis=0), 1)
    centre = np.where(present, Y, 0).sum(axis=0) / counts
    apart = np.where(present, Y - centre, 0)
    unit = np.sqrt(np.maximum((apart**2).sum(axis=0) / counts, variance_floor(roughness(Y))))
    return apart / unit, centre, unit


def guessed(model: VarianceScaled, given: Given) -> VarianceScaled:
    """`model` with variances of the data's scale."""
    guesses, view = [], Variances(model)
    for ys, (_, dt, u) in zip(tables(given), given, strict=True):
        dts, us = intervals(dt, len(ys)), inputs(u, len(ys), model.n_inputs)
        guesses.append(view.guess(ys, dts, us))
    known = np.isfinite(guesses)
    variances = np.where(known, guesses, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return view.with_vector(np.where(variances > 0, variances, 1))


def _named(name: str) -> Callable[..., VarianceScaled]:
    def build(given: Given, rng: "np.random.Generator", attempt: int) -> VarianceScaled:
        model = guessed(named_model(name, tables(given)[0].shape[1]), given)
        return model.replace(
            process_var=Variances(model).values["process_var"] * np.exp(rng.normal(0, 4 * (attempt > 0)))
        )

    return build


def cluster(X: Floats, count: int, rng: "np.random.Generator") -> tuple[Floats, Integers]:
    """k-means from a k-means++ start: the centres, in order of their first component, and each row's."""
    centres = X[[rng.integers(len(X))]]
    distances = ((X - centres[0]) ** 2).sum(axis=1)
    while len(centres) < count:
        row = rng.choice(len(X), p=distances / distances.sum()) if distances.any() else rng.integers(len(X))
        centres = np.vstack([centres, X[row]])
        distances = np.minimum(distances, ((X - X[row]) ** 2).sum(axis=1))
    for _ in range(10):
        centres = centres[np.argsort(centres[:, 0], kind="stable")]
        labels = ((centres**2).sum(axis=1) - 2 * X @ centres.T).argmin(axis=1)
        members = np.eye(count)[labels]
        sizes = members.sum(axis=0)[:, None]
        centres = np.where(sizes, members.T @ X / np.maximum(sizes, 1), centres)
    return centres, labels


def sticky(n: int, stay: float) -> Floats:
    return stay * np.eye(n) + (1 - stay) / n
