"""Numbers as people type them."""

import math
import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import SupportsFloat

from ..._arguments import is_missing, show
from ..._kernels.text import read_numbers
from ..._types import Floats
from ...errors import InvalidValueError
from .units import split_quantity

_NO_VALUE = r"na n/a n.a. #n/a <na> nan -nan nat null \n none nil missing - -- – — ? ."
MISSING = frozenset(["", *_NO_VALUE.split()])
# These are missing only where a number is wanted. Elsewhere they may be symbols or names.
_WORDS = "unavailable unknown undefined nodata n/d n.d. nd --- ---- ----- .. ... * ** *** ****"
_ERRORS = "#nv #div/0! #value! #num! #ref! #null!"
_NO_READING = frozenset([*_WORDS.split(), *_ERRORS.split(), "no data", "not available", "#n/a n/a"])

_FULL_WIDTH = {code + 0xFEE0: code for code in b"+,-.0123456789"}
_SPACES = " '’\u00a0\u2009\u202f"


def _spelling(point: str, groups: str) -> re.Pattern[str]:
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if groups == "," else ""
    whole = rf"(?:\d++|[1-9]\d{{0,2}}(?:[{groups}{_SPACES}]\d{{3}})++{lakhs})"
    return re.compile(
        rf"[-+−]?(?:(?:{whole}(?:[{point}]\d*+)?|[{point}]\d++)(?:[eE][-+−]?\d++)?|(?i:inf|infinity))"
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = re.compile(r"-?[0-9]++(?:\.[0-9]++)?")
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}


def _tidy(cell: str) -> str:
    """Without padding, with the usual digits, and with an accountant's negative as a leading minus."""
    text = (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).strip()
    if text[:2] in ("+ ", "- "):
        return text[0] + text[1:].lstrip()
    if text.endswith(")") and text.startswith("("):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def _marks(text: str) -> list[str]:
    """The decimal marks under which this is a number."""
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]


def is_blank(cell: object) -> bool:
    return cell.strip().lower() in MISSING if isinstance(cell, str) else is_missing(cell)


def is_no_reading(cell: object) -> bool:
    """Weather services write M or MM for missing."""
    return isinstance(cell, str) and (cell.strip().lower() in _NO_READING or cell.strip() in ("M", "MM"))


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_PLAIN.fullmatch(cell) or _marks(_tidy(cell)))
    return hasattr(cell, "__float__") and not isinstance(cell, bool) and not is_missing(cell)


def decimal_mark(cells: Iterable[object], semicolons: bool) -> str | None:
    """The decimal mark that these cells show. None if they do not tell, and no cell depends on it."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for cell in cells:
        marks = _marks(_tidy(cell)) if isinstance(cell, str) else []
        if len(marks) == 1:
            votes[marks[0]] += 1
        elif marks and isinstance(cell, str) and ("," in cell or (semicolons and "." in cell)):
            doubtful = cell
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful and semicolons and "," in doubtful:
        return ","
    if doubtful:
        raise InvalidValueError(
            f"{show(doubtful.strip())} may have a decimal mark or a thousands separator; "
            "say which mark is the decimal one with --decimal . or --decimal ,"
        )
    return None


class NumberReader:
    """Reads cells under a `decimal` mark. With None, any spelling that has one meaning is read."""

    def __init__(self, decimal: str | None, missing: Collection[str] = ()) -> None:
        self._decimal = decimal
        self._words = MISSING | {word.strip().lower() for word in missing}
        self.sentinels = [
            float(_tidy(word).translate(_TO_PYTHON[marks[0]]))
            for word in missing
            if (marks := _marks(_tidy(word)))
        ]

    def is_missing(self, cell: object) -> bool:
        return cell.strip().lower() in self._words if isinstance(cell, str) else is_missing(cell)

    def read(self, cell: object, unit: str | None = None) -> float:
        """With a `unit`, a quantity is read in it. Raises ValueError with what is wrong, to follow the cell."""
        if type(cell) is str and self._decimal != "," and _PLAIN.fullmatch(cell) and cell not in self._words:
            return float(cell)
        if self.is_missing(cell) or is_no_reading(cell):
            return math.nan
        if not isinstance(cell, str):
            try:
                if isinstance(cell, SupportsFloat) and is_number(cell):
                    return float(cell)
            except (TypeError, OverflowError):
                pass
            raise ValueError("is not a number")
        text = _tidy(cell)
        marks = _marks(text)
        if not marks and unit is not None and (quantity := split_quantity(cell)):
            if (factor := quantity.factor(unit)) is None:
                raise ValueError(f"is not in {unit or 'plain numbers'}, as its column is")
            value = self.read(quantity.number)
            return value if factor == 1 else float(Decimal(repr(value)) * factor)
        if not marks:
            raise ValueError("is not a number")
        if self._decimal and self._decimal not in marks:
            raise ValueError(f"is not a number with {self._decimal!r} as its decimal mark")
        if not self._decimal and len(marks) == 2 and "," in text:
            raise ValueError("may have a decimal comma or a thousands separator (see --decimal)")
        return float(text.translate(_TO_PYTHON[self._decimal or marks[0]]))

    def read_column(
        self,
        name: str,
        cells: list[object],
        table: Floats,
        index: int,
        faults: dict[int, str],
        unit: str | None = None,
    ) -> None:
        """Write the cells to a column of `table`, and the first fault of each row to `faults`."""
        for row in read_numbers(cells, table, index, self._decimal == ","):
            try:
                table[row, index] = self.read(cells[row], unit)
            except ValueError as error:
                table[row, index] = math.nan
                faults.setdefault(row, f"{name} {show(cells[row])} {error}")
        for sentinel in self.sentinels:
            table[table[:, index] == sentinel, index] = math.nan
