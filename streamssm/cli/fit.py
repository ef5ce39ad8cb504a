"""Fit a model to a recording, and write it as a model file."""

import argparse
import sys
from types import SimpleNamespace
from typing import Any

import numpy as np

import streamssm as ssm

from .._registry import KINDS, NAMED, kind_of
from ..errors import InvalidValueError
from ..learning.fit import Fit
from ..learning.parameters.transforms import Values
from ..models.base import Model
from ..models.gaussian.variance_scaled import Variances
from ..storage import model_file
from ..storage.model_schema import EMISSIONS
from ..streams.processing.sequence_collector import Collector
from ..streams.transport.file_sink import FileSink
from ..streams.transport.open import refuse_overlap
from . import options as shared
from . import report
from .console import Status, counted, say
from .models import Choice, add_model

_KEYWORDS = {
    "states": "n_states",
    "emission": "emission",
    "components": "n_components",
    "order": "order",
    "chains": "n_chains",
    "regimes": "n_regimes",
    "shared_state": "shared_state",
    "restarts": "restarts",
}
_HMM = ("states",), ("emission", "components", "order", "restarts")
# The kinds that start from the data alone: the options that each needs, and those that it may have.
_FROM_DATA: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "hmm": _HMM,
    "linear_gaussian": (("states",), ("restarts",)),
    "input_output_hmm": _HMM,
    "factorial_hmm": (("chains", "states"), ("restarts",)),
    "autoregressive": (("order",), ()),
    "switching": (("regimes",), ("states", "shared_state", "restarts")),
}
_NAMES = (*NAMED, *_FROM_DATA)
_GATE_ROUNDS = 5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="as for run; each key is a sequence of its own")
    add_model(parser, required=False, names=_NAMES)
    shape = parser.add_argument_group("start from the data", f"With --model {', '.join(_FROM_DATA)}.")
    shape.add_argument(
        "--states",
        type=shared.count,
        metavar="N",
        help="of the model, of each chain, or of each regime (default 1)",
    )
    shape.add_argument(
        "--emission",
        choices=list(EMISSIONS),
        help="of an hmm (default: gaussian, or regression on any --inputs)",
    )
    shape.add_argument(
        "--components", type=shared.count, metavar="N", help="of a gaussian_mixture (default 2)"
    )
    shape.add_argument(
        "--order",
        type=shared.count,
        metavar="P",
        help="earlier values, of an autoregressive model or emission",
    )
    shape.add_argument("--chains", type=shared.count, metavar="N", help="of a factorial_hmm")
    shape.add_argument("--regimes", type=shared.count, metavar="N", help="of a switching model")
    shape.add_argument(
        "--shared-state", action="store_const", const=True, help="the regimes move one state, not one each"
    )
    learning = parser.add_argument_group("learning")
    learning.add_argument(
        "--learn", type=shared.names, metavar="A,B", help="the keywords to learn (default: all)"
    )
    learning.add_argument("--diagonal", action="store_true", help="keep covariances diagonal")
    learning.add_argument(
        "--gate", type=float, metavar="P", help="leave out values outside this predictive probability"
    )
    learning.add_argument(
        "--method", choices=["em", "lbfgs"], help="default: lbfgs, or em for autoregressive and switching"
    )
    learning.add_argument("--max-iter", type=shared.count, default=500, metavar="N", help="default: 500")
    learning.add_argument(
        "--tol", type=float, default=1e-6, help="the gain in log-likelihood at which to stop"
    )
    learning.add_argument("--restarts", type=shared.count, metavar="N", help="how many starts from the data")
    learning.add_argument(
        "--seed", type=shared.count, default=0, metavar="N", help="of those starts (default 0)"
    )
    shared.add_columns(parser)
    output = parser.add_argument_group("output")
    output.add_argument(
        "--to", default="-", metavar="FILE", help="TOML, or JSON by its name (default: standard output)"
    )
    shared.add_rejects(output)
    output.add_argument("--quiet", action="store_true", help="report only doubts, rejects and errors")
    shared.add_spelling(parser)


def execute(options: argparse.Namespace) -> int:
    choice = Choice(options, _NAMES)
    refuse_overlap(
        {"the input": options.source, "the model": choice.path},
        {"the output": options.to, "the file of rejects": options.rejects},
    )
    FileSink(options.to).close()  # refuses a place that cannot be written, before the work rather than after
    structure = _structure(choice, options)
    tracks = _read(choice, structure, options)
    if tracks is None:
        return 1
    if repeats := sum(it.repeats for it in tracks):
        say(f"{counted(repeats, 'row')} left out, for repeating the time and values of the one before")
    start = choice.description["kind"] if structure else tracks[0].model
    data = {"sequences": [it.ys for it in tracks], "dt": [it.dts for it in tracks]}
    data |= {"u": [it.us for it in tracks]} if tracks[0].us else {}
    if choice.unset:
        from ..learning.starts import guessed

        guess = Variances(guessed(start, [(it.ys, it.dts, it.us or None) for it in tracks])).values
        start = Variances(start).replace({name: guess[name] for name in choice.unset})
    result = _fit(start, data, structure, options)
    if options.gate is not None:
        result = _without_outliers(result, data, options)
    if options.to == "-":
        sys.stdout.buffer.write(model_file.render(result.model, "toml"))
        sys.stdout.flush()
    else:
        ssm.save(result.model, options.to)
    _conclude(result, len(tracks), options.quiet)
    return 0


