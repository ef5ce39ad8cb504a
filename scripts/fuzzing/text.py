"""The compiled text kernels. Each may pass over a cell, but what it does read must be what plain Python reads."""

import csv
import io
import math
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np

from streamssm._kernels import text

_SEEDS = {
    "numbers": b"0-1.5\n2,25\n\n.5\n12345678901234567890.1\n9007199254740993\n1e5",
    "iso_times": b"12024-02-29T23:59:59.123456789+01:00\n1970-01-01\n2001-09-09 01:46Z\n2020-01-01 00:00:00-0530",
    "epochs": b"11700000000.25\n1700000000123456789\n0\n5.",
    "rows": b",a,1,2\nb,,3\n",
    "messages": b'{"a": 1, "b": "x"}\n{"a": [1]}\n{"a": {}}',
    "csv_lines": b"pump\n=1+1\na,b\n1.5\nnull",
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def seeds(target: str) -> list[bytes]:
    return [_SEEDS[target]]


def _cells(data: bytes) -> list[str]:
    return data.decode(errors="surrogateescape").split("\n")


def _read(cells: list[str], values: np.ndarray, others: list[int]) -> list[tuple[str, float]]:
    return [(cell, values[row]) for row, cell in enumerate(cells) if row not in others]


def numbers(data: bytes) -> None:
    """The first byte chooses the decimal mark."""
    cells, comma = _cells(data[1:]), sum(data[:1]) % 2 == 1
    table = np.full((len(cells), 3), 7.0)
    for cell, value in _read(cells, table[:, 1], text.read_numbers(cells, table, 1, comma)):
        assert ("." if comma else ",") not in cell
        assert repr(float(value)) == repr(float(cell.replace(",", ".") or "nan")), cell
    assert (table[:, ::2] == 7).all()
    assert text.not_finite(column := table[:, 1].copy()) == np.flatnonzero(~np.isfinite(column)).tolist()


def iso_times(data: bytes) -> None:
    """The first byte chooses the origin, and whether a time with no zone is in UTC."""
    cells, choice = _cells(data[1:]), sum(data[:1])
    origin, in_utc, times = choice // 2 * 30_000_000, choice % 2 == 1, np.empty(len(cells))
    for cell, value in _read(cells, times, text.read_iso(cells, times, origin, in_utc)):
        moment = datetime.fromisoformat(cell)
        assert in_utc or moment.tzinfo, cell
        microseconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
        expected = (microseconds - origin * 10**6) / 10**6
        assert abs(value - expected) <= 1e-6 + math.ulp(expected), cell  # Python drops the nanoseconds


def epochs(data: bytes) -> None:
    """The first byte chooses the origin and the unit."""
    cells, choice = _cells(data[1:]), sum(data[:1])
    origin, unit, times = choice // 4 * 100_000_000, 1000 ** (choice % 4), np.empty(len(cells))
    for cell, value in _read(cells, times, text.read_epochs(cells, times, origin, unit)):
        expected = float(Fraction(cell) / unit - origin)
        assert abs(value - expected) <= 2 * math.ulp(max(abs(expected), 1 / unit)), cell


def rows(data: bytes) -> None:
    """The first byte is the delimiter. Lines hold no carriage return by the time that they are split."""
    delimiter, lines = data[:1].decode("latin-1") or ",", _cells(data[1:].replace(b"\r", b""))
    width = lines[0].count(delimiter) + 1
    cells = text.split_rows(lines, delimiter, width, 1000)
    if cells is not None:
        assert all(line.count(delimiter) == width - 1 for line in lines)
        assert cells == [cell for line in lines for cell in line.split(delimiter)]
        assert delimiter == '"' or '"' not in "".join(lines)
    if text.are_plain_keys(keys := cells or lines, 20):
        assert all(key.isascii() and key == key.strip() and 0 < len(key) <= 20 for key in keys)


def messages(data: bytes) -> None:
    batch = data.split(b"\n")
    flat = [len(it) <= 4096 and it[:1] == b"{" and it.count(b"{") == 1 and b"[" not in it for it in batch]
    assert text.are_flat(batch) == all(flat)


def csv_lines(data: bytes) -> None:
    """The bytes are read both as cells of text and as doubles."""
    cells = _cells(data.decode(errors="replace").encode())
    values = np.resize(np.frombuffer(data[: len(data) // 8 * 8]), len(cells)).tolist()
    written = text.csv_lines([cells, values], (0,), lambda cell: "?").decode()
    for (found, number), cell, value in zip(csv.reader(io.StringIO(written)), cells, values, strict=True):
        assert found in (cell, "?")
        assert not found.startswith(("=", "+", "-", "@"))
        assert Decimal(number) == Decimal(repr(value)) if math.isfinite(value) else not number
