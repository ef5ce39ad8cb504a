"""Whether a table holds several series, one under another or in turn, and which columns tell them apart."""

import itertools
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._arguments import show
from ..._types import Floats, Integers
from ...errors import InvalidValueError
from ..records import plain
from .sample import Sample

_ID = re.compile(r"(.+ )?(id|key)|mmsi|icao(24)?|(sensor|device|station|track|vehicle|user)id")
_SERIES = re.compile(
    r"<?(sensor|device|entity|station|stn|symbol|ticker|metric|series|variable|parameter|channel|tag|field|"
    r"measurement|host|instance|node|topic|probe|logger|meter|instrument|element|pollutant|indicator|callsign|mac)"
    r"( ?(name|code|no|nr|number|type))?>?"
)
_GROUP = re.compile(
    r"(name|site|location|place|room|zone|city|country|region|source|type|unit|item|product|store|table|ch|signal|"
    r"machine|server|group|subject|animal|vehicle|asset|pair|currency|track)( ?(name|code|no|nr|number))?"
)
_RUN = re.compile(r"seq|sequence|trial|run|session|episode|trip")
_CONDITION = re.compile(r"state|status|label|class|regime|mode|side|flag|quality|level|direction|event|trend")
_ROWS_FOR_A_KEY = 3  # on average, to be sure of it
_MOST_CANDIDATES = 8


def is_key_name(name: str) -> bool:
    """Whether a column is called as only an identifier is, even if it holds numbers."""
    return bool(_ID.fullmatch(plain(name)))


def is_series_name(name: str) -> bool:
    """Whether a column of text by this name says what was measured, or by what."""
    return is_key_name(name) or bool(_SERIES.fullmatch(plain(name)))


def is_group_name(name: str) -> bool:
    return is_series_name(name) or bool(_GROUP.fullmatch(plain(name)) or _RUN.fullmatch(plain(name)))


def groups_of(sample: Sample, names: Collection[str]) -> Integers:
    """For each row, a number that it shares with the rows that have the same cells in these columns."""
    codes: dict[tuple[str, ...], int] = {}
    rows = (
        zip(*(map(str, sample[name].cells) for name in names), strict=True) if names else [()] * len(sample)
    )
    return np.array([codes.setdefault(row, len(codes)) for row in rows], np.intp)


def steps_within(values: Floats, groups: Integers) -> Floats:
    """The change from each row to the next of its group."""
    order = np.argsort(groups, kind="stable")
    with np.errstate(all="ignore"):
        return np.diff(values[order])[np.diff(groups[order]) == 0]


class Split(NamedTuple):
    """A way to divide the rows. `stalls` counts those that it leaves with a time that does not advance."""

    names: tuple[str, ...]
    sure: bool
    stalls: int
    groups: int


