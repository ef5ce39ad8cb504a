"""The options of a pipeline, an operator or a Spark job, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from .._arguments import choice, duration, show
from .._stateful import State
from ..errors import InvalidValueError
from .parsing.column_roles import ColumnOptions
from .parsing.time_column import check_format, find_zone

Names = str | Sequence[str]


@dataclass(frozen=True)
class Settings:
    """All that decides the results, besides the source and the filter. A stored one may lack the later fields."""

    wishes: ColumnOptions
    latlon: bool
    timezone: str | None
    reorder: float | None
    strict: bool
    limits: tuple[tuple[str, object], ...] = ()  # the keywords of the bank that were given
    order: str | None = None
    altitude: str | None = None
    sensor: str | None = None
    measurement_sd: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    every: float | None = None
    alarms: bool = False


# The settings that the first release did not have, and what they are in its checkpoints.
LATER = {"altitude": None, "sensor": None, "measurement_sd": (), "angles": (), "every": None, "alarms": False}


def settings_of(keywords: State) -> Settings:
    """From the keywords of a call. Those that are absent have their defaults, and others are passed over."""
    get = keywords.get
    columns, latlon, time, key, missing = map(get, ("columns", "latlon", "time", "key", "missing"))
    if latlon is not None and columns is not None:
        raise InvalidValueError("latlon names the observed columns, so columns cannot be given as well")
    observed = _names("columns", columns) if latlon is None else _names("latlon", latlon)
    if latlon is not None and len(observed or ()) != 2:
        raise InvalidValueError(f"latlon must name two columns, latitude first, got {show(latlon)}")
    clock = () if time is False else _names("time", time)
    for name in ("key", "altitude", "sensor"):
        if get(name) is not None and not isinstance(get(name), str):
            raise InvalidValueError(f"{name} must name one column, got {show(get(name))}")
    find_zone(get("timezone"))
    marks = missing if isinstance(missing, list | tuple | set) else [missing] * ("missing" in keywords)
    wishes = ColumnOptions(
        columns=observed,
        time=clock,
        key=key,
        inputs=_names("inputs", get("inputs")) or (),
        time_format=check_format(keywords["time_format"]) if get("time_format") else None,
        decimal=choice("decimal", get("decimal"), (".", ",")) if get("decimal") else None,
        missing=tuple(map(str, marks)),
    )
    delay = None if get("reorder") is None or get("reorder") == 0 else duration("reorder", get("reorder"))
    limits = tuple((name, get(name)) for name in ("period", "ttl", "max_keys") if get(name) is not None)
    return Settings(
        wishes,
        latlon=latlon is not None,
        timezone=get("timezone"),
        reorder=delay,
        strict=bool(get("strict")),
        limits=limits,
        order=get("order"),
        altitude=get("altitude"),
        sensor=get("sensor"),
        measurement_sd=_names("measurement_sd", get("measurement_sd")) or (),
        angles=_names("angles", get("angles")) or (),
        every=None if get("every") is None else duration("every", get("every")),
        alarms=bool(get("alarms")),
    )


def check_settings(**keywords: object) -> Settings:
    return settings_of(keywords)


def require_same(theirs: Mapping[str, object], ours: Mapping[str, object]) -> None:
    """Refuse the options of a stored state, unless they are the present ones."""
    for name, value in theirs.items():
        if ours[name] != value:
            raise InvalidValueError(
                f"it is for other options: {name} was {show(value)}, and is now {show(ours[name])}"
            )


def _names(option: str, value: object) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(
        value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else ()
    )
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InvalidValueError(f"{option} must be names of columns, got {show(value)}")
    return names
