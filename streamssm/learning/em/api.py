"""The two steps of EM, and the gradient, for those who run their own loop."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from ..._arguments import rows, show
from ..._types import Numbers, Observations, Times
from ...errors import InvalidValueError, StreamSSMError
from ...models.base import Model
from ..parameters.transforms import Values
from .base import ModelT, Options, Series, family_of
from .base import Names as Names
from .statistics import Statistics, structure_of

Sequences = Iterable[Observations] | None
Given = list[tuple[Observations, Times, Numbers]]
ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")


def sufficient_statistics(
    model: Model, Y: Observations, dt: Times = None, u: Numbers = None, *, learn: Names = None
) -> Statistics:
    """The E-step: all that `maximize` needs to know of one sequence.

    Parameters
    ----------
    model : Model
        A linear Gaussian model or an HMM.
    Y : array of shape (T, m) or (T,)
        The observations, with None or NaN for what is missing.
    dt : float or array of shape (T,), optional
        The time before each step.
    u : array of shape (T, p), optional
        The input of each step.
    learn : str or list of str, optional
        The model's keywords, as for `fit`. Naming them saves work.

    Returns
    -------
    Statistics
        They can be added to those of other sequences, and scaled.

    Raises
    ------
    InvalidValueError
        If EM cannot learn the model, or the data do not suit it.

    Examples
    --------
    >>> import streamssm as ssm
    >>> sufficient_statistics(ssm.local_level(process_var=1, measurement_var=1), [1, 2, None, 4]).n_observations
    2
    """
    family = family_of(model)
    names = family.plan(model, learn).learn
    return family.expect(model, family.series(model, Y, dt, u), names)[0]


def maximize(
    model: ModelT,
    statistics: Statistics,
    *,
    learn: Names = None,
    diagonal: Names | bool = False,
    keep_zeros: bool = True,
) -> ModelT:
    """The M-step: `model` with the parameters that fit `statistics` best.

    Parameters
    ----------
    model : Model
        The model that the statistics were taken with, or one like it.
    statistics : Statistics
        From `sufficient_statistics`.
    learn : str or list of str, optional
        The model's keywords, as for `fit`.
    diagonal : bool, str or list of str
        Which covariances to keep diagonal.
    keep_zeros : bool
        Whether a zero among the coefficients stays zero.

    Returns
    -------
    Model

    Raises
    ------
    InvalidValueError
        If the statistics are of another kind of model, or were taken for other keywords.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.HMM(transition=1, emission=ssm.emissions.Poisson(rates=[1]))
    >>> maximize(model, sufficient_statistics(model, [2, 4]) + 2 * sufficient_statistics(model, [9])).emission
    Poisson(rates=[6])
    """
    family = family_of(model)
    if not isinstance(statistics, Statistics) or structure_of(statistics) != family.structure(model):
        raise InvalidValueError(
            f"statistics must be those of {family.structure(model)}, got {show(statistics)}"
        )
    try:
        return family.maximize(model, statistics, family.plan(model, learn, diagonal, keep_zeros))
    except KeyError:
        raise InvalidValueError("learn names something that these statistics were not taken for") from None


def gradient(
    model: Model,
    Y: Observations = None,
    dt: Times = None,
    u: Numbers = None,
    *,
    sequences: Sequences = None,
    learn: Names = None,
) -> Values:
    """The exact gradient of the log-likelihood, by keyword, each in the keyword's shape.

    For a covariance it is the symmetric G with d log L = sum(G * d cov). For probabilities it holds for
    changes that keep their sum, and that keep zeros at zero.

    Parameters
    ----------
    model : Model
        A linear Gaussian model or an HMM.
    Y : array of shape (T, m) or (T,)
        The observations, with None or NaN for what is missing.
    dt : float or array of shape (T,), optional
        The time before each step.
    u : array of shape (T, p), optional
        The input of each step.
    sequences : list, optional
        Independent sequences, in place of `Y`.
    learn : str or list of str, optional
        The model's keywords, as for `fit`.

    Returns
    -------
    dict
        By keyword.

    Raises
    ------
    InvalidValueError
        If a covariance that the gradient needs is singular.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.HMM(transition=1, emission=ssm.emissions.Poisson(rates=[2]))
    >>> gradient(model, [3, 5], learn="rates")
    {'rates': array([2.])}
    """
    family = family_of(model)
    plan = family.plan(model, learn)
    family.check_gradient(model, plan.learn)
    data = read_sequences(model, Y, sequences, dt, u)
    return family.gradient(model, expect_all(model, data, plan.learn), plan)


def split_sequences(Y: Observations, sequences: Sequences, dt: Times, u: Numbers) -> Given:
    """(Y, dt, u) of each sequence. With `sequences`, `dt` is one number or has an entry for each, as has `u`."""
    if (Y is None) == (sequences is None):
        raise InvalidValueError("give either Y, for one sequence, or sequences, for a list of them")
    if sequences is None:
        return [(list(Y) if hasattr(Y, "__next__") else Y, dt, u)]
    each = rows("sequences", sequences)
    if not each:
        raise InvalidValueError("sequences must hold at least one sequence")
    columns = [each]
    for name, value in (("dt", dt), ("u", u)):
        listed = isinstance(value, Iterable) and getattr(value, "ndim", None) != 0
        columns.append(rows(name, value) if listed else [value] * len(each))
        if len(columns[-1]) != len(each):
            raise InvalidValueError(
                f"{name} must have an entry for each of {len(each)} sequences, got {len(columns[-1])}"
            )
    return list(zip(*columns, strict=True))


def read_sequences(
    model: Model, Y: Observations, sequences: Sequences, dt: Times, u: Numbers
) -> list[Series]:
    family = family_of(model)
    return for_each(lambda given: family.series(model, *given), split_sequences(Y, sequences, dt, u))


def expect_all(
    model: Model, data: list[Series], learn: frozenset[str], options: Options | None = None
) -> Statistics:
    family = family_of(model)
    first, *rest = for_each(lambda series: family.expect(model, series, learn, options)[0], data)
    return sum(rest, first)


def for_each(function: Callable[[ItemT], ResultT], sequences: list[ItemT]) -> list[ResultT]:
    """An error says which sequence it is about, if there are several."""
    results = []
    for index, sequence in enumerate(sequences):
        try:
            results.append(function(sequence))
        except StreamSSMError as error:
            if len(sequences) == 1:
                raise
            raise type(error)(f"sequence {index}: {error}") from None
    return results
