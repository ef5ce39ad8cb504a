"""EM with the E-steps on the executors."""

import functools
import numbers
import pickle
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Row

from .._arguments import choice, show, whole
from .._registry import kind_of
from .._stateful import State
from .._types import Times
from ..errors import InvalidValueError, StreamSSMError
from ..learning.em import api as steps
from ..learning.em.base import family_of
from ..learning.em.optimizer import Optimizer
from ..learning.em.statistics import Statistics
from ..learning.fit import Fit, Report, _reporting, outcome
from ..models.base import Model
from ..streams.operator import Keyed, keyed_of
from ..streams.processing.sequence_collector import Collector
from ..streams.settings import Names
from .columns import Passage, arrived


def fit(
    df: DataFrame,
    model: Model,
    *,
    key: str,
    time: str,
    columns: Names | None = None,
    latlon: Names | None = None,
    inputs: Names | None = None,
    order: str | None = None,
    period: Times = None,
    time_format: str | None = None,
    timezone: str | None = None,
    buckets: int = 64,
    learn: steps.Names = None,
    method: str = "em",
    max_iter: int = 100,
    tol: float = 1e-6,
    diagonal: steps.Names | bool = False,
    keep_zeros: bool = True,
    impossible: str = "error",
    progress: bool | Report = False,
) -> Fit:
    """`ssm.fit` from the start `model`, with each key of the batch `df` as a sequence.

    The rows are read as by `filter_frame`. As in `streamssm fit`, one that repeats the time and values of
    the one before is left out. So is one that cannot be read, with a warning.

    Parameters
    ----------
    df : pyspark.sql.DataFrame
        The rows, in any order.
    model : Model
        A complete model to start from.
    key : str
        The column for each of whose values a filter is kept.
    time : str
        The column of the time.
    columns : str or sequence of str, optional
        The observed columns. Give these or `latlon`.
    latlon : str or sequence of str, optional
        The columns of a position in degrees, latitude first. The model is then in metres.
    inputs : str or sequence of str, optional
        The columns of the model's inputs.
    order : str, optional
        A column of numbers that orders a key's rows of equal time. Without it they go by value.
    period : float or timedelta, optional
        The time, in seconds, that counts as dt = 1.
    time_format : str, optional
        How times are spelled. Without it numbers count as they are, and text is ISO 8601.
    timezone : str, optional
        The zone of times that name none. The default is UTC.
    buckets : int
        How many banks the keys are shared among.
    learn : str or sequence of str, optional
        The keywords of the model to learn. By default all are.
    method : {"em", "lbfgs"}
        How to climb the likelihood.
    max_iter : int
        The most iterations. Each is one pass over the data.
    tol : float
        The gain in log-likelihood at which to stop.
    diagonal : bool, str or sequence of str
        Keep these covariances diagonal, or all of them.
    keep_zeros : bool
        Whether entries that are zero in `model` stay zero.
    impossible : {"error", "missing"}
        What an observation of probability zero counts as.
    progress : bool or function
        Whether to show the progress, or a function that hears of each iteration, as in `ssm.fit`.

    Returns
    -------
    Fit
        The model, and its log-likelihood at each iteration.

    Raises
    ------
    InvalidValueError
        If `df` is a stream or has no good row, or the model is of a kind that is not fitted on Spark.

    Examples
    --------
    >>> import streamssm as ssm
    >>> df = ssm.spark.session().read.parquet("fixes")  # doctest: +SKIP
    >>> start = ssm.constant_velocity(dims=2, process_var=0.01, measurement_var=25)
    >>> fit(df, start, key="ship", time="at", latlon="lat,lon").model  # doctest: +SKIP
    """
    passage = Passage(df, key, time)
    if df.isStreaming:
        raise InvalidValueError("fit needs a batch DataFrame; on a stream, give filter_frame an OnlineEM")
    method, max_iter = choice("method", method, ("em", "lbfgs")), whole("max_iter", max_iter)
    if not isinstance(tol, numbers.Real) or not tol >= 0:
        raise InvalidValueError(f"tol must be a number from 0 up, got {show(tol)}")
    _check_start(model)
    plan = family_of(model).plan(model, learn, diagonal, keep_zeros)
    options = {"impossible": choice("impossible", impossible, ("error", "missing"))}
    keyed = keyed_of(Collector(model), locals() | {"time_format": passage.time_format(time_format)})
    data = _sequences(keyed, model, df.select(*passage.outward(keyed))).persist()
    try:
        _report_rejects(data.drop("sequences").collect())
        with _reporting(progress) as report:
            expect = functools.partial(_expect, data.where("keys > 0"), plan.learn, options)
            optimizer = Optimizer(model, plan, expect, max_iter, tol, report)
            optimizer.em() if method == "em" else optimizer.lbfgs()
    finally:
        data.unpersist()
    return outcome(optimizer)


