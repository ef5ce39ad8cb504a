"""Fit a model to a recording, and write it as a model file."""

import argparse
import re
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import streamssm as ssm

from .._registry import KINDS, kind_of
from .._types import Observations
from ..errors import InvalidValueError
from ..filters.bank import BankDriver
from ..learning.likelihood.direct import first_model
from ..learning.parameters.transforms import Values
from ..learning.result import Fit, remarks_on, table_of
from ..learning.starts import guessed
from ..models.base import Model
from ..models.gaussian.variance_scaled import Variances
from ..storage import model_file, model_schema
from ..streams.processing.sequence_collector import Collector
from ..streams.processing.traits import symbols_of
from ..streams.transport.file_sink import FileSink
from ..streams.transport.open import refuse_overlap
from . import options as shared
from . import report
from .console import Status, counted, say
from .fit_options import COUNTS, FROM_DATA, NAMES, configure, flag
from .imports import import_builder, is_import
from .models import Choice

__all__ = ["configure", "execute"]
_SHAPING = (*COUNTS, "emission", "symbols", "order", "shared_state", "restarts")
_GATE_ROUNDS = 5
_MOST_ERRORS = 24  # parameters whose standard errors are worked out unasked
Builder = Callable[..., Model]


class _Task(NamedTuple):
    """What `ssm.fit` starts from, and its keywords for that. With no `start`, it is the reader's model.

    `reader` is a model, or a stand-in, that says how to read the rows, or else a function of the column names.
    """

    start: str | Builder | None
    keywords: Values
    reader: object


def execute(options: argparse.Namespace) -> int:
    choice = None if options.start else Choice(options, NAMES)
    refuse_overlap(
        {"the input": options.source, "the model": choice.path if choice else None},
        {"the output": options.to, "the file of rejects": options.rejects},
    )
    FileSink(options.to).close()  # refuses a place that cannot be written, before the work rather than after
    task = _built(options) if choice is None else _chosen(choice, options)
    tracks = _read(task.reader, options)
    if tracks is None:
        return 1
    if repeats := sum(it.repeats for it in tracks):
        say(f"{counted(repeats, 'row')} left out, for repeating the time and values of the one before")
    data = _data(tracks, options.labels is not None)
    start = task.start or getattr(tracks[0].model, "behind", tracks[0].model)
    if choice is not None and choice.unset:
        guess = Variances(guessed(start, [(it.ys, it.dts, it.us or None) for it in tracks])).values  # type: ignore[arg-type]
        start = Variances(start).replace({name: guess[name] for name in choice.unset})  # type: ignore[type-var]
    result = _fit(start, data | task.keywords, options)
    if options.gate is not None:
        result = _without_outliers(result, task, data, options)
    _write(result, options.to)
    _conclude(result, len(tracks), options, task.start is not None and callable(task.start))
    return 0


def _built(options: argparse.Namespace) -> _Task:
    if not is_import(options.model or ""):
        raise InvalidValueError(
            "--start goes with --model package.module:function, which builds a model from it"
        )
    for name in (*_SHAPING[:-1], "process_var", "measurement_var", "season", "harmonics", "damping", "log"):
        if getattr(options, name) is not None:
            raise InvalidValueError(
                f"{flag(name)} does not go with --start, since the function builds the model"
            )
    build = import_builder(options.model)
    keywords = {
        "start": dict(options.start),
        "bounds": dict(options.bounds or ()),
        "restarts": options.restarts,
    }
    model = first_model(build, keywords["start"], keywords["bounds"])
    _require_file(model, options.to)
    return _Task(build, keywords, _labelled(model, options))


