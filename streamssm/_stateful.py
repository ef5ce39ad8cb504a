"""Copying, pickling and saving, from one description of an object's state."""

import copy
from typing import Any, Self, TypeAlias

from ._exports import is_ours

State: TypeAlias = dict[str, Any]
CLASSES: dict[str, type["Stateful"]] = {}  # of those that have been imported


class Stateful:
    """The state is a dict of plain data, arrays, models, results and other stateful objects.

    A checkpoint holds the name of the class and its state, so a change to either needs a migration.
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if is_ours(cls):
            if CLASSES.get(cls.__name__, cls).__module__ != cls.__module__:
                raise TypeError(f"a checkpoint could not tell two classes called {cls.__name__} apart")
            CLASSES[cls.__name__] = cls

    def _state(self) -> State:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: State) -> Self:
        """It may keep what is in `state`."""
        raise NotImplementedError

    def _stored_state(self) -> State:
        """The state for a file, if it holds something that a file cannot."""
        return self._state()

    @classmethod
    def _from_stored_state(cls, state: State) -> Self:
        return cls._from_state(state)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self)._from_state, (self._state(),)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self._from_state(copy.deepcopy(self._state(), memo))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


class Fields(Stateful):
    """For a dataclass, whose state is its fields."""

    def _state(self) -> State:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # type: ignore[attr-defined]

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(**state)
