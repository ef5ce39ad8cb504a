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
    draws = parser.add_argument_group("what to draw")
    draws.add_argument(
        "--steps", type=shared.count, required=True, metavar="N", help="how many, for each key"
    )
    draws.add_argument(
        "--dt", type=shared.seconds, default=1, metavar="DURATION", help="the time between steps (default 1)"
    )
    keys = draws.add_argument(
        "--n-keys",
        dest="keys",
        type=shared.count,
        metavar="N",
        help="interleave this many independent streams",
    )
    shared.old_spelling(draws, "--keys", of=keys)
    draws.add_argument("--seed", type=shared.count, metavar="N", help="the same seed gives the same rows")
    output = parser.add_argument_group("output")
    states = output.add_argument(
        "--true-states", dest="states", action="store_true", help="add the true states, as true_NAME"
    )
    shared.old_spelling(output, "--states", of=states)
    shared.add_output(output)
    shared.add_examples(
        parser,
        "streamssm simulate --model local_level --process-var 1 --measurement-var 25 --steps 500",
        "streamssm simulate --model tracker.toml --steps 1000 --n-keys 20 --true-states --to tracks.csv",
    )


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
