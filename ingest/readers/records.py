"""Records that each name their own values: JSON Lines, or a JSON list of objects."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, line_too_long, no_rows
from ingest.files import filled_lines
from ingest.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES
from ingest.tables.arrays import entry_name, refuse_size
from ingest.tables.cells import with_nulls
from ingest.tables.raw import RawTable


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*["}]', text[:1000]))


def read_json(text: str, path: Path) -> RawTable:
    if text.lstrip().startswith("["):
        records = [_flat(each, str(path)) for each in _parse(text, path, 1)]
        return table_of_records(path, records, range(1, len(records) + 1), "record")
    lines = list(filled_lines(text))
    for number, line in lines:
        if len(line) > MAX_LINE_BYTES:
            raise line_too_long(path, number, "Give one record to a line.")
    records = [_flat(_parse(line, path, number), f"{path}, line {number}") for number, line in lines]
    return table_of_records(path, records, [number for number, _ in lines])


def table_of_records(
    path: Path, records: Sequence[Mapping[str, str | None]], numbers: Sequence[int], row_word: str = "line"
) -> RawTable:
    if not (names := dict.fromkeys(name for record in records for name in record)):
        raise no_rows(path)
    refuse_size(path, len(records), len(names))
    columns = {name: with_nulls(pa.array([each.get(name) for each in records], pa.large_string())) for name in names}
    return RawTable(str(path), columns, np.array(numbers, np.int64), row_word)


def _parse(text: str, path: Path, first_line: int) -> Any:
    try:  # numbers stay as they were written, so that long counts keep their digits
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        remedy = "Give one whole record to a line. If the file was cut short, fetch it again."
        place = f"{path}, line {first_line + error.lineno - 1}"
        raise InputError(place, f"this is not valid JSON: {error.msg.lower()}.", remedy) from None
    except RecursionError:
        raise _too_deep(f"{path}, line {first_line}") from None


def _flat(record: Any, place: str) -> dict[str, str | None]:
    """Nested names are joined by dots, and a list's entries are numbered."""

    def entries(name: str, value: Any, depth: int) -> Iterator[tuple[str, str | None]]:
        if depth > MAX_JSON_DEPTH:
            raise _too_deep(place)
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from entries(f"{name}.{key}" if depth else key, inner, depth + 1)
        elif isinstance(value, list):
            for index, inner in enumerate(value):
                yield from entries(entry_name(name, [index]).replace("][", ","), inner, depth + 1)
        else:
            yield _storable(name), None if value is None else _storable(str(value))

    if not isinstance(record, dict):
        raise InputError(place, "this record is no object.", 'Give each as {"time": ..., "name": value}.')
    return dict(entries("", record, 0))


def _storable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _too_deep(place: str) -> InputError:
    return InputError(place, f"it is nested past the limit of {MAX_JSON_DEPTH} levels.", "Flatten its records.")
