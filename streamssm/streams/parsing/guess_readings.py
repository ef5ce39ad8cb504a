"""Which columns are observed, when the user has not said."""

import re
from collections.abc import Collection

import numpy as np

from ..._arguments import show
from ..._types import Floats, Integers
from ...errors import InvalidValueError
from ..records import plain
from .guess_key import is_key_name, steps_within
from .sample import Sample

COUNTER, LABEL, SECOND_TIME, NO_NUMBERS = (
    "only counting the rows",
    "only naming the series",
    "only telling the time",
    "holding no numbers",
)
_INDEX_NAME = re.compile(r"index|unnamed: 0|row|frame|step|seq|index level 0")
_COUNTER_NAME = re.compile(
    r"(row|record|rec|sample|scan|line|obs|observation|entry|packet|frame|seq|sequence|serial|reading|s|sr|sl|lfd)"
    r"\.? ?(names?|no|nr|num|number|id|index|count|counter|#)\.?"
    r"|record|rec|scan|line|entry|packet|seq|sequence|counter|idx|id|no\.?|nr\.?|n°|#|№|\.\.\.1|unnamed: 0\.\d"
)
_WEAK_COUNTER_NAME = re.compile(r"i|n|num|number|sample|obs|observation|iteration|tick")
_READING_NAME = re.compile(r"[a-z]\d*|column\d+|.*(value|reading|pos|level|count|total|dist|temp|[(\[.]).*")
_LABEL_NAME = re.compile(r"stn|station|device|logger|(.+ )?(site|station|serial) (no|nr|number|code)")
_LONG_RUN = 20


def count(size: int) -> str:
    return f"{size} column{'s' * (size != 1)}"


class ReadingGuess:
    """Picks among the columns `free`, whose rows fall into `groups` by key. `passed` says why others are left out."""

    def __init__(self, sample: Sample, free: list[str], groups: Integers, second_times: list[str]) -> None:
        self._sample, self._free, self._groups = sample, free, groups
        self._second_times = second_times
        self.passed: dict[str, str] = {}

    def columns(self, size: int | None, symbols: bool | Collection[int]) -> tuple[str, ...]:
        """`size` is how many the model observes, if that is settled."""
        sample, free = self._sample, self._free
        indices = [name for name in free if len(free) > 1 and self._is_index(name)]
        certain = {
            name: self._why_not(name) or (COUNTER if sample[name].present else NO_NUMBERS) for name in indices
        }
        rest = [name for name in free if name not in certain]
        likely = {name: why for name in rest if (why := self._why_not(name))}
        kept = [name for name in rest if name not in likely]
        # A model's size outweighs a likelihood, and plain numbers outweigh those with units.
        for pool in (kept, rest):
            for names in self._choices(pool, size, symbols):
                keys = [name for name in names if is_key_name(name)]
                if keys and size is None:
                    raise InvalidValueError(
                        f"{show(keys[0])} may be a key rather than a reading; give --key or --columns; "
                        f"{sample.found()}"
                    )
                if names and size in (None, len(names)) and (len(names) == 1 or not keys):
                    self.passed = {name: why for name, why in (certain | likely).items() if name not in names}
                    unread = [it for it in pool if it not in names and sample[it].kind != "quantities"]
                    for name in unread if not symbols else ():
                        self.passed[name] = SECOND_TIME if sample[name].kind == "times" else NO_NUMBERS
                    return tuple(names)
        any_numbers = any(sample[name].kind in ("numbers", "quantities") for name in rest)
        need = (
            f"the model observes {count(size)}"
            if size and (any_numbers or symbols)
            else "no column holds numbers"
        )
        raise InvalidValueError(f"{need}; choose with --columns; {sample.found()}")

    def _choices(self, pool: list[str], size: int | None, symbols: bool | Collection[int]) -> list[list[str]]:
        def of(*kinds: str) -> list[str]:
            return [name for name in pool if self._sample[name].kind in kinds]

        if symbols and not isinstance(symbols, bool):
            return [pool, of("numbers", "quantities", "text"), of("numbers")]
        if symbols:
            return [pool, of("text", "quantities")]
        measured, or_empty = of("numbers", "quantities"), of("numbers", "quantities", "empty")
        if size is None:
            return [or_empty] if self._sample.source.live else [measured, or_empty]
        return [of("numbers"), of("numbers", "empty"), measured, or_empty]

    def _is_index(self, name: str) -> bool:
        if _INDEX_NAME.fullmatch(plain(name)):
            return True
        if name != "column1" or all(re.fullmatch(r"column\d+", other) for other in self._sample.names):
            return False
        return all(str(cell).isdigit() for cell in self._sample[name].present)

    def _why_not(self, name: str) -> str | None:
        column = self._sample[name]
        if name in self._second_times:
            return SECOND_TIME
        if column.kind != "numbers" or not column.is_whole:
            return None
        said = re.sub(r"^[a-z.]+\.(?=seq)", "", plain(name))  # of a nested field, such as header.seq
        steps = steps_within(np.array(column.values), self._groups)
        if self._counts(said, steps) or self._counts(said, np.diff(column.values)):
            return COUNTER
        if plain(name) == "seq" and column.distinct <= len(column.cells) / 10:
            return LABEL
        names_it = is_key_name(name) or bool(_LABEL_NAME.fullmatch(plain(name)))
        names_it = names_it or (
            name == "table" and "_value" in self._sample.names
        )  # as InfluxDB numbers them
        if names_it and len(steps) >= 2 and not steps.any() and not self._sample.source.live:
            return LABEL
        return None

    def _counts(self, name: str, steps: Floats) -> bool:
        """The less its name says, the longer and the more exactly a column must count."""
        ones = max(int((steps == 1).sum()), int((steps == -1).sum()))
        if _COUNTER_NAME.fullmatch(name):
            if is_key_name(name):
                return len(steps) >= 2 and ones >= 0.9 * len(steps)
            one_way = bool((steps > 0).all() or (steps < 0).all())
            return ones >= 0.9 * len(steps) or (
                one_way and (ones >= len(steps) / 2 or len(steps) >= _LONG_RUN)
            )
        if _WEAK_COUNTER_NAME.fullmatch(name):
            return ones == len(steps) >= 2
        return ones == len(steps) >= _LONG_RUN and not _READING_NAME.fullmatch(name)
