"""How a pipeline is doing."""

import math
from dataclasses import dataclass

from ..records import Table


@dataclass
class Counters:
    """Every record `read` is `written` as a result, `rejected`, or still `held` for reordering or smoothing.

    `gaps` counts the records that never came, going by their sequence numbers.
    `keys` is how many the bank holds now. `log_likelihood` sums the `log_c` of the `scored` results:
    those that are not outliers and whose `log_c` is not 0, as it is for a missing observation.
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

    @property
    def held(self) -> int:
        return self.read - self.written - self.rejected

    @property
    def mean_log_c(self) -> float:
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
