"""Hidden Markov models to start from, made from the data alone."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from ..._arguments import choice, floats, inputs, is_missing, listed, rows, show, whole
from ..._types import Floats, Integers, Numbers, Observations
from ...errors import InvalidValueError
from ...models import checks, lags
from ...models.emissions import (
    Autoregressive,
    Categorical,
    Emission,
    Gaussian,
    GaussianMixture,
    Independent,
    Poisson,
    Regression,
)
from ...models.emissions.base import BuiltIn, encoded
from ...models.emissions.independent import cells, layout
from ...models.factorial import MAX_CHAINS, FactorialHMM, check_sizes
from ...models.hmm import HMM
from ...models.input_output import InputOutputHMM
from ...smoothing.sequence import smooth
from ..collapse import resolution_of
from ..em.api import for_each
from ..em.base import family_of
from ..parameters.blocks import Plan
from ..parameters.covariances import rounding_floor
from ..parameters.transforms import Values
from ..starts import SAMPLE, Given, cluster, standardized, sticky, tables
from .baum_welch import emitted
from .emissions import learner_of, refitted

_EMISSIONS = ("gaussian", "gaussian_mixture", "poisson", "categorical", "autoregressive", "regression")


def hmm(
    given: Given,
    rng: "np.random.Generator",
    attempt: int,
    *,
    n_states: int,
    emission: str | Sequence[str] | None = None,
    n_components: int = 2,
    order: int | None = None,
    diagonal: object = False,
    symbols: Observations = None,
) -> HMM:
    n, parts = (
        whole("n_states", n_states, 1, checks.MAX_DISCRETE_STATES),
        whole("n_components", n_components, 1),
    )
    kind = emission or ("autoregressive" if order is not None else _usual_emission(given, symbols))
    if isinstance(kind, str) or not isinstance(kind, Iterable):
        kind = choice("emission", kind, _EMISSIONS)
    if order is not None and kind != "autoregressive":
        raise InvalidValueError(f"order goes with the autoregressive emission, not with {kind}")
    if symbols is not None and "categorical" not in kind:
        raise InvalidValueError(f"symbols goes with a categorical emission, not with {kind}")
    chosen: Emission
    if not isinstance(kind, str):
        kinds = [choice("each of emission", it, _EMISSIONS[:4]) for it in kind]
        chosen = _side_by_side(given, kinds, symbols, n, parts, bool(diagonal), rng, attempt)
    elif kind == "categorical":
        chosen = _symbols(given, n, rng, symbols)
    elif kind in ("autoregressive", "regression"):
        lags = None if kind == "regression" else whole("order", 1 if order is None else order, 1)
        chosen = regressions(given, n, lags, bool(diagonal), rng, attempt)
    else:
        chosen = _numbers(given, kind, n, parts, bool(diagonal), rng, attempt)
    return HMM(transition=sticky(n, rng.uniform(0.3, 0.95) if attempt else 0.8), emission=chosen)


def _is_numeric(Y: Observations) -> bool:
    try:
        floats("Y", Y)
    except InvalidValueError:
        return False
    return True


def _usual_emission(given: Given, symbols: Observations = None) -> str | list[str]:
    """A table with columns of text has a kind for each column. Tuples without fractions are symbols, though."""
    if symbols is None and all(_is_numeric(Y) for Y, _, _ in given):
        return "gaussian"
    present = [y for Y, _, _ in given for y in rows("Y", Y) if not is_missing(y)]
    first = present[0] if present else None
    if not isinstance(first, list | tuple | np.ndarray) or len(first) < 2:
        return "categorical"
    if isinstance(first, tuple) and not any(
        isinstance(it, float) and it % 1 > 0 for y in present for it in y
    ):
        return "categorical"
    named = symbols if isinstance(symbols, Mapping) else ()
    columns = enumerate(cells(present, len(first)).T)
    return ["gaussian" if _is_numeric(it) and place not in named else "categorical" for place, it in columns]


def _symbols(given: Given, n: int, rng: "np.random.Generator", alphabet: Observations = None) -> Categorical:
    """A symbol of the `alphabet` that does not occur has no probability."""
    each = (
        y[0] if isinstance(y, list | np.ndarray) and len(y) == 1 else y
        for Y, _, _ in given
        for y in rows("Y", Y)
    )
    try:
        counts = Counter(y for y in each if not is_missing(y))
    except TypeError:
        raise InvalidValueError("Y must hold one hashable symbol for each step") from None
    if not counts:
        raise InvalidValueError("there is nothing to learn from: no value is present")
    sortable = len(set(map(type, counts))) == 1 and type(next(iter(counts))) in (int, str)
    symbols = (
        rows("symbols", alphabet) if alphabet is not None else sorted(counts) if sortable else list(counts)
    )
    seen = np.array([counts[symbol] if isinstance(symbol, Hashable) else 1 for symbol in symbols])
    if not seen.any():
        raise InvalidValueError(
            f"none of the symbols {show(symbols)} occurs in Y, which has {show(list(counts))}"
        )
    probs = seen * (0.05 + rng.exponential(size=(n, len(symbols))))
    return Categorical(probs=probs / probs.sum(axis=1, keepdims=True), symbols=symbols)


def _side_by_side(
    given: Given,
    kinds: list[str],
    symbols: Observations,
    n: int,
    components: int,
    diagonal: bool,
    rng: "np.random.Generator",
    attempt: int,
) -> Emission:
    """Neighbouring numeric columns of one kind make one part. The parts take turns to say what the states are."""
    tables = for_each(lambda it: cells(it[0], len(kinds)), given)
    alphabets = symbols if isinstance(symbols, Mapping) else {}
    for place in alphabets:
        if place not in range(len(kinds)) or kinds[place] != "categorical":
            raise InvalidValueError(f"symbols names column {show(place)}, which is not categorical")
    parts: list[BuiltIn] = []
    for kind, group in itertools.groupby(range(len(kinds)), kinds.__getitem__):
        places = list(group)
        if kind != "categorical":
            own: Given = [(table[:, places], None, None) for table in tables]
            parts.append(_numbers(own, kind, n, components, diagonal, rng, attempt))
        for place in places if kind == "categorical" else ():
            own = [(table[:, place], None, None) for table in tables]
            parts.append(_symbols(own, n, rng, alphabets.get(place) if alphabets else symbols))
    emission = Independent(parts)
    leads = [it for it in layout(emission) if not isinstance(it[0], Categorical)]
    if not leads or attempt % 3 == 2:
        return emission
    lead, columns = leads[attempt % len(leads)]
    ys = encoded(emission, np.concatenate(tables)[: 5 * SAMPLE])
    ys[np.isinf(ys)] = np.nan
    weights = smooth(
        HMM(transition=sticky(n, 0.8), emission=lead), ys[:, columns], impossible="missing"
    ).probs
    covs = frozenset(name for name in learner_of(emission).names(emission) if diagonal)
    return refitted(emission, ys, weights, Plan(frozenset(), covs, resolution=resolution_of(ys)))


def _least_variances(Y: Floats, n: int) -> Floats:
    """What EM will keep to, for `n` Gaussians. It does not raise a variance that starts lower."""
    return rounding_floor(resolution_of(Y)) * (n > 1)


def _numbers(
    given: Given, kind: str, n: int, parts: int, diagonal: bool, rng: "np.random.Generator", attempt: int
) -> BuiltIn:
    Y = np.concatenate(tables(given))
    Y = Y[np.isfinite(Y).any(axis=1)]
    X, centre, unit = standardized(Y[:: len(Y) // SAMPLE + 1].copy())
    least = _least_variances(Y, n * parts if kind == "gaussian_mixture" else n)
    # A column of flags or codes falls into perfect clusters, whether or not they have to do with the states.
    plain = least < 0.1 * unit**2
    if plain.all() or not plain.any() or attempt % 4 == 3:
        centres, labels = cluster(X, n, rng)
    else:
        centres = np.zeros((n, len(unit)))
        centres[:, plain], labels = cluster(X[:, plain], n, rng)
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
    covs = np.maximum(covs, least)
    if len(unit) == 1:
        means, covs = means[..., 0], covs[..., 0]
    elif not diagonal:
        covs = covs[..., None] * np.eye(len(unit))
    if kind == "gaussian":
        return Gaussian(means=means, covs=covs)
    return GaussianMixture(weights=np.full((n, parts), 1 / parts), means=means, covs=covs)


def input_tables(given: Given, lengths: list[int], purpose: str) -> list[Floats]:
    """Each sequence's inputs, with a row for each step."""
    if any(u is None for _, _, u in given):
        raise InvalidValueError(f"to start {purpose} from the data, fit needs the inputs u")
    first = floats("u", listed(given[0][2]))
    q = first.shape[-1] if first.ndim > 1 or (first.ndim and len(first) != lengths[0]) else 1
    found = for_each(lambda it: inputs(it[0][2], it[1], q), list(zip(given, lengths, strict=True)))
    return [us for us in found if us is not None]


