"""Results as CSV, JSON and dicts."""

import base64
import contextlib
import functools
import math
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from ..._kernels.text import csv_lines
from ..records import Number, Table

_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_NUMBERS = re.compile(rf"(?:{_NUMBER.pattern}\n)*+")
_SIGNED = re.compile(r"[-+](?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def _fallback(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


JSON = msgspec.json.Encoder(enc_hook=_fallback)
PACK = msgspec.msgpack.Encoder(enc_hook=_fallback).encode
_LONGEST_KEPT = 2**20 + 1


def csv_header(table: Table) -> bytes:
    return (",".join(map(_csv_cell, table.names)) + "\n").encode()


def csv_rows(table: Table) -> bytes:
    return csv_lines(table.columns, table.text, _csv_cell)


def _csv_cell(value: object) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    text = JSON.encode(value).decode() if isinstance(value, bool | dict | list) else str(value)
    # A spreadsheet would run this as a formula. An apostrophe marks it as text.
    if (text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")) and not _SIGNED.fullmatch(
        text
    ):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


@functools.lru_cache(maxsize=16)
def _struct(names: tuple[str, ...]) -> type[msgspec.Struct]:
    fields = {f"field{index}": name for index, name in enumerate(names)}
    return msgspec.defstruct("Result", list(fields), rename=fields, gc=False)


def as_objects(table: Table, number: Number) -> list[object]:
    """What an encoder writes as one object for each row. `number` converts a time that is numeric text."""
    columns = _with_numeric_times(table, number)
    try:
        return list(map(_struct(table.names), *columns))
    except ValueError:  # a struct cannot have quotes or control characters in a name
        return [dict(zip(table.names, row, strict=True)) for row in zip(*columns, strict=True)]


def time_places(table: Table) -> list[int]:
    """Those of the fields that hold stamps as they were typed."""
    places = [table.names.index("time")] if "time" in table.names[:2] else []
    return places + [it + 1 for it in places if table.names[it + 1 : it + 2] == ("row_time",)]


def _with_numeric_times(table: Table, number: Number) -> list[list[object]]:
    columns = table.columns
    for index in time_places(table):
        columns = [*columns[:index], _as_numbers(columns[index], number), *columns[index + 1 :]]
    return columns


def _as_numbers(cells: list[Any], number: Number) -> list[object]:
    with contextlib.suppress(TypeError):
        text = "\n".join([*cells, ""])
        if text.count("\n") == len(cells) and _NUMBERS.fullmatch(text):
            return list(map(number, cells))
    return [number(it) if type(it) is str and _NUMBER.fullmatch(it) else it for it in cells]


def json_rows(table: Table) -> bytes:
    return JSON.encode_lines(as_objects(table, msgspec.Raw))


def messages(table: Table, format: str) -> list[bytes]:
    """One for each row, in json or msgpack. In both, a number that is not finite is null."""
    if format == "json":
        return json_rows(table).split(b"\n")[:-1]
    columns = [list(_finite_or_none(column)) for column in table.columns]
    return list(map(PACK, as_objects(table._replace(columns=columns), parse_number)))


def _finite_or_none(column: list[float]) -> Sequence[float | None]:
    with contextlib.suppress(TypeError, OverflowError):
        if math.isfinite(sum(column)):
            return column
    return [None if isinstance(it, float) and not math.isfinite(it) else it for it in column]


def readable(record: object) -> object:
    """A message as text, or in Base64 if it is not text."""
    if type(record) is not bytes:
        return record
    with contextlib.suppress(UnicodeError):
        if not record.startswith(b"base64:"):
            return record[:_LONGEST_KEPT].decode()
    return "base64:" + base64.b64encode(record[:_LONGEST_KEPT]).decode()


def as_sent(text: str) -> bytes:
    """The message that `readable` made this of."""
    with contextlib.suppress(ValueError):
        if text.startswith("base64:"):
            return base64.b64decode(text[7:], validate=True)
    return text.encode()


def parse_number(text: str) -> int | float:
    return (
        int(text)
        if len(text) < 20 and abs(float(text)) < 2**63 and text.lstrip("-").isdigit()
        else float(text)
    )


def as_dicts(table: Table) -> list[dict[str, Any]]:
    columns = _with_numeric_times(table, parse_number)
    return [dict(zip(table.names, row, strict=True)) for row in zip(*columns, strict=True)]
