"""Choosing what to measure, and printing it."""

import argparse
import importlib
import pkgutil
import sys
from fnmatch import fnmatchcase

from . import __path__, report
from .timing import Disagreement, Options, Row, Unavailable, compare

# Any module here may have ROWS. A peer's own script runs in another environment, and cannot be imported.
_NAMES = [it.name for it in pkgutil.iter_modules(__path__) if not it.name.endswith(("_peer", "command_line"))]
_FIRST = ["linear", "hidden", "particle", "command", "costs"]
ROWS = [
    row
    for name in dict.fromkeys(_FIRST + _NAMES)
    for row in getattr(importlib.import_module(f".{name}", __package__), "ROWS", [])
]
TABLES = {
    "peers": ("Beside other libraries", [row for row in ROWS if not row.is_cost]),
    "costs": ("Relative costs", [row for row in ROWS if row.is_cost]),
}


def main(sections: dict[str, str], description: str) -> int:
    """The exit status is 1 if two sides disagreed. A missed target is only reported."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a row or a section; * is a wildcard")
    parser.add_argument("--list", action="store_true", help="name the rows and sections")
    parser.add_argument("--rounds", type=int, default=7, help="timed runs of each side (default 7)")
    parser.add_argument("--scale", type=float, default=1, help="multiply the length of every stream by this")
    parser.add_argument("--cpu-time", action="store_true", help="rough figures, for a busy machine")
    given = parser.parse_args()
    if given.rounds < 1 or not 0 < given.scale < float("inf"):
        parser.error("--rounds and --scale must be above zero")

    known = {}
    for name, (title, rows) in TABLES.items():
        known |= {name: title} | {row.name: f"  {row.work}; beside {row.other}" for row in rows}
    known |= sections
    if given.list:
        print(*(f"{name:22}{text}" for name, text in known.items()), sep="\n")
        return 0
    chosen = set()
    for pattern in given.names or ["*"]:
        if not (matches := {name for name in known if fnmatchcase(name, pattern)}):
            parser.error(f"no row or section is called {pattern!r}; --list names them")
        chosen |= matches

    options, agreed = Options(given.rounds, given.cpu_time, given.scale), True
    print(report.setting(options), flush=True)
    for name, (title, rows) in TABLES.items():
        if rows := [row for row in rows if chosen & {name, row.name}]:
            outcomes = [_attempt(row, options) for row in rows]
            agreed &= not any(isinstance(outcome, Disagreement) for outcome in outcomes)
            print(f"\n## {title}\n\n{report.ratios(rows, outcomes)}", flush=True)
            print(*report.misses(rows, outcomes), sep="\n", file=sys.stderr)
    for name, title in sections.items():
        if name in chosen:
            try:
                text = _section(name, options)
            except Disagreement as error:
                text, agreed = f"**Not timed**: {error}.", False
            print(f"\n## {title}\n\n{text}", flush=True)
    return 0 if agreed else 1


def _attempt(row: Row, options: Options):
    report.progress(row.name)
    try:
        return compare(row, options)
    except ImportError as error:
        return Unavailable(_cause(error))
    except (Unavailable, Disagreement) as error:
        return error


def _section(name: str, options: Options) -> str:
    report.progress(name)
    try:
        return importlib.import_module(f".{name}", __package__).section(options)
    except ImportError as error:
        return f"Skipped: {_cause(error)}."


def _cause(error: ImportError) -> str:
    return f"{error.name} is not installed" if isinstance(error, ModuleNotFoundError) else str(error)
