"""The words for a row that a filter has refused, and the likely cause when many rows are rejected."""

from dataclasses import dataclass, field

from ...errors import FractionalIntervalError, OutOfOrderError, StreamSSMError
from ..records import Reject, Row

_LONG_RUN = 8  # rows


@dataclass
class Rejections:
    """Makes each `Reject`, and counts them by kind. `late` is the delay that the filter allows, if any."""

    unit: str = "line"
    late: float | None = None
    counts: dict[str, int] = field(default_factory=dict)
    firsts: dict[str, tuple[int, str]] = field(
        default_factory=dict
    )  # the line and cause of each kind's first
    # Of the rows that were out of order: the latest one's line and time, how often the time rose and fell from
    # one to the next, and how many unbroken runs they made.
    line: int = -2
    time: float = 0.0
    rises: int = 0
    falls: int = 0
    runs: int = 0

    def unreadable(self, rejects: list[Reject]) -> None:
        for reject in rejects:
            self._count("unreadable", reject)

    def wild(self, row: Row) -> Reject:
        cause = f"its time, {row.stamp}, is far ahead of the rows around it"
        return self._count("wild", Reject(row.line, cause, row.original))

    def refused(self, row: Row, error: StreamSSMError) -> Reject:
        if not isinstance(error, OutOfOrderError) or row.time is None:
            cause = f"{error}{' (see --period)' * isinstance(error, FractionalIntervalError)}"
            return self._count("refused", Reject(row.line, cause, row.original))
        if self.runs:
            self.rises, self.falls = self.rises + (row.time > self.time), self.falls + (row.time < self.time)
        self.runs += abs(row.line - self.line) > 1
        self.line, self.time = row.line, row.time
        whose = "" if row.key is None else " of its key"
        cause = (
            f"its time, {row.stamp}, is more than {self.late:g} before that of an earlier row{whose} (see --late)"
            if self.late
            else f"its time, {row.stamp}, is before that of an earlier row{whose} (see --reorder)"
        )
        return self._count("out of order", Reject(row.line, cause, row.original))

    def _count(self, kind: str, reject: Reject) -> Reject:
        self.counts[kind] = self.counts.get(kind, 0) + 1
        self.firsts.setdefault(kind, (reject.line, reject.cause))
        return reject

    def likely_cause(self, keyed: bool, local: bool) -> str | None:
        """That of the most common kind, with what to do about it. `local` is whether a time zone might matter."""
        if not self.counts:
            return None
        kind = max(self.counts, key=self.counts.__getitem__)
        line, cause = self.firsts[kind]
        example = f"(at {self.unit} {line}, {cause})"
        if kind == "unreadable":
            return f"they cannot be read {example}" + "; --dry-run shows how the file is understood" * (
                self.unit == "line"
            )
        if kind != "out of order":
            return f"{'their times are wrong' if kind == 'wild' else 'the model cannot take them'} {example}"
        if self.falls > 4 * self.rises:
            return "the rows come newest first; give them oldest first"
        advice = ["--key if they are another series"] * (not keyed) + [
            "--timezone if the clocks were put back"
        ] * local
        if self.counts[kind] >= _LONG_RUN * self.runs:
            what = f"the time goes back at {self.unit} {line}, and the rows go over times that have been seen"
            advice.append("--no-time to take the rows as they come")
        else:
            what = "the rows are out of time order"
            advice.append("a longer --late" if self.late else "--reorder with the longest delay")
        return f"{what}; give {', or '.join(advice)}"
