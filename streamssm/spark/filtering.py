"""A filter for each key of a DataFrame."""

import functools
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, functions, types
from pyspark.sql.streaming.state import GroupState

from .._types import Times
from ..filters.protocols import Steps
from ..streams.operator import Keyed, Results, keyed_of
from ..streams.parsing.columnar import latest
from ..streams.settings import Names
from .columns import Passage, arrived, find

_SQL: dict[type, str] = {float: "double", int: "long", bool: "boolean", str: "string"}
# What a row is to its bucket: an observation, word of the time, or that and a call for the held results.
_ROW, _TICK, _FLUSH = range(3)
# A bucket with no keys, which every batch visits. So other options are refused before any batch is committed,
# even one whose rows all go to buckets that have no state yet.
_GUARD = -1


def filter_frame(
    df: DataFrame,
    f: Steps | None = None,
    *,
    key: str,
    time: str,
    columns: Names | None = None,
    latlon: Names | None = None,
    inputs: Names | None = None,
    order: str | None = None,
    period: Times = None,
    ttl: Times = None,
    time_format: str | None = None,
    timezone: str | None = None,
    buckets: int = 64,
    flush: str | None = None,
) -> DataFrame:
    """The results of `streamssm run` for a batch or streaming `df`, with a copy of the filter `f` for each key.

    Parameters
    ----------
    df : pyspark.sql.DataFrame
        The rows, in any order.
    f : filter, optional
        The filter that each key starts from. The default is an `AdaptiveFilter`, with rates under `latlon`.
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
    ttl : float or timedelta, optional
        Drop a key that has been idle for this many seconds, by the clock of the data.
    time_format : str, optional
        How times are spelled. Without it numbers count as they are, and text is ISO 8601.
    timezone : str, optional
        The zone of times that name none. The default is UTC.
    buckets : int
        How many banks the keys are shared among.
    flush : str, optional
        A Boolean column. A row where it is true is no observation, but makes every smoother give what it owes.

    Returns
    -------
    pyspark.sql.DataFrame
        A result for each row. One that is not filtered has the cause in `rejected`, and has `late` set if its key had
        a later row in an earlier batch.

    Raises
    ------
    InvalidValueError
        If a column is absent or of the wrong type, or an option does not suit the filter.

    Examples
    --------
    >>> import streamssm as ssm
    >>> df = ssm.spark.session().read.parquet("fixes")  # doctest: +SKIP
    >>> filter_frame(df, key="ship", time="at", latlon="lat,lon").show()  # doctest: +SKIP
    """
    passage = Passage(df, key, time)
    operator = keyed_of(f, locals() | {"time_format": passage.time_format(time_format)})
    role = functions.lit(_ROW)
    if flush is not None:
        asked = find(df, "flush", flush, (types.BooleanType,), "Booleans")[0]
        role = functions.when(asked, _FLUSH).otherwise(_ROW)
    rows = df.select(*passage.outward(operator), role.alias("role"))
    sql = _SQL | {object: passage.time_travels_as}
    schema = ", ".join(f"r{place} {sql[kind]}" for place, kind in enumerate(operator.fields.values()))
    results = (_streaming if df.isStreaming else _batch)(operator, rows, schema)
    return results.select(*_named(operator.fields, passage))


def _batch(operator: Keyed, rows: DataFrame, schema: str) -> DataFrame:
    def filter_bucket(frame):  # type: ignore[no-untyped-def]  # Spark would read hints as its own
        return _frame(operator.whole(arrived(operator, frame)))

    return rows.where(rows["role"] == _ROW).groupBy("bucket").applyInPandas(filter_bucket, schema)


def _streaming(operator: Keyed, rows: DataFrame, schema: str) -> DataFrame:
    operator(None, None, None, False)  # a filter that cannot be stored is refused here, not on an executor
    nullable = types.StructType([types.StructField(it.name, it.dataType) for it in rows.schema])
    return (
        rows.mapInArrow(functools.partial(_with_signals, operator), nullable)
        .groupBy("bucket")
        .applyInPandasWithState(
            functools.partial(_step_bucket, operator), schema, "state binary", "append", "NoTimeout"
        )
    )


def _with_signals(operator: Keyed, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A partition's rows, and then what the buckets need to hear of it.

    Spark's own time-outs do not serve: one kind drops late rows, and the other depends on when the job runs.
    """
    schema, role, stamps = None, _TICK, []
    for batch in batches:
        schema = pa.schema([it.with_nullable(True) for it in batch.schema])
        ordinary = batch["role"].to_numpy() == _ROW
        if not ordinary.all():
            role, batch = _FLUSH, batch.filter(ordinary)
        if operator.expires:
            stamps.append(_latest(operator, batch["c1"].filter(batch["c0"].is_valid()).to_pylist()))
        yield pa.RecordBatch.from_arrays(batch.columns, schema=schema)
    if schema is not None:
        signal = {"role": role, "c1": _latest(operator, stamps)}
        told = range(_GUARD, operator.buckets if operator.expires or role == _FLUSH else 0)
        yield pa.RecordBatch.from_pylist([signal | {"bucket": it} for it in told], schema)


def _latest(operator: Keyed, stamps: list[object]) -> object:
    found = latest(operator.settings, stamps)
    return found and found[0]


def _step_bucket(
    operator: Keyed, bucket: object, chunks: Iterator[pd.DataFrame], state: GroupState
) -> Iterator[pd.DataFrame]:
    frame = pd.concat(list(chunks), ignore_index=True)
    signals = frame[frame["role"] != _ROW]
    before = state.get[0] if state.exists else None
    after, results = operator(
        before,
        arrived(operator, frame[frame["role"] == _ROW] if len(signals) else frame),
        now=_latest(operator, signals["c1"].tolist()),
        flush=bool((signals["role"] == _FLUSH).any()),
    )
    if after != before:
        state.update((after,))
    if len(results["key"]):
        yield _frame(results)


def _frame(results: Results) -> pd.DataFrame:
    return pd.DataFrame({f"r{place}": column for place, column in enumerate(results.values())}, copy=False)


def _named(fields: dict[str, type], passage: Passage) -> Iterator[Column]:
    columns = {name: functions.col(f"r{place}") for place, name in enumerate(fields)}
    columns |= {"key": passage.key(columns["key"]), "time": passage.time(columns["time"])}
    for name, column in columns.items():
        if fields[name] in (int, bool) and name != "late":
            column = functions.when(columns["rejected"].isNull(), column)
        yield column.alias(name)