def _chosen(choice: Choice, options: argparse.Namespace) -> _Task:
    if options.bounds:
        raise InvalidValueError("--bounds needs --start")
    kind = None if choice.path else choice.description.get("kind")
    needed, optional = FROM_DATA.get(kind or "", ((), ()))
    given = [name for name in _SHAPING if getattr(options, name) is not None]
    for name in given:
        if name not in needed + optional:
            kinds = [it for it, names in FROM_DATA.items() if name in names[0] + names[1]]
            raise InvalidValueError(f"{flag(name)} can only go with --model {' or '.join(kinds)}")
    if kind in FROM_DATA:
        needed = () if options.labels is not None and kind in ("hmm", "input_output_hmm") else needed
        if len(choice.description) > 1 or not set(needed) <= set(given):
            needs = f"needs {' and '.join(map(flag, needed))}, and " if needed else ""
            raise InvalidValueError(f"--model {options.model} {needs}takes no variances")
        return _from_data(
            kind, {"n_" * (name in COUNTS) + name: getattr(options, name) for name in given}, options
        )
    if not isinstance(model := choice.model(), Model):
        raise InvalidValueError(
            f"--model {options.model} is a ready filter, which learns as it runs; fit needs a model"
        )
    _require_file(model, options.to)
    reader = _labelled(model, options)
    return _Task(None, {}, (lambda columns: choice.model(len(columns))) if choice.is_open else reader)


def _from_data(kind: str, structure: Values, options: argparse.Namespace) -> _Task:
    if not options.inputs and (kind == "input_output_hmm" or options.emission == "regression"):
        raise InvalidValueError("this model needs inputs; name their columns with --inputs")
    if options.symbols is not None:
        structure.setdefault("emission", "categorical")
    if kind == "hmm" and options.inputs and options.order is None:
        structure.setdefault("emission", "regression")
    if kind == "switching":
        structure.setdefault("n_states", 1)
    emission = structure.get("emission")
    reader = SimpleNamespace(
        _continuous=kind == "range_bearing",
        _symbols=() if emission == "categorical" else None,
        _label_column=options.labels,
    )
    sizes = {"stochastic_volatility": 1, "range_bearing": 2}
    if isinstance(emission, list):
        vars(reader)["_symbols"] = {
            place: () for place, it in enumerate(emission) if it == "categorical"
        } or None
        sizes[kind] = len(emission)
    if kind in sizes:
        reader.n_observed = sizes[kind]
    return _Task(kind, structure, reader)


def _labelled(model: Model, options: argparse.Namespace) -> object:
    """The model, or with --labels a stand-in that reads rows as it does, and has it `behind`."""
    if options.labels is None:
        return model
    if not isinstance(model, ssm.HMM):
        raise InvalidValueError(f"--labels needs a hidden Markov model, not {model.kind}")
    sizes = {name: getattr(model, name) for name in ("n_observed", "n_inputs") if hasattr(model, name)}
    return SimpleNamespace(
        **sizes, _continuous=False, _symbols=symbols_of(model), _label_column=options.labels, behind=model
    )


def _has_file(model: Model) -> bool:
    try:
        model_schema.describe(model)
    except InvalidValueError:
        return False
    return True


def _require_file(model: Model, to: str) -> None:
    if to != "-" and not _has_file(model):
        raise InvalidValueError(
            "a model file cannot hold a model with functions of its own; leave --to out, to get its parameters"
        )


def _read(reader: Observations, options: argparse.Namespace) -> list[Collector] | None:
    """A sequence for each key, or None if the reading was interrupted."""
    collector: Observations = (
        (lambda columns: Collector(reader(columns))) if callable(reader) else Collector(reader)
    )
    with shared.source(options) as source:
        pipeline = ssm.Pipeline(
            source, collector, **shared.reading(options), max_keys=sys.maxsize - 1, on_note=say
        )
        if report.follow(pipeline, Status(not options.quiet), options.quiet, options.rejects, "fitting"):
            return None
    if not pipeline.bank:
        raise InvalidValueError(f"{source.name} has no rows")
    return [BankDriver(pipeline.bank).member(key) for key in pipeline.bank]


def _data(tracks: list[Collector], labelled: bool) -> Values:
    """The keywords of `ssm.fit`. With labels, each row ends with its own."""
    data = {"sequences": [it.ys for it in tracks], "dt": [it.dts for it in tracks]}
    data |= {"u": [it.us for it in tracks]} if tracks[0].us else {}
    if not labelled:
        return data
    labels = [[row[-1] for row in it.ys] for it in tracks]
    if all(re.fullmatch(r"-?\d{1,15}(\.0*)?", str(it)) for own in labels for it in own if it is not None):
        labels = [[None if it is None else int(float(it)) for it in own] for own in labels]
    sequences = [[row[:-1] if len(row) > 2 else row[0] for row in it.ys] for it in tracks]
    return data | {"sequences": sequences, "labels": labels}


