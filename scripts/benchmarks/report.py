"""Markdown."""

import os
import platform
import statistics
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

import streamssm as ssm

from .timing import Disagreement, Options, Outcome, Row

PACKAGES = (
    "numpy scipy fast-kalman opencv-python-headless filterpy statsmodels pykalman hmmlearn "
    "simdkalman dynamax jax river trackers stonesoup"
)
PER_SECOND = {"ns": 1e9, "µs": 1e6, "ms": 1e3}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def figure(value: float) -> str:
    """Three significant digits, and no exponent for a large number."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def progress(text: str) -> None:
    print(f"{text} ...", file=sys.stderr, flush=True)


def setting(options: Options) -> str:
    """The hardware, the versions and the method."""
    threads = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS")
    versions = [f"Python {platform.python_version()}", f"streamssm {ssm.__version__}", *_versions()]
    clock = "CPU time, so only rough" if options.cpu_time else "Elapsed time"
    return (
        f"- Hardware: {_processor()}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"
        + (f"; BLAS threads: {threads}" if threads else "")
        + f".\n- Versions: {', '.join(versions)}.\n"
        f"- {clock}. A ratio is the median of {options.rounds} interleaved rounds, with their range in brackets."
        + (f" Streams have {options.scale:g} times their usual length." if options.scale != 1 else "")
    )


def ratios(rows: Sequence[Row], outcomes: Sequence[Outcome | Exception]) -> str:
    header = ["Row", "Work", "Beside", "Ours", "Other", "Unit", "Ratio"]
    pairs = list(zip(rows, outcomes, strict=True))
    lines = [[f"`{row.name}`", row.work, row.other, *_cells(row, outcome)] for row, outcome in pairs]
    notes = [f"- `{row.name}`: {it.note}." for row, it in pairs if isinstance(it, Outcome) and it.note]
    return "\n\n".join(filter(None, [table(header, lines), "\n".join(notes)]))


def misses(rows: Sequence[Row], outcomes: Sequence[Outcome | Exception]) -> Iterable[str]:
    """The targets are the project's own, so they stay out of the tables."""
    for row, outcome in zip(rows, outcomes, strict=True):
        if isinstance(outcome, Outcome):
            ratio = statistics.median(outcome.ratios)
            if ratio > row.target if row.is_cost else ratio < row.target:
                yield f"{row.name} misses its target of {row.target:g}, with {figure(ratio)}"


def _cells(row: Row, outcome: Outcome | Exception) -> list[str]:
    if isinstance(outcome, Exception):
        word = "**not timed**" if isinstance(outcome, Disagreement) else "skipped"
        return ["", "", "", f"{word}: {outcome}"]
    scale, ratio = PER_SECOND[row.unit.split()[0]], statistics.median(outcome.ratios)
    shown = f"**{figure(ratio)}** ({figure(min(outcome.ratios))} to {figure(max(outcome.ratios))})"
    times = [figure(scale * outcome.ours), figure(scale * outcome.other)]
    return [*times, row.unit, shown]


def _versions() -> Iterable[str]:
    for name in PACKAGES.split():
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:
            continue


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    facts = {name.strip(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    name = facts.get("model name") or platform.processor() or "unknown processor"
    speed = f" at {float(facts['cpu MHz']) / 1000:.2f} GHz" if "cpu MHz" in facts else ""
    return name + speed + " with AVX2" * ("avx2" in facts.get("flags", "").split())
