"""What a command says when its stream has ended."""

import itertools
import re
import statistics
from collections.abc import Iterator, Sequence

from ..diagnostics import rounded
from ..filters.adaptive import AdaptiveFilter, Findings, findings_of
from ..filters.fusion import Fusion
from ..streams.processing.processor import Processor
from ..streams.processing.traits import model_of, state_names, unsmoothed
from ..streams.records import plain
from ..streams.runtime.counters import Counters
from .console import counted

_MANY_REJECTS = 0.1  # the share of the rows
_LINES, _NAMES, _KEYS = 8, 4, 10_000  # the most that are given, listed in a line, and looked at
_FEWEST = 20  # readings from which to describe the noise
_LATITUDE, _LONGITUDE = (
    re.compile(rf"(.+[ .])?{it}([ (].*)?") for it in ("lat(itude)?", "(lon|lng|long|longitude)")
)
_ANGLE = re.compile(
    r"(.+[ .])?(heading|course|bearing|azimuth|cog|yaw|compass|wind ?dir(ection)?)( ?\(?deg(rees)?\)?)?"
)
_UNITS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


def lines(
    counters: Counters, stages: Processor | None, first: list[str], kept: str | None, verb: str, quiet: bool
) -> Iterator[str]:
    """`first` describes the first rejects, and `kept` is the file that has them all."""
    many = counters.rejected > 0 and counters.rejected >= _MANY_REJECTS * counters.read
    if many:
        cause = stages and stages.likely_cause()
        share = f"{counters.rejected:,} of {counted(counters.read, 'row')} ({counters.rejected / counters.read:.0%})"
        why = f", most likely because {cause}" if cause else f"; {first[0]}" if first else ""
        yield f"{share} {'was' if counters.rejected == 1 else 'were'} rejected{why}"
    if (not quiet and verb != "fitting") or counters.rejected or counters.gaps:
        yield _counts(counters, stages, kept, verb)
    if stages and not many and not stages.repeats.doubted:
        yield from _sensors(stages, quiet)
        yield from () if quiet else itertools.chain(_findings(stages), _verdict(stages), _hints(stages))


def _counts(counters: Counters, stages: Processor | None, kept: str | None, verb: str) -> str:
    where = f" (kept in {kept})" if kept else " (--rejects FILE keeps them)"
    filters = verb in ("filtering", "fitting")
    parts = [
        counted(counters.written, "result") if filters else f"{counters.written:,} {verb}",
        f"{counters.rejected:,} rejected{where * (counters.rejected > 0)}",
    ]
    parts += [f"{counters.gaps:,} missed on the way"] * (counters.gaps > 0)
    parts += [f"{counters.held:,} held"] * (counters.held > 0)
    parts += [counted(counters.outliers, "outlier")] * filters
    if tracks := stages and stages.tracks:
        parts += [counted(tracks.alarms.raised, "alarm")] if tracks.alarms else []
        if tracks.fixes and (repeats := tracks.fixes.repeats):
            parts.append(f"{repeats:,} repeated fix{'es' * (repeats > 1)} passed over")
        if tracks.driver.stalled and not stages.extra.sensor:
            parts.append(f"{tracks.driver.stalled:,} at a repeated time")
    parts += [counted(counters.keys, "key")] * (counters.keys > 1)
    parts += [f"{counted(counters.dropped_keys, 'key')} dropped"] * (counters.dropped_keys > 0)
    parts += [f"mean log c {counters.mean_log_c:.4g}"] * (counters.scored > 0)
    return f"{counted(counters.read, 'row')} in {counters.seconds:.2f} s: {', '.join(parts)}"


