from collections.abc import Callable, Hashable
from typing import Any

from .._types import Floats, Numbers
from .keys import KeyTable

class Bank:
    _table: KeyTable
    _template: Any
    _compact: bool
    _period: float
    _rounds: bool
    _adopted: Any
    def step(self, key: Hashable, y: Any, time: Any = None, u: Numbers = None) -> Any: ...
    def _step_member(
        self, key: Any, y: Any, time: float, u: Numbers, copied: set[Any] | None = None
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
