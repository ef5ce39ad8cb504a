"""Arrow files and streams, and Arrow tables to and from records."""

import contextlib
import io
from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._arguments import show
from ...errors import InvalidValueError
from ..parsing.time_column import TimeReader
from ..records import Batch, RecordColumns, Table
from .catalogue import Reading
from .write import time_places

BATCH_CELLS, _GROUP_CELLS = 2**15, 2**19
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read(reading: Reading) -> Iterator[Batch]:
    reading.details = "Arrow"
    is_file = reading.content.head.startswith(b"ARROW1")
    with reading.content.seekable() as file, faults_of("Arrow"):
        if is_file:
            reader = pa.ipc.open_file(file)
            yield from batches_of(map(reader.get_batch, range(reader.num_record_batches)))
        else:
            yield from batches_of(pa.ipc.open_stream(file))


@contextlib.contextmanager
def faults_of(title: str) -> Iterator[None]:
    try:
        yield
    except InvalidValueError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InvalidValueError(f"it cannot be read as {title}: {str(error).strip()}") from None


def batches_of(blocks: Iterable[pa.RecordBatch]) -> Iterator[Batch]:
    """Small blocks are joined and large ones cut, so that the first batch is a fair sample and none is large."""
    first, held, count = 1, list[pa.RecordBatch](), 0
    for block in blocks:
        block.validate(full=True)
        size = max(BATCH_CELLS // max(block.num_columns, 1), 500)
        for start in range(0, block.num_rows, size):
            held.append(block.slice(start, size))
            count += held[-1].num_rows
            if count >= 500:
                yield _columns(held).batch(first)
                first, held, count = first + count, [], 0
    if held:
        yield _columns(held).batch(first)


def _columns(blocks: list[pa.RecordBatch]) -> RecordColumns:
    table = pa.Table.from_batches(blocks)
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    lists: dict[str, list[object]] = {}
    for place, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True), 1):
        lists[f"{name}_{place}" if name in lists else name] = _cells(column)
    return RecordColumns(lists)


def _cells(column: pa.ChunkedArray) -> list[object]:
    """Numbers, or text. A clock time is ISO text, which holds nanoseconds, and a duration is seconds."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _cells(column.cast(kind.value_type))
    if pa.types.is_duration(kind):
        column = pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), _PER_SECOND[kind.unit])
    elif pa.types.is_decimal(kind):
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        zone = "Z" if getattr(kind, "tz", None) else ""
        text = (column.cast(pa.timestamp(kind.unit)) if zone else column).cast(pa.string())
        column = pc.replace_substring_regex(text, r"(\.0+)?$", zone, max_replacements=1)
    elif pa.types.is_date(kind):
        column = column.cast(pa.string())
    elif pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return [cell and cell.decode(errors="backslashreplace") for cell in column.to_pylist()]
    if not column.null_count and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return column.to_numpy().tolist()
    return column.to_pylist()


class TableWriter(Protocol):
    def write_table(self, table: pa.Table) -> None: ...

    def close(self) -> None: ...


class _Outflow(io.RawIOBase):
    """What a writer has written since it was last taken."""

    def __init__(self) -> None:
        self._parts, self._size = list[bytes](), 0

    def writable(self) -> bool:
        return True

    def write(self, content: bytes) -> int:  # type: ignore[override]
        self._parts.append(bytes(content))
        self._size += len(content)
        return len(content)

    def tell(self) -> int:
        return self._size

    def take(self) -> bytes:
        content, self._parts = b"".join(self._parts), []
        return content


def encoder(as_it_comes: bool) -> "ArrowEncoder":
    return ArrowEncoder(as_it_comes)


class ArrowEncoder:
    """Results as the bytes of an Arrow file, or of a stream if it is to be read `as_it_comes`.

    Rows are written in groups, the first of which settles each field's type.
    """

    def __init__(self, as_it_comes: bool) -> None:
        self._as_it_comes, self._out = as_it_comes, _Outflow()
        self._held = Table((), [])
        self._writer: TableWriter | None = None
        self._schema: pa.Schema = None

    def open(self, file: io.RawIOBase, schema: pa.Schema) -> TableWriter:
        return (pa.ipc.new_stream if self._as_it_comes else pa.ipc.new_file)(file, schema)

    def add(self, table: Table) -> bytes:
        if not self._held.names:
            self._held = table._replace(columns=[[] for _ in table.names])
        for held, column in zip(self._held.columns, table.columns, strict=True):
            held += column
        full = len(self._held.columns[0]) * len(table.names) >= _GROUP_CELLS
        return self._write(False) if full else b""

    def idle(self) -> bytes:
        """What should not wait while nothing arrives."""
        return self._write(False) if self._as_it_comes and any(self._held.columns) else b""

    def end(self) -> bytes:
        content = self._write(True) if any(self._held.columns) or self._writer is None else b""
        assert self._writer is not None
        self._writer.close()
        return content + self._out.take()

    def _write(self, last: bool) -> bytes:
        (names, columns, text), arrays = self._held, []
        self._held = self._held._replace(columns=[[] for _ in names])
        for place, (name, cells) in enumerate(zip(names, columns, strict=True)):
            kind = None if self._writer is None else self._schema.field(place).type
            try:
                if place in time_places(self._held) and isinstance(cells[0], str):
                    arrays.append(_times(cells, kind, last))
                else:
                    arrays.append(_array(cells, kind, place in text))
            except (pa.ArrowException, ValueError, TypeError, OverflowError) as error:
                raise InvalidValueError(f"the field {show(name)} must keep to one type: {error}") from None
        table = pa.table(arrays, list(names))
        if self._writer is None:
            self._schema, self._writer = table.schema, self.open(self._out, table.schema)
        self._writer.write_table(table)
        return self._out.take()


def _array(cells: list[object], kind: pa.DataType, is_text: bool) -> pa.Array:
    """NaN becomes null. A field of text that has had mixed values, or none, is written as strings."""
    if kind is None or not pa.types.is_string(kind):
        try:
            array = pa.array(cells)
        except pa.ArrowException:
            if kind is not None or not is_text:
                raise
        else:
            if pa.types.is_floating(array.type):
                array = pc.if_else(pc.is_nan(array), None, array)
            if kind is None and pa.types.is_null(array.type):
                kind = pa.string() if is_text else pa.float64()
            return array if kind is None else array.cast(kind)
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _times(stamps: list[object], kind: pa.DataType, complete: bool) -> pa.Array:
    """Numbers and ISO 8601 get their own types, and other spellings stay text.

    Unless these are the `complete` column, the type leaves room for fractions to come.
    """
    text = pa.array(list(map(str, stamps)))
    if kind is None:
        whole = [pa.int64()] * (complete or len(str(stamps[0])) > 15)
        units = ("us", "ns") if complete or not "1700" < str(stamps[0]) < "2200" else ("ns",)
        for option in [*whole, pa.float64(), *(pa.timestamp(it, tz) for it in units for tz in (None, "UTC"))]:
            with contextlib.suppress(pa.ArrowInvalid):
                return text.cast(option)
        return text
    with contextlib.suppress(pa.ArrowInvalid):
        return text.cast(kind)
    faults: dict[int, str] = {}
    seconds = TimeReader("iso" if pa.types.is_timestamp(kind) else "number", None, None).read_column(
        "time", stamps, faults
    )
    if faults:
        raise ValueError(next(iter(faults.values())))
    if pa.types.is_timestamp(kind):
        return pa.array(np.round(seconds * 1e6).astype(np.int64), pa.timestamp("us", kind.tz)).cast(kind)
    return pa.array(seconds).cast(kind)
