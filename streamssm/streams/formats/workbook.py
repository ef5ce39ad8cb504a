"""A sheet of an Excel workbook (.xlsx), row by row."""

import contextlib
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO

import openpyxl

from ..._arguments import show
from ...errors import InvalidValueError
from ..records import Batch, RecordColumns, plain
from .catalogue import Reading
from .csv_cells import is_comment
from .csv_sniff import Dialect, sniff

MAX_HELD = 2**28  # bytes, unpacked, of the parts that are not sheets, which are held whole
_BATCH_ROWS = 1000
_MAX_ROWS = 2**20

Row = tuple[int, list[object]]


def read(reading: Reading) -> Iterator[Batch]:
    with reading.content.seekable() as file:
        with _faults():
            _check_archive(file)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            title, dialect, rows = _choose_sheet(book, reading)
            if dialect is None:
                return
            reading.details = f"the sheet {show(title)} of a workbook"
            for note in dialect.notes:
                reading.note(note)
            body = (row for row in rows if row[0] > dialect.start)
            while block := _take(body):
                yield _batch(block, dialect.names)


@contextlib.contextmanager
def _faults() -> Iterator[None]:
    """The library has no error of its own for a damaged file, and warns of styles that do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InvalidValueError:
        raise
    except Exception as error:
        cause = error.__cause__ or error
        raise InvalidValueError(f"it cannot be read as a spreadsheet workbook: {cause}") from None


def _check_archive(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    names = {part.filename for part in parts}
    if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
        if names & {"content.xml", "xl/workbook.bin"}:
            raise InvalidValueError("it is a spreadsheet workbook of another kind; save it as .xlsx or CSV")
        raise InvalidValueError("it is a zip archive; unpack it, or pipe it through unzip -p")
    held = (it for it in parts if not it.filename.startswith(("xl/worksheets/", "xl/media/", "xl/calcChain")))
    if sum(part.file_size for part in held) > MAX_HELD:
        raise InvalidValueError(f"its text and styles unpack to more than the limit of {MAX_HELD:,} bytes")


def _choose_sheet(book: openpyxl.Workbook, reading: Reading) -> tuple[str, Dialect | None, Iterator[Row]]:
    """The one that was named, or else the first that is visible and holds a table of numbers."""
    sheets, wish = book.worksheets, reading.options.sheet
    titles = [sheet.title for sheet in sheets]
    if wish is not None:
        places = [place for place, title in enumerate(titles) if plain(title) == plain(str(wish))]
        numbered = [place for place in range(len(titles)) if str(place + 1) == str(wish)]
        places = numbered if isinstance(wish, int) else places or numbered
        if not places:
            raise InvalidValueError(f"there is no sheet {show(wish)}; it has {', '.join(map(show, titles))}")
        sheets = [sheets[places[0]]]
    else:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    found: list[tuple[int, str, Dialect, Iterator[Row]]] = []
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state them wrongly, and rows would be lost
        rows = _rows(sheet.iter_rows(values_only=True))
        sample = _take(rows)
        lines = dict.fromkeys(range(1, sample[-1][0]) if sample else (), "")
        width = max((len(cells) for _, cells in sample), default=0)
        lines |= {number: _line(cells, width) for number, cells in sample}
        if dialect := sniff(list(lines.values()), "\t" if width > 1 else "\n", reading.options.header):
            merit = bool(dialect.typed) + (
                bool(dialect.typed) and len(sample) > 2 and dialect.named is not None
            )
            found.append((merit, sheet.title, dialect, itertools.chain(sample, rows)))
            if merit == 2:
                break
    if not found:
        return "", None, iter(())
    _, title, dialect, rows = max(found, key=lambda it: it[0])
    if wish is None and len(sheets) > 1:
        reading.note(
            f"the sheet {show(title)} is read, of {', '.join(map(show, titles))}; --sheet names another"
        )
    return title, dialect, rows


def _take(rows: Iterator[Row]) -> list[Row]:
    with _faults():
        return list(itertools.islice(rows, _BATCH_ROWS))


def _rows(values: Iterator[tuple[object, ...]]) -> Iterator[Row]:
    """Those that are not empty, with their numbers, and without the empty cells at their ends."""
    for number, row in enumerate(values, 1):
        if number > _MAX_ROWS:
            raise InvalidValueError("it has more rows than a spreadsheet can")
        cells = list(map(_cell, row))
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            yield number, cells


def _cell(value: object) -> object:
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, datetime.date | datetime.time):
        return str(value).removesuffix(" 00:00:00")
    return value


def _line(cells: list[object], width: int) -> str:
    texts = ["" if cell is None else re.sub(r'[\s"]', " ", str(cell)) for cell in cells]
    return "\t".join(texts + [""] * (width - len(cells)))


def _batch(rows: list[Row], names: list[str]) -> Batch:
    """Cells to the right of the table are somebody's remarks."""
    width = len(names)
    table = [(number, (cells + [None] * width)[:width]) for number, cells in rows]
    table = [(number, cells) for number, cells in table if _is_record(cells, names)]
    lists = [[cells[place] for _, cells in table] for place in range(width)]
    records = RecordColumns(dict(zip(names, lists, strict=True)))
    return Batch(records, [number for number, _ in table], records)


def _is_record(cells: list[object], names: list[str]) -> bool:
    filled = [cell for cell in cells if cell is not None]
    remark = len(filled) == 1 and isinstance(cells[0], str) and len(cells) > 1 and is_comment(cells[0])
    return bool(filled) and not remark and cells != names
