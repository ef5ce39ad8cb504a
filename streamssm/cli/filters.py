"""The filter that the options of `run` ask for."""

import argparse
import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import streamssm as ssm

from .._arguments import fraction
from .._kernels.particle import RESAMPLERS
from .._registry import kind_of, serving
from .._stateful import State
from ..errors import InvalidValueError
from ..filters.base import is_continuous
from ..filters.fusion import Fusion
from ..filters.gaussian.base import GaussianFilter
from ..filters.protocols import Steps
from ..models.base import Model
from ..models.sensed import Sensed
from ..streams.parsing.column_roles import Layout
from ..streams.pipeline import FilterMaker
from ..streams.processing.late_rows import Replaying
from . import options as shared
from .models import Choice, add_model

_FILTERS = {
    "kalman": "KalmanFilter",
    "extended": "ExtendedKalmanFilter",
    "unscented": "UnscentedKalmanFilter",
    "particle": "ParticleFilter",
}
# By option, the keywords of a particle filter.
_PARTICLE = {"particles": "n_particles", "seed": "seed", "resampler": "resampler", "proposal": "proposal"}


def add_filter(parser: argparse.ArgumentParser) -> None:
    model = add_model(parser, required=False)
    model.add_argument(
        "--gate",
        type=float,
        metavar="P",
        help="flag values outside this predictive probability; a given model also sets them aside",
    )
    model.add_argument(
        "--impossible",
        choices=["reject", "missing"],
        default="reject",
        help="what a value of probability zero counts as (default: reject)",
    )
    model.add_argument(
        "--lag", type=shared.count, metavar="N", help="smooth each row with the N that follow it"
    )
    model.add_argument(
        "--learn",
        action="store_true",
        help="keep learning a model that is given; what is not given always is",
    )
    model.add_argument(
        "--learn-only", type=shared.names, metavar="A,B", help="as --learn, for these keywords"
    )
    model.add_argument(
        "--forgetting",
        type=float,
        metavar="F",
        help="learn from about the last 1 / (1 - F) rows, to follow a drift",
    )
    method = parser.add_argument_group("nonlinear models")
    method.add_argument("--filter", choices=list(_FILTERS), help="default: the usual one for the model")
    method.add_argument(
        "--particles",
        type=shared.count,
        metavar="N",
        help="use a particle filter of this size (default 1000)",
    )
    method.add_argument("--resampler", choices=RESAMPLERS, help="of the particles (default: systematic)")
    method.add_argument(
        "--proposal", choices=["optimal"], help="draw the particles with the observation in view"
    )
    method.add_argument(
        "--seed", type=shared.count, metavar="N", help="of the particles, the same for each key (default 0)"
    )


def maker_of(choice: Choice, options: argparse.Namespace) -> FilterMaker:
    """Mistakes in the options are raised at once, though the filter may have to wait for the columns."""
    ready = make_filter(choice, None, options)
    if not choice.is_open:
        return FilterMaker(lambda layout: ready, ready)

    def make(layout: Layout, adaptive: bool = True) -> Steps:
        found = choice.of_positions() if layout.latlon else choice  # which the format of a file may imply
        return make_filter(found, len(layout.columns), options, adaptive)

    was_default = _is_default(choice, options) and not _given(options, "measurement_sd")
    return FilterMaker(make, None, partial(make, adaptive=False) if was_default else None)


def _is_default(choice: Choice, options: argparse.Namespace) -> bool:
    return choice.is_default and not _given(options, "filter", *_PARTICLE, "learn_only", "forgetting")


def make_filter(choice: Choice, dims: int | None, options: argparse.Namespace, adaptive: bool = True) -> Any:
    """With no model and no variance it is the adaptive filter, or else the one that tunes a named model."""
    f: Any
    if adaptive and _is_default(choice, options):
        f = ssm.AdaptiveFilter(
            dims or 1, rates=choice.latlon, gate=options.gate, impossible=_impossible(options)
        )
    elif isinstance(f := choice.model(dims), Model):
        f = _filter_of(f, choice.unset, options)
    else:
        names = ["filter", *_PARTICLE, "gate", "learn", "learn_only", "forgetting"] + ["late"] * isinstance(
            f, Fusion
        )
        for option in _given(options, *names) + ["--impossible"] * (options.impossible == "missing"):
            raise InvalidValueError(f"--model {options.model} is a ready filter, so it takes no {option}")
    if _late(options) and options.lag:
        raise InvalidValueError(
            "--late cannot go with --lag; --reorder puts the rows in order for a smoother"
        )
    if options.lag and not hasattr(f, "_window"):
        raise InvalidValueError(f"--lag cannot smooth the results of {type(f).__name__}")
    return ssm.FixedLagSmoother(f, options.lag) if options.lag else _taking_late_rows(f, _late(options))


