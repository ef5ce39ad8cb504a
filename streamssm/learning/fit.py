"""Fitting a model to whole sequences."""

import contextlib
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping

from .._arguments import choice, show, whole
from .._registry import KINDS, Kind, kind_of, serving
from .._types import Numbers, Observations, Seed, Times
from ..errors import InvalidValueError
from ..models.base import Model
from .collapse import CollapseWarning
from .em.api import Given, Names, Sequences, split_sequences
from .em.batch import fit_by_em, outcome
from .hmm.batch import fit_hmm
from .likelihood.direct import MATRICES, fit_builder, fit_keywords
from .likelihood.space import Bounds
from .request import Report, Request
from .result import Fit

__all__ = ["Fit", "Report", "Request", "fit", "outcome"]
_EM_ITERATIONS, _SEARCH_ITERATIONS = 100, 1000


def fit(
    model: Model | str | Callable[..., Model],
    Y: Observations = None,
    dt: Times = None,
    u: Numbers = None,
    *,
    sequences: Sequences = None,
    start: Mapping[str, Numbers] | None = None,
    bounds: Bounds | None = None,
    labels: Observations = None,
    learn: Names = None,
    method: str | None = None,
    max_iter: int | None = None,
    tol: float = 1e-6,
    diagonal: Names | bool = False,
    shared_cov: bool = False,
    keep_zeros: bool = True,
    impossible: str = "error",
    collapse: str = "warn",
    restarts: int | None = None,
    seed: Seed = 0,
    progress: bool | Report = False,
    **structure: object,
) -> Fit:
    """Find the parameters under which the data are likeliest.

    Parameters
    ----------
    model : Model, str or callable
        The model to start from; or the name of a kind of model, such as "hmm" or "local_level", to start from
        the data alone; or a function that builds any model from named parameters, `model(**start)`.
    Y : array of shape (T, m) or (T,), DataFrame or iterable, optional
        One sequence of observations, with None or NaN for what is missing.
    dt : float or array of shape (T,), optional
        The time before each step, 1 by default.
    u : array of shape (T, p) or (p,), optional
        The input of each step.
    sequences : list, optional
        Independent sequences, in place of `Y`. Then `dt`, `u`, `labels` and any matrices have an entry for each.
    start : dict, optional
        For a function: a first value of each parameter, which is a number or an array.
    bounds : dict, optional
        For a function: `(lower, upper)` by name, with None for no bound. Equal ends fix a parameter. The
        search also steps back from any point at which the function raises an exception.
    labels : sequence of length T, optional
        For an HMM: the state at each step, with None where it is not known. Labels other than the numbers of
        states take the states in sorted order. The likelihood is then that of the data and the labels together.
    learn : str or list of str, optional
        The model's keywords to learn. The others do not move.
    method : {"em", "lbfgs"}, optional
        For a family that has EM. The default is "em", except for the variances of a named or structural model
        when `max_iter` is not given. A function, or a model with no EM, is fitted by a search on the likelihood.
    max_iter : int, optional
        The most iterations: by default 100, or 1,000 for a search on the likelihood itself.
    tol : float
        It stops when an iteration gains less than this in log-likelihood.
    diagonal : bool, str or list of str
        Which covariances to keep diagonal.
    shared_cov : bool
        For an HMM: whether all states have one covariance. It starts as the mean of theirs.
    keep_zeros : bool
        Whether a zero among a model's coefficients stays zero.
    impossible : {"error", "missing"}
        What an observation of probability zero is.
    collapse : {"warn", "ignore"}
        Whether to give a `CollapseWarning` if a state's variance collapses. `Fit.collapses` tells either way.
    restarts : int, optional
        How many starts to try, for a name or a function. The default is 5 for a kind of model with several
        maxima, such as "hmm", and otherwise 1.
    seed : int or numpy.random.Generator
        Of those starts, and of a particle filter.
    progress : bool or callable
        True for a line on standard error, or a function of the iteration and the log-likelihood.
    **structure
        What describes a model that is given by name, such as `n_states=3`, `emission="poisson"` or the alphabet
        `symbols="ACGT"`. For a nonlinear model, the `filter` and its options, such as `n_particles`. For a linear
        one, matrices that are given for each step, such as `emission_cov`, which are then not learned.

    Returns
    -------
    Fit
        The `model`, its `params` and their `stderr`, and the log-likelihood. `summary()` puts them in a table.

    Raises
    ------
    InvalidValueError
        If an option does not suit the model, or the data are empty or impossible at the start.

    Warns
    -----
    CollapseWarning
        If a state has closed in on repeated values.

    Examples
    --------
    >>> fit("hmm", [0, 1, 0, 9, 11, 10, 1, 0], n_states=2, emission="poisson").model.emission.rates.round(1)
    array([ 0.4, 10. ])

    Here the two variances are tied together:

    >>> import streamssm as ssm
    >>> def build(var):
    ...     return ssm.local_level(process_var=var, measurement_var=4 * var)
    >>> found = fit(build, [1, 4, 2, 6, 5, 9], start={"var": 10}, bounds={"var": (0, None)})
    >>> round(found.params["var"], 2), round(found.stderr["var"], 2)
    (1.31, 0.83)

    References
    ----------
    Dempster, Laird and Rubin (1977), "Maximum likelihood from incomplete data via the EM algorithm".
    Durbin and Koopman (2012), "Time Series Analysis by State Space Methods", chapter 7.
    """
    if method is None:  # EM crawls towards small variances, and their standard errors need the maximum itself
        kind = KINDS.get(model, Kind()) if isinstance(model, str) else kind_of(model)
        method = "lbfgs" if max_iter is None and (kind.named or kind is KINDS["structural"]) else "em"
    method, collapse = (
        choice("method", method, ("em", "lbfgs")),
        choice("collapse", collapse, ("warn", "ignore")),
    )
    if not isinstance(tol, numbers.Real) or not tol >= 0:
        raise InvalidValueError(f"tol must be a number from 0 up, got {show(tol)}")
    given = split_sequences(Y, sequences, dt, u)
    count = None if restarts is None else whole("restarts", restarts, 1)
    named = {"start": start, "bounds": bounds, "labels": labels, "shared_cov": shared_cov or None}
    structure |= {name: value for name, value in named.items() if value is not None}
    fitter = _fitter(model, structure)
    usual = _SEARCH_ITERATIONS if fitter in (fit_builder, fit_keywords) else _EM_ITERATIONS
    most, many = whole("max_iter", usual if max_iter is None else max_iter), sequences is not None
    with _reporting(progress) as report:
        request = Request(
            learn, method, most, tol, diagonal, keep_zeros, impossible, count, seed, report, structure, many
        )
        result = fitter(model, given, request)
    for text in result.collapses if collapse == "warn" else ():
        warnings.warn(text, CollapseWarning, stacklevel=2)
    return result


def _fitter(model: object, structure: dict[str, object]) -> Callable[[Numbers, Given, Request], Fit]:
    if callable(model):
        return fit_builder
    kind = KINDS.get(model) if isinstance(model, str) else kind_of(model)
    if not isinstance(model, str) and not (kind and kind.filter):
        raise InvalidValueError(
            f"model must be a streamssm model that has a filter, its name or a function, got {show(model)}"
        )
    if kind is None or (isinstance(model, str) and not (kind.start or kind.fit or kind.named)):
        return fit_by_em  # which lists the names
    if (own := serving("fit", kind)) is not None:
        return own
    if kind in (KINDS["hmm"], KINDS["input_output_hmm"]):
        return fit_hmm
    varying = any(structure.get(name) is not None for name in MATRICES)
    return fit_by_em if kind.em and not varying else fit_keywords


@contextlib.contextmanager
def _reporting(progress: bool | Report) -> Iterator[Report]:
    if callable(progress) or not progress:
        yield progress if callable(progress) else lambda iteration, value: None
        return
    from rich.console import Console
    from rich.live import Live

    with Live(console=Console(stderr=True), redirect_stdout=False) as line:
        yield lambda iteration, value: line.update(f"iteration {iteration}: log-likelihood {value:.8g}")