def _findings(stages: Processor) -> Iterator[str]:
    """What the adaptive filter has found in each column: key by key if they are few, and else over all keys."""
    layout, bank = stages.layout, stages.tracks.bank
    names = ["north", "east", *layout.columns[2:]] if layout.latlon else layout.columns
    keys = dict(itertools.islice(findings_of(bank), max(1, _KEYS // len(names))))
    if 1 < len(keys) * len(names) <= _LINES and layout.key is not None:
        groups = {f" of {key}": [keys[key]] for key in sorted(keys, key=str)}
    else:
        groups = {f" in {len(keys):,} of the keys" * (len(keys) < len(bank)): list(keys.values())}
    said: dict[str, list[str]] = {}
    for whose, group in groups.items():
        for name, found in zip(names, zip(*group, strict=True), strict=False):
            unit = " m" if layout.latlon else "°" * (name in stages.extra.angles)
            said.setdefault("; ".join(_found(found, unit, stages)), []).append(name + whose)
    for text, subjects in list(said.items())[:_LINES]:
        more = f" and {len(subjects) - _NAMES:,} more" * (len(subjects) > _NAMES)
        yield f"{', '.join(subjects[:_NAMES])}{more}: {text}"
    if rest := sum(map(len, list(said.values())[_LINES:])):
        yield f"and {counted(rest, 'more column')}"


def _hints(stages: Processor) -> Iterator[str]:
    """Of columns whose names say that they are no plain numbers."""
    if (
        stages.layout.latlon
        or stages.extra.sensor
        or not isinstance(unsmoothed(stages.tracks.driver.template), AdaptiveFilter)
    ):
        return
    lat, lon, angles = (
        [it for it in stages.layout.columns if pattern.fullmatch(plain(it)) and it not in stages.extra.angles]
        for pattern in (_LATITUDE, _LONGITUDE, _ANGLE)
    )
    if len(lat) == len(lon) == 1:
        yield f"if these are positions, --latlon {lat[0]},{lon[0]} follows them in metres, with speed and course"
    if angles:
        yield f"if {angles[0]} is in degrees that wrap at 360, give --angles {','.join(angles)}"


def _found(keys: Sequence[Findings], unit: str, stages: Processor) -> Iterator[str]:
    varied = [it for it in keys if it.noise_sd == it.noise_sd]
    if not varied:
        most = max(it.readings for it in keys)
        yield "no readings" if not most else "only one reading" if most == 1 else "no change at all"
        return
    if not (judged := [it for it in varied if it.readings >= _FEWEST]):
        yield "too few readings to tell noise from change"
        return
    typical = " in a typical key" * (len(keys) > 1)
    yield f"noise of about {rounded(statistics.median(it.noise_sd for it in judged))}{unit}{typical}"
    if seasonal := [it for it in keys if it.seasons and not stages.layout.latlon]:
        lengths = statistics.mode(it.seasons for it in seasonal)
        alike = [it for it in seasonal if it.seasons == lengths]
        seasons = " and ".join(_season(length, alike[0].interval, stages) for length in lengths)
        yield f"a pattern that repeats every {seasons}" + f" in {counted(len(alike), 'key')}" * (
            len(keys) > 1
        )
    elif not stages.layout.latlon:
        yield "no season found"
    spikes, steps = sum(it.spikes for it in keys), sum(it.steps for it in keys)
    yield f"{counted(spikes, 'spike')} ignored" if spikes else "no spikes"
    yield f"{counted(steps, 'step')} followed" if steps else "no steps"


def _season(rows: float, interval: float, stages: Processor) -> str:
    text, time = f"{rows:,g} rows", rows * interval * (stages.tracks.driver.options["period"] or 1)
    if not stages.layout.time or stages.layout.time_format == "number":
        return text
    unit, size = next((it for it in _UNITS.items() if time >= 0.995 * it[1]), ("s", 1))
    return f"{text} ({time / size:.3g} {unit})"


def _sensors(stages: Processor, quiet: bool) -> Iterator[str]:
    """A sensor that has been set aside is a doubt, and is reported even when the rest is not."""
    keys = stages.tracks.driver
    if not stages.extra.sensor or not isinstance(keys.template, Fusion):
        return
    healths = [keys.member(key).health for key in itertools.islice(keys.bank, _KEYS)]
    for name in keys.template.sensors:
        own = [it[name] for it in healths]
        used, outliers = sum(it.used for it in own), sum(it.outliers for it in own)
        times, now = sum(it.times_set_aside for it in own), sum(it.status == "set aside" for it in own)
        parts = (
            [f"{counted(used, 'row')} used", counted(outliers, "outlier")] if used + outliers else ["no rows"]
        )
        parts += [f"set aside {counted(times, 'time')} for disagreeing with the others"] * (times > 0)
        parts += ["still set aside" + f" in {counted(now, 'key')}" * (len(own) > 1)] * (now > 0)
        if times or not quiet:
            yield f"sensor {name}: {', '.join(parts)}"


def _verdict(stages: Processor) -> Iterator[str]:
    """Of a model that was given, without advice that has been followed or would do harm."""
    keys = stages.tracks.driver
    f, states = (
        unsmoothed(keys.template),
        state_names(model_of(keys.template), ("",) * len(stages.layout.columns)),
    )
    learns, moves = hasattr(f, "_learn"), any(it.endswith(("velocity", "slope")) for it in states)
    needless = {
        "variances": learns or bool(stages.extra.sds),
        "velocity": moves,
        "gate": moves or getattr(f, "gate", None) is not None,  # it would strand a target that turns
    }
    if verdict := stages.monitor.verdict(
        stages.layout.columns, [name for name, it in needless.items() if it]
    ):
        yield verdict
    if learns and len(keys.bank) == 1 and (model := keys.member(next(iter(keys.bank))).model) != model_of(f):
        yield f"learned {model!r}"
