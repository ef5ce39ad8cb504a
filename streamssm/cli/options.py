"""Options that several commands share."""

import argparse
import copy
import math
import re

from .._stateful import State
from ..errors import InvalidValueError
from ..streams.parsing.time_column import FORMATS
from ..streams.transport.base import Source
from ..streams.transport.file_source import FileSource
from ..streams.transport.zeromq.address import is_address

Group = argparse._ActionsContainer  # a parser, or a group of its options
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def seconds(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+) ?(ms|s|m|min|h|d|)", text)
    if not match or not math.isfinite(value := float(match[1]) * _SECONDS[match[2]]):
        raise argparse.ArgumentTypeError(f"expected seconds, or a length such as 5m, 2h or 1d, got {text!r}")
    return value


def count(text: str) -> int:
    if not re.fullmatch(r"[0-9][0-9_]{0,17}", text):
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, got {text!r}")
    return int(text.replace("_", ""))


def names(text: str) -> list[str]:
    return [name.strip().replace("-", "_") for name in text.split(",")]


def old_spelling(group: Group, flag: str, *, of: argparse.Action) -> None:
    """Let `flag` go on meaning what `of` does, without a place in the help."""
    alias = copy.copy(of)
    alias.option_strings, alias.help, alias.required = [flag], argparse.SUPPRESS, False
    group._add_action(alias)


def add_examples(parser: argparse.ArgumentParser, *lines: str) -> None:
    parser.epilog = "\n  ".join(["examples:", *lines])
    parser.formatter_class = argparse.RawDescriptionHelpFormatter


def add_columns(parser: argparse.ArgumentParser) -> Group:
    """Returns the group of the options about time."""
    group = parser.add_argument_group(
        "columns", "By name or by place, from 1. What is left out is found if it can be."
    )
    group.add_argument("--columns", metavar="A,B", help="the observed values")
    group.add_argument(
        "--latlon", metavar="LAT,LON", help="observe a position in degrees; the model is in metres"
    )
    group.add_argument("--key", metavar="COL", help="keep a filter for each value of this column")
    group.add_argument("--inputs", metavar="U,V", help="the inputs of a model that has a control matrix")
    times = parser.add_argument_group("time", "A DURATION is seconds, or has a unit: 250ms, 5m, 2h, 1d.")
    add_time(times)
    times.add_argument("--period", type=seconds, metavar="DURATION", help="the time that counts as dt = 1")
    times.add_argument(
        "--reorder", type=seconds, metavar="DURATION", help="hold rows this long, to sort them by time"
    )
    return times


def add_time(group: Group) -> None:
    time = group.add_mutually_exclusive_group()
    time.add_argument(
        "--time", metavar="COL", help="the time, or its parts, as in DATE,TIME or year,month,day"
    )
    time.add_argument(
        "--no-time", dest="time", action="store_const", const=False, help="take rows as evenly spaced"
    )


def add_spelling(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("spelling", "Needed only when a file is ambiguous.")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    group.add_argument("--delimiter", metavar="MARK", help="one character, tab or space")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row has names"
    )
    group.add_argument("--sheet", metavar="NAME", help="of a workbook, by name or place")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="another mark of no value; with any, codes such as -999 are not guessed",
    )
    group.add_argument(
        "--time-format",
        metavar="FORMAT",
        help=f"{', '.join(FORMATS)} or a strptime pattern",
    )
    group.add_argument(
        "--timezone", metavar="ZONE", help="of times that name none, such as Europe/Paris (default UTC)"
    )


def add_rejects(group: Group) -> None:
    group.add_argument("--rejects", metavar="FILE", help="keep every bad row here, with its line and cause")
    group.add_argument("--strict", action="store_true", help="stop at the first bad row")


def add_output(group: Group, networked: bool = False) -> None:
    what, formats = ("a file or an address", ["json", "msgpack"]) if networked else ("a file", [])
    group.add_argument("--to", default="-", metavar="SINK", help=f"{what} (default: standard output)")
    group.add_argument(
        "--format",
        choices=["csv", "jsonl", "parquet", "arrow", *formats],
        help="default: by the file's name, or else csv" + "; json on an address" * networked,
    )


def add_quiet(group: Group) -> None:
    group.add_argument("--quiet", action="store_true", help="report only doubts, rejects and errors")


def add_stops(group: Group) -> None:
    group.add_argument("--limit", type=count, metavar="N", help="stop after this many records")
    group.add_argument(
        "--idle-timeout", type=seconds, metavar="DURATION", help="stop after this much silence"
    )


def add_checkpoint(group: Group, what: str) -> None:
    group.add_argument("--checkpoint", metavar="FILE", help=f"keep here, and go on from, {what}")
    group.add_argument(
        "--checkpoint-every", type=seconds, metavar="DURATION", help="default: 1, or ten times what one takes"
    )


def source(options: argparse.Namespace) -> Source:
    if is_address(options.source):
        raise InvalidValueError(
            f"{options.command} reads a file, not {options.source}; streamssm record makes one"
        )
    return FileSource(
        options.source,
        encoding=options.encoding,
        delimiter=options.delimiter,
        header=options.header,
        sheet=options.sheet,
        follow=bool(getattr(options, "follow", False)),
    )


def reading(options: argparse.Namespace) -> State:
    """The keywords of a `Pipeline` that say how to read its source."""
    keywords = (
        "columns time key latlon inputs period reorder rejects strict time_format timezone decimal missing"
    )
    return {name: getattr(options, name) for name in keywords.split()}
