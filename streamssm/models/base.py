"""What all models and built-in emissions have in common."""

from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from .._types import Array, Numbers, Times
from ..errors import InvalidValueError


class Parameters:
    """An immutable value that is described by its kind and its constructor's keywords."""

    _KEYWORDS: ClassVar[tuple[str, ...]]
    kind: str

    def _set(self, **values: object) -> None:
        self.__dict__.update(values)

    def _constructor(self) -> Callable[..., Self]:
        return type(self)

    def _all_keywords(self) -> dict[str, Numbers]:
        return {name: getattr(self, name) for name in self._KEYWORDS}

    def keywords(self) -> dict[str, Numbers]:
        """The keywords that build this again. Those that are not set are left out."""
        return {name: value for name, value in self._all_keywords().items() if value is not None}

    def replace(self, **changes: object) -> Self:
        """A copy with some keywords changed, validated like any other.

        Parameters
        ----------
        **changes
            New values for any of the constructor's keywords.

        Returns
        -------
        model
            Of the same kind. This one is unchanged.
        """
        keywords = self._all_keywords()
        for name in changes:
            if name not in keywords:
                raise InvalidValueError(f"{self.kind} has no keyword {name!r}; it has {', '.join(keywords)}")
        return self._constructor()(**keywords | changes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{self.kind} cannot be changed; replace({name}=...) makes a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{self.kind} cannot be changed")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Parameters):
            return NotImplemented
        ours, theirs = self.keywords(), other.keywords()
        same_keywords = self.kind == other.kind and ours.keys() == theirs.keys()
        return same_keywords and all(_same(ours[name], theirs[name]) for name in ours)

    def __hash__(self) -> int:
        return hash((self.kind, *self.keywords()))

    def __reduce__(self) -> tuple[object, ...]:
        return _build, (self._constructor(), self.keywords())

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_brief(value)}" for name, value in self.keywords().items())
        return f"{self._constructor().__name__}({arguments})"


def _build(constructor: Callable[..., Parameters], keywords: dict[str, object]) -> Parameters:
    return constructor(**keywords)


def _same(a: Numbers, b: Numbers) -> bool:
    return np.array_equal(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else bool(a == b)


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        if value.size > 36:
            return f"<array of shape {value.shape}>"
        text = np.array2string(value, separator=", ", formatter={"float_kind": "{:.6g}".format})
        return " ".join(text.split())
    if isinstance(value, tuple) and len(value) > 36:
        return f"<{len(value)} values>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


class Model(Parameters):
    """A state-space model: how the state starts, how it moves, and how it is observed."""

    _continuous: ClassVar[bool] = False

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: Any = None
    ) -> tuple[Array, Array]:
        """States and observations, from the start or `after` a given state."""
        raise NotImplementedError

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        """What to call the components of the state, when those of the observation are called `columns`."""
        raise NotImplementedError
