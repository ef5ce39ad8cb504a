"""`run --dry-run`: how the input is understood, with nothing filtered and no file written."""

import argparse
import datetime
import math

from .._stateful import State
from ..errors import InvalidValueError
from ..streams.parsing.describe import describe
from ..streams.pipeline import FilterMaker, Preview
from ..streams.processing.processor import Processor
from ..streams.processing.traits import model_of, unsmoothed
from ..streams.records import Batch, Row
from ..streams.transport.file_source import format_of
from ..streams.transport.zeromq.address import is_address
from . import options as shared
from .console import counted, printable, say

_ROWS, _COLUMNS, _ROLES = 5, 8, 60  # the most that are shown


def show(options: argparse.Namespace, maker: FilterMaker, keywords: State) -> int:
    if is_address(options.source):
        raise InvalidValueError(
            "--dry-run would use up the messages of an address; try it on a recording of them"
        )
    with shared.source(options) as source:
        batch, stages = Preview(source, maker, **keywords | State(rejects=None), on_note=say).first_batch()
        lines = [f"{source.name}: {format_of(source)}", "", *_roles(batch, stages), ""]
    rows, rejects = stages.parse(batch)
    rejects = sorted(rejects + batch.rejects, key=lambda reject: reject.line)
    if rows.lines:
        lines += [*_first_rows(rows.take(list(range(min(_ROWS, len(rows.lines))))).each(), stages), ""]
    lines.append(
        f"Of the first {counted(len(batch), 'row')}, {len(rejects):,} cannot be read{'.:'[bool(rejects)]}"
    )
    lines += [f"  {stages.rejections.unit} {it.line}: {it.cause}" for it in rejects[:_ROWS]]
    lines += [f"The filter would be {_filter(stages)}. Nothing was filtered."]
    print(*map(printable, lines), sep="\n", flush=True)
    return 0


def _roles(batch: Batch, stages: Processor) -> list[str]:
    extra, roles = stages.extra, dict(describe(batch, stages.layout))
    roles |= dict.fromkeys(extra.sds, "the standard deviation of its row")
    roles |= dict.fromkeys(extra.angles, "observed, in degrees that wrap")
    roles |= {extra.sensor: "the sensor"} if extra.sensor else {}
    more = [f"and {counted(len(roles) - _ROLES, 'more column')}"] * (len(roles) > _ROLES)
    return _aligned([["column", "role"], *map(list, list(roles.items())[:_ROLES])]) + more


def _first_rows(rows: list[Row], stages: Processor) -> list[str]:
    """As the filter would get them."""
    layout, first = stages.layout, rows[0]
    clock = layout.time_format != "number"
    names = [
        stages.rejections.unit,
        *["key"] * (first.key is not None),
        *["sensor"] * (first.sensor is not None),
    ]
    table = [[*names, *["time (UTC)" if clock else "time"] * bool(layout.time), *layout.columns[:_COLUMNS]]]
    for row in rows:
        time = (
            []
            if row.time is None
            else [_moment(row.time, layout.origin) if clock else _cell(row.time + layout.origin)]
        )
        values = row.y[:_COLUMNS] if isinstance(row.y, list) else [row.y]
        labels = [it for it in (row.key, row.sensor) if it is not None]
        table.append([str(row.line), *labels, *time, *map(_cell, values)])
    return _aligned(table)


def _moment(time: float, origin: int) -> str:
    try:
        return str(
            datetime.datetime(1970, 1, 1)
            + datetime.timedelta(seconds=origin)
            + datetime.timedelta(seconds=time)
        )
    except OverflowError:
        return f"{origin + time:g} s after 1970"


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "missing"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _filter(stages: Processor) -> str:
    f = stages.tracks.driver.template
    name, kind = type(unsmoothed(f)).__name__, getattr(model_of(f), "kind", None)
    model = f" on a {kind} model" * (kind not in (None, "adaptive"))
    return name + model + ", one for each key" * (stages.layout.key is not None)
