"""Reading the numbers that callers pass to a step: observations, intervals, inputs and options."""

import math
import numbers
import reprlib
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from ._frames import as_objects
from ._types import Floats, Numbers, Observations, Seed, Times
from .errors import InvalidValueError

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def show(value: object) -> str:
    """A short form of any value, for a message."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    try:
        return _BRIEF.repr(value)
    except ValueError:
        return "a number with thousands of digits"


def is_missing(value: object) -> bool:
    """Whether a single value is None, NaN, masked or one of pandas' marks."""
    if value is None or (isinstance(value, float | np.floating) and value != value):
        return True
    # A library that was never imported cannot have made the value.
    masked, pandas = sys.modules.get("numpy.ma"), sys.modules.get("pandas")
    return bool(masked and value is masked.masked) or bool(
        pandas and (value is pandas.NA or value is pandas.NaT)
    )


def floats(name: str, value: Numbers) -> Floats:
    """`value` as a C-contiguous float64 array with NaN for what is missing. It may be `value` itself."""
    try:
        if hasattr(value, "_mask") and hasattr(value, "filled"):
            return np.where(np.ma.getmaskarray(value), np.nan, floats(name, _unmasked(value))).copy(order="C")
        if isinstance(value, list | tuple) and "numpy.ma" in sys.modules and _holds_masked(value):
            return _ragged(name, value)
        try:
            array = np.asarray(value)
        except ValueError:
            return _ragged(name, value)
        if array.dtype.kind == "O":
            array = np.array([_number(entry) for entry in array.flat]).reshape(array.shape)
        if array.dtype.kind not in "fiub":
            raise TypeError
        return np.require(array, np.float64, ["C", "A", "E"])
    except InvalidValueError:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise InvalidValueError(f"{name} must be real numbers, got {show(value)}") from None


def _unmasked(value: Numbers) -> Numbers:
    return value.filled(0) if value.dtype.kind == "O" else np.ma.getdata(value)


def _holds_masked(items: Collection[object]) -> bool:
    """numpy would drop the masks of masked arrays in a list."""
    return any(
        isinstance(item, np.ma.MaskedArray) or (isinstance(item, list | tuple) and _holds_masked(item))
        for item in items
    )


def _number(entry: Numbers) -> float:
    if is_missing(entry):
        return math.nan
    if isinstance(entry, str | bytes | complex | np.ndarray):
        raise TypeError
    return float(entry)


def _ragged(name: str, rows: Collection[Numbers]) -> Floats:
    """Rows of one shape, of which any may be a lone missing value."""
    read = [None if is_missing(row) else floats(name, row) for row in rows]
    shape = next((row.shape for row in read if row is not None), ())
    for index, row in enumerate(read):
        if row is not None and row.shape != shape:
            raise InvalidValueError(
                f"{name} must have rows of one shape, got {shape} and, at {index}, {row.shape}"
            )
    return np.array([np.full(shape, np.nan) if row is None else row for row in read])


def vector(name: str, value: Numbers, size: int) -> Floats:
    """One observation or input. A lone missing value stands for all components."""
    array = floats(name, value)
    if array.ndim == 0 and (size == 1 or np.isnan(array)):
        return np.full(size, array)
    if array.shape != (size,):
        raise InvalidValueError(f"{name} must have shape ({size},), got shape {array.shape}: {show(value)}")
    return array


def series(name: str, value: Numbers, size: int) -> Floats:
    """A row of `size` numbers for each step."""
    array = floats(name, listed(value))
    if array.ndim == 1 and (size == 1 or np.isnan(array).all()):
        return array[:, None] if size == 1 else np.full((len(array), size), np.nan)
    if array.ndim != 2 or array.shape[1] != size:
        expected = "(steps,) or (steps, 1)" if size == 1 else f"(steps, {size})"
        raise InvalidValueError(f"{name} must have shape {expected}, got shape {array.shape}")
    return array


def listed(value: Any) -> Any:
    """An iterator's items as a list. Anything else as it is."""
    return list(value) if hasattr(value, "__next__") else value


