"""Cutting blocks of rows, and joining them."""

import itertools

import numpy as np

from ...errors import InvalidValueError
from ...storage import checkpoint as stored
from ..records import Row, Rows


def part(rows: Rows, start: int, stop: int) -> Rows:
    if not start and stop == len(rows.lines):
        return rows
    return Rows._make(None if it is None else it[start:stop] for it in rows)


def row_at(rows: Rows, index: int) -> Row:
    return part(rows, index, index + 1).each()[0]


def joined(blocks: list[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    return Rows._make(
        None
        if parts[0] is None
        else np.concatenate(parts)
        if isinstance(parts[0], np.ndarray)
        else list(itertools.chain(*parts))
        for parts in zip(*blocks, strict=True)
    )


def storable(rows: list[Row]) -> list[Row]:
    """A user's record may hold what a checkpoint cannot. It is needed only to show a reject, so its text will do."""
    if all(type(row.original) is str for row in rows):
        return rows
    try:
        stored.dumps([row.original for row in rows])
    except InvalidValueError:
        return [row._replace(original=repr(row.original)) for row in rows]
    return rows
