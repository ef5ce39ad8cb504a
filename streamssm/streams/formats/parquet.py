"""Parquet files, a few thousand rows at a time."""

import io
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from ..records import Batch
from . import arrow
from .catalogue import Reading


def read(reading: Reading) -> Iterator[Batch]:
    reading.details = "Parquet"
    with reading.content.seekable() as file, arrow.faults_of("Parquet"):
        # With a buffer, a row group is read page by page, and so may be of any size.
        parquet = pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        size = max(arrow.BATCH_CELLS // max(parquet.metadata.num_columns, 1), 500)
        yield from arrow.batches_of(
            block
            for group in range(parquet.num_row_groups)
            for block in parquet.iter_batches(size, [group], use_threads=False)
        )


def encoder(as_it_comes: bool) -> arrow.ArrowEncoder:
    """No row can be read before the end has been written."""
    return _ParquetEncoder(False)


class _ParquetEncoder(arrow.ArrowEncoder):
    def open(self, file: io.RawIOBase, schema: pa.Schema) -> arrow.TableWriter:
        return pq.ParquetWriter(
            file, schema, use_dictionary=[it.name for it in schema if it.type == pa.string()]
        )
