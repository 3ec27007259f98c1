"""Parquet files, whose columns already have types."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ingest.errors import InputError, no_rows, too_large
from ingest.limits import MAX_FILE_BYTES
from ingest.settings import Source
from ingest.tables.arrays import refuse_size
from ingest.tables.cells import with_nulls
from ingest.tables.raw import RawTable, distinct_names


def read_parquet(content: bytes, path: Path, source: Source) -> list[RawTable]:
    try:
        _refuse_oversize(content, path)
        table = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
        table.validate(full=True)
        names = distinct_names(table.column_names)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(path, f"the Parquet file is cut or damaged ({error}).", "Fetch it again.") from None
    if table.num_rows == 0:
        raise no_rows(path)
    plain = {name: _plain(column.combine_chunks()) for name, column in zip(names, table.columns, strict=True)}
    return [RawTable(str(path), plain, np.arange(table.num_rows) + 1, "row", _stated_units(table))]


def _refuse_oversize(content: bytes, path: Path) -> None:
    """Refuse a file that would unpack past the limits. A few bytes can stand for any number of equal rows."""
    metadata = pq.read_metadata(pa.BufferReader(content))
    refuse_size(path, metadata.num_rows, metadata.num_columns)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    refuse_size(path, sum(chunk.num_values for chunk in chunks), 1)
    size = sum(chunk.total_uncompressed_size for chunk in chunks)
    texts = [*{chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}]
    if texts and size <= MAX_FILE_BYTES:  # a text that repeats is stored once, so is measured while it still is
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        for batch in (batch for index in range(len(groups)) for batch in file.iter_batches(row_groups=[index])):
            if (size := size + sum(map(_repeated_bytes, batch.columns))) > MAX_FILE_BYTES:
                break
    if size > MAX_FILE_BYTES:
        raise too_large(path, MAX_FILE_BYTES)


def _repeated_bytes(column: pa.Array) -> int:
    if pa.types.is_struct(column.type):
        return sum(map(_repeated_bytes, column.flatten()))
    if hasattr(column, "values"):  # a list or a map
        return _repeated_bytes(column.values)
    if not pa.types.is_dictionary(column.type) or pa.types.is_primitive(column.type.value_type):
        return 0
    return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)


def _stated_units(table: pa.Table) -> dict[str, str]:
    """The columns' units from pandas' `attrs["units"]`, where our own export puts them."""
    try:
        units = json.loads(table.schema.metadata[b"PANDAS_ATTRS"])["units"]
        return {name: unit for name, unit in units.items() if isinstance(unit, str)}
    except (TypeError, LookupError, ValueError, AttributeError, RecursionError):
        return {}


def _plain(column: pa.Array) -> pa.Array:
    """Timestamps and floats as they are. All else as text, which is then read like any cell."""
    if pa.types.is_timestamp(column.type) or pa.types.is_floating(column.type):
        return column
    if pa.types.is_duration(column.type):
        return pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"), from_pandas=True)
    try:
        return with_nulls(column.cast(pa.large_string()))
    except pa.ArrowException:
        return pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.large_string())
