"""A Markov chain of any order over any symbols, learned by counting."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Self

import numpy as np

from ..._arguments import fraction, is_missing, rows, show, whole
from ..._kernels.core import FIELDS, HEADER_SIZE, Estimate
from ..._stateful import State
from ..._types import Array, Floats, Numbers, Observations, Times
from ...errors import InvalidValueError
from ...filters.dataframes import Tabular
from ...filters.results import Estimates
from ...filters.stepwise import IMPOSSIBLE, Stepwise
from ...models.emissions.categorical import _number
from ...models.lags import unit_steps
from .ngram_counts import Context, ContextCounts

MAX_ORDER = 100


class SymbolScore(Estimate):
    """How probable a step's symbol was."""

    @property
    def bits(self) -> float:
        """-log2 of the probability."""
        return 0 - self.log_c / math.log(2)

    def __repr__(self) -> str:
        return f"SymbolScore(step={self.step}, log_c={self.log_c:.6g}{', outlier=True' * self.outlier})"


class SymbolScores(Estimates):
    """How probable each of T symbols was. An index gives one `SymbolScore`."""

    _single = SymbolScore
    _COLUMNS = ("bits",)

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        return HEADER_SIZE

    @cached_property
    def bits(self) -> Floats:
        """-log2 of each probability. Shape (T,)."""
        return 0 - self.log_c / math.log(2)

    def __repr__(self) -> str:
        return f"<SymbolScores: {len(self):,} steps, {self.bits.sum():,.6g} bits>"


class SymbolForecast(Tabular):
    """`symbol_probs` (h, S) has a column for each of `symbols`, where None is any symbol not seen yet."""

    def __init__(self, symbols: tuple[Hashable, ...], symbol_probs: Floats) -> None:
        self.symbols, self.symbol_probs = symbols, symbol_probs

    def __repr__(self) -> str:
        return f"<SymbolForecast: {len(self.symbol_probs):,} steps>"