def regressions(
    given: Given, n: int, order: int | None, diagonal: bool, rng: "np.random.Generator", attempt: int
) -> Emission:
    """Each state is fitted to a share of the rows. With an `order` they regress on lags, and else on u."""
    ys = tables(given)
    _, centre, unit = standardized(np.concatenate(ys))
    m, unit = len(unit), np.sqrt(np.maximum(unit**2, _least_variances(np.concatenate(ys), n)))
    inner = () if m == 1 else (m,)
    covs = np.tile(np.diag(unit**2) if inner and not diagonal else unit**2, (n, 1))
    noise = {
        "intercepts": np.tile(centre, (n, 1)).reshape(n, *inner),
        "covs": covs.reshape(n, *inner, *inner * (not diagonal)),
    }
    emission: Autoregressive | Regression
    if order is None:
        q = input_tables(given, list(map(len, ys)), "a regression")[0].shape[1]
        emission = Regression(coefficients=np.zeros((n, *inner, q)), **noise)
    else:
        lags.check_size(order, m)
        emission = Autoregressive(coefficients=np.zeros((n, order, *inner, *inner)), **noise)
    table = _rows(emission, given)
    shares = np.eye(n)[_labels(table, m, n, rng, attempt)] + 0.05 / n
    resolution = resolution_of(np.concatenate(ys)) if n > 1 else None
    return refitted(
        emission, table, shares, Plan(frozenset(), frozenset(["covs"] * diagonal), resolution=resolution)
    )


