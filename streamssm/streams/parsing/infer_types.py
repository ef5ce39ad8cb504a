"""The rows of a table, which are all text, as records that have numbers."""

import contextlib
import re

from ..records import Batch, Number
from .guess_key import is_key_name
from .numbers import NumberReader, decimal_mark, is_number

# Not 007, nor 4068e1, which is as likely a name. A filter reads those as numbers where it needs one.
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_FRACTION = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+(?:[eE][-+]?[0-9]+)?|[eE][-+][0-9]+)")


class TypeInferrer:
    """The columns `names` stay text. So does any cell of the columns `times` that a number would respell."""

    def __init__(
        self,
        sample: Batch,
        number: Number,
        names: set[str],
        times: tuple[str, ...],
        decimal: str | None,
        missing: tuple[str, ...],
        semicolons: bool,
    ) -> None:
        self._number, self._times = number, times
        self._names = names | set(filter(is_key_name, sample.names()))
        cells = (
            cell for name in sample.names() if name not in self._names for cell in sample[:500].words(name)
        )
        self._decimal = decimal or decimal_mark(cells, semicolons)
        self._reader, self._has_marks = NumberReader(self._decimal, missing), bool(missing)

    def records(self, batch: Batch) -> list[dict[str, object]]:
        names = batch.names()
        columns = [batch.words(name) if name in self._names else self._column(name, batch) for name in names]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    def _column(self, name: str, batch: Batch) -> list[object]:
        cells = batch.words(name)
        values = list(map(self._value, cells))
        if name in self._times and self._number is float and self._decimal != ",":
            return [
                cell if type(it) is float and repr(it) != cell else it
                for it, cell in zip(values, cells, strict=True)
            ]
        return values

    def _value(self, cell: str) -> object:
        if self._has_marks and self._is_marked(cell):
            return None
        if self._decimal != "," and _FRACTION.fullmatch(cell):
            return self._number(cell)
        if _WHOLE.fullmatch(cell):
            return int(cell)
        if self._reader.is_missing(cell):
            return None
        if not cell.isalnum() and is_number(cell):
            with contextlib.suppress(ValueError):
                if abs(value := self._reader.read(cell)) < float("inf"):
                    return value
        return cell

    def _is_marked(self, cell: str) -> bool:
        with contextlib.suppress(ValueError):
            return self._reader.read(cell) in self._reader.sentinels
        return False