class NGram(Stepwise[SymbolScore, SymbolScores]):
    """A Markov chain of any order, which scores each symbol given those before it, and then counts it.

    Each count gives up a discount to the next shorter context (interpolated Kneser-Ney smoothing), so a context or
    a symbol that has not been seen still has a probability. After a gap the context starts again.

    Parameters
    ----------
    order : int
        How many earlier symbols a prediction uses. Order 1 counts pairs.
    symbols : iterable, optional
        The alphabet. Without it, a new symbol scores the probability that some new one comes.
    discount : float
        What each count gives up, between 0 and 1.
    max_counts : int
        The most counts to hold. When they are full all are halved, and those that reach zero are dropped.
    impossible : {"error", "missing"}
        Whether an observation of probability zero raises an error, or is flagged as an outlier and skipped.

    References
    ----------
    Chen and Goodman (1999), "An empirical study of smoothing techniques for language modeling", Computer Speech
    and Language 13.

    Examples
    --------
    >>> f = NGram(order=1, symbols="ab", discount=0.5)
    >>> _ = f.step_many("ababa")
    >>> round(f.next_probs()["b"], 4)
    0.8333
    """

    _RESULT = SymbolScore

    def __init__(
        self,
        order: int = 2,
        *,
        symbols: Iterable[Hashable] | None = None,
        discount: float = 0.75,
        max_counts: int = 1_000_000,
        impossible: str = "error",
    ) -> None:
        self._order = whole("order", order, 0, MAX_ORDER)
        self._alphabet = None if symbols is None else _number(tuple(rows("symbols", symbols)))
        if self._alphabet is not None and not self._alphabet:
            raise InvalidValueError("symbols must not be empty")
        self._most = whole("max_counts", max_counts, 4 * (self._order + 1))
        self._counts = ContextCounts(fraction("discount", discount), self._alphabet)
        self._context: Context = ()  # of the current step
        self._current: Hashable = None
        self._begin(impossible, [])

    @property
    def order(self) -> int:
        """How many earlier symbols a prediction uses."""
        return self._order

    @property
    def symbols(self) -> tuple[Hashable, ...]:
        """The alphabet, or if that is open, the symbols that have a count."""
        return tuple(symbol for symbol in self._counts.outcomes() if symbol is not None)

    @property
    def n_counts(self) -> int:
        """How many counts it holds, of at most `max_counts`."""
        return self._counts.size

    def next_probs(self, context: Iterable[Hashable] | None = None) -> dict[Hashable, float]:
        """The distribution of the next symbol.

        Parameters
        ----------
        context : iterable of symbols, optional
            What came before it. By default, the latest symbols of the stream.

        Returns
        -------
        dict
            The probability of each symbol. The key None stands for any new one.
        """
        before = self._following()
        if context is not None:
            before = ()
            for value in map(self._checked, rows("context", context)):
                before = self._after(before, value)
        return {symbol: self._counts.probability(before, symbol) for symbol in self._counts.outcomes()}

    def score(self, Y: Iterable[Hashable]) -> Floats:
        """Score a separate sequence, and count nothing.

        Parameters
        ----------
        Y : iterable of T symbols
            With None for a gap.

        Returns
        -------
        array of shape (T,)
            The `log_c` of each symbol.
        """
        context: Context = ()
        scores = []
        for value in map(self._checked, rows("Y", Y)):
            known = value is not None and value is not IMPOSSIBLE
            scores.append(self._counts.log_probability(context, value) if known else 0.0)
            context = self._after(context, value)
        return np.array(scores)

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> SymbolForecast:
        """The exact distribution of each of the next `steps` symbols, under the present counts.

        Parameters
        ----------
        steps : int
            How many steps to look ahead.
        dt : float or array of shape (steps,), optional
            The whole number of steps before each one, 1 by default.
        u : None
            This filter takes no input.

        Returns
        -------
        SymbolForecast
            With `symbol_probs` of shape (steps, S), and the S `symbols`.
        """
        from .ngram_chain import ContextChain

        spans = self._spans(steps, dt, u)
        moves, lengths = unit_steps(np.array(spans), steps, False)
        chain = ContextChain(self._counts, self._counts.discount)
        now, following = chain.certain(self._context), chain.certain(self._following())
        probs = np.empty((steps, len(chain.outcomes)))
        for move, step in zip(moves, np.arange(steps).repeat(lengths), strict=True):
            if move:
                now, following = following, chain.push(following)
            probs[step] = chain.emit(now)
        return SymbolForecast(chain.outcomes, probs)

    def stationary(self, *, smoothed: bool = True) -> dict[Hashable, float]:
        """The share of each symbol in the long run.

        Parameters
        ----------
        smoothed : bool
            If False, the chain is that of the bare counts, which must then have only one long-run distribution.

        Returns
        -------
        dict
            The share of each symbol.
        """
        from .ngram_chain import ContextChain

        chain = ContextChain(self._counts, self._counts.discount * bool(smoothed))
        return dict(zip(chain.outcomes, chain.emit(chain.stationary()).tolist(), strict=True))

    def _after(self, context: Context, value: Observations) -> Context:
        return (
            () if value is None or value is IMPOSSIBLE else (*context, value)[len(context) == self._order :]
        )

    def _following(self) -> Context:
        return self._after(self._context, self._current)

    def _read(self, y: Observations) -> Observations:
        if type(y) is not str and is_missing(y):
            return None
        y = y.item() if isinstance(y, np.generic) else y
        try:
            hash(y)
        except TypeError:
            raise InvalidValueError(f"y must be one hashable symbol, got {show(y)}") from None
        return y if self._alphabet is None or y in self._alphabet else IMPOSSIBLE

    def _rows(self, Y: Observations) -> list[Observations]:
        """A table of one column holds a symbol in each row."""
        return [y[0] if isinstance(y, np.ndarray) and y.shape == (1,) else y for y in rows("Y", Y)]

    def _why_impossible(self) -> str:
        return f"it is not among the symbols {show(self.symbols)}"

    def _take(self, value: Observations, dt: float, record: list[float]) -> None:
        if dt:
            self._context, self._current = self._following() if dt == 1 else (), None
        if value is None:
            return
        record[FIELDS["log_c"]] = self._counts.log_probability(self._context, value)
        record[FIELDS["scored"]] = 1.0
        while self._counts.size + self._order >= self._most:
            self._counts.halve()
        self._counts.add(self._context, value)
        self._current = value

    @property
    def _symbols(self) -> tuple[Hashable, ...]:
        return tuple(self._alphabet or ())

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return ["context_length"]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: Context | None = None
    ) -> tuple[Array, Array]:
        """It goes on from the present context. A step's state is the length of the context that gave its symbol."""
        if not self.symbols:
            raise InvalidValueError("cannot sample: the n-gram has seen no symbol yet")
        moves, spans = unit_steps(np.array(self._spans(steps, dt, u)), steps, False)
        context, following = (self._context, self._following()) if after is None else (after, after)
        lengths, ys = np.empty(len(moves), np.intp), np.empty(len(moves), object)
        for step, move in enumerate(moves):
            context = following if move else context
            lengths[step], ys[step] = self._counts.draw(context, rng)
            following = self._after(context, ys[step])
        return lengths[spans.cumsum() - 1], ys[spans.cumsum() - 1]

    def _resume(self, states: Array, ys: Array, after: Context | None) -> Context:
        return (*(self._following() if after is None else after), *ys)[::-1][: self._order][::-1]

    def _state(self) -> State:
        options = {
            "order": self._order,
            "symbols": None if self._alphabet is None else self._symbols,
            "discount": self._counts.discount,
            "max_counts": self._most,
            "impossible": self._impossible,
        }
        place = {"context": self._context, "current": self._current, "record": self._record}
        return {"options": options, "counts": self._counts.contents(), **place}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls(**state["options"])
        f._counts.fill(**state["counts"])
        f._context, f._current, f._record = state["context"], state["current"], state["record"]
        if len(f._context) > f._order or len(f._record) != HEADER_SIZE:
            raise InvalidValueError("a context does not fit the order")
        return f

    def __repr__(self) -> str:
        return (
            f"<NGram of order {self._order} after {self.estimate.step + 1:,} steps, with {self.n_counts:,} counts, "
            f"log_likelihood={self.log_likelihood:.6g}>"
        )
