"""Late rows for a filter that learns, which `Fusion` does not take."""

import bisect
import copy
from operator import itemgetter
from typing import Any, Self

from ..._kernels.core import FIELDS, Estimate, record_of, sizes_of
from ..._stateful import State
from ..._types import Numbers, Observations
from ...errors import OutOfOrderError
from ...filters.base import Filter

MAX_RECENT = 10_000  # rows

Entry = tuple[float, Observations, State]  # a time, an observation, and the keywords that came with it


class Replaying(Filter[object]):
    """Keeps `f` twice: as of the latest time, and as of `late` before that, with the rows in between.

    A late row is put in its place among those, and a copy of the earlier filter goes over them again. So the belief is
    always that of the rows so far in the order of their times.
    """

    _KEEPS_TIME = True  # a bank hands it each time, and leaves late rows to it

    def __init__(self, f: Any, late: float) -> None:
        self.filter, self.late, self._settled = f, late, copy.deepcopy(f)
        self._settled_at: float | None = None
        self._recent: list[Entry] = []

    @property
    def model(self) -> object:
        return self.filter.model

    def step(self, y: Observations, u: Numbers = None, *, time: float, **keywords: Numbers) -> Estimate:
        """The belief at the latest time. Its `outlier` is this row's, and its `log_c` what the row has added."""
        entry, recent = (time, y, keywords if u is None else keywords | {"u": u}), self._recent
        if not recent or time >= recent[-1][0]:
            result = _take(self.filter, entry, recent[-1][0] if recent else None)
            recent.append(entry)
        elif time < recent[-1][0] - self.late or (self._settled_at is not None and time < self._settled_at):
            raise OutOfOrderError(f"time {time!r} is too far before the latest, {recent[-1][0]!r}")
        else:
            result = self._insert(entry, bisect.bisect_right(recent, time, key=itemgetter(0)))
        while len(recent) > 1 and (recent[0][0] <= recent[-1][0] - self.late or len(recent) > MAX_RECENT):
            _take(self._settled, recent[0], self._settled_at)
            self._settled_at = recent.pop(0)[0]
        return result

    def _insert(self, entry: Entry, place: int) -> Estimate:
        f, entries = copy.deepcopy(self._settled), [*self._recent[:place], entry, *self._recent[place:]]
        before = [self._settled_at, *(it[0] for it in entries)]
        results = [_take(f, it, time) for it, time in zip(entries, before, strict=False)]
        record = record_of(results[-1]).copy()
        record[FIELDS["log_c"]] = results[-1].log_likelihood - self.filter.log_likelihood
        record[FIELDS["outlier"]] = results[place].outlier
        self.filter, self._recent[:] = f, entries
        return type(results[-1])(record, *sizes_of(results[-1]))

    def at(self, time: float, **keywords: Numbers) -> Estimate:
        """The prediction for a time from the latest on. The filter does not move."""
        return _take(copy.deepcopy(self.filter), (time, None, keywords), min(time, self._recent[-1][0]))

    def _state(self) -> State:
        names = ("filter", "late", "_settled", "_settled_at", "_recent")
        return {name.lstrip("_"): getattr(self, name) for name in names}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = cls.__new__(cls)
        f.filter, f.late, f._settled = state["filter"], state["late"], state["settled"]
        f._settled_at, f._recent = state["settled_at"], list(state["recent"])
        return f


def _take(f: Any, entry: Entry, before: float | None) -> Estimate:
    time, y, keywords = entry
    return f.step(y, None if before is None else time - before, **keywords)
