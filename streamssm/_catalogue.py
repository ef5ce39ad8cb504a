"""Tables whose entries are imported when they are first asked for."""

import importlib
from collections.abc import Iterator, Mapping
from typing import Any


class Catalogue(Mapping[str, Any]):
    """An entry is a thing itself, or its place in the package, as in "filters.kalman:KalmanFilter"."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Any:
        if isinstance(place := self._entries[name], str):
            module, _, attribute = place.partition(":")
            self._entries[name] = getattr(importlib.import_module(f"{__package__}.{module}"), attribute)
        return self._entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def for_instance(self, value: object) -> Any:
        """The entry that is named after the nearest of our classes that `value` is of, or None."""
        for kind in type(value).__mro__:
            if kind.__name__ in self._entries and is_ours(kind):
                return self[kind.__name__]
        return None


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith(f"{__package__}.")
