"""What each column was taken for, in words."""

from ..records import Batch
from .column_roles import Layout

_SPELLINGS = {
    "number": "a plain number",
    "days": "a spreadsheet's days",
    "iso": "year first, or with the month by name",
    "day-first": "day first",
    "month-first": "month first",
    "epoch": "seconds since 1970",
    "epoch-ms": "milliseconds since 1970",
    "epoch-us": "microseconds since 1970",
    "epoch-ns": "nanoseconds since 1970",
}


def describe(batch: Batch, layout: Layout) -> list[tuple[str, str]]:
    """Each column of the batch, and its role."""
    roles = {name: f"left out, for {why}" for name, why in layout.passed.items()}
    roles |= dict.fromkeys(layout.inputs, "input")
    roles |= {layout.labels: "labels"} if layout.labels else {}
    for name, axis in zip(layout.columns, ("latitude", "longitude") if layout.latlon else (), strict=False):
        roles[name] = f"observed, as {axis}"
    for name in layout.columns:
        unit = layout.units.get(name)
        spelling = "" if unit is None else f", in {unit}" if unit else ", with magnitudes such as K and M"
        roles.setdefault(name, "observed" + spelling + ", with a decimal comma" * (layout.decimal == ","))
    roles |= dict.fromkeys(layout.key_parts or [layout.key] if layout.key else (), "key")
    spelling = "a time of day" if layout.dateless else _SPELLINGS.get(layout.time_format, layout.time_format)
    for place, name in enumerate(layout.time):
        part = layout.parts[place] if layout.parts else None
        roles[name] = f"time: {spelling}" if part is None else f"time: the {part}"
        roles[name] += f", {spelling}" * (part == "date")
    return [(name, roles.get(name, "not used")) for name in batch.names()]
