"""What a command says about a pipeline, while it runs and after."""

import contextlib

from ..errors import InvalidValueError
from ..streams.pipeline import processor_of
from ..streams.records import Reject
from ..streams.runtime.counters import Counters
from ..streams.runtime.runner import Runner, run_of
from . import summary
from .console import Status, counted, say, stopping_on_signals

_NAMED_REJECTS = 5


def follow(flow: Runner, status: Status, quiet: bool, kept: str | None, verb: str = "filtering") -> int:
    """Run a pipeline, a replay or a recording to its end, and return the exit status.

    Rejects go to the file `kept`, if any.
    """
    run = run_of(flow)
    source, announced, before = run.source, quiet, Counters()
    first: list[str] = []

    def name_reject(reject: Reject) -> None:
        if len(first) < _NAMED_REJECTS:
            first.append(f"at {source.unit} {reject.line}, {reject.cause}")
            say(f"{source.unit} {reject.line} rejected: {reject.cause}")

    if not run.strict:
        run.on_reject.append(name_reject)
    with contextlib.closing(status), stopping_on_signals(flow.stop):
        for _ in run.flow():
            if not announced and (stages := processor_of(flow)):
                announced = True
                say(f"{verb} {stages.layout}")
            if status.is_due():
                status.show(_status(now := flow.counters, before), source.progress())
                before = now
        if run.sink is not None:
            run.sink.close()  # it may have to wait, and a signal must still cut that short
    counters = flow.counters
    for line in summary.lines(counters, processor_of(flow), first, kept, verb, quiet):
        say(line)
    if counters.rejected and counters.rejected == counters.read:
        raise InvalidValueError(f"{source.name}: every row was rejected")
    if not counters.read and not source.live and not run.interrupted:
        raise InvalidValueError(f"{source.name} has no rows")
    if run.interrupted and run.checkpoint is not None:
        if not quiet:
            say(f"the next run goes on from {run.checkpoint}")
    elif run.stopping and run.interrupted and not source.live:
        say("interrupted before the end of the input")
        return 1
    return 0


def _status(counters: Counters, before: Counters) -> str:
    """The rate is that since `before`."""
    rate = (counters.read - before.read) / ((counters.seconds - before.seconds) or 1)
    parts = [counted(counters.read, "row"), f"{rate:,.0f}/s", counted(counters.keys, "key")]
    parts += [counted(counters.rejected, "reject"), counted(counters.outliers, "outlier")]
    parts += [f"{counters.gaps:,} missed"] * (counters.gaps > 0)
    return ", ".join(parts + [f"log c {counters.mean_log_c:.4g}"] * (counters.scored > 0))
