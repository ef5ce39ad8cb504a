"""What the estimators share: their stored form, and the reading of a sample."""

import inspect
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, ClassVar, Self

from .._arguments import floats, show
from .._stateful import State, Stateful
from ..errors import InvalidValueError
from ..filters.averaging.average import LARGEST

Sample = dict[Any, Any]
Values = dict[Hashable, float]  # the numeric features that a sample has
Seasons = float | tuple[float, ...] | None


class Kept(Stateful):
    """Its state is its constructor's arguments, and the attributes in `_KEPT`, with or without an underscore."""

    _KEPT: ClassVar[tuple[str, ...]] = ()

    def _state(self) -> State:
        options = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        return {"options": options} | {name: getattr(self, self._attribute(name)) for name in self._KEPT}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        kept = cls(**state["options"])
        vars(kept).update({cls._attribute(kept, name): state[name] for name in cls._KEPT})
        return kept

    def _attribute(self, name: str) -> str:
        return name if name in vars(self) else f"_{name}"


def flag(name: str, value: object) -> bool:
    if value is not True and value is not False:
        raise InvalidValueError(f"{name} must be True or False, got {show(value)}")
    return value


def as_number(value: object) -> float | None:
    """NaN for what is missing, and None for what is not one number."""
    if type(value) is float:
        return value
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < LARGEST):
        return float(value)
    try:
        array = floats("value", value)
    except InvalidValueError:
        return None
    return None if array.ndim else float(array)


def number(name: str, value: object) -> float:
    """A finite number, or NaN for one that is missing."""
    if type(value) is float and -LARGEST <= value <= LARGEST:
        return value
    found = as_number(value)
    if found is None or abs(found) > LARGEST:
        raise InvalidValueError(f"{name} must be None or a number within ±{LARGEST:g}, got {show(value)}")
    return found


def read(x: object, *, skip: object = None, strict: bool = True) -> Values:
    """The features that are present. Unless `strict`, those that are not numbers are passed over."""
    if not isinstance(x, dict | Mapping):
        raise InvalidValueError(f"x must be a dict of features, got {show(x)}")
    values = {}
    for name, given in x.items():
        if skip is not None and name == skip:
            continue
        if type(given) is float and -LARGEST <= given <= LARGEST:
            values[name] = given
            continue
        value = as_number(given)
        if (value is None and strict) or (value is not None and abs(value) > LARGEST):
            number(f"feature {show(name)}", given)
        if value is not None and value == value:
            values[name] = value
    return values


def in_order(names: Iterable[Hashable]) -> list[Hashable]:
    """So that the order of a dict changes nothing."""
    return sorted(names, key=repr)


def periods(season: Seasons) -> Seasons:
    """A `season` that has been checked, in a form that cannot change and that a checkpoint holds."""
    if season is None or isinstance(season, int | float):
        return season
    return tuple(floats("season", season).ravel().tolist())
