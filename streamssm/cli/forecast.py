"""Forecast each series of a file, with intervals."""

import argparse
import sys

from .._arguments import fraction, whole
from ..errors import InvalidValueError
from ..streams.settings import settings_of
from ..streams.transport.file_sink import FileSink
from . import options as shared
from . import report
from .console import Status, say

_READING = ("columns", "key", "time", "strict", "time_format", "timezone", "decimal", "missing")
_MOST_STEPS = 1_000_000


def _seasons(text: str) -> list[float] | None:
    if text in ("auto", "none", "0", "1"):
        return None if text == "auto" else []
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers of steps, auto or none, got {text!r}") from None


def _history(text: str) -> int:
    return sys.maxsize if text == "all" else shared.count(text)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [options]"
    parser.add_argument("source", metavar="SOURCE", help="a file as for run, or - for standard input")
    group = parser.add_argument_group("forecast")
    group.add_argument(
        "--steps", type=shared.count, default=12, metavar="N", help="how far ahead (default 12)"
    )
    group.add_argument(
        "--probability", type=float, default=0.95, metavar="P", help="of an interval (default 0.95)"
    )
    group.add_argument(
        "--season",
        type=_seasons,
        metavar="N[,M]",
        help="in steps, or none (default: from the calendar or the data)",
    )
    either = argparse.BooleanOptionalAction
    group.add_argument(
        "--log", action=either, help="whether to model the logarithm (default: the data choose)"
    )
    group.add_argument(
        "--trend", action=either, help="whether there is a lasting slope (default: the data choose)"
    )
    group = parser.add_argument_group(
        "columns", "By name or by place, from 1. What is left out is found if it can be."
    )
    group.add_argument("--columns", metavar="A,B", help="the values to forecast, each by itself")
    group.add_argument("--key", metavar="COL", help="forecast a series for each value of this column")
    shared.add_time(group)
    group.add_argument(
        "--period",
        type=shared.seconds,
        metavar="DURATION",
        help="the step, such as 1h; rows in one step are averaged",
    )
    group = parser.add_argument_group("output")
    shared.add_output(group)
    group.add_argument(
        "--history",
        type=_history,
        default=0,
        metavar="N|all",
        help="first write each key's latest rows, as for a plot",
    )
    shared.add_rejects(group)
    shared.add_quiet(group)
    shared.add_spelling(parser)
    shared.add_examples(
        parser,
        "streamssm forecast sales.csv --steps 12 --key shop",
        "streamssm forecast load.csv --steps 48 --history 200 --to next.csv && streamssm plot next.csv",
    )


def execute(options: argparse.Namespace) -> int:
    from ..filters.averaging.family import seasons_of
    from ..streams.forecasting.runner import ForecastOptions, ForecastRunner

    if options.period == 0:
        raise InvalidValueError("--period must be positive")
    wanted = ForecastOptions(
        whole("--steps", options.steps, 1, _MOST_STEPS),
        fraction("--probability", options.probability),
        None if options.season is None else seasons_of(options.season or None),
        options.log,
        options.trend,
        options.period,
        options.history,
    )
    settings = settings_of({name: getattr(options, name) for name in _READING})
    on_fact = (lambda text: None) if options.quiet else say
    with shared.source(options) as source, FileSink(options.to, format=options.format) as sink:
        flow = ForecastRunner(source, sink, settings, wanted, options.rejects, say, on_fact)
        return report.follow(flow, Status(not options.quiet), options.quiet, options.rejects, "written")