def _fit(start: Model | str | Builder, keywords: Values, options: argparse.Namespace) -> Fit:
    settings = {
        name: getattr(options, name)
        for name in ("learn", "max_iter", "tol", "diagonal", "shared_cov", "seed")
    }
    settings |= {
        name: it
        for name, it in (("filter", options.filter), ("n_particles", options.particles))
        if it is not None
    }
    method = options.method or (KINDS[start] if isinstance(start, str) else kind_of(start)).method
    progress = not options.quiet and sys.stderr.isatty()
    return ssm.fit(start, **keywords, **settings, method=method, collapse="ignore", progress=progress)


def _without_outliers(result: Fit, task: _Task, data: Values, options: argparse.Namespace) -> Fit:
    """Fit again without what the gate sets aside, until that stays the same."""
    if not isinstance(result.model, ssm.LinearGaussian | ssm.Switching | ssm.NonlinearGaussian):
        raise InvalidValueError(
            f"--gate needs a linear Gaussian or switching model, or a nonlinear Gaussian one, not {result.model.kind}"
        )
    sequences, count = [np.array(Y, dtype=float) for Y in data["sequences"]], 0
    for _ in range(_GATE_ROUNDS):
        flags = [
            ssm.filter_for(result.model, gate=options.gate).step_many(Y, dt, u).outlier
            for Y, dt, u in zip(sequences, data["dt"], data.get("u", [None] * len(sequences)), strict=True)
        ]
        before, count = count, sum(int(it.sum()) for it in flags)
        if count == before:
            break
        kept = data | {
            "sequences": [np.where(it, np.nan, Y.T).T for Y, it in zip(sequences, flags, strict=True)]
        }
        if callable(task.start):
            result = _fit(task.start, kept | task.keywords | {"start": result.params}, options)
        else:
            result = _fit(result.model, kept, options)
    if not options.quiet:
        say(f"{counted(count, 'outlier')} left out")
    return result


def _write(result: Fit, to: str) -> None:
    """A model that no file can hold is given by its parameters, in TOML."""
    if to != "-":
        ssm.save(result.model, to)
    elif _has_file(result.model):
        sys.stdout.buffer.write(model_file.render(result.model, "toml"))
    else:
        for name, value in result.params.items():
            if isinstance(value, float | np.ndarray):
                print(f"{name} = {np.asarray(value).tolist()}")
    sys.stdout.flush()


def _conclude(result: Fit, sequences: int, options: argparse.Namespace, built: bool) -> None:
    iterations = counted(len(result.log_likelihoods) - 1, "iteration")
    if not options.quiet:
        say(
            f"{counted(result.n_observations, 'observation')} in {counted(sequences, 'sequence')}, {iterations}: "
            f"log-likelihood {'at least ' * result.is_bound}{result.log_likelihood:.8g}, "
            f"AIC {result.aic:.8g}, BIC {result.bic:.8g}"
        )
    few = result.n_parameters <= _MOST_ERRORS and result.model.kind not in ("hmm", "linear_gaussian")
    if (
        options.summary
        or (built and (result.on_bound or result.unidentified))
        or ((built or few) and not options.quiet)
    ):
        for line in [*table_of(result), *remarks_on(result, "--max-iter")]:
            say(line)
        if options.summary and not result.stderr:
            say(f"there are no standard errors for a {result.model.kind} model, unless a function builds it")
    else:
        for line in result.notes * (not options.quiet):
            say(line)
    if any(label not in (state, None) for state, label in enumerate(result.labels)):
        say(
            "the labels of the states: "
            + ", ".join(f"{state} is {it!r}" for state, it in enumerate(result.labels) if it is not None)
        )
    for line in result.collapses:
        say(line)
    if not result.converged:
        say(f"it was still improving after {iterations}; raise --max-iter, or fit again from the result")
