"""Copying, pickling and saving, from one description of an object's state, and its use from several threads."""

import copy
from collections.abc import Iterator
from types import FunctionType
from typing import Any, ClassVar, Self, SupportsIndex, TypeAlias

from ._exports import is_ours
from ._kernels.core import Holding, Serial, exclusive

State: TypeAlias = dict[str, Any]
CLASSES: dict[str, type["Stateful"]] = {}  # of those that have been imported
_READERS = ("__contains__", "__deepcopy__", "__getitem__", "__iter__", "__len__", "__repr__")


class Stateful(Serial):
    """The state is a dict of plain data, arrays, models, results and other stateful objects.

    A checkpoint holds the name of the class and its state, so a change to either needs a migration.
    Every public method and property holds the object's lock. A private one that another object calls is
    marked `exclusive`, and the methods of a compiled base take the lock themselves.
    """

    _IMMUTABLE: ClassVar[bool] = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        for name, member in () if cls._IMMUTABLE else list(vars(cls).items()):
            if name in _READERS or not name.startswith("_"):
                if type(member) is property and member.fget is not None:
                    setter = member.fset and exclusive(member.fset)
                    setattr(cls, name, property(exclusive(member.fget), setter, member.fdel, member.__doc__))
                elif type(member) is FunctionType:
                    setattr(cls, name, exclusive(member))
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

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        """Pickle reads the state only after this returns, and then the list items, of which there are none."""
        items = self._held()
        next(items)
        return (*self.__reduce__(), None)[:3] + (items,)  # noqa: RUF005

    def _held(self) -> Iterator[None]:
        with Holding(self):
            yield

    @exclusive
    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self._from_state(copy.deepcopy(self._state(), memo))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


class Fields(Stateful):
    """For a dataclass, whose state is its fields."""

    _IMMUTABLE = True

    def _state(self) -> State:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # type: ignore[attr-defined]

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(**state)
