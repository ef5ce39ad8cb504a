"""Models to start from, made from the data alone."""

import inspect
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import choice, floats, inputs, intervals, is_missing, listed, rows, series, whole
from .._catalogue import Catalogue
from .._kernels.statistics import roughness
from .._types import Floats, Integers
from ..errors import InvalidValueError
from ..models import checks
from ..models.emissions import Categorical, Emission, Gaussian, GaussianMixture, Poisson
from ..models.gaussian import kinematic
from ..models.gaussian.linear import LinearGaussian
from ..models.gaussian.variance_scaled import VarianceScaled
from ..models.hmm import HMM
from .em.api import for_each
from .parameters.covariances import variance_floor

Given = list[tuple[Any, Any, Any]]
RESTARTS = 5
SAMPLE = 20_000
_EMISSIONS = ("gaussian", "gaussian_mixture", "poisson", "categorical", "autoregressive", "regression")


def starts(
    name: str, given: Given, structure: dict[str, Any], count: int | None, rng: "np.random.Generator"
) -> list[Any]:
    build = STARTS[choice("model", name, STARTS)]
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
    count = count or (1 if name in kinematic.ORDERS else RESTARTS)
    return [build(given, rng, attempt, **structure) for attempt in range(count)]


def tables(given: Given) -> list[Floats]:
    """Each sequence with a column for each component."""
    first = floats("Y", listed(given[0][0]))
    found: list[Floats] = for_each(
        lambda it: series("Y", it[0], first.shape[-1] if first.ndim > 1 else 1), given
    )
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
    guesses = []
    for ys, (_, dt, u) in zip(tables(given), given, strict=True):
        dts, us = intervals(dt, len(ys)), inputs(u, len(ys), model.n_inputs)
        guesses.append(model._guess_variances(ys, np.ones(len(ys)) if dts is None else dts, us))
    known = np.isfinite(guesses)
    variances = np.where(known, guesses, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return model._with_variances(model._by_name(np.where(variances > 0, variances, 1)))


def _named(name: str) -> Callable[..., VarianceScaled]:
    def build(given: Given, rng: "np.random.Generator", attempt: int) -> VarianceScaled:
        dims = tables(given)[0].shape[1]
        ones = 1 if dims == 1 else np.ones(dims)
        model = guessed(
            kinematic.CONSTRUCTORS[name](dims=dims, process_var=ones, measurement_var=ones), given
        )
        return model.replace(
            process_var=model._variances["process_var"] * np.exp(rng.normal(0, 4 * (attempt > 0)))
        )

    return build


def _linear(
    given: Given, rng: "np.random.Generator", attempt: int, *, n_states: int, diagonal: Any = False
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


def _hmm(
    given: Given,
    rng: "np.random.Generator",
    attempt: int,
    *,
    n_states: int,
    emission: str | None = None,
    n_components: int = 2,
    order: int | None = None,
    diagonal: Any = False,
) -> HMM:
    n = whole("n_states", n_states, 1, checks.MAX_DISCRETE_STATES)
    usual = "autoregressive" if order is not None else _usual_emission(given)
    kind = choice("emission", emission or usual, _EMISSIONS)
    if order is not None and kind != "autoregressive":
        raise InvalidValueError(f"order goes with the autoregressive emission, not with {kind}")
    if kind == "categorical":
        chosen = _symbols(given, n, rng)
    elif kind in ("autoregressive", "regression"):
        from .hmm.starts import regressions

        lags = None if kind == "regression" else whole("order", 1 if order is None else order, 1)
        chosen = regressions(given, n, lags, bool(diagonal), rng, attempt)
    else:
        chosen = _numbers(
            given, kind, n, whole("n_components", n_components, 1), bool(diagonal), rng, attempt
        )
    return HMM(transition=sticky(n, rng.uniform(0.3, 0.95) if attempt else 0.8), emission=chosen)


def _usual_emission(given: Given) -> str:
    try:
        floats("Y", given[0][0])
    except InvalidValueError:
        return "categorical"
    return "gaussian"


def _symbols(given: Given, n: int, rng: "np.random.Generator") -> Emission:
    try:
        counts = Counter(y for Y, _, _ in given for y in rows("Y", Y) if not is_missing(y))
    except TypeError:
        raise InvalidValueError("Y must hold one hashable symbol for each step") from None
    if not counts:
        raise InvalidValueError("there is nothing to learn from: no value is present")
    symbols = (
        sorted(counts)
        if len(set(map(type, counts))) == 1 and type(next(iter(counts))) in (int, str)
        else list(counts)
    )
    probs = np.array([counts[symbol] for symbol in symbols]) * (
        0.05 + rng.exponential(size=(n, len(symbols)))
    )
    return Categorical(probs=probs / probs.sum(axis=1, keepdims=True), symbols=symbols)


def _numbers(
    given: Given, kind: str, n: int, parts: int, diagonal: bool, rng: "np.random.Generator", attempt: int
) -> Emission:
    Y = np.concatenate(tables(given))
    Y = Y[np.isfinite(Y).any(axis=1)]
    X, centre, unit = standardized(Y[:: len(Y) // SAMPLE + 1].copy())
    centres, labels = cluster(X, n, rng)
    spread = np.maximum(((X - centres[labels]) ** 2).mean(axis=0), 1e-4)
    if attempt:  # k-means tends to find the same centres from any start, and states may differ only in spread
        centres = centres * rng.uniform(0, 1) + rng.normal(size=centres.shape) * np.sqrt(spread) / 2
        spread = np.ones(len(unit))
    if kind == "poisson":
        rates = np.maximum(centre + centres * unit, np.abs(centre) / 20 + 1e-3)
        return Poisson(rates=rates[:, 0] if len(unit) == 1 else rates)
    if kind == "gaussian_mixture":
        centres = centres[:, None] + rng.normal(size=(n, parts, len(unit))) * np.sqrt(spread)
    means = centre + centres * unit
    covs = spread * unit**2 * np.exp(rng.normal(0, attempt > 0, means.shape[:-1]))[..., None]
    if len(unit) == 1:
        means, covs = means[..., 0], covs[..., 0]
    elif not diagonal:
        covs = covs[..., None] * np.eye(len(unit))
    if kind == "gaussian":
        return Gaussian(means=means, covs=covs)
    return GaussianMixture(weights=np.full((n, parts), 1 / parts), means=means, covs=covs)


STARTS = Catalogue(
    {
        **{name: _named(name) for name in kinematic.ORDERS},
        "linear_gaussian": _linear,
        "hmm": _hmm,
        "input_output_hmm": "learning.hmm.starts:input_output",
        "factorial_hmm": "learning.hmm.starts:factorial",
    }
)
