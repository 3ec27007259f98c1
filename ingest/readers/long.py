"""Long tables, with one value to a row and its name beside it, as InfluxDB and other databases export them."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.errors import InputError
from ingest.limits import MAX_CELLS, MAX_COLUMNS
from ingest.tables.cells import looks_like_value
from ingest.tables.raw import RawTable

NAME = re.compile(r"_field|series|name|parameter|param|channel|metric|field|signal|mnemonic|variable|key", re.I)
VALUE = re.compile(r"_?value|val|(eng|engineering|converted)[_ ]?value", re.I)
TIME = re.compile(r"_?time|timestamp|utc|time_utc|date_?time|epoch|t|time_\w+", re.I)
UNIT = re.compile(r"units?", re.I)
QUERY_COLUMNS = ("result", "table", "_start", "_stop")
MAX_TAG_VALUES = 50


def long_columns(names: list[str]) -> list[str] | None:
    """The columns of time, name and value, if the table may be a long one."""
    found = [[name for name in names if kind.fullmatch(name)] for kind in (TIME, NAME, VALUE)]
    if "_field" in found[1] and "_time" in found[0] and "_value" in found[2]:
        return ["_time", "_field", "_value"]
    return [columns[0] for columns in found] if all(len(columns) == 1 for columns in found) else None


def widened(table: RawTable) -> RawTable:
    """A column for each name, if the table is a long one. Tags that part one name's series go before it."""
    if not (found := long_columns(list(table.columns))):
        return table
    time, name, value = found
    if not pa.types.is_large_string(table.columns[name].type) or looks_like_value(str(table.columns[name][0])):
        return table
    unit = next(filter(UNIT.fullmatch, table.columns), None)
    others = [column for column in table.columns if column not in (time, name, value, unit, *QUERY_COLUMNS)]
    if name != "_field" and not all(_is_tag(table.columns[column]) for column in others):
        return table  # it has other values, so it is a plain table with a column of labels

    if (nameless := pc.and_(table.columns[name].is_null(), table.columns[value].is_valid())).true_count:
        place = table.at(pc.index(nameless, True).as_py(), name)
        raise InputError(place, "this value has no name.", "Fill it in, or delete the row.")
    names, series = _series(table, name, others)
    stamps = table.columns[time].dictionary_encode(null_encoding="encode").indices.to_numpy().astype(np.int64)
    # A time that comes twice in a series gets a second row, so that it is reported like any repeat.
    _, first, row = np.unique(
        stamps + _repeat_number(stamps * len(names) + series) * len(stamps), return_index=True, return_inverse=True
    )
    if len(names) > MAX_COLUMNS or len(names) * len(first) > MAX_CELLS:
        cause = f"its {len(names):,} series are past the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells."
        raise InputError(table.place, cause, "Export fewer series or tags, or a shorter span.")
    order = np.argsort(first, kind="stable")
    first, row = first[order], np.argsort(order)[row]
    values = table.columns[value]
    if unit and pa.types.is_large_string(values.type):
        units = table.columns[unit].cast(values.type).fill_null("")
        values = pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(values, units, pa.scalar(" ", values.type)))
    columns = {time: table.columns[time].take(first)}
    for number, label in enumerate(names):
        source_row, own = np.full(len(first), -1), np.flatnonzero(series == number)
        source_row[row[own]] = own
        columns[f"{label}_as_logged" if label == time else label] = values.take(
            pa.array(source_row, mask=source_row < 0)
        )
    note = f"it has one value to a row, and each {name} became a column"
    return replace(table, columns=columns, row_numbers=table.row_numbers[first], units={}, notes=[*table.notes, note])


def _is_tag(cells: pa.Array) -> bool:
    distinct = pc.unique(cells.drop_null())
    return len(distinct) <= MAX_TAG_VALUES and not any(looks_like_value(str(cell)) for cell in distinct)


def _series(table: RawTable, name: str, tags: list[str]) -> tuple[list[str], np.ndarray]:
    labels = table.columns[name].fill_null("unnamed")
    for tag in reversed(tags):
        cells = table.columns[tag].cast(labels.type).fill_null("")
        longer = pc.binary_join_element_wise(cells, labels, pa.scalar(".", labels.type))
        if len(pc.unique(longer)) > len(pc.unique(labels)):
            labels = longer
    encoded = labels.dictionary_encode()
    return [" ".join(label.split()) for label in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()


def _repeat_number(keys: np.ndarray) -> np.ndarray:
    """The number of earlier occurrences of each key."""
    order = np.argsort(keys, kind="stable")
    numbers = np.empty(len(keys), np.int64)
    numbers[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return numbers
