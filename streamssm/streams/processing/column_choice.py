"""The columns that a pipeline reads: those of a layout, and those of sensors, accuracies and angles."""

import dataclasses
import re
from collections.abc import Mapping

from ..._arguments import show
from ...errors import InvalidValueError
from ..parsing.column_roles import Layout, find_layout
from ..records import Batch, plain
from ..settings import Settings
from ..transport.base import Source
from ..transport.file_source import implied_latlon
from .traits import model_of, sensors_of, symbols_of


@dataclasses.dataclass(frozen=True)
class ExtraColumns:
    """The column that names a row's sensor, those of its standard deviations, and the observed ones that wrap."""

    sensor: str | None = None
    sds: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()


def choose_columns(
    sample: Batch, settings: Settings, source: Source, f: object
) -> tuple[Layout, ExtraColumns]:
    """`f` is the filter, if that is settled before the columns are."""
    wishes, model, sensors = settings.wishes, model_of(f), sensors_of(f)
    columns, latlon, size = wishes.columns, settings.latlon, getattr(model, "n_observed", None)
    if columns is None and (settings.altitude or sensors) and (position := implied_latlon(source)):
        columns, latlon = position, True
    if settings.altitude:
        if not latlon or columns is None:
            raise InvalidValueError("altitude goes with latlon")
        columns = (*columns, settings.altitude)
    sensor = _sensor_column(sample, settings, list(sensors))
    if sensors:
        named, size = [it.columns for it in sensors.values()], None
        if latlon or (columns is None and all(named)):
            wanted = (*(columns or ()), *(name for it in named for name in it or ()))
            columns = tuple({plain(name): name for name in wanted}.values())
    for name in settings.measurement_sd:
        if re.fullmatch(r"[\d.]+", name) and name not in sample.names():
            raise InvalidValueError(
                f"measurement_sd names a column, got {name}; for one accuracy in all rows, give --measurement-var"
            )
    # Passed as inputs, these are found by any spelling, and are not taken for readings.
    others = (*settings.measurement_sd, sensor) if sensor else settings.measurement_sd
    wishes = dataclasses.replace(
        wishes, columns=columns, inputs=wishes.inputs + others, one_stream=bool(sensor)
    )
    symbols, labels = symbols_of(model), getattr(model, "_label_column", None)
    layout = find_layout(
        sample, wishes, source, size, symbols if isinstance(symbols, Mapping) else symbols is not None, labels
    )
    inputs, others = (
        (layout.inputs[: -len(others)], layout.inputs[-len(others) :]) if others else (layout.inputs, ())
    )
    angles = tuple(_observed(name, layout.columns, sample) for name in settings.angles)
    extra = ExtraColumns(others[-1] if sensor else None, others[: len(settings.measurement_sd)], angles)
    return dataclasses.replace(layout, inputs=inputs, latlon=layout.latlon or latlon), extra


def _sensor_column(sample: Batch, settings: Settings, sensors: list[str]) -> str | None:
    if len(sensors) < 2 and settings.sensor is None:
        return None
    if not sensors:
        raise InvalidValueError(
            "sensor needs a model with named sensors, such as a model file with [sensors.NAME]"
        )
    found = settings.sensor or next((name for name in sample.names() if plain(name) == "sensor"), None)
    if found is None:
        raise InvalidValueError(
            f"the model has the sensors {', '.join(sensors)}; give --sensor, the column that names each row's"
        )
    return found


def _observed(name: str, columns: tuple[str, ...], sample: Batch) -> str:
    if name not in columns and name.isdecimal() and 1 <= int(name) <= len(sample.names()):
        name = sample.names()[int(name) - 1]
    for column in (*(it for it in columns if it == name), *columns):
        if plain(column) == plain(name):
            return column
    raise InvalidValueError(
        f"angles names {show(name)}, which is not among the observed columns, {', '.join(columns)}"
    )
