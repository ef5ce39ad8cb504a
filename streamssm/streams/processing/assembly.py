"""Putting together the parts that stand around a bank, and refusing options that do not go together."""

import inspect
from collections.abc import Callable
from functools import partial

from ..._stateful import State
from ...errors import InvalidValueError
from ...filters.adaptive import AdaptiveFilter
from ...filters.bank import BankDriver, FilterBank
from ...filters.base import is_continuous
from ...filters.fusion import Fusion
from ...storage import checkpoint as stored
from ..parsing.column_roles import Layout
from ..parsing.time_column import spell_time
from ..settings import Settings, require_same
from .alarms import Alarms
from .angles import Angles
from .column_choice import ExtraColumns
from .fixes import Fixes, horizontal_states
from .keyed_filtering import KeyedFiltering
from .late_rows import Replaying
from .result_table import ResultTable
from .sensor_rows import SensorRows
from .traits import lateness_of, model_of, sensors_of, state_names, symbols_of, unsmoothed


def default_filter(columns: int, latlon: bool) -> AdaptiveFilter:
    """The filter of those who give none."""
    return AdaptiveFilter(columns, rates=latlon)


def is_checked(f: object) -> bool:
    """Whether the model check has anything to say of this filter."""
    return (
        not isinstance(unsmoothed(f), AdaptiveFilter)
        and not isinstance(f, Replaying)
        and len(sensors_of(f)) < 2
    )


def assemble(
    settings: Settings, layout: Layout, extra: ExtraColumns, bank: FilterBank, note: Callable[[str], object]
) -> tuple[KeyedFiltering, ResultTable]:
    model, keys, latlon = model_of(bank), BankDriver(bank), settings.latlon or layout.latlon
    axes = _axes(layout, keys.template, latlon)
    horizontal = horizontal_states(model, 2 + bool(settings.altitude)) if latlon else []
    _check_sizes(layout, model, bool(sensors_of(bank)))
    _check_options(settings, extra, keys.template, latlon)
    require_time(settings, layout, keys.options, keys.template)
    period = _set_period(settings, layout, keys, note)
    if getattr(model, "n_inputs", 0) and not layout.inputs:
        note("the model takes inputs, and gets none; --inputs names their columns")
    angles = Angles(extra.angles, layout.columns, model, period) if extra.angles else None
    tracks = KeyedFiltering(
        bank,
        settings.strict,
        Fixes(bool(settings.altitude), layout.time_format != "number") if latlon else None,
        angles,
        SensorRows(keys.template, layout.columns, extra, latlon) if sensors_of(bank) or extra.sds else None,
        Alarms(keys, len(layout.columns), latlon) if settings.alarms else None,
        partial(spell_time, layout, settings.timezone) if lateness_of(keys.template) else None,
    )
    return tracks, ResultTable(
        state_names(model, axes),
        layout.columns,
        horizontal,
        angles.states if angles else [],
        symbols_of(model),
    )


def _axes(layout: Layout, f: object, latlon: bool) -> tuple[str, ...]:
    """What to name the states after. Sensors have more columns than the model has axes."""
    size = getattr(model_of(f), "n_observed", len(layout.columns))
    sensors = sensors_of(f).values()
    if (
        not sensors
        or latlon
        or (len(layout.columns) == size and all(it.kind == "position" for it in sensors))
    ):
        return layout.columns[:size]
    for sensor in sensors:
        if sensor.kind == "position" and len(sensor.columns or ()) == size:
            return tuple(sensor.columns or ())
    return tuple("xyz"[:size]) if size <= 3 else tuple(f"x{index}" for index in range(size))


def _set_period(settings: Settings, layout: Layout, keys: BankDriver, note: Callable[[str], object]) -> float:
    """The time that makes dt = 1, or 0 if each row does."""
    in_steps = getattr(model_of(keys.template), "_in_steps", False) and layout.time_format != "number"
    if layout.time and (in_steps or not is_continuous(keys.template)) and not keys.options["period"]:
        if in_steps or (settings.wishes.time is None and not layout.counts):
            if settings.every or isinstance(keys.template, Fusion | Replaying):
                raise InvalidValueError(
                    "ticks, late rows and sensors follow the clock, so give the model's step as --period"
                )
            keys.count_rows()
            note("the model takes one step for each row; --period makes it follow the clock")
            return 0
        if not layout.counts:
            note("the model takes one step for each second; --period sets another length")
    return keys.options["period"] or 1


def _check_sizes(layout: Layout, model: object, sensors: bool) -> None:
    observed, inputs = len(layout.columns), len(layout.inputs)
    if not sensors and (size := getattr(model, "n_observed", observed)) != observed:
        raise InvalidValueError(f"the model observes {size} columns, not {observed}")
    if inputs and (size := getattr(model, "n_inputs", inputs)) != inputs:
        raise InvalidValueError(f"the model takes {size} inputs, not {inputs}")


def _check_options(settings: Settings, extra: ExtraColumns, f: object, latlon: bool) -> None:
    symbols = symbols_of(model_of(f)) is not None
    faults = {
        "every gives the belief at each tick, so it cannot go with a lag": settings.every
        and hasattr(f, "flush"),
        "alarms are about rows, so they cannot go with every": settings.alarms and settings.every,
        "alarms need one sensor whose rows come in time order": settings.alarms
        and (sensors_of(f) or lateness_of(f)),
        "alarms need numbers, and the model observes symbols": settings.alarms and symbols,
        "angles cannot go with named sensors; give such a sensor emission_angles": extra.angles
        and sensors_of(f),
        "angles cannot go with latlon, whose longitudes already wrap": extra.angles and latlon,
        f"measurement_sd needs a filter that takes each row's variance, and {type(unsmoothed(f)).__name__} does not": (
            extra.sds and not takes_variances(unsmoothed(f))
        ),
    }
    for text, found in faults.items():
        if found:
            raise InvalidValueError(text)


def takes_variances(f: object) -> bool:
    """Whether its `step` takes `emission_cov`."""
    if isinstance(f, Fusion | AdaptiveFilter) or "emission_cov" in getattr(f, "_VARYING", ()):
        return True
    try:
        return "emission_cov" in inspect.signature(getattr(f, "step")).parameters  # noqa: B009
    except ValueError:  # it is compiled
        return False


def require_time(settings: Settings, layout: Layout, limits: State, f: object) -> None:
    wanted = {"ttl": limits.get("ttl"), "period": limits.get("period"), "late": lateness_of(f)}
    for name, value in (wanted | {"reorder": settings.reorder, "every": settings.every}).items():
        if value and not layout.time:
            raise InvalidValueError(f"{name} needs a time column, and there is none; name one with --time")


def same_filter(a: object, b: object) -> bool:
    return stored.dumps(a) == stored.dumps(b)


def refill(bank: FilterBank, old: FilterBank) -> None:
    """Each bank still has the filter that its keys start from, and those must be the same."""
    ours, theirs = BankDriver(bank), BankDriver(old)
    if not same_filter(theirs.template, ours.template):
        raise InvalidValueError(
            f"it is for another model: {model_of(old)!r}"
            if model_of(old) != model_of(bank)
            else f"it is for this model under another filter, or other options or seed: {theirs.template!r}"
        )
    require_same(theirs.options, ours.options)
    ours.take_keys(old)