def rows(name: str, value: Observations) -> list[Observations]:
    """The observations of a stream, one for each step, whatever they are."""
    if (objects := as_objects(value)) is not None:
        value = objects
    elif hasattr(value, "columns") and hasattr(value, "to_numpy"):
        value = value.to_numpy()
    try:
        return value.tolist() if getattr(value, "ndim", 0) == 1 and hasattr(value, "tolist") else list(value)
    except TypeError:
        raise InvalidValueError(f"{name} must have an entry for each step, got {show(value)}") from None


def seconds(name: str, value: Times) -> Floats:
    """Numbers as they are, and clock times and durations in seconds. A time with no zone counts as UTC."""
    if hasattr(value, "timestamp") or hasattr(value, "total_seconds"):
        return np.array(_clock_seconds(value))
    try:
        array = np.asarray(value)
    except ValueError:
        return floats(name, value)
    if array.dtype.kind in "mM":
        try:
            span = array if array.dtype.kind == "m" else array - np.datetime64(0, "s")
            return np.array(span / np.timedelta64(1, "s"), dtype=float)
        except TypeError:
            raise InvalidValueError(f"{name} must be in units of fixed length, got {array.dtype}") from None
    if array.dtype.kind == "O":
        value = np.array([_clock_seconds(entry) for entry in array.flat], dtype=object).reshape(array.shape)
    return floats(name, value)


def _clock_seconds(value: Any) -> Numbers:
    if is_missing(value):
        return math.nan
    if hasattr(value, "timestamp"):
        import datetime

        return (value if value.tzinfo else value.replace(tzinfo=datetime.UTC)).timestamp()
    return value.total_seconds() if hasattr(value, "total_seconds") else value


def interval(dt: Times) -> float:
    value = seconds("dt", dt)
    if value.ndim or not 0 <= value < math.inf:
        raise InvalidValueError(f"dt must be a finite number from 0 up, got {show(dt)}")
    return float(value)


def duration(name: str, value: Times) -> float:
    length = seconds(name, value)
    if length.ndim or not length > 0:
        raise InvalidValueError(f"{name} must be a positive length of time, got {show(value)}")
    return float(length)


def intervals(dt: Times, count: int) -> Floats | None:
    """One dt for all steps, or one before each step."""
    if dt is None:
        return None
    array = seconds("dt", listed(dt))
    if array.ndim == 0:
        return np.full(count, interval(dt))
    if array.shape != (count,):
        raise InvalidValueError(
            f"dt must be one number or one for each of {count} steps, got shape {array.shape}"
        )
    bad = np.flatnonzero(~((array >= 0) & (array < math.inf)))
    if bad.size:
        raise InvalidValueError(f"dt must be finite and from 0 up, got {array[bad[0]]} at row {bad[0]}")
    return array


def one_input(u: Numbers, size: int) -> Floats:
    _require_control(size)
    return finite("u", vector("u", u, size))


def inputs(u: Numbers, count: int, size: int) -> Floats | None:
    """One input for all steps, or one for each."""
    if u is None:
        return None
    _require_control(size)
    array = floats("u", listed(u))
    if array.shape == (size,) or (array.ndim == 0 and size == 1):
        array = np.tile(array, (count, 1))
    array = series("u", array, size)
    if len(array) != count:
        raise InvalidValueError(f"u must have a row for each of {count} steps, got {len(array)}")
    return finite("u", array)


def _require_control(size: int) -> None:
    if not size:
        raise InvalidValueError("u was given, but the model has no control matrix")


def finite(name: str, array: Floats) -> Floats:
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        place = f" at {where.tolist()}" if array.size > 1 else ""
        raise InvalidValueError(f"{name} must be finite, got {np.atleast_1d(array)[tuple(where)]}{place}")
    return array


def whole(name: str, value: object, least: int = 0, most: int = sys.maxsize) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        upper = "up" if most == sys.maxsize else f"to {most:,}"
        raise InvalidValueError(f"{name} must be a whole number from {least} {upper}, got {show(value)}")
    return int(value)


def fraction(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InvalidValueError(f"{name} must be a number above 0 and below 1, got {show(value)}")
    return float(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InvalidValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {show(value)}")
    return value


def generator(seed: Seed) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"seed must be a whole number from 0 up or a Generator, got {show(seed)}"
        ) from None