def _structure(choice: Choice, options: argparse.Namespace) -> Values:
    """The keywords of a start from the data alone, if that is what is asked for."""
    kind = None if choice.path else choice.description.get("kind")
    needed, optional = _FROM_DATA.get(kind or "", ((), ()))
    given = [name for name in _KEYWORDS if getattr(options, name) is not None]
    for name in given:
        if name not in needed + optional:
            kinds = [it for it, names in _FROM_DATA.items() if name in names[0] + names[1]]
            raise InvalidValueError(
                f"--{name.replace('_', '-')} can only go with --model {' or '.join(kinds)}"
            )
    if needed and (len(choice.description) > 1 or not set(needed) <= set(given)):
        flags = " and ".join(f"--{name}" for name in needed)
        raise InvalidValueError(f"--model {options.model} needs {flags}, and takes no variances")
    structure = {_KEYWORDS[name]: getattr(options, name) for name in given}
    if not options.inputs and (kind == "input_output_hmm" or options.emission == "regression"):
        raise InvalidValueError("this model needs inputs; name their columns with --inputs")
    if kind == "hmm" and options.inputs and options.order is None:
        structure.setdefault("emission", "regression")
    return {"n_states": 1} | structure if kind == "switching" else structure


def _read(choice: Choice, structure: Values, options: argparse.Namespace) -> list[Collector] | None:
    """A sequence for each key, or None if the reading was interrupted."""
    collector: Any
    if structure:
        collector = Collector(
            SimpleNamespace(_continuous=False, _symbols=() if options.emission == "categorical" else None)
        )
    elif isinstance(model := choice.model(), Model):
        collector = Collector(model)
    else:
        raise InvalidValueError(
            f"--model {options.model} is a ready filter, which learns as it runs; fit needs a model"
        )
    if choice.is_open:
        collector = lambda columns: Collector(choice.model(len(columns)))  # noqa: E731
    with shared.source(options) as source:
        pipeline = ssm.Pipeline(
            source, collector, **shared.reading(options), max_keys=sys.maxsize - 1, on_note=say
        )
        if report.follow(pipeline, Status(not options.quiet), options.quiet, options.rejects, "fitting"):
            return None
    if not pipeline.bank:
        raise InvalidValueError(f"{source.name} has no rows")
    return [pipeline.bank._member(key) for key in pipeline.bank]


def _fit(start: Model | str, data: Values, structure: Values, options: argparse.Namespace) -> Fit:
    names = ("learn", "max_iter", "tol", "diagonal", "seed")
    progress = not options.quiet and sys.stderr.isatty()
    method = options.method or (KINDS[start] if isinstance(start, str) else kind_of(start)).method
    settings = {name: getattr(options, name) for name in names}
    return ssm.fit(start, **data, **structure, **settings, method=method, progress=progress)


def _without_outliers(result: Fit, data: Values, options: argparse.Namespace) -> Fit:
    """Fit again without what the gate sets aside, until that stays the same."""
    if not isinstance(result.model, ssm.LinearGaussian | ssm.Switching):
        raise InvalidValueError(f"--gate needs a linear Gaussian or switching model, not {result.model.kind}")
    sequences, count = [np.array(Y, dtype=float) for Y in data["sequences"]], 0
    for _ in range(_GATE_ROUNDS):
        flags = [
            ssm.filter_for(result.model, gate=options.gate).step_many(Y, dt, u).outlier
            for Y, dt, u in zip(sequences, data["dt"], data.get("u", [None] * len(sequences)), strict=True)
        ]
        before, count = count, sum(int(it.sum()) for it in flags)
        if count == before:
            break
        kept = [np.where(outlier, np.nan, Y.T).T for Y, outlier in zip(sequences, flags, strict=True)]
        result = _fit(result.model, data | {"sequences": kept}, {}, options)
    if not options.quiet:
        say(f"{counted(count, 'outlier')} left out")
    return result


def _conclude(result: Fit, sequences: int, quiet: bool) -> None:
    iterations = counted(len(result.log_likelihoods) - 1, "iteration")
    if not quiet:
        say(
            f"{counted(result.n_observations, 'observation')} in {counted(sequences, 'sequence')}, {iterations}: "
            f"log-likelihood {'at least ' * result.is_bound}{result.log_likelihood:.8g}, "
            f"AIC {result.aic:.8g}, BIC {result.bic:.8g}"
        )
    if not result.converged:
        say(f"it was still improving after {iterations}; raise --max-iter, or fit again from the result")
