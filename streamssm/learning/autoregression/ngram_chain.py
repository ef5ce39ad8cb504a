"""An n-gram as a first-order chain on its contexts, for marginals and the long run."""

from collections.abc import Hashable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._arguments import show
from ..._types import Floats
from ...errors import InvalidValueError, NumericalError
from ...models import markov
from .ngram_counts import Context, ContextCounts

_DIRECT = 500  # up to this many contexts, the long run is solved for rather than iterated to
_ITERATIONS = 20_000


class ContextChain:
    """A state is the longest context that matters to what comes next.

    A context's mass also passes through each suffix that it backs off to. There a symbol leads to where it
    would from the suffix, and where the longer context leads further, a pair of entries moves the mass on.
    So the matrices are as sparse as the counts.
    """

    def __init__(self, counts: ContextCounts, discount: float) -> None:
        self.outcomes, self._bare = counts.outcomes(), not discount
        self._index: dict[Context, int] = {(): 0}
        pending = list(counts.tables)
        while pending:
            if (context := pending.pop()) not in self._index:
                self._index[context] = len(self._index)
                pending += [context[1:], context[:-1]]
        column, size = {symbol: place for place, symbol in enumerate(self.outcomes)}, len(self._index)
        base: dict[Hashable, float] = (
            {it: 1 / len(column) for it in column} if counts.alphabet else {None: 1.0}
        )
        leads: dict[Context, list[Hashable]] = {}
        for context in self._index:
            if context:
                leads.setdefault(context[:-1], []).append(context[-1])

        reach, emits, moves = _Entries(), _Entries(), _Entries()
        backs: dict[Context, float] = {}
        probs: dict[Context, dict[Hashable, float]] = {}
        for context in sorted(self._index, key=len):
            table, state = counts.tables.get(context, {}), self._index[context]
            total = counts.totals.get(context, 1)
            backs[context] = back = discount * len(table) / total if table else 1.0
            share = 1.0
            for start in range(len(context) + 1):
                reach.add(self._index[context[start:]], state, share)
                share *= backs[context[start:]]
            probs[context] = {}
            for symbol in dict.fromkeys([*table, *leads.get(context, ())] if context else column):
                own = (table[symbol] - discount) / total if symbol in table else 0.0
                if context:
                    lower = back * self._lower(probs, backs, context[1:], symbol)
                    further, nearer = self._state((*context, symbol)), self._state((*context[1:], symbol))
                    if further != nearer:
                        moves.add(further, state, lower)
                        moves.add(nearer, state, -lower)
                    probs[context][symbol] = own + lower
                else:
                    probs[context][symbol] = own = own + back * base.get(symbol, 0.0)
                if own:
                    moves.add(self._state((*context, symbol)), state, own)
                    emits.add(column[symbol], state, own)
        self._reach, self._moves = reach.matrix(size, size), moves.matrix(size, size)
        self._emits = emits.matrix(len(column), size)

    @staticmethod
    def _lower(
        probs: dict[Context, dict[Hashable, float]],
        backs: dict[Context, float],
        context: Context,
        symbol: Hashable,
    ) -> float:
        share = 1.0
        while context and symbol not in probs[context]:
            share, context = share * backs[context], context[1:]
        return share * probs[context].get(symbol, 0.0)

    def _state(self, context: Context) -> int:
        while context not in self._index:
            context = context[1:]
        return self._index[context]

    def certain(self, context: Context) -> Floats:
        return np.eye(1, len(self._index), self._state(context))[0]

    def emit(self, mass: Floats) -> Floats:
        """The distribution of the next symbol."""
        return self._emits @ (self._reach @ mass)

    def push(self, mass: Floats) -> Floats:
        mass = np.maximum(self._moves @ (self._reach @ mass), 0)
        return mass / mass.sum(axis=0)

    def stationary(self) -> Floats:
        size = len(self._index)
        if self._bare:
            self._require_one_closed_set()
        if size <= _DIRECT:
            return markov.stationary(self.push(np.eye(size)).T)
        mass = self.certain(())
        for _ in range(_ITERATIONS):
            change = self.push(mass) - mass
            if np.abs(change).sum() < 1e-13:
                return mass
            mass += 0.9 * change  # staying put now and then breaks any period
        raise NumericalError(
            f"the chain mixes too slowly: its long run is not reached in {_ITERATIONS:,} steps"
        )

    def _require_one_closed_set(self) -> None:
        graph = ((self._moves @ self._reach).T > 0).tocoo()
        count, labels = connected_components(graph, connection="strong")
        closed = np.setdiff1d(np.arange(count), labels[graph.row[labels[graph.row] != labels[graph.col]]])
        if len(closed) > 1:
            first, second = (show(list(self._index)[np.argmax(labels == label)]) for label in closed[:2])
            raise InvalidValueError(
                f"the stationary distribution is not unique: the counts have {len(closed)} sets of contexts that "
                f"are never left, and {first} and {second} are in different ones"
            )


class _Entries:
    def __init__(self) -> None:
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._values: list[float] = []

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)

    def matrix(self, *shape: int) -> "sparse.csr_array":
        return sparse.csr_array((self._values, (self._rows, self._columns)), shape=shape)
