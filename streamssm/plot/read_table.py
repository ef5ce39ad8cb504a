"""Reading named columns of numbers from any table, as `run` reads its input."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._types import Array, Floats
from ..errors import InvalidValueError
from ..streams.parsing.column_roles import ColumnOptions, find_layout
from ..streams.parsing.rows import Parser
from ..streams.records import Batch, Rows
from ..streams.transport.base import Source, SourceDriver
from .read_results import MOST_CELLS, unguarded


class NumberTable(NamedTuple):
    """`x` has each row's time, as a number or a datetime64, if there are times."""

    keys: list[str | None]
    x: Array | None
    values: Floats


def read_table(source: Source, batches: Iterable[Batch], wishes: ColumnOptions) -> NumberTable:
    """Rows that cannot be read are left out, and so are those past `MOST_CELLS` numbers."""
    driver, parts, size, skipped, layout = SourceDriver(source), list[Rows](), 0, 0, None
    for batch in batches:
        if batch.records:
            try:
                layout = layout or find_layout(batch, wishes, source, None, False)
            except InvalidValueError as error:
                raise InvalidValueError(f"{driver.name}: {error}") from None
            rows, rejects = Parser(layout, None, (), None, False).parse(batch)
            parts.append(rows)
            size, skipped = size + rows.ys.size, skipped + len(rejects)
        skipped += len(batch.rejects)
        if size > MOST_CELLS:
            driver.note(
                f"only the first {sum(len(it.lines) for it in parts):,} rows of {driver.name} are read"
            )
            break
    if layout is None or not size:
        raise InvalidValueError(f"{driver.name} has no rows that can be read")
    if skipped:
        driver.note(f"{skipped:,} rows of {driver.name} skipped")
    keys = [key and unguarded(key) for it in parts for key in it.keys or [None] * len(it.lines)]
    x = np.concatenate([np.asarray(it.times) for it in parts]) if layout.time else None
    if x is not None and layout.time_format != "number":
        x = ((x + layout.origin).clip(-6e10, 2.5e11) * 1e6).round().astype("M8[us]")
    return NumberTable(keys, x, np.concatenate([it.ys for it in parts]))


def rows_by_key(keys: list[str | None]) -> dict[str | None, list[int]]:
    places: dict[str | None, list[int]] = {}
    for row, key in enumerate(keys):
        places.setdefault(key, []).append(row)
    return places
