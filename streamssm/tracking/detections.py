"""Reading the arguments that describe a scan."""

from collections.abc import Collection, Hashable, Iterable

import numpy as np

from .._arguments import floats, is_missing, listed, rows, seconds, show
from .._types import Booleans, Floats, Numbers, Times
from ..errors import InvalidValueError

LARGEST = 1e100
_SLACK = 1e-3  # of dt, by which an offset may stray through the rounding of clock times


def read_rows(Y: Numbers, m: int) -> Floats:
    array = floats("Y", () if Y is None else listed(Y))
    if array.ndim == 2 and array.shape[1] == m:
        return array
    if (array.ndim == 1 and m == 1) or array.shape[:1] == (0,):
        return array.reshape(-1, m)
    hint = "; one detection is [y]" * (array.shape == (m,)) + "; scores go in scores=" * (
        array.shape[1:] == (m + 1,)
    )
    raise InvalidValueError(
        f"Y must have shape (n, {m}), a row for each detection, got shape {array.shape}{hint}"
    )


def fault_of(y: Floats, score: float, boxes: bool) -> str | None:
    """Why this is no detection, if it is not."""
    if not np.isfinite(y).all():
        return "a detection must have a finite number in every column"
    if np.abs(y).max() > LARGEST:
        return f"a detection must be within {LARGEST:g} of 0"
    if abs(score) > LARGEST:
        return f"its score is {score}, and a score must be within {LARGEST:g} of 0"
    if boxes and y[2:].min() < 1 / LARGEST:
        return "a box is left, top, width and height, and its width and height must be positive"
    return None


def read_scores(scores: Numbers, count: int) -> Floats:
    """NaN stands for a row that has no score."""
    return _each("scores", floats("scores", listed(scores)), count)


def read_offsets(offsets: Times, count: int, dt: float, first: bool) -> Floats:
    array = _each("offsets", seconds("offsets", listed(offsets)), count)
    most, slack = LARGEST if first else dt, 0 if first else _SLACK * dt
    limit = "from 0 up" if first else f"from 0 to dt, which is {dt:g}"
    _refuse("offsets", array, ~((array >= -slack) & (array <= most + slack)), f"ages {limit}")
    return array.clip(0, most)


def read_variances(variances: Numbers, count: int, m: int) -> Floats:
    array = floats("emission_cov", listed(variances))
    if array.shape not in ((), (count,), (count, m)):
        raise InvalidValueError(
            f"emission_cov must be one variance, or have shape ({count},) or ({count}, {m}), got shape {array.shape}"
        )
    _refuse("emission_cov", array, ~((array >= LARGEST**-2) & (array <= LARGEST**2)), "positive and finite")
    return np.ascontiguousarray(np.broadcast_to(array[:, None] if array.ndim == 1 else array, (count, m)))


def _each(name: str, array: Floats, count: int) -> Floats:
    if array.shape != (count,):
        raise InvalidValueError(
            f"{name} must have an entry for each of {count} rows, got shape {array.shape}"
        )
    return np.ascontiguousarray(array)


def _refuse(name: str, array: Floats, wrong: Booleans, what: str) -> None:
    if wrong.any():
        place = tuple(np.argwhere(np.atleast_1d(wrong))[0])
        raise InvalidValueError(f"{name} must be {what}, got {np.atleast_1d(array)[place]} at row {place[0]}")


def read_labels(labels: Iterable[Hashable], count: int) -> list[Hashable]:
    found = [] if isinstance(labels, str | bytes) else rows("labels", listed(labels))
    if len(found) != count:
        raise InvalidValueError(f"labels must have an entry for each of {count} rows, got {show(labels)}")
    try:
        odd = [it for it in set(found) if type(it) not in (str, int)]
    except TypeError:
        raise InvalidValueError(
            f"labels must be hashable, such as text or numbers, got {show(labels)}"
        ) from None
    if not odd:
        return found
    return [None if is_missing(it) else it.item() if isinstance(it, np.generic) else it for it in found]


class LabelCodes:
    """A number for each label, which is what the kernel compares. No label is 0."""

    def __init__(self, labels: dict[int, Hashable]) -> None:
        self.labels = labels
        self._codes = {label: code for code, label in labels.items()}
        self._tidy_size = len(labels)

    def encode(self, labels: list[Hashable]) -> Floats:
        for label in dict.fromkeys(labels):
            if label not in self._codes:
                self._codes[label] = code = next(reversed(self.labels)) + 1
                self.labels[code] = label
        return np.array([self._codes[label] for label in labels], float)

    @property
    def is_untidy(self) -> bool:
        return len(self.labels) > 2 * self._tidy_size + 1000

    def keeping(self, codes: Collection[float]) -> "LabelCodes":
        return LabelCodes({code: label for code, label in self.labels.items() if code in codes or not code})
