"""What a command says about a pipeline, while it runs and after."""

import contextlib
from typing import Any

from ..errors import InvalidValueError
from ..streams.counters import Counters
from ..streams.records import Reject
from .console import Status, counted, say, stopping_on_signals

_NAMED_REJECTS = 5


def follow(pipeline: Any, status: Status, quiet: bool, kept: str | None, verb: str = "filtering") -> int:
    """Run a pipeline to its end, and return the exit status. Rejects go to the file `kept`, if any."""
    source, named, announced = pipeline._source, 0, quiet

    def name_reject(reject: Reject) -> None:
        nonlocal named
        named += 1
        if named <= _NAMED_REJECTS:
            say(f"{source._unit} {reject.line} rejected: {reject.cause}")

    if not pipeline._settings.strict:
        pipeline._on_reject.append(name_reject)
    with contextlib.closing(status), stopping_on_signals(pipeline.stop):
        for _ in pipeline._flow():
            if not announced and pipeline._stages:
                announced = True
                say(f"{verb} {pipeline._stages.layout}")
            if status.is_due():
                status.show(_status(pipeline.counters), source._progress())
    counters = pipeline.counters
    if (not quiet and verb == "filtering") or counters.rejected:
        say(_summary(counters, kept))
    if not quiet and counters.keys == 1:
        _say_what_was_learned(pipeline.bank._template, pipeline.bank)
    if counters.rejected and counters.rejected == counters.read:
        raise InvalidValueError(f"{source.name}: every row was rejected")
    if not counters.read and not source._live and not pipeline._interrupted:
        raise InvalidValueError(f"{source.name} has no rows")
    if pipeline._stopping and pipeline._interrupted and not source._live:
        say("interrupted before the end of the input")
        return 1
    return 0


def _say_what_was_learned(template: Any, bank: Any) -> None:
    f = getattr(template, "filter", template)
    if hasattr(f, "_learn") and (model := bank._member(next(iter(bank))).model) != f.model:
        say(f"learned {model!r}")


def _status(counters: Counters) -> str:
    parts = [counted(counters.read, "row"), f"{counters.rate:,.0f}/s", counted(counters.keys, "key")]
    parts += [counted(counters.rejected, "reject"), counted(counters.outliers, "outlier")]
    return ", ".join(parts + [f"log c {counters.mean_log_c:.4g}"] * (counters.scored > 0))


def _summary(counters: Counters, kept: str | None) -> str:
    where = f" (kept in {kept})" if kept else " (--rejects FILE keeps them)"
    parts = [
        counted(counters.written, "result"),
        f"{counters.rejected:,} rejected{where * (counters.rejected > 0)}",
    ]
    parts += [f"{counters.held:,} held"] * (counters.held > 0)
    parts += [counted(counters.outliers, "outlier")]
    parts += [counted(counters.keys, "key")] * (counters.keys > 1)
    parts += [f"{counted(counters.dropped_keys, 'key')} dropped"] * (counters.dropped_keys > 0)
    parts += [f"mean log c {counters.mean_log_c:.4g}"] * (counters.scored > 0)
    return f"{counted(counters.read, 'row')} in {counters.seconds:.2f} s: {', '.join(parts)}"
