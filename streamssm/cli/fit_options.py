"""The options of `streamssm fit`."""

import argparse
import re

from .._registry import NAMED
from ..learning.likelihood.scores import FILTERS
from . import options as shared
from .models import add_model

_HMM = ("emission", "components", "order", "symbols", "restarts")
# The kinds that start from the data alone: the options that each needs, and those that it may have.
FROM_DATA: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "hmm": (("states",), _HMM),
    "linear_gaussian": (("states",), ("restarts",)),
    "input_output_hmm": (("states",), _HMM),
    "factorial_hmm": (("chains", "states"), ("restarts",)),
    "autoregressive": (("order",), ()),
    "switching": (("regimes",), ("states", "shared_state", "restarts")),
    "stochastic_volatility": ((), ("restarts",)),
    "range_bearing": ((), ("restarts",)),
}
NAMES = (*NAMED, *FROM_DATA)
COUNTS = ("states", "components", "chains", "regimes")  # each is the keyword n_NAME of fit
_EMISSIONS = ("gaussian", "gaussian_mixture", "poisson", "categorical", "autoregressive", "regression")


def _emission(text: str) -> str | list[str]:
    kinds = shared.names(text)
    for kind in kinds:
        if kind not in _EMISSIONS:
            raise argparse.ArgumentTypeError(
                f"invalid choice: {kind!r} (choose from {', '.join(_EMISSIONS)})"
            )
    return kinds if len(kinds) > 1 else kinds[0]


def _assignments(text: str, form: str) -> list[tuple[str, str]]:
    pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", text)]
    if not all(name.strip().isidentifier() and value for name, _, value in pairs):
        raise argparse.ArgumentTypeError(f"expected {form}, got {text!r}")
    return [(name.strip(), value) for name, _, value in pairs]


def _start(text: str) -> list[tuple[str, float | list[float]]]:
    form = "NAME=NUMBER, as in q=1,r=2 or means=0,5"
    try:
        found = [(name, list(map(float, value.split(",")))) for name, value in _assignments(text, form)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected {form}, got {text!r}") from None
    return [(name, values if len(values) > 1 else values[0]) for name, values in found]


def _bounds(text: str) -> list[tuple[str, tuple[float | None, float | None]]]:
    form, found = "NAME=LOWER:UPPER, as in phi=-1:1,q=0:", []
    for name, value in _assignments(text, form):
        try:
            lower, upper = (float(end) if end.strip() else None for end in value.split(":"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {form}, got {text!r}") from None
        found.append((name, (lower, upper)))
    return found


def flag(name: str) -> str:
    """The option that sets this attribute."""
    return "--n-states" if name == "states" else f"--{name.replace('_', '-')}"


def _add_count(group: shared.Group, name: str, help: str) -> None:
    action = group.add_argument(flag(name), dest=name, type=shared.count, metavar="N", help=help)
    shared.old_spelling(group, "--states" if name == "states" else f"--n-{name}", of=action)


def _add_structure(parser: argparse.ArgumentParser) -> None:
    shape = parser.add_argument_group("start from the data", "With a --model that is a name.")
    _add_count(shape, "states", "of the model, of each chain, or of each regime (default 1)")
    shape.add_argument(
        "--emission",
        type=_emission,
        metavar="KIND",
        help=f"of an hmm: {', '.join(_EMISSIONS)}; or one of the first four for each column, as A,B "
        "(default: gaussian, or regression on any --inputs)",
    )
    shape.add_argument(
        "--symbols",
        type=lambda text: [it.strip() for it in text.split(",")],
        metavar="A,B",
        help="the alphabet of a categorical emission, with any symbols that the file lacks",
    )
    _add_count(shape, "components", "of a gaussian_mixture (default 2)")
    shape.add_argument(
        "--order",
        type=shared.count,
        metavar="P",
        help="earlier values, of an autoregressive model or emission",
    )
    _add_count(shape, "chains", "of a factorial_hmm")
    _add_count(shape, "regimes", "of a switching model")
    shape.add_argument(
        "--shared-state", action="store_const", const=True, help="the regimes move one state, not one each"
    )
    built = parser.add_argument_group(
        "a model that a function builds", "With --model package.module:function."
    )
    built.add_argument(
        "--start", type=_start, action="extend", metavar="A=1,B=2", help="a first value for each parameter"
    )
    built.add_argument(
        "--bounds",
        type=_bounds,
        action="extend",
        metavar="A=0:,B=-1:1",
        help="LOWER:UPPER; either may be left out",
    )


def _add_learning(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("learning")
    only = group.add_argument(
        "--learn-only",
        dest="learn",
        type=shared.names,
        metavar="A,B",
        help="the keywords to learn (default: all)",
    )
    shared.old_spelling(group, "--learn", of=only)
    group.add_argument(
        "--labels", metavar="COL", help="the state of an hmm at each row, or nothing where it is not known"
    )
    group.add_argument("--diagonal", action="store_true", help="keep covariances diagonal")
    group.add_argument("--shared-cov", action="store_true", help="give all states of an hmm one covariance")
    group.add_argument(
        "--gate", type=float, metavar="P", help="leave out values outside this predictive probability"
    )
    group.add_argument(
        "--method", choices=["em", "lbfgs"], help="default: lbfgs, or em for autoregressive and switching"
    )
    group.add_argument(
        "--filter", choices=list(FILTERS), help="whose likelihood to maximise, for a nonlinear model"
    )
    group.add_argument(
        "--particles", type=shared.count, metavar="N", help="default: as many as its noise calls for"
    )
    group.add_argument("--max-iter", type=shared.count, default=500, metavar="N", help="default: 500")
    group.add_argument("--tol", type=float, default=1e-6, help="the gain in log-likelihood at which to stop")
    group.add_argument("--restarts", type=shared.count, metavar="N", help="how many starts to try")
    group.add_argument(
        "--seed", type=shared.count, default=0, metavar="N", help="of those starts (default 0)"
    )


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="as for run; each key is a sequence of its own")
    add_model(parser, required=False, names=NAMES)
    _add_structure(parser)
    _add_learning(parser)
    shared.add_columns(parser)
    output = parser.add_argument_group("output")
    output.add_argument(
        "--to", default="-", metavar="FILE", help="TOML, or JSON by its name (default: standard output)"
    )
    output.add_argument(
        "--summary",
        action="store_true",
        help="show standard errors also for an hmm, a matrix model or a large one",
    )
    shared.add_rejects(output)
    shared.add_quiet(output)
    shared.add_spelling(parser)
    shared.add_examples(
        parser,
        "streamssm fit flow.csv --to level.toml",
        "streamssm fit returns.csv --model stochastic_volatility",
        "streamssm fit steps.csv --model hmm --labels activity --to activity.toml",
        "streamssm fit weather.csv --model hmm --n-states 3 --emission gaussian,categorical",
        "streamssm fit flow.csv --model mine:build --start phi=0.5,q=1 --bounds phi=-1:1,q=0:",
    )
