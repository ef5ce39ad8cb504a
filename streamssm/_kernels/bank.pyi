from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

from .._types import Floats, Numbers, Observations, Times
from ..errors import StreamSSMError
from .core import Engine, Estimate, Serial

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
    def shift_times(self, delta: float) -> None: ...
    def remove(self, key: Hashable) -> None: ...
    def begin(self, steps: int) -> None: ...
    def commit(self) -> None: ...
    def roll_back(self) -> None: ...

class Memory:
    def copy(self) -> Memory: ...
    def numbers(self) -> Floats: ...

class Recursive(Engine):
    memory: Memory
    def latest(self) -> Estimate: ...
    def restored(self, numbers: Floats) -> Memory | None: ...
    def first_refused(self, ys: Floats) -> int | None: ...
    def take(self, ys: Floats, dts: Floats | None, variances: Floats | None, linked: bool) -> Floats: ...

class KnownNoise(Engine):
    def __init__(self, inner: Recursive, variances: Floats) -> None: ...

class Bank(Serial):
    _table: KeyTable
    _template: Any
    _compact: bool
    _recursive: Recursive | None
    _keeps_time: bool
    _period: float
    _rounds: bool
    _adopted: object
    _stalled: int
    def step(
        self, key: Hashable, y: Observations, time: Times = None, u: Numbers = None, **keywords: object
    ) -> Any: ...
    def _step_member(
        self,
        key: Hashable,
        y: Observations,
        time: float,
        u: Numbers,
        keywords: dict[str, object],
        copied: set[Hashable] | None = None,
    ) -> object: ...
    def _step_states(
        self,
        engine: Engine,
        keys: list[Hashable],
        ys: Floats,
        times: Floats | None,
        us: Floats | None,
        shown: Callable[[int], object],
        refusable: type[StreamSSMError],
        refuse: Callable[[int, StreamSSMError], object],
    ) -> Floats: ...
    _step_memories = _step_states
