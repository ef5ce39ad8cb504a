"""A model's own keywords as the parameters of a search."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ..._registry import kind_of
from ..._types import Booleans, Floats
from ...errors import InvalidValueError
from ...models.base import Model
from ...models.gaussian.variance_scaled import VarianceScaled
from ...models.hmm import HMM
from ..em.base import EMModel, family_of
from ..parameters.blocks import Plan, wants_diagonal
from ..parameters.covariances import diagonal_of, rounding_floor
from ..parameters.transforms import Values
from .space import Space

_PROBABILITIES = ("initial", "transition", "probs", "weights")
_STRUCTURED = ("transition", "control", "emission", "drift", "coefficients")  # where a zero may be structure
_NOISES = ("_var", "_cov", "diffusion")


class NumericKeywords(EMModel[Model]):
    """For a model with no EM: its keywords that are numbers. By default its noises are learned."""

    def names(self, model: Model) -> tuple[list[str], list[str]]:
        numeric = [
            name
            for name, value in model.keywords().items()
            if isinstance(value, float | np.ndarray) and np.isfinite(value).any()
        ]
        usual = [
            name
            for name in numeric
            if (name.endswith(_NOISES) and name != "initial_cov") or model.kind == "stochastic_volatility"
        ]
        return usual, [name for name in numeric if name not in usual]


def keywords_of(model: Model) -> EMModel[Model]:
    """What names, reads and replaces the parameters of this model."""
    return family_of(model) if kind_of(model).em else NumericKeywords()


def without_replaced(model: Model, plan: Plan, given: Collection[str], chosen: bool) -> Plan:
    """Less what has no effect once the matrices `given` replace the model's. That must not have been `chosen`."""
    idle = {name: name for name in given} | ({"emission_offset": "emission"} if "emission" in given else {})
    for name in plan.learn.difference(idle):
        if name.endswith(("_var", "diffusion")):
            measuring = name in ("measurement_var", "range_var", "bearing_var")
            if (cov := "emission_cov" if measuring else "transition_cov") in given:
                idle[name] = cov
    for name in sorted(plan.learn.intersection(idle)) if chosen else ():
        raise InvalidValueError(f"learn cannot name {name}, since {idle[name]} is given for each step")
    return plan._replace(learn=plan.learn.difference(idle))


class _Piece(NamedTuple):
    """The coordinates of one keyword, and the function that makes its value from them."""

    start: Floats
    lower: Floats
    upper: Floats
    value: Callable[[Floats], Floats]


