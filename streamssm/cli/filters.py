"""The filter that the options of `run` ask for."""

import argparse
from typing import Any

import streamssm as ssm

from .._values import fraction
from ..errors import InvalidValueError
from . import options as shared
from .models import Choice, add_model


def add_filter(parser: argparse.ArgumentParser) -> None:
    model = add_model(parser, required=False)
    model.add_argument(
        "--gate", type=float, metavar="P", help="set aside values outside this predictive probability"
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
        help="keep learning the model; variances that are not given always are",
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


def make_filter(choice: Choice, dims: int | None, options: argparse.Namespace) -> Any:
    model, learns = choice.model(dims), options.learn or options.learn_only
    keywords: dict[str, Any] = {"impossible": "missing" if options.impossible == "missing" else "error"}
    if options.gate is not None:
        if not isinstance(model, ssm.LinearGaussian):
            raise InvalidValueError(f"--gate needs a model with a Gaussian prediction, not {model.kind}")
        keywords["gate"] = options.gate
    f: Any
    if choice.unset:
        if options.forgetting is not None:
            keywords["memory"] = max(16, round(1 / (1 - fraction("--forgetting", options.forgetting))))
        learn = None if options.learn else [*choice.unset, *(options.learn_only or ())]
        f = ssm.SelfTuningFilter(model, learn=learn, **keywords)
    elif learns:
        f = ssm.OnlineEM(ssm.filter_for(model, **keywords), options.learn_only, forgetting=options.forgetting)
    elif options.forgetting is not None:
        raise InvalidValueError("--forgetting needs --learn")
    else:
        f = ssm.filter_for(model, **keywords)
    return ssm.FixedLagSmoother(f, options.lag) if options.lag else f
