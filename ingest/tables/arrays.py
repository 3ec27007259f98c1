"""Named arrays with a row each, as columns. An image becomes a column for each pixel, such as IMAGE[12,7]."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ingest.errors import InputError, no_rows
from ingest.limits import MAX_CELLS, MAX_COLUMNS
from ingest.tables.cells import with_nulls
from ingest.tables.raw import RawTable, distinct_names

ENTRY = re.compile(r"(?P<name>.*)\[(?P<index>\d+(?:,\d+)*)\]")


def entry_name(name: str, index: Iterable[int]) -> str:
    return f"{name}[{','.join(map(str, index))}]"


def shapes_of(columns: Iterable[str]) -> dict[str, tuple[int, ...]]:
    """The shape of each array that these columns are entries of; () for a plain column."""
    shapes: dict[str, tuple[int, ...]] = {}
    for column in columns:
        if found := ENTRY.fullmatch(column):
            shape = tuple(int(number) + 1 for number in found["index"].split(","))
            shapes[found["name"]] = max(shape, shapes.get(found["name"], ()))
        else:
            shapes.setdefault(column, ())
    return shapes


def brief_names(columns: Iterable[str]) -> list[str]:
    """The columns' names for a message, with each array named once, such as IMAGE[25 x 15]."""
    shapes = shapes_of(columns).items()
    return [f"{name}[{' x '.join(map(str, shape))}]" if shape else name for name, shape in shapes]


def refuse_size(place: object, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        cause = f"it is past the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells."
        raise InputError(place, cause, "Split the file. Each pixel of an image counts as a column.")


def table_of(
    place: str,
    arrays: Mapping[str, NDArray[Any]],
    units: Mapping[str, str],
    row_word: str,
    *,
    entries_share_units: bool = False,
) -> RawTable:
    lengths = {name: len(array) for name, array in arrays.items()}
    if len(set(lengths.values())) > 1:
        cause = f"its arrays differ in length: {', '.join(f'{name} has {rows:,}' for name, rows in lengths.items())}."
        raise InputError(place, cause, "Give each a row for each time, along its first axis.")
    if not (rows := max(lengths.values(), default=0)):
        raise no_rows(place)
    refuse_size(place, rows, sum(array.size // rows for array in arrays.values()))
    columns, column_units = {}, dict(units)
    for name, array in zip(distinct_names(list(arrays)), arrays.values(), strict=True):
        if array.dtype.kind not in "biufMSU":
            raise InputError(
                f"{place}, column {name}",
                f"it holds {array.dtype.name}, and not numbers, text or times.",
                "Save it as plain arrays of one shape.",
            )
        by_entry = np.ascontiguousarray(array.reshape(rows, -1).T)
        for index, cells in zip(np.ndindex(array.shape[1:]), by_entry, strict=True):
            columns[entry_name(name, index) if index else name] = _cells(cells)
            if index and name in units and array.ndim == 2 and entries_share_units:
                column_units[entry_name(name, index)] = units[name]
    has_images = any(array.ndim > 2 for array in arrays.values())
    return RawTable(place, columns, np.arange(rows) + 1, row_word, column_units, are_events=has_images)


def _cells(values: NDArray[Any]) -> pa.Array:
    if values.dtype.kind == "M":
        return pa.array(values.astype("datetime64[ns]"))
    if values.dtype.kind in "SU":
        text = np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values
        return with_nulls(pa.array(np.char.strip(text).tolist(), pa.large_string()))
    if values.dtype.kind in "iu" and np.abs(values).max() > 2**53:  # a count of nanoseconds must keep its digits
        return pa.array(values.astype(str).tolist(), pa.large_string())
    return pa.array(values.astype(np.float64), from_pandas=True)
