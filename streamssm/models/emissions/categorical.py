"""Categorical emissions."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np

from ..._arguments import is_missing, rows, show
from ..._kernels.hmm import CategoricalDensity, Density
from ..._types import Array, Floats, Integers, Numbers, Observations
from ...errors import InvalidValueError
from .. import checks
from .base import BuiltIn

UNKNOWN = -1.0


class Categorical(BuiltIn):
    """One of S symbols at each step.

    Parameters
    ----------
    probs : array of shape (K, S)
        The probability of each symbol in each state. Rows sum to one.
    symbols : sequence of S hashable values, optional
        By default 0 to S - 1.

    Raises
    ------
    InvalidValueError
        If a row is not a distribution, or the symbols are not distinct.

    Examples
    --------
    >>> Categorical(probs=[[1, 0], [0.5, 0.5]], symbols=["dry", "wet"]).log_likelihood("wet")
    array([       -inf, -0.69314718])
    """

    kind = "categorical"
    _KEYWORDS = ("probs", "symbols")

    n_observed = 1
    probs: Floats
    symbols: tuple[Hashable, ...]
    _codes: dict[Hashable, float]

    def __init__(self, *, probs: Numbers, symbols: Iterable[Hashable] | None = None) -> None:
        probs = checks.numbers("probs", probs)
        if probs.ndim != 2:
            raise InvalidValueError(f"probs must have shape (states, symbols), got shape {probs.shape}")
        count = probs.shape[1]
        names = tuple(range(count) if symbols is None else rows("symbols", symbols))
        if len(names) != count:
            raise InvalidValueError(
                f"symbols must have {count} entries, one for each column of probs, got {len(names)}"
            )
        self._set(
            probs=checks.probabilities("probs", probs),
            symbols=names,
            n_states=len(probs),
            _codes=_number(names),
        )

    @cached_property
    def _log_probs(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.probs.T.copy())

    def sample(self, states: Integers, rng: "np.random.Generator") -> Array:
        table = np.fromiter(self.symbols, dtype=object, count=len(self.symbols))
        if all(type(symbol) is int and abs(symbol) < 2**63 for symbol in self.symbols):
            table = table.astype(np.int64)
        return table[draw(self.probs, states, rng)]

    def _lacks(self, method: str, purpose: str) -> InvalidValueError:
        return InvalidValueError(f"cannot {purpose} for symbols; the forecast has symbol_probs")

    def _density(self) -> Density:
        return CategoricalDensity(self._log_probs)

    def _code(self, y: Observations) -> float:
        try:
            code = self._codes.get(y)
        except TypeError:
            if is_missing(y):
                return math.nan
            if isinstance(y, list | np.ndarray) and np.size(y) == 1:
                return self._code(y[0] if np.ndim(y) else y[()])  # type: ignore[call-overload]
            raise InvalidValueError(f"y must be one hashable symbol, got {show(y)}") from None
        if code is None:
            return math.nan if is_missing(y) else UNKNOWN
        return code

    def _encode(self, y: Observations) -> Floats:
        return np.array([self._code(y)])

    def _encode_many(self, ys: Observations) -> Floats:
        return np.fromiter(map(self._code, rows("Y", ys)), dtype=float).reshape(-1, 1)

    def _why_impossible(self, y: Observations) -> str:
        if self._code(y) == UNKNOWN:
            return f"it is not among the symbols {show(self.symbols)}"
        return super()._why_impossible(y)


def _number(symbols: tuple[Hashable, ...]) -> dict[Hashable, float]:
    codes: dict[Hashable, float] = {}
    for symbol in symbols:
        if is_missing(symbol):
            raise InvalidValueError(f"symbols must not hold {symbol!r}, which marks a missing observation")
        try:
            repeated = symbol in codes
        except TypeError:
            raise InvalidValueError(f"symbols must be hashable, got {show(symbol)}") from None
        if repeated:
            raise InvalidValueError(f"symbols must be distinct, got {show(symbol)} twice")
        codes[symbol] = float(len(codes))
    return codes


def draw(probs: Floats, states: Integers, rng: "np.random.Generator") -> Integers:
    """For each entry of `states`, a column drawn from that row of `probs`."""
    uniforms = rng.random(len(states))
    result = np.empty(len(states), dtype=np.intp)
    for state, bounds in enumerate(probs.cumsum(axis=1)):
        here = states == state
        result[here] = np.searchsorted(bounds / bounds[-1], uniforms[here], side="right")
    return result
