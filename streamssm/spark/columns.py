"""A DataFrame's columns on their way to a bucket, and back.

Keys travel as text, and so do times that are not doubles, and long numbers that order rows. On the way through
pandas, a whole number beside a null would become a float, and a timestamp would become a local time, which is
ambiguous for an hour each autumn.
"""

import pandas as pd
from pyspark.sql import Column, DataFrame, functions, types

from .._arguments import show
from ..errors import InvalidValueError
from ..storage.model_schema import suggest
from ..streams.operator import Keyed
from ..streams.processing.traits import symbols_of

_TEXT = (types.StringType, types.CharType, types.VarcharType)
_KEYS = (*_TEXT, types.IntegralType, types.DecimalType, types.BooleanType, types.DateType)
_TIMES = (*_TEXT, types.NumericType, types.TimestampType, types.TimestampNTZType, types.DateType)
_VALUES = (*_TEXT, types.NumericType, types.BooleanType)


def find(
    df: DataFrame, option: str, name: object, kinds: tuple[type, ...], holding: str
) -> tuple[Column, types.DataType]:
    """A column and its type, by its name in any letter case."""
    if not isinstance(df, DataFrame):
        raise InvalidValueError(f"df must be a Spark DataFrame, got a {type(df).__name__}")
    if not isinstance(name, str):
        raise InvalidValueError(f"{option} must name one column, got {show(name)}")
    fields = df.schema.fields
    found = [it for it in fields if it.name == name] or [
        it for it in fields if it.name.lower() == name.lower()
    ]
    if not found:
        raise InvalidValueError(f"{option}: there is no column {show(name)}; {suggest(name, df.columns)}")
    if len(found) > 1:
        raise InvalidValueError(f"{option}: {len(found)} columns are named {show(name)}")
    kind = found[0].dataType
    if not isinstance(kind, kinds):
        raise InvalidValueError(f"{option} must hold {holding}, but {show(name)} is {kind.simpleString()}")
    return functions.col("`" + found[0].name.replace("`", "``") + "`"), kind


def _text(column: Column) -> Column:
    """Spark's text may be any bytes, and one row that Python cannot decode would stop the stream for good."""
    return functions.make_valid_utf8(column.cast("string"))


class Passage:
    """The way of one DataFrame's keys, times and values. Between Spark and Python they have names of ours."""

    def __init__(self, df: DataFrame, key: str, time: str) -> None:
        self._df = df
        self._key, self._key_type = find(df, "key", key, _KEYS, "text, whole numbers or dates")
        self._time, self._time_type = find(df, "time", time, _TIMES, "timestamps, dates, numbers or text")
        self._instants = isinstance(self._time_type, types.TimestampType)
        self.time_travels_as = "double" if isinstance(self._time_type, types.DoubleType) else "string"

    def time_format(self, given: str | None) -> str:
        if isinstance(self._time_type, types.NumericType):
            return given or "number"
        if given and not isinstance(self._time_type, _TEXT):
            raise InvalidValueError(
                f"time_format is for numbers and text, and the time is {self._time_type.simpleString()}"
            )
        return given or ("epoch-us" if self._instants else "iso")

    def outward(self, keyed: Keyed) -> list[Column]:
        """The bucket, and the columns that `keyed` reads."""
        key = functions.try_validate_utf8(self._key.cast("string"))
        time = functions.unix_micros(self._time) if self._instants else self._time
        time = time if self.time_travels_as == "double" else _text(time)
        symbols = symbols_of(keyed.model) is not None
        columns = [key, time]
        for option, names in (("columns", keyed.columns), ("inputs", keyed.settings.wishes.inputs)):
            for name in names:
                column, kind = find(self._df, option, name, _VALUES, "numbers or text")
                as_text = isinstance(kind, _TEXT) or (symbols and option == "columns")
                columns.append(_text(column) if as_text else column.cast("double"))
        if keyed.settings.order is not None:
            column, kind = find(self._df, "order", keyed.settings.order, (types.NumericType,), "numbers")
            columns.append(
                column.cast("string") if isinstance(kind, types.LongType | types.DecimalType) else column
            )
        bucket = functions.coalesce(functions.crc32(key.cast("binary")) % keyed.buckets, functions.lit(0))
        return [bucket.cast("int").alias("bucket"), *(it.alias(f"c{n}") for n, it in enumerate(columns))]

    def key(self, text: Column) -> Column:
        return text.cast(self._key_type)

    def time(self, text: Column) -> Column:
        return functions.timestamp_micros(text.cast("long")) if self._instants else text.cast(self._time_type)


def arrived(keyed: Keyed, frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns of `outward`, from a pandas DataFrame, under the user's names."""
    # A column with two roles is read in the form of its first.
    return {name: frame[f"c{place}"] for place, name in reversed(list(enumerate(keyed.names)))}
