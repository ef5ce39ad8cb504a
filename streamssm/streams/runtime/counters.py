"""How a pipeline is doing."""

import math
from dataclasses import dataclass

from ..records import Table


@dataclass
class Counters:
    """How many records have met each fate. Every one that is read is written, rejected, unwritten or still held.

    Parameters
    ----------
    read : int
        Records taken from the source.
    written : int
        Results given to the sink.
    rejected : int
        Records that could not be filtered.
    outliers : int
        Observations that were set aside.
    keys : int
        Keys that have a filter now.
    dropped_keys : int
        Keys that were dropped for being idle or too many.
    gaps : int
        Records that never came, going by their sequence numbers.
    scored : int
        Results that are not outliers and whose `log_c` is not 0, as it is for a missing observation.
    log_likelihood : float
        The sum of `log_c` over the scored results.
    seconds : float
        The time for which it has run.
    ticks : int
        Those of the written results that are about a tick of the clock, rather than a record.
    unwritten : int
        Records that were filtered, and have no result of their own.

    Examples
    --------
    >>> Counters(read=10, written=7, rejected=1).held
    2
    """

    read: int = 0
    written: int = 0
    rejected: int = 0
    outliers: int = 0
    keys: int = 0
    dropped_keys: int = 0
    gaps: int = 0
    scored: int = 0
    log_likelihood: float = 0.0
    seconds: float = 0.0
    ticks: int = 0
    unwritten: int = 0

    @property
    def held(self) -> int:
        """Records that wait to be reordered or smoothed."""
        return self.read - (self.written - self.ticks) - self.unwritten - self.rejected

    @property
    def mean_log_c(self) -> float:
        """The mean of `log_c` over the scored results, or NaN if there is none."""
        return self.log_likelihood / self.scored if self.scored else math.nan

    @property
    def rate(self) -> float:
        """Records read per second."""
        return self.read / self.seconds if self.seconds else 0.0


def tally(counters: Counters, table: Table) -> None:
    counters.written += len(table.columns[0])
    if table.names[-3:] == ("log_c", "log_likelihood", "outlier"):
        scores, _, flags = table.columns[-3:]
        if True in flags:
            counters.outliers += sum(flags)
            scores = [score for score, flag in zip(scores, flags, strict=True) if not flag]
        counters.scored += len(scores) - scores.count(0)
        counters.log_likelihood += sum(scores)
