"""Copying, pickling and saving, from one description of an object's state."""

import copy
from typing import Any, Self


class Stateful:
    """The state is a dict of plain data, arrays, models, results and other stateful objects."""

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """It may keep what is in `state`."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._from_state, (self._state(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._from_state(copy.deepcopy(self._state(), memo))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


class Fields(Stateful):
    """For a dataclass, whose state is its fields."""

    def _state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # type: ignore[attr-defined]

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)
