from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

from .._types import Floats, Numbers, Observations, Times
from ..errors import StreamSSMError

_Entry: TypeAlias = tuple[Hashable, float | None, Floats, object]

class KeyTable:
    slots: dict[Hashable, int]
    keys: list[Hashable]
    members: list[object]
    dropped: list[_Entry]
    ttl: float
    max_keys: int
    state_size: int
    keep_dropped: bool
    evictions: int
    def __init__(self, state_size: int, ttl: float, max_keys: int) -> None: ...
    def entry(self, index: int) -> _Entry: ...
    def in_order(self) -> list[int]: ...
    def contents(self) -> tuple[list[Hashable], Floats, Floats, list[object]]: ...
    def fill(self, keys: list[Hashable], times: Floats, states: Floats, members: list[object]) -> None: ...
    def remove(self, key: Hashable) -> None: ...
    def begin(self, steps: int) -> None: ...
    def commit(self) -> None: ...
    def roll_back(self) -> None: ...

class Bank:
    _table: KeyTable
    _template: Any
    _compact: bool
    _period: float
    _rounds: bool
    _adopted: object
    def step(self, key: Hashable, y: Observations, time: Times = None, u: Numbers = None) -> Any: ...
    def _step_member(
        self, key: Hashable, y: Observations, time: float, u: Numbers, copied: set[Hashable] | None = None
    ) -> object: ...
    def _step_states(
        self,
        keys: list[Hashable],
        ys: Floats,
        times: Floats | None,
        us: Floats | None,
        shown: Callable[[int], object],
        refusable: type[StreamSSMError],
        refuse: Callable[[int, StreamSSMError], object],
    ) -> Floats: ...
