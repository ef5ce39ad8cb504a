"""What a command says about a pipeline, while it runs and after."""

import contextlib

from ..errors import InvalidValueError
from ..filters.bank import BankDriver
from ..streams.pipeline import processor_of
from ..streams.records import Reject
from ..streams.runtime.counters import Counters
from ..streams.runtime.runner import Runner, run_of
from .console import Status, counted, say, stopping_on_signals

_NAMED_REJECTS = 5


def follow(flow: Runner, status: Status, quiet: bool, kept: str | None, verb: str = "filtering") -> int:
    """Run a pipeline, a replay or a recording to its end, and return the exit status.

    Rejects go to the file `kept`, if any.
    """
    run = run_of(flow)
    source, named, announced, before = run.source, 0, quiet, Counters()

    def name_reject(reject: Reject) -> None:
        nonlocal named
        named += 1
        if named <= _NAMED_REJECTS:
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
    counters, stages = flow.counters, processor_of(flow)
    if (not quiet and verb != "fitting") or counters.rejected or counters.gaps:
        say(_summary(counters, kept, verb))
    if not quiet and stages and (verdict := stages.monitor.verdict(stages.layout.columns)):
        say(verdict)
    if not quiet and stages and counters.keys == 1:
        _say_what_was_learned(stages.tracks.driver)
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


def _say_what_was_learned(keys: BankDriver) -> None:
    f = getattr(keys.template, "filter", keys.template)
    if hasattr(f, "_learn") and (model := keys.member(next(iter(keys.bank))).model) != f.model:
        say(f"learned {model!r}")


def _status(counters: Counters, before: Counters) -> str:
    """The rate is that since `before`."""
    rate = (counters.read - before.read) / ((counters.seconds - before.seconds) or 1)
    parts = [counted(counters.read, "row"), f"{rate:,.0f}/s", counted(counters.keys, "key")]
    parts += [counted(counters.rejected, "reject"), counted(counters.outliers, "outlier")]
    parts += [f"{counters.gaps:,} missed"] * (counters.gaps > 0)
    return ", ".join(parts + [f"log c {counters.mean_log_c:.4g}"] * (counters.scored > 0))


def _summary(counters: Counters, kept: str | None, verb: str) -> str:
    where = f" (kept in {kept})" if kept else " (--rejects FILE keeps them)"
    filters = verb in ("filtering", "fitting")
    parts = [
        counted(counters.written, "result") if filters else f"{counters.written:,} {verb}",
        f"{counters.rejected:,} rejected{where * (counters.rejected > 0)}",
    ]
    parts += [f"{counters.gaps:,} missed on the way"] * (counters.gaps > 0)
    parts += [f"{counters.held:,} held"] * (counters.held > 0)
    parts += [counted(counters.outliers, "outlier")] * filters
    parts += [counted(counters.keys, "key")] * (counters.keys > 1)
    parts += [f"{counted(counters.dropped_keys, 'key')} dropped"] * (counters.dropped_keys > 0)
    parts += [f"mean log c {counters.mean_log_c:.4g}"] * (counters.scored > 0)
    return f"{counted(counters.read, 'row')} in {counters.seconds:.2f} s: {', '.join(parts)}"
