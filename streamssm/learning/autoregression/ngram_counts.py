"""Sparse counts of the symbols that follow each context, and the probabilities that they give."""

import math
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from ..._types import Integers

Context = tuple[Hashable, ...]  # the latest symbol is last


class ContextCounts:
    """A shorter context counts a symbol only when it is new to the longer one, as in Kneser-Ney.

    So what a context has counted, each of its suffixes has too. Below the empty context lies the uniform
    distribution on the alphabet, or if that is open, the outcome None: a new symbol.
    """

    def __init__(self, discount: float, alphabet: Collection[Hashable] | None) -> None:
        self.discount, self.alphabet = discount, None if alphabet is None else tuple(alphabet)
        self.tables: dict[Context, dict[Hashable, int]] = {}
        self.totals: dict[Context, int] = {}
        self.size = 0

    def outcomes(self) -> tuple[Hashable, ...]:
        return self.alphabet or (*self.tables.get((), ()), None)

    def probability(self, context: Context, symbol: Hashable) -> float:
        return math.exp(self.log_probability(context, symbol))

    def log_probability(self, context: Context, symbol: Hashable) -> float:
        """A long run of back-offs could underflow, so those before the first count are summed as logarithms."""
        discount, escape, share, total = self.discount, 0.0, 1.0, 0.0
        for start in range(len(context) + 1):
            table = self.tables.get(suffix := context[start:])
            if table is None:
                continue
            count, size = table.get(symbol), self.totals[suffix]
            if count is None:
                escape += math.log(discount * len(table) / size)
            else:
                total += share * (count - discount) / size
                share *= discount * len(table) / size
        base = 1 / len(self.alphabet) if self.alphabet else total == 0
        return escape + math.log(total + share * base)

    def add(self, context: Context, symbol: Hashable) -> None:
        for start in range(len(context) + 1):
            table = self.tables.setdefault(suffix := context[start:], {})
            self.totals[suffix] = self.totals.get(suffix, 0) + 1
            table[symbol] = count = table.get(symbol, 0) + 1
            if count > 1:
                return
            self.size += 1

    def halve(self) -> None:
        """A count stays at one if a longer context still has its symbol."""
        kept: dict[Context, dict[Hashable, int]] = {context: {} for context in self.tables}
        needed = set()
        for context in sorted(self.tables, key=len, reverse=True):
            for symbol, count in self.tables[context].items():
                if count > 1 or (context, symbol) in needed:
                    kept[context][symbol] = max(count // 2, 1)
                    if context:
                        needed.add((context[1:], symbol))
        self._hold({context: table for context, table in kept.items() if table})

    def _hold(self, tables: dict[Context, dict[Hashable, int]]) -> None:
        self.tables, self.size = tables, sum(map(len, tables.values()))
        self.totals = {context: sum(table.values()) for context, table in tables.items()}

    def draw(self, context: Context, rng: "np.random.Generator") -> tuple[int, Hashable]:
        """A symbol that is not new, and the length of the context that gave it."""
        while True:
            for start in range(len(context) + 1):
                left = rng.random() * self.totals.get(context[start:], 0)
                for symbol, count in self.tables.get(context[start:], {}).items():
                    left -= count - self.discount
                    if left < 0:
                        return len(context) - start, symbol
            if self.alphabet:
                return 0, self.alphabet[rng.integers(len(self.alphabet))]

    def contents(self) -> dict[str, Any]:
        """Each symbol once, and the rest as whole numbers. A context's symbols come before those it counts."""
        codes: dict[Hashable, int] = {}
        members = [
            codes.setdefault(symbol, len(codes))
            for context, table in self.tables.items()
            for symbol in (*context, *table)
        ]
        return {
            "symbols": list(codes),
            "shapes": np.array(
                [(len(context), len(table)) for context, table in self.tables.items()], np.int32
            ),
            "members": np.array(members, np.int32),
            "counts": np.array(
                [count for table in self.tables.values() for count in table.values()], np.int64
            ),
        }

    def fill(self, symbols: list[Hashable], shapes: Integers, members: Integers, counts: Integers) -> None:
        if (counts < 1).any() or (shapes.size and shapes[:, 1].min() < 1):
            raise ValueError("a count is not positive")
        named, numbers, tables, a, b = [symbols[code] for code in members.tolist()], counts.tolist(), {}, 0, 0
        for length, size in shapes.tolist():
            table = dict(zip(named[a + length : a + length + size], numbers[b : b + size], strict=True))
            tables[tuple(named[a : a + length])] = table
            a, b = a + length + size, b + size
        self._hold(tables)
