"""Parquet files, whose columns already have types."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ingest.cells import with_nulls
from ingest.errors import InputError
from ingest.readers.arrays import refuse_size
from ingest.readers.raw import RawTable, distinct_names
from ingest.settings import Source


def read_parquet(content: bytes, path: Path, source: Source) -> list[RawTable]:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        refuse_size(path, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(path, f"the Parquet file is cut or damaged ({error}).", "Fetch it again.") from None
    if table.num_rows == 0:
        raise InputError(path, "it holds no rows of data.", "Fetch or export it again, or leave it out.")
    names = distinct_names(table.column_names)
    plain = {name: _plain(column.combine_chunks()) for name, column in zip(names, table.columns, strict=True)}
    return [RawTable(str(path), plain, np.arange(table.num_rows) + 1, "row", _stated_units(table))]


def _stated_units(table: pa.Table) -> dict[str, str]:
    """From pandas' `attrs["units"]`, where our own export puts them."""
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
