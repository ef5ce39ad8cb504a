"""The formats that a file may have. Each is an entry here and a module beside this one."""

import importlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

from ...errors import InvalidValueError, MissingLibraryError
from ..records import Batch, Number
from ..transport.base import Note
from ..transport.lines import Bytes


@dataclass(frozen=True)
class FileOptions:
    """What the user has said about a file."""

    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    sheet: str | int | None = None


@dataclass
class Reading:
    """One pass over a file, as a format's `read` gets it. The reader fills in the last two fields."""

    content: Bytes
    options: FileOptions
    number: Number
    note: Note
    may_grow: bool = (
        False  # whether a last record that may be incomplete comes in an unfinished batch of its own
    )
    details: str = ""  # how the file is laid out, in words
    semicolons: bool = False


class Format(NamedTuple):
    """`module` has `read(reading)`, which yields batches, and `encoder` if the format has `endings` to write."""

    title: str
    module: str
    opening: bytes  # a pattern for the first bytes
    extra: str | None = None
    libraries: tuple[str, ...] = ()
    endings: tuple[str, ...] = ()
    latlon: tuple[str, str] | None = None  # the fields of a position, if that is what it holds
    typed: bool = False  # whether numbers come as numbers, so that text is what somebody typed
    lines: bool = False  # whether it can be read as lines are added

    def load(self) -> ModuleType:
        for library in self.libraries:
            try:
                importlib.import_module(library)
            except ImportError:
                raise MissingLibraryError(
                    f"{self.title} needs {library}, of the extra {self.extra}; install it with: "
                    f"pip install {' '.join(self.libraries)}"
                ) from None
        return importlib.import_module(f".{self.module}", __package__)

    def read(self, reading: Reading) -> Iterator[Batch]:
        return self.load().read(reading)


_XML = rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|gpx[\s>]|!--|!DOCTYPE)|\xff\xfe<\0|\xfe\xff\0<"
_SENTENCE = rb"(?:.*\n){0,20}?(?:[^\n,]{0,40}|NMEA,)\$(?:[A-Z]{2}(?:RMC|GGA|GLL|GNS|GS[AV]|VTG|ZDA|TXT),)"
_ARROW = rb"ARROW1\0|\xff\xff\xff\xff"
_POSITION = ("lat", "lon")

FORMATS = {
    "parquet": Format(
        "Parquet", "parquet", rb"PAR1\x15", "parquet", ("pyarrow",), (".parquet", ".pq"), typed=True
    ),
    "arrow": Format(
        "Arrow", "arrow", _ARROW, "parquet", ("pyarrow",), (".arrow", ".arrows", ".feather"), typed=True
    ),
    "workbook": Format(
        "a workbook", "workbook", rb"PK\x03\x04", "excel", ("openpyxl", "defusedxml"), typed=True
    ),
    "gpx": Format("GPX", "gpx", _XML, latlon=_POSITION),
    "nmea": Format("NMEA", "nmea", _SENTENCE, latlon=_POSITION, lines=True),
    "text": Format("text", "text", rb"", lines=True),
}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook of the old kind; save it as .xlsx or CSV",
    b"BZh91AY": "compressed with bzip2; unpack it, or pipe it through bzcat",
    b"\xfd7zXZ": "compressed with xz; unpack it, or pipe it through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or pipe it through zstdcat",
    b"SQLite format 3\0": "an SQLite database; export a table as CSV",
}


def format_for(head: bytes, options: FileOptions) -> Format:
    """The format of a file that begins so. A delimiter that was given says that lines are a table."""
    for mark, what in _REFUSED.items():
        if head.startswith(mark):
            raise InvalidValueError(f"it is {what}")
    found = next(it for it in FORMATS.values() if re.match(it.opening, head))
    return FORMATS["text"] if found.lines and options.delimiter else found


def is_telling(head: bytes) -> bool:
    """Whether these first bytes of a pipe are enough. A serial port may be opened in the middle of a sentence."""
    if re.fullmatch(rb"[^$\n]*\*[0-9A-F]{2}\r?\n[^\n]*", head):
        return False
    return b"\n" in head or b"\r" in head or len(head) >= 64