def _late(options: argparse.Namespace) -> float:
    """In units of dt."""
    return (getattr(options, "late", None) or 0) / (options.period or 1)


def _impossible(options: argparse.Namespace) -> str:
    return "missing" if options.impossible == "missing" else "error"


def _taking_late_rows(f: Any, late: float) -> object:
    if not late or isinstance(f, Fusion):
        return f
    if isinstance(f, GaussianFilter):
        return Fusion(f, late=late)
    if isinstance(f, ssm.AdaptiveFilter | ssm.SelfTuningFilter | ssm.OnlineEM) and is_continuous(f):
        return Replaying(f, late)
    raise InvalidValueError(
        f"--late does not work with this {type(f).__name__}; --reorder puts the rows in order for it"
    )


def _filter_of(model: Any, unset: list[str], options: argparse.Namespace) -> Any:
    name = options.filter or ("particle" if options.particles is not None else None)
    kind = getattr(ssm, _FILTERS[name]) if name else serving("filter", kind_of(model))
    if kind is None:
        raise InvalidValueError(f"--model {options.model} is of a kind that has no filter")
    if isinstance(model, Sensed):
        return _fusion_of(model, options)
    keywords = _keywords(kind, model, options)
    learning = _given(options, "learn", "learn_only", "forgetting")
    if kind.__name__ in _FILTERS.values() and kind is not ssm.KalmanFilter:
        if unset:
            raise InvalidValueError(
                f"{kind.__name__} cannot learn {' and '.join(unset)}; give every variance"
            )
        if learning:
            raise InvalidValueError(f"{learning[0]} does not work with {kind.__name__}, which cannot learn")
    if unset:
        if _given(options, "measurement_sd"):
            raise InvalidValueError(
                "--measurement-sd needs the model's --process-var, or else no model at all"
            )
        if options.forgetting is not None:
            keywords["memory"] = max(16, round(1 / (1 - fraction("--forgetting", options.forgetting))))
        learn = None if options.learn else [*unset, *(options.learn_only or ())]
        return ssm.SelfTuningFilter(model, learn=learn, **keywords)
    if (learner := serving("learner", kind_of(model))) and (options.learn or options.learn_only):
        if options.learn_only or options.gate is not None:
            raise InvalidValueError("an autoregression is learned whole, with no --learn-only or --gate")
        return learner(model, forgetting=options.forgetting, **keywords)
    if options.learn or options.learn_only:
        return ssm.OnlineEM(kind(model, **keywords), options.learn_only, forgetting=options.forgetting)
    if options.forgetting is not None:
        raise InvalidValueError("--forgetting needs --learn")
    return kind(model, **keywords)


def _fusion_of(model: Sensed, options: argparse.Namespace) -> Steps:
    """--gate is that of the sensors that have none of their own."""
    for option in _given(options, "learn", "learn_only", "forgetting", "lag"):
        raise InvalidValueError(f"{option} does not work with a model that has sensors")
    plain = copy.copy(options)
    plain.gate = None
    return Fusion(_filter_of(model.motion, [], plain), model.sensors, late=_late(options), gate=options.gate)


def _keywords(kind: Callable[..., Steps], model: Model, options: argparse.Namespace) -> State:
    """An option that this kind of filter would ignore is refused."""
    takes = inspect.signature(kind).parameters
    keywords: State = {"impossible": _impossible(options)}
    if options.gate is not None:
        if "gate" not in takes:
            other = "a particle filter" if "n_particles" in takes else model.kind
            raise InvalidValueError(f"--gate needs a model with a Gaussian prediction, not {other}")
        keywords["gate"] = options.gate
    for option, keyword in _PARTICLE.items():
        if getattr(options, option, None) is not None:
            if keyword not in takes:
                raise InvalidValueError(f"--{option} goes with --filter particle, not with {kind.__name__}")
            keywords[keyword] = getattr(options, option)
    return keywords


def _given(options: argparse.Namespace, *names: str) -> list[str]:
    values = {name: getattr(options, name, None) for name in names}
    return [
        f"--{name.replace('_', '-')}" for name, it in values.items() if it is not None and it is not False
    ]
