"""Draw observations from a model, in a form that `run` reads."""

import argparse

from ..errors import InvalidValueError
from ..models.base import Model
from ..streams.simulate import simulate
from ..streams.transport.base import SinkDriver
from ..streams.transport.file_sink import FileSink
from ..streams.transport.open import refuse_overlap
from . import options as shared
from .models import Choice, add_model


def configure(parser: argparse.ArgumentParser) -> None:
    add_model(parser, required=True)
    parser.add_argument(
        "--steps", type=shared.count, required=True, metavar="N", help="how many, for each key"
    )
    parser.add_argument("--dt", type=shared.seconds, default=1, help="the time between steps (default 1)")
    parser.add_argument(
        "--keys", type=shared.count, metavar="N", help="interleave this many independent streams"
    )
    parser.add_argument("--seed", type=shared.count, metavar="N", help="the same seed gives the same rows")
    parser.add_argument("--states", action="store_true", help="add the true states, as true_NAME")
    shared.add_output(parser)


def execute(options: argparse.Namespace) -> int:
    choice = Choice(options)
    refuse_overlap({"the model": choice.path}, {"the output": options.to})
    model = choice.model(complete=True)
    if not isinstance(model, Model):
        raise InvalidValueError(f"--model {options.model} is a ready filter, and simulate needs a model")
    tables = simulate(model, options.steps, options.dt, options.keys, options.seed, options.states)
    with FileSink(options.to, format=options.format) as sink:
        for table in tables:
            SinkDriver(sink).write(table)
        SinkDriver(sink).finish()
    return 0