class KeywordSpace(Space):
    """The keywords that a plan learns. As under EM, a variance or a probability of zero stays zero."""

    def __init__(self, model: Model, plan: Plan) -> None:
        self._model, self._family = model, keywords_of(model)
        names = [name for group in self._family.names(model) for name in group if name in plan.learn]
        self._pieces = {name: self._piece(name, plan) for name in names}
        self._edges = np.cumsum([len(piece.start) for piece in self._pieces.values()], dtype=np.intp)
        super().__init__(*np.hstack([np.empty((3, 0)), *(piece[:3] for piece in self._pieces.values())]))

    def values(self, point: Floats) -> Values:
        pairs = zip(self._pieces.items(), np.split(point, self._edges), strict=False)
        values = {name: piece.value(part) for (name, piece), part in pairs}
        return {name: value if value.ndim else float(value) for name, value in values.items()}

    def build(self, point: Floats) -> Model:
        """Validated, since correlations within their bounds need not make a covariance."""
        model = self._family.apply(self._model, self.values(point))
        return model if isinstance(model, VarianceScaled | HMM) else model.replace()

    def _piece(self, name: str, plan: Plan) -> _Piece:
        given, own = self._family.value(self._model, name), name.rpartition(".")[2]
        value = np.array(given, dtype=float)
        if own.endswith("_offset") and not value.ndim:  # the model has none yet
            value = np.zeros(len(self._family.value(self._model, own.removesuffix("_offset"))))
        if own in _PROBABILITIES and isinstance(self._model, HMM):
            return _distributions(value)
        if own == "covs":
            return self._emission_covs(name, value, plan)
        if own.endswith(("_cov", "diffusion")) and value.ndim == 2:
            return _covariances(value, wants_diagonal(name, value, plan))
        if own.endswith((*_NOISES, "rates")):
            return _entries(value, value > 0, 0, np.inf)
        if own == "persistence":
            return _entries(value, np.isfinite(value), -1, 1)
        structured = plan.keep_zeros and own in _STRUCTURED and value.any()
        return _entries(value, value != 0 if structured else np.isfinite(value), -np.inf, np.inf)

    def _emission_covs(self, name: str, covs: Floats, plan: Plan) -> _Piece:
        known = [it for group in self._family.names(self._model) for it in group]
        means = next(
            it for own in ("means", "intercepts") if (it := name.removesuffix("covs") + own) in known
        )
        full = covs.shape != self._family.value(self._model, means).shape
        leading = 1 + (name.removesuffix("covs") + "weights" in known)
        own = np.array(covs[(0,) * leading]) if plan.shared_cov else covs
        variances, first = (
            diagonal_of(own) if full else own,
            self._family.first_columns(self._model).get(name[:-4], 0),
        )
        least = np.zeros(variances.shape)
        if plan.resolution is not None and self._family.can_collapse(self._model):
            width = variances.size // (1 if plan.shared_cov else int(np.prod(covs.shape[:leading])))
            least = np.minimum(least + rounding_floor(plan.resolution[first : first + width]), variances)
        piece = _covariances(own, name in plan.diagonal) if full else _entries(own, own > 0, 0, np.inf)
        piece.lower[: least.size] = least.ravel()
        return piece._replace(value=lambda part: np.broadcast_to(piece.value(part), covs.shape).copy())


def _entries(value: Floats, free: Booleans, lower: float, upper: float) -> _Piece:
    def filled(part: Floats) -> Floats:
        new = value.copy()
        new[free] = part
        return new

    count = np.count_nonzero(free)
    return _Piece(value[free], np.full(count, float(lower)), np.full(count, float(upper)), filled)


def _distributions(value: Floats) -> _Piece:
    """Along the last axis. The largest entry of each takes what the others leave."""
    largest = np.arange(value.shape[-1]) == value.argmax(axis=-1)[..., None]
    rest = _entries(value * ~largest, (value > 0) & ~largest, 0, 1)

    def filled(part: Floats) -> Floats:
        others = rest.value(part)
        return others + largest * (1 - others.sum(axis=-1, keepdims=True))

    return rest._replace(value=filled)


def _covariances(cov: Floats, diagonal: bool) -> _Piece:
    """Variances, and then the correlations below the diagonal."""
    size, given = cov.shape[-1], diagonal_of(cov).copy()
    alive = (given > 0) & (given < np.inf)
    variances, sd = _entries(given, alive, 0, np.inf), np.sqrt(np.where(alive, given, 1))
    pairs = np.tri(size, k=-1, dtype=bool) & alive[..., None] & alive[..., None, :] & (not diagonal)
    scaled = np.where(pairs, cov / sd[..., None] / sd[..., None, :], 0)
    correlations = _entries(np.clip(scaled, -1, 1), pairs, -1, 1)

    def filled(part: Floats) -> Floats:
        new = variances.value(part[: len(variances.start)])
        sd, below = np.sqrt(np.where(alive, np.abs(new), 0)), correlations.value(part[len(variances.start) :])
        apart = (below + below.mT) * (sd[..., None] * sd[..., None, :])
        return np.where(np.eye(size, dtype=bool), new[..., None], apart)

    start, lower, upper = np.hstack([variances[:3], correlations[:3]])
    return _Piece(start, lower, upper, filled)
