"""The handle by which a pipeline drives a bank."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._kernels.bank import KeyTable, Memory
from .._kernels.core import Estimate, Holding
from .compiled import CompiledFilter, Driver
from .recursive import RecursiveFilter
from .results import Estimates

if TYPE_CHECKING:
    from .bank import FilterBank


class BankDriver:
    """All that a pipeline may do with a bank, beyond its public members."""

    def __init__(self, bank: "FilterBank") -> None:
        self.bank, self.template, self.compact = bank, bank._template, bank._compact
        self.options, self.step_parsed, self._report = (
            bank._options(),
            bank._step_parsed,
            bank._report_dropped,
        )

    @property
    def table(self) -> KeyTable:
        return self.bank._table

    @property
    def evictions(self) -> int:
        return self.table.evictions

    @property
    def stalled(self) -> int:
        """How many steps of a known key came with no time passed."""
        return self.bank._stalled

    def shift_times(self, delta: float) -> None:
        self.table.shift_times(delta)

    def member(self, key: Hashable) -> Any:
        """The key's filter itself, or a copy if the bank is compact."""
        return self.bank[key] if self.compact else self.table.members[self.table.slots[key]]

    def last_time(self, key: Hashable) -> float | None:
        return self.table.entry(self.table.slots[key])[1] if key in self.table.slots else None

    def adopt(self, f: object) -> None:
        """The bank's one key is to use this filter, in place of a copy."""
        self.bank._adopted = f

    def settle(self, results: Estimates) -> None:
        """Bring an adopted filter up to date, after a compact bank has given these results."""
        if not self.compact or (f := self.bank._adopted) is None:
            return
        if isinstance(f, RecursiveFilter):
            with Holding(f):
                f._resume(cast(Memory, self.table.members[self.table.slots[None]]).copy())
        else:
            Driver(cast(CompiledFilter[object, Estimate, Estimates], f)).resume(results[-1])

    def count_rows(self) -> None:
        """Every row is one step, whatever its time."""
        self.bank._period = 0

    def evict(self, *keys: Hashable) -> None:
        for key in keys:
            self.table.remove(key)
        self._report()

    def expire(self, now: float) -> None:
        """Evict each key that has outlived the ttl, longest idle first."""
        keys, times, _, _ = self.table.contents()
        self.evict(*(keys[place] for place in np.flatnonzero(now - times > self.table.ttl).tolist()))

    def take_keys(self, old: "FilterBank") -> None:
        self.bank._table, self.bank.on_drop = old._table, self.bank.on_drop
