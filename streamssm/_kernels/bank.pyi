from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

from .._types import Floats, Numbers, Observations, Times

_Entry: TypeAlias = tuple[Any, float | None, Floats, Any]

class KeyTable:
    slots: dict[Any, int]
    keys: list[Any]
    members: list[Any]
    dropped: list[_Entry]
    ttl: float
    max_keys: int
    keep_dropped: bool
    evictions: int
    def __init__(self, state_size: int, ttl: float, max_keys: int) -> None: ...
    def entry(self, index: int) -> _Entry: ...
    def in_order(self) -> list[int]: ...
    def contents(self) -> tuple[list[Any], Floats, Floats, list[Any]]: ...
    def fill(self, keys: list[Any], times: Floats, states: Floats, members: list[Any]) -> None: ...
    def remove(self, key: Any) -> None: ...
    def begin(self, steps: int) -> None: ...
    def commit(self) -> None: ...
    def roll_back(self) -> None: ...

class Bank:
    _table: KeyTable
    _template: Any
    _compact: bool
    _period: float
    _rounds: bool
    _adopted: Any
    def step(self, key: Hashable, y: Observations, time: Times = None, u: Numbers = None) -> Any: ...
    def _step_member(
        self, key: Any, y: Observations, time: float, u: Numbers, copied: set[Any] | None = None
    ) -> Any: ...
    def _step_states(
        self,
        keys: list[Any],
        ys: Floats,
        times: Floats | None,
        us: Floats | None,
        shown: Callable[[int], Any],
        refusable: type[Exception],
        refuse: Callable[[int, Any], object],
    ) -> Floats: ...