def _check_start(model: Model) -> None:
    if isinstance(model, str) or getattr(model, "_unset", None):
        raise InvalidValueError(
            f"model must be complete, to start from, got {show(model)}; ssm.fit makes one from a few keys"
        )
    if kind_of(model).fit and not kind_of(model).em:
        hint = "; a one-state HMM with an autoregressive emission is" * bool(kind_of(model).learner)
        raise InvalidValueError(f"this {model.kind} model is not fitted on Spark{hint}")


def _sequences(keyed: Keyed, model: Model, rows: DataFrame) -> DataFrame:
    """A row for each bucket, so that the data are shuffled, sorted and checked only once."""

    def gather(frame):  # type: ignore[no-untyped-def]  # Spark would read hints as its own
        cells = keyed.cells(arrived(keyed, frame))
        rejects = keyed.step(filtering := keyed.tracks(cells), cells, 0)[1]
        family, tracks = (
            family_of(model),
            [(it, filtering.driver.member(it)) for it in sorted(filtering.bank)],
        )
        found = _by_key(lambda it: family.series(model, it.ys, it.dts, it.us or None), tracks)
        row = {
            "bucket": frame["bucket"].iloc[0],
            "keys": len(tracks),
            "rejects": len(rejects),
            "cause": min((it.cause for it in rejects), default=""),
            "sequences": pickle.dumps(found),
        }
        return pd.DataFrame([row])

    schema = "bucket int, keys long, rejects long, cause string, sequences binary"
    return rows.groupBy("bucket").applyInPandas(gather, schema)


def _report_rejects(buckets: list[Row]) -> None:
    count = sum(it.rejects for it in buckets)
    cause = min((it.cause for it in buckets if it.rejects), default="")
    if not any(it.keys for it in buckets):
        why = f"every row was rejected, one because {cause}" if count else "the data have no rows"
        raise InvalidValueError(f"there is nothing to learn from: {why}")
    if count:
        warnings.warn(f"fit left out {count:,} of the rows, one because {cause}", stacklevel=3)


def _by_key(function: Any, pairs: Any) -> Any:
    """(key, result) for each pair, or the first error. It goes back as a value, for the optimizer to judge."""
    if isinstance(pairs, Exception):
        return pairs
    results = []
    for key, item in pairs:
        try:
            results.append((key, function(item)))
        except (StreamSSMError, np.linalg.LinAlgError) as error:
            return type(error)(f"key {show(key)}: {error}")
    return results


def _expect(data: DataFrame, learn: frozenset[str], options: State, model: Model) -> Statistics:
    """The sum is taken in the order of the buckets, so it does not depend on the cluster."""

    def expect_buckets(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        family = family_of(model)
        for batch in batches:
            for bucket, content in zip(batch["bucket"].to_pylist(), batch["sequences"], strict=True):
                with np.errstate(all="ignore"):
                    found = _by_key(
                        lambda it: family.expect(model, it, learn, options)[0], pickle.loads(content.as_py())
                    )
                    total = found if isinstance(found, Exception) else sum(it for _, it in found)
                columns = {"bucket": [bucket], "statistics": [pickle.dumps(total)]}
                yield pa.RecordBatch.from_pydict(columns)

    rows = data.mapInArrow(expect_buckets, "bucket long, statistics binary").collect()
    first, *rest = parts = [pickle.loads(it.statistics) for it in sorted(rows, key=lambda it: it.bucket)]
    for part in parts:
        if isinstance(part, Exception):
            raise part
    return sum(rest, first)