class KeyGuess:
    """Weighs the columns `free` as keys. `times` are those of the sample's rows, if it has any."""

    def __init__(self, sample: Sample, free: list[str], readings: list[str], times: Floats | None) -> None:
        self._sample, self._readings, self._times = sample, readings, times
        self._candidates = sorted(filter(self._may_be_key, free), key=self._rank, reverse=True)
        del self._candidates[_MOST_CANDIDATES:]
        self._stalls = self._count_stalls(groups_of(sample, ()))

    def _may_be_key(self, name: str) -> bool:
        column = self._sample[name]
        if len(self._readings) <= (name in self._readings) or len(column.present) < 0.9 * len(column.cells):
            return False
        if column.kind == "text" and is_series_name(name):
            return column.distinct >= 2
        labels = column.kind == "text" or (column.kind == "numbers" and column.is_whole)
        return labels and 2 <= column.distinct <= len(column.cells) / _ROWS_FOR_A_KEY

    def _rank(self, name: str) -> int:
        """2 if its name alone makes it a key, 1 if its name only allows that, and else 0."""
        is_text = self._sample[name].kind == "text"
        return 2 if is_key_name(name) or (is_text and is_series_name(name)) else int(is_group_name(name))

    def _count_stalls(self, groups: Integers) -> int:
        if self._times is None:
            return 0
        steps = steps_within(self._times, groups)
        return int(min((steps <= 0).sum(), (steps >= 0).sum()))

    def best(self) -> Split | None:
        named = [name for name in self._candidates if self._rank(name)][:5]
        choices: list[tuple[str, ...]] = [(name,) for name in self._candidates]
        for size in (2, 3):
            choices += itertools.combinations(sorted(named, key=self._sample.names.index), size)
        return min(filter(None, map(self._weigh, choices)), key=self._order, default=None)

    def _order(self, split: Split) -> tuple[bool, int, int, int]:
        by_name = min(map(self._rank, split.names)) == 2
        return not split.sure, split.stalls, -split.groups * by_name, len(split.names)

    def _weigh(self, names: tuple[str, ...]) -> Split | None:
        groups, rank = groups_of(self._sample, names), min(map(self._rank, names))
        count, rows = int(groups.max()) + 1, len(groups)
        is_text = all(self._sample[name].kind == "text" for name in names)
        if count > rows * (0.75 if rank == 2 and is_text and len(names) == 1 else 1 / _ROWS_FOR_A_KEY):
            # Each row may have an id of its own, but hardly a sensor.
            suspect = rank == 2 and len(names) == 1 and _SERIES.fullmatch(plain(names[0]).removesuffix(" id"))
            return Split(names, False, self._stalls, count) if suspect else None
        changes = np.flatnonzero(np.diff(groups))
        stalls = self._count_stalls(groups)
        explained = self._stalls > 0 and stalls <= 0.1 * self._stalls
        shared_times = explained and self._stalls >= rows / 4
        in_turn = len(changes) >= rows / 2
        rotates = rows >= 12 and bool((groups[count:] == groups[:-count]).all())
        if rank == 2:
            sure = explained or len(changes) > count or self._start_again(changes)
            sure = sure or (is_text and count <= rows / _ROWS_FOR_A_KEY and self._differ(groups, names))
        elif _CONDITION.search(plain(names[0])) and not rank:
            sure = False
        else:
            by_time = shared_times or (len(changes) < count and self._start_again(changes))
            by_level = (in_turn or (rank and len(changes) > max(count, rows / 10))) and self._differ(
                groups, names
            )
            # Among whole numbers with no telling name, only a strict rotation is not a reading.
            if is_text or rank:
                sure = bool(by_time or by_level or (rotates and all(map(is_series_name, names))))
            else:
                sure = bool(by_level) and rotates
        doubtful = shared_times or (is_text and (rank == 2 or (rank == 1 and in_turn)))
        doubtful = doubtful or (len(changes) < count and all(_RUN.fullmatch(plain(it)) for it in names))
        return Split(names, sure, stalls, count) if sure or doubtful else None

    def _start_again(self, changes: Integers) -> bool:
        """Whether the time jumps back wherever the key changes, and hardly anywhere else."""
        if self._times is None:
            return False
        with np.errstate(all="ignore"):
            steps = np.diff(self._times)
        back = steps < 0 if (steps < 0).sum() <= (steps > 0).sum() else steps > 0
        return bool(back[changes].mean() >= 0.8 and back[changes].sum() >= back.sum() / 4)

    def _differ(self, groups: Integers, names: tuple[str, ...]) -> bool:
        """Whether a reading jumps far more from one group to another than within each."""
        for name in [it for it in self._readings if it not in names][:5]:
            values = np.array(self._sample[name].values)
            known = np.isfinite(values)
            values, kept = values[known], groups[known]
            within = np.abs(steps_within(values, kept))
            with np.errstate(all="ignore"):
                across = np.abs(np.diff(values))[np.diff(kept) != 0]
                if len(within) >= 4 and len(across) and 0 < 4 * within.mean() < across.mean():
                    return True
        return False


def refuse_shared_times(sample: Sample, stamps: list[object], free: list[str]) -> None:
    """With too few rows of each to be sure of a key, many series must still not be filtered as one."""
    texts = list(map(str, stamps))
    if len(set(texts)) > 0.75 * len(texts):
        return
    for name in free:
        if not (sample[name].kind == "text" or is_key_name(name)):
            continue
        if len(set(zip(texts, map(str, sample[name].cells), strict=True))) > 0.9 * len(texts):
            raise InvalidValueError(
                f"times repeat for each {show(name)}; give --key for a filter each, or --columns for one filter"
            )
