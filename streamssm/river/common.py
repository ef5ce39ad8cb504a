"""What the estimators share: their stored form, and the reading of a sample."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from .._arguments import floats, show
from .._stateful import State, Stateful
from ..errors import InvalidValueError

Sample = dict[Any, Any]
LARGEST = 1e100  # past this, variances and their products overflow


class Kept(Stateful):
    """Its state is its constructor's arguments, and the private attributes in `_KEPT`."""

    _KEPT: ClassVar[tuple[str, ...]] = ()

    def _state(self) -> State:
        options = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        return {"options": options} | {name: getattr(self, f"_{name}") for name in self._KEPT}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        kept = cls(**state["options"])
        vars(kept).update({f"_{name}": state[name] for name in cls._KEPT})
        return kept


def flag(name: str, value: object) -> bool:
    if value is not True and value is not False:
        raise InvalidValueError(f"{name} must be True or False, got {show(value)}")
    return value


def as_number(value: Any) -> float | None:
    """NaN for what is missing, and None for what is not one number."""
    if type(value) is float:
        return value
    try:
        array = floats("value", value)
    except InvalidValueError:
        return None
    return None if array.ndim else float(array)


def number(name: str, value: Any) -> float:
    """A finite number, or NaN for one that is missing."""
    found = as_number(value)
    if found is None or abs(found) > LARGEST:
        raise InvalidValueError(f"{name} must be None or a number within ±{LARGEST:g}, got {show(value)}")
    return found


def read(x: Any, *, skip: Any = None, strict: bool = True) -> dict[Any, float]:
    """The features that are present. Unless `strict`, those that are not numbers are passed over."""
    if not isinstance(x, dict | Mapping):
        raise InvalidValueError(f"x must be a dict of features, got {show(x)}")
    values = {}
    for name, given in x.items():
        if skip is not None and name == skip:
            continue
        value = as_number(given)
        if (value is None and strict) or (value is not None and abs(value) > LARGEST):
            number(f"feature {show(name)}", given)
        if value is not None and value == value:
            values[name] = value
    return values


def in_order(names: Any) -> list[Any]:
    """So that the order of a dict changes nothing."""
    return sorted(names, key=repr)


def periods(season: Any) -> Any:
    """A `season` that has been checked, in a form that cannot change and that a checkpoint holds."""
    return (
        season
        if season is None or isinstance(season, int | float)
        else tuple(floats("season", season).ravel().tolist())
    )
