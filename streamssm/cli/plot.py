"""Draw the results that `run` wrote."""

import argparse
import io
import os
import re
import warnings

from .._arguments import fraction
from ..errors import InvalidValueError
from ..storage.atomic import write_atomically
from ..streams.parsing.time_column import check_format
from ..streams.transport.file_sink import FileSink
from ..streams.transport.file_source import FileSource
from ..streams.transport.open import refuse_overlap
from . import options as shared
from .console import say
from .filters import add_filter, make_filter
from .models import Choice

_KINDS = ("estimates", "track", "regimes", "learning", "check")
# What would make the same results give another file on another day.
_FORMATS = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}, "jpg": None, "jpeg": None}
_MOST_KEYS = 24


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RESULTS", help="CSV or JSON Lines from run; - is standard input")
    parser.add_argument("--to", required=True, metavar="FILE", help="the picture: .png, .svg, .pdf or .jpg")
    parser.add_argument("--kind", choices=_KINDS, help="default: the one that fits the results")
    parser.add_argument(
        "--keys", metavar="A,B", help="the keys to draw (default: all tracks, or the 6 longest)"
    )
    parser.add_argument("--states", metavar="A,B", help="the states to draw; for a track, across and then up")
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
    parser.epilog = (
        "--kind check filters the observations again, and needs the model's options as run had them."
    )


def _add_run(parser: argparse.ArgumentParser) -> None:
    add_filter(parser)
    parser.add_argument(
        "--period", type=shared.seconds, metavar="SECONDS", help="as for run, with --kind check"
    )


def execute(options: argparse.Namespace) -> int:
    format = _check(options)
    from ..plot import figures, style
    from ..plot.read_results import Recording
    from ..plot.report import Report

    keys = [it.strip() for it in options.keys.split(",")] if options.keys else []
    states = options.states.split(",") if options.states else []
    with FileSource(options.source, encoding=options.encoding) as source:
        source._note = say
        recording = Recording(source, keys, options.time_format, say, unbroken=options.kind == "check")
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        report = Report(recording, states, options.latlon, options.probability, say)
        if options.kind == "check":
            options.latlon = report.on_the_globe
            f = make_filter(Choice(options), len(recording.columns), options)
            figure = report.check(f.filter if options.lag else f, options.period)
        else:
            figure = getattr(report, options.kind or report.fitting_kind())(
                min(len(keys), _MOST_KEYS) or figures.MOST_KEYS
            )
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


def _check(options: argparse.Namespace) -> str:
    """Refuse bad options before the work rather than after, and return the picture's format."""
    format = os.path.splitext(options.to)[1][1:].lower()
    if format not in _FORMATS:
        raise InvalidValueError(f"--to must end in .png, .svg, .pdf or .jpg, got {options.to}")
    refuse_overlap({"the input": options.source}, {"the output": options.to})
    FileSink(options.to).close()
    fraction("--probability", options.probability)
    if options.time_format:
        check_format(options.time_format)
    _add_run(unset := argparse.ArgumentParser())
    given = any(getattr(options, name) != value for name, value in vars(unset.parse_args([])).items())
    if given and options.kind != "check":
        raise InvalidValueError("an option of the model goes with --kind check, and other pictures need none")
    return format
