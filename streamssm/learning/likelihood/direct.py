"""`fit` by a search on the likelihood itself: of a model that a function builds, or of one that has no EM."""

import inspect
from collections.abc import Callable

import numpy as np

from ..._arguments import choice, generator, show
from ..._registry import kind_of
from ..._types import Floats
from ...errors import InvalidValueError
from ...filters.particle.filter import ParticleFilter
from ...models.base import Model
from ...models.hmm import HMM
from ...models.volatility import StochasticVolatility
from ..em.api import Given, read_sequences
from ..em.base import Options
from ..hmm.labels import Labelling
from ..parameters.transforms import Values
from ..request import Request
from ..result import Fit
from ..starts import starts
from .keywords import KeywordSpace, keywords_of, without_replaced
from .noisy import NoisySearch, ParticleScorer
from .objective import Likelihood
from .scores import FilterScorer, Scorer, SeriesScorer, filter_class
from .search import Search
from .space import BuilderSpace
from .volatility import GridScorer

MATRICES = (
    *("transition", "transition_cov", "transition_offset", "control"),
    *("emission", "emission_cov", "emission_offset"),
)
_ROUNDS = 40  # of a noisy search, each of many runs


def fit_builder(build: Callable[..., object], given: Given, request: Request) -> Fit:
    options = dict(request.structure)
    space = BuilderSpace(options.pop("start", None), options.pop("bounds", None))
    for name, value in (("learn", request.learn), ("diagonal", request.diagonal or None)):
        if value is not None:
            raise InvalidValueError(f"{name} does not go with a function: it learns what start names")
    first = _first(build, space)

    def built(point: Floats) -> Model:
        return _checked(build(**space.values(point)))

    rng = generator(request.seed)
    likelihood = Likelihood(space, built, _scorer(first, given, request, options, rng))
    points = [space.start, *(_scattered(likelihood, rng) for _ in range((request.restarts or 1) - 1))]
    return _maximized([(likelihood, point) for point in points], request, rng)


def fit_keywords(model: Model | str, given: Given, request: Request) -> Fit:
    options, rng = dict(request.structure), generator(request.seed)
    if isinstance(model, str):
        shape: Options = {name: options.pop(name) for name in ("sensor", "n_states") if name in options}
        candidates = starts(model, given, shape, request.restarts or 1, rng)
    elif request.restarts is not None:
        raise InvalidValueError("fit has no keyword 'restarts' when it is given a model to start from")
    else:
        candidates = [model]
    first = candidates[0]
    plan = keywords_of(first).plan(first, request.learn, request.diagonal, request.keep_zeros)
    replaced = [name for name in MATRICES if options.get(name) is not None]
    plan = without_replaced(first, plan, replaced, request.learn is not None)
    if not plan.learn and request.learn is None:
        raise InvalidValueError(
            f"this {first.kind} model has no numbers left to learn; give fit a function that builds it from "
            "its parameters, with start={...}"
        )
    scorer, spaces = (
        _scorer(first, given, request, options, rng),
        [KeywordSpace(it, plan) for it in candidates],
    )
    return _maximized(
        [(Likelihood(it, it.build, scorer, it.values), it.start) for it in spaces], request, rng
    )


def first_model(build: Callable[..., object], start: object, bounds: object) -> Model:
    return _first(build, BuilderSpace(start, bounds))


def _first(build: Callable[..., object], space: BuilderSpace) -> Model:
    _check_arguments(build, space.values(space.start))
    return _checked(build(**space.values(space.start)))


def _checked(model: object) -> Model:
    if not isinstance(model, Model) or not kind_of(model).filter:
        raise InvalidValueError(f"the function must return a streamssm model, got {show(model)}")
    return model


def _check_arguments(build: Callable[..., object], values: Values) -> None:
    try:
        signature = inspect.signature(build)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(**values)
    except TypeError as error:
        raise InvalidValueError(
            f"start does not suit the function's parameters {signature}: {error}"
        ) from None


def _scorer(
    model: Model, given: Given, request: Request, options: Options, rng: "np.random.Generator"
) -> Scorer:
    varying = {
        name: request.for_each_sequence(name, options.pop(name), given)
        for name in MATRICES
        if name in options
    }
    matrices = [
        {name: each[index] for name, each in varying.items() if each[index] is not None}
        for index in range(len(given))
    ]
    labels = options.pop("labels", None) if isinstance(model, HMM) and not any(matrices) else None
    plain, impossible = (
        not options and not any(matrices),
        choice("impossible", request.impossible, ("error", "missing")),
    )
    options["impossible"] = impossible
    if plain and isinstance(model, StochasticVolatility):
        return GridScorer(given, impossible == "missing")
    if plain and kind_of(model).em:
        data = read_sequences(model, None, *zip(*given, strict=True))
        if labels is not None and isinstance(model, HMM):
            data = Labelling(request.for_each_sequence("labels", labels, given), model.n_states).attach(data)
        return SeriesScorer(data, options)
    if options.keys() & {"n_particles", "proposal"}:
        options.setdefault("filter", "particle")
    if labels is not None:
        raise InvalidValueError(f"fit has no keyword {next(iter(options))!r} for this {model.kind} model")
    if filter_class(model, options.get("filter")) is ParticleFilter:
        return ParticleScorer(model, given, matrices, options, rng)
    return FilterScorer(model, given, matrices, options)


def _scattered(likelihood: Likelihood, rng: "np.random.Generator") -> Floats:
    """Another start, about as far from the given one as that is from zero or from its bounds."""
    space = likelihood.space
    step = rng.normal(size=len(space.start)) * np.where(
        space.bounded, 1.5, np.abs(space.start) + (space.start == 0)
    )
    for _ in range(30):
        if likelihood(point := space.moved(space.start, step)) > -np.inf:
            return point
        step /= 2
    return space.start


@np.errstate(all="ignore")  # a trial point may be anywhere
def _maximized(tries: list[tuple[Likelihood, Floats]], request: Request, rng: "np.random.Generator") -> Fit:
    likelihood = tries[0][0]
    if not likelihood.first.n_observations:
        raise InvalidValueError("there is nothing to learn from: no observation counts in the likelihood")
    searches = [
        NoisySearch(own, point, min(request.max_iter, _ROUNDS), rng, request.report)
        if isinstance(own.scorer, ParticleScorer)
        else Search(own, point, request.max_iter, request.tol, request.report)
        for own, point in tries
    ]
    for search in searches:
        search.climb()
    index = max(range(len(tries)), key=lambda it: searches[it].value)
    (likelihood, _), best = tries[index], searches[index]
    uncertainty, notes = (
        (best.finish(), (best.note,))
        if isinstance(best, NoisySearch)
        else (best.finish().uncertainty(best.point), ())
    )
    return Fit(
        likelihood.build(best.point),
        np.array(best.history),
        best.converged,
        len(best.point),
        likelihood.first.n_observations,
        params=likelihood.space.values(best.point),
        notes=notes,
        _uncertainty=uncertainty,
    )
