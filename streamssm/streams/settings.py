"""A pipeline's options, checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._arguments import choice, duration, show
from .._types import Times
from ..errors import InvalidValueError
from .parsing.column_roles import ColumnOptions
from .parsing.time_column import check_format, find_zone


@dataclass(frozen=True)
class Settings:
    """All that decides the results, besides the source and the filter."""

    wishes: ColumnOptions
    latlon: bool
    timezone: str | None
    reorder: float | None
    strict: bool


def check_settings(
    *,
    columns: Any = None,
    time: Times = None,
    key: Any = None,
    latlon: Any = None,
    inputs: Any = None,
    reorder: Any = None,
    strict: bool = False,
    time_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Any = (),
) -> Settings:
    if latlon is not None and columns is not None:
        raise InvalidValueError("latlon names the observed columns, so columns cannot be given as well")
    observed = _names("columns", columns) if latlon is None else _names("latlon", latlon)
    if latlon is not None and len(observed or ()) != 2:
        raise InvalidValueError(f"latlon must name two columns, latitude first, got {show(latlon)}")
    clock = () if time is False else _names("time", time)
    if clock and len(clock) > 2:
        raise InvalidValueError(f"time must name one column, or a date and a time of day, got {show(time)}")
    if key is not None and not isinstance(key, str):
        raise InvalidValueError(f"key must name one column, got {show(key)}")
    find_zone(timezone)
    wishes = ColumnOptions(
        columns=observed,
        time=clock,
        key=key,
        inputs=_names("inputs", inputs) or (),
        time_format=time_format and check_format(time_format),
        decimal=decimal and choice("decimal", decimal, (".", ",")),
        missing=tuple(map(str, missing if isinstance(missing, list | tuple | set) else [missing])),
    )
    delay = None if reorder is None or reorder == 0 else duration("reorder", reorder)
    return Settings(wishes, latlon is not None, timezone, delay, bool(strict))


def _names(option: str, value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(
        value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else ()
    )
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InvalidValueError(f"{option} must be names of columns, got {show(value)}")
    return names
