"""The filter that the options of `run` ask for."""

import argparse
from typing import Any

import streamssm as ssm

from .._values import fraction
from ..errors import InvalidValueError
from .models import Choice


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
