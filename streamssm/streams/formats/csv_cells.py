"""A line of a table as cells, and what each cell looks like."""

import csv
import functools
import re

from ..parsing.numbers import is_blank, is_number
from ..parsing.time_column import is_clock

COMMENTS = ("#", "%", "//")
SPACES = " "
SPACES_OUTSIDE_TIMES = " :"  # a date and the time of day after it are one cell
ONE_COLUMN = "\n"
SPACED = (SPACES, SPACES_OUTSIDE_TIMES)
_CELLS = {
    SPACES: re.compile(r'"([^"]*)"|(\S+)'),
    SPACES_OUTSIDE_TIMES: re.compile(r'"([^"]*)"|([\d./-]{8,10} \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)'),
}


def split(line: str, delimiter: str) -> list[str]:
    if delimiter in _CELLS:
        return [quoted or bare for quoted, bare in _CELLS[delimiter].findall(line)]
    if '"' not in line:
        return line.split(delimiter) if delimiter != ONE_COLUMN else [line]
    try:
        return next(
            csv.reader(
                [line], delimiter="\0" if delimiter == ONE_COLUMN else delimiter, skipinitialspace=True
            )
        )
    except csv.Error:
        return [line]


@functools.lru_cache(maxsize=4096)
def _is_short_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def is_value(cell: str) -> bool:
    return len(cell) <= 400 and _is_short_value(cell)


def is_word(cell: str) -> bool:
    return not is_value(cell) and not is_blank(cell)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENTS) and not line.startswith("#N/A")