def _rows(emission: Autoregressive | Regression, given: Given) -> Floats:
    """The rows (y, x) that a filter scores."""
    model = HMM(transition=np.eye(emission.n_states), emission=emission)
    family, found = family_of(model), []
    for Y, dt, u in given:
        series = family.series(model, Y, dt, u if model.n_inputs else None)
        found.append(emitted(family.forward(model, series, frozenset(), {"impossible": "missing"})))
    table, m = np.concatenate(found), emission.n_observed
    table = table[np.isfinite(table[:, m:]).all(axis=1) & np.isfinite(table[:, :m]).any(axis=1)]
    if not len(table):
        raise InvalidValueError(
            f"there is nothing to learn from: no value follows {emission.order} complete ones"
        )
    return table[: 5 * SAMPLE]


def _labels(table: Floats, m: int, n: int, rng: "np.random.Generator", attempt: int) -> Integers:
    """States may differ in level, in slope or in spread, and may last or not. The attempts take turns."""
    Z = standardized(table)[0]
    x = Z[:, m:]
    errors = standardized(Z[:, :m] - x @ np.linalg.lstsq(x, Z[:, :m], rcond=None)[0])[0]
    if attempt % 4 == 1:
        return cluster(np.hstack([errors, Z[:, :m]]), n, rng)[1]
    length = max(1, min(int(rng.integers(6, 20)), len(table) // (2 * n)))
    starts = np.arange(0, len(table), length)
    if attempt % 4 == 3:
        return rng.integers(n, size=len(starts)).repeat(length)[: len(table)]
    slopes = errors * x[:, :m] if x.shape[1] >= m > 1 else errors[:, :1] * x
    sums = np.add.reduceat(np.hstack([Z[:, :m], slopes, np.abs(errors)]), starts)
    return cluster(standardized(sums)[0], n, rng)[1].repeat(length)[: len(table)]


def input_output(
    given: Given,
    rng: "np.random.Generator",
    attempt: int,
    *,
    n_states: int,
    emission: str | Sequence[str] | None = None,
    n_components: int = 2,
    order: int | None = None,
    diagonal: object = False,
    symbols: Observations = None,
) -> InputOutputHMM:
    """An ordinary HMM, on whose moves the input has no effect yet."""
    lengths = [len(rows("Y", Y)) for Y, _, _ in given]
    us = np.concatenate(input_tables(given, lengths, "an input-output HMM"))
    if emission is None and order is None and _usual_emission(given, symbols) == "gaussian":
        emission = "regression"
    shape: Values = {"emission": emission, "n_components": n_components, "order": order, "diagonal": diagonal}
    plain = hmm(given, rng, attempt, n_states=n_states, symbols=symbols, **shape)
    return InputOutputHMM(
        transition=plain.transition,
        transition_weights=np.zeros((n_states, n_states, us.shape[1])),
        baseline=us.mean(axis=0),
        emission=plain.emission,
    )


def factorial(
    given: Given, rng: "np.random.Generator", attempt: int, *, n_states: Numbers, n_chains: int | None = None
) -> FactorialHMM:
    """Each chain takes the clusters of what the chains before it left."""
    if np.ndim(n_states) == 0:
        if n_chains is None:
            raise InvalidValueError("fit needs n_chains, or n_states with an entry for each chain")
        n_states = [n_states] * whole("n_chains", n_chains, 1, MAX_CHAINS)
    elif n_chains not in (None, len(n_states)) or not len(n_states):
        raise InvalidValueError(f"n_states must have an entry for each chain, got {len(n_states)}")
    sizes = check_sizes(tuple(whole("n_states", size, 1) for size in n_states))
    Y = np.concatenate(tables(given))
    Y = Y[np.isfinite(Y).any(axis=1)]
    left, centre, unit = standardized(Y[:: len(Y) // SAMPLE + 1].copy())
    means = {}
    for chain in rng.permutation(len(sizes)) if attempt else range(len(sizes)):
        centres, labels = cluster(left, sizes[chain], rng)
        if attempt % 2:
            centres = centres * rng.uniform(0.3, 1) + rng.normal(size=centres.shape) * left.std(axis=0) / 3
        left, means[chain] = left - centres[labels], centres
    shifted = [(means[chain] - means[chain][0]) * unit for chain in range(len(sizes))]
    shifted[0] += centre + sum(table[0] for table in means.values()) * unit
    return FactorialHMM(
        transitions=[sticky(size, rng.uniform(0.5, 0.95) if attempt else 0.8) for size in sizes],
        means=[table[:, 0] if len(unit) == 1 else table for table in shifted],
        cov=np.diag(np.maximum((left.var(axis=0) + 0.01) * unit**2, _least_variances(Y, max(sizes)))),
    )
