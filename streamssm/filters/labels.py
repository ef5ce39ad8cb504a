"""What the rows and the states of results are called."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._frames import column_names
from .._types import Integers, Observations


class Labels(NamedTuple):
    """The model behind some results, the `columns` of a DataFrame and its `index` in pandas, and a bank's `keys`.

    A model may hold functions that do not pickle, so a pickle has the names of its `states` instead.
    """

    model: object = None
    index: Any = None
    columns: tuple[str, ...] | None = None
    keys: list[Hashable] | None = None
    states: list[str] | None = None

    def column_names(self, size: int) -> tuple[str, ...]:
        if self.columns is not None and len(self.columns) == size:
            return self.columns
        return ("y",) if size == 1 else tuple(f"y{place}" for place in range(size))

    def state_names(self) -> list[str]:
        if not hasattr(self.model, "_state_names"):
            return self.states or []
        try:
            return self.model._state_names(self.column_names(getattr(self.model, "n_observed", None) or 1))
        except NotImplementedError:
            return []

    def select(self, rows: int | slice | Integers) -> "Labels":
        """The labels of some rows, which are given as for an array."""
        if self.keys is None:
            return self if self.index is None else self._replace(index=self.index[rows])
        places = np.arange(len(self.keys))[rows]
        index = None if self.index is None else self.index[places]
        return self._replace(index=index, keys=[self.keys[place] for place in places.tolist()])

    def __reduce__(self) -> tuple[object, ...]:
        return Labels, (None, self.index, self.columns, self.keys, self.state_names())


def labels_of(Y: Observations, model: object, keys: list[Hashable] | None = None) -> Labels:
    names = column_names(Y)
    if names is None:
        return Labels(model, None, None, keys)
    # A column that pandas has merely numbered has no name.
    named = all(name is not None for name in names) and names != list(range(len(names)))
    index = Y.index.copy() if hasattr(Y, "iloc") else None
    return Labels(model, index, tuple(distinct(map(str, names))) if named else None, keys)


def take(index: Any, places: Integers) -> Any:
    """The entries of a pandas index at `places`, with a missing one for -1."""
    if (places >= 0).all():
        return index[places]
    if index.nlevels == 1 and index.dtype.kind in "iub":
        index = index.astype(object)
    return index.take(places, allow_fill=True, fill_value=np.nan)


def distinct(names: Iterable[str]) -> list[str]:
    found: dict[str, None] = {}
    for place, name in enumerate(names, 1):
        while name in found:
            name += f"_{place}"
        found[name] = None
    return list(found)


def state_fields(names: list[str], size: int, taken: Iterable[str]) -> list[str]:
    """A name for each of `size` states, such that neither NAME nor NAME_sd is `taken`."""
    used, fields = set(taken), []
    for name in names if len(names) == size else [f"z{place}" for place in range(size)]:
        while name in used or f"{name}_sd" in used:
            name += "_state"
        fields.append(name)
        used.update((name, f"{name}_sd"))
    return fields
