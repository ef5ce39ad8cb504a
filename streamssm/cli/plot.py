"""Draw what `run`, `forecast` or `track` wrote."""

import argparse
import contextlib
import io
import itertools
import os
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._arguments import fraction
from ..errors import InvalidValueError
from ..storage.atomic import write_atomically
from ..streams.parsing.time_column import check_format
from ..streams.records import Batch
from ..streams.transport.base import Source, SourceDriver
from ..streams.transport.file_sink import FileSink
from ..streams.transport.file_source import FileSource
from ..streams.transport.open import refuse_overlap
from . import options as shared
from .console import say
from .filters import add_filter, make_filter
from .models import Choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("estimates", "track", "regimes", "learning", "check")
# What would make the same results give another file on another day.
_FORMATS = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}, "jpg": None, "jpeg": None}
_MOST_KEYS = 24


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RESULTS", help="from run, forecast or track; - is standard input")
    parser.add_argument("--to", required=True, metavar="FILE", help="the picture: .png, .svg, .pdf or .jpg")
    parser.add_argument("--kind", choices=_KINDS, help="default: the one that fits the results")
    parser.add_argument(
        "--keys", metavar="A,B", help="the keys to draw (default: all tracks, or the 6 longest)"
    )
    show = parser.add_argument(
        "--show", metavar="A,B", help="the states to draw; for a track, across and then up"
    )
    shared.old_spelling(parser, "--states", of=show)
    parser.add_argument(
        "--over", metavar="FILE", help="the input of forecast or track, to draw the results over"
    )
    parser.add_argument(
        "--probability", type=float, default=0.95, metavar="P", help="of bands and ellipses (default 0.95)"
    )
    parser.add_argument("--title", metavar="TEXT", help="a line above the picture")
    spelling = parser.add_argument_group("spelling", "Needed only when a file is ambiguous.")
    spelling.add_argument("--time-format", metavar="FORMAT", help="as for run")
    spelling.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    spelling.add_argument(
        "--latlon", action=argparse.BooleanOptionalAction, help="whether run was given --latlon"
    )
    _add_run(parser)
    shared.add_examples(
        parser,
        "streamssm plot results.csv --to results.png",
        "streamssm plot results.csv --kind check --gate 0.999 --to check.png   # with the options that run had",
        "streamssm plot forecast.csv --over sales.csv --to forecast.png",
        "streamssm plot tracks.csv --over plots.csv --to tracks.png",
    )


def _add_run(parser: argparse.ArgumentParser) -> None:
    add_filter(parser)
    parser.add_argument(
        "--period", type=shared.seconds, metavar="SECONDS", help="as for run, with --kind check"
    )


def execute(options: argparse.Namespace) -> int:
    format = _check(options)
    from ..plot import style

    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        figure = _draw(options)
        if options.title:
            below = figure.get_suptitle()
            style.headline(figure, f"{options.title}\n{below}".strip(), "medium" if below else "large")
        content = io.BytesIO()
        figure.savefig(content, format=format, dpi=130, metadata=_FORMATS[format])
    write_atomically(options.to, content.getvalue())
    if any(re.match("Glyph .* missing", str(it.message)) for it in doubts):
        say(
            "some characters are not in the font, and are drawn as boxes; font.family in matplotlibrc sets another"
        )
    return 0


@contextlib.contextmanager
def _opened(path: str, encoding: str | None) -> Iterator[tuple[Source, Batch, Iterator[Batch]]]:
    """The file, its first batch that has records, and the others."""
    with FileSource(path, encoding=encoding) as source:
        driver, before = SourceDriver(source), list[Batch]()
        driver.note, batches = say, driver.batches(str)
        for batch in batches:
            if batch.records:
                yield source, batch, itertools.chain(before, batches)
                return
            before += [batch] * bool(batch)
        raise InvalidValueError(f"{source.name} has no results")


def _draw(options: argparse.Namespace) -> "Figure":
    from ..plot import figures
    from ..plot.detections import TracksFile, holds_tracks
    from ..plot.forecasts import ForecastFile, forecast_columns
    from ..plot.read_results import Recording
    from ..plot.report import Report

    keys = [it.strip() for it in options.keys.split(",")] if options.keys else []
    shown = options.show.split(",") if options.show else []
    most = min(len(keys), _MOST_KEYS) or figures.MOST_KEYS
    with _opened(options.source, options.encoding) as (source, first, rest):
        if forecast_columns(first) or holds_tracks(first):
            if options.kind not in (None, "estimates" if forecast_columns(first) else "track"):
                raise InvalidValueError(f"{source.name} has one picture, so leave --kind out")
            file = (ForecastFile if forecast_columns(first) else TracksFile)(source, first, rest, shown)
            if options.over:
                with _opened(options.over, options.encoding) as data:
                    file.add_data(*data)
            return file.picture(keys, most)
        if options.over:
            raise InvalidValueError(
                "--over goes with the output of forecast or track; that of run has its input"
            )
        batches = itertools.chain([first], rest)
        recording = Recording(source, batches, keys, options.time_format, say, options.kind == "check")
    report = Report(recording, shown, options.latlon, options.probability, say)
    if options.kind != "check":
        return getattr(report, options.kind or report.fitting_kind())(most)
    options.latlon = report.on_the_globe
    choice = Choice(options)
    # With no model, the results may be from a release whose default filter was another.
    filters = [
        make_filter(choice, len(recording.columns), options, it)
        for it in [True, False][: 1 + choice.is_default]
    ]
    return report.check([f.filter if options.lag else f for f in filters], options.period)


def _check(options: argparse.Namespace) -> str:
    """Refuse bad options before the work rather than after, and return the picture's format."""
    format = os.path.splitext(options.to)[1][1:].lower()
    if format not in _FORMATS:
        raise InvalidValueError(f"--to must end in .png, .svg, .pdf or .jpg, got {options.to}")
    refuse_overlap({"the input": options.source, "the data": options.over}, {"the output": options.to})
    FileSink(options.to).close()
    fraction("--probability", options.probability)
    if options.time_format:
        check_format(options.time_format)
    _add_run(unset := argparse.ArgumentParser())
    given = any(getattr(options, name) != value for name, value in vars(unset.parse_args([])).items())
    if given and options.kind != "check":
        raise InvalidValueError("an option of the model goes with --kind check, and other pictures need none")
    return format
