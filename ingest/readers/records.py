"""Records that each name their own values: JSON Lines, or a JSON list of objects."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, counted, line_too_long, listed, no_rows, on_lines, quoted
from ingest.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES
from ingest.readers.terminal import RECEIVED, SNIFFED_LINES, stamped_lines
from ingest.settings import Source
from ingest.tables.arrays import entry_name, refuse_size
from ingest.tables.cells import looks_like_value, with_nulls
from ingest.tables.raw import RawTable

RECORD_START = re.compile(r'\{\s*["}]')


def is_json(text: str) -> bool:
    """Whether the text starts as JSON does, or most of its first lines do, as in a serial capture."""
    lines = [line for _, _, line in islice(stamped_lines(text[: 2**14]), SNIFFED_LINES)]
    records = sum(bool(RECORD_START.match(line)) for line in lines)
    return bool(re.match(r'\s*(\[\s*)?\{\s*["}]', text[:1000])) or 2 * records > len(lines)


def read_json(text: str, path: Path, source: Source) -> RawTable:
    if re.match(r"\s*\[\s*\{", text):
        return _listed_records(_parse(text, path, 1), path)
    if (table := _one_object(text, path)) is not None:
        return table
    records, numbers, messages = list[dict[str, str | None]](), list[int](), list[int]()
    for number, stamp, line in stamped_lines(text):
        if len(line) > MAX_LINE_BYTES:
            raise line_too_long(path, number, "Give one record to a line.")
        # Before the first record, a line may also be the end of one that the capture cut.
        if line.startswith("{") or (records and re.search(r'[{}]|":' if not source.time.rate_hz else r'[{}"\d]', line)):
            record = _flat(_parse(line, path, number), f"{path}, line {number}")
            records.append(record | {RECEIVED: stamp} if stamp else record)
            numbers.append(number)
        else:
            messages.append(number)
    table = table_of_records(path, records, numbers)
    if messages:
        table.notes.append(f"passed over {counted(len(messages), 'line')} with no record, {on_lines(messages)}")
    return table


def _listed_records(records: list[Any], path: Path) -> RawTable:
    flat = [_flat(each, f"{path}, record {number}") for number, each in enumerate(records, 1)]
    return table_of_records(path, flat, range(1, len(flat) + 1), "record")


def _one_object(text: str, path: Path) -> RawTable | None:
    """A file that is one object, with a list for each column or one list of records. None for JSON Lines."""
    text = text.rstrip()
    is_spread = bool(re.match(r'\s*\{(\s*"[^"\n]*"\s*:\s*\[)?[ \t]*\n', text))
    if not is_spread and ("\n" in text.lstrip() or not text.lstrip().startswith("{")):
        return None
    whole = _parse(text, path, 1)
    lists = {name: value for name, value in whole.items() if isinstance(value, list) and value}
    of_records = [value for value in lists.values() if isinstance(value[0], dict)]
    others = {name: value for name, value in whole.items() if name not in lists}
    if not is_spread and any(looks_like_value(str(value)) and ":" in str(value) for value in others.values()):
        return None  # a single record, with its time
    if len(of_records) == len(lists) == 1:
        table = _listed_records(of_records[0], path)
    elif len(lists) > 1 and len(set(map(len, lists.values()))) == 1 and (is_spread or not others):
        table = _listed_records([dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)], path)
    elif is_spread:
        cause = "it is one JSON object, with neither one list of records nor lists of one length."
        raise InputError(path, cause, "Give a list of records, or one record to a line.")
    else:
        return None
    table.notes.extend([f"left out, as they are no lists: {listed(map(_storable, others))}"] * bool(others))
    return table


def table_of_records(
    path: Path, records: Sequence[Mapping[str, str | None]], numbers: Sequence[int], row_word: str = "line"
) -> RawTable:
    if not (names := dict.fromkeys(name for record in records for name in record)):
        raise no_rows(path)
    refuse_size(path, len(records), len(names))
    columns = {name: with_nulls(pa.array([each.get(name) for each in records], pa.large_string())) for name in names}
    return RawTable(str(path), columns, np.array(numbers, np.int64), row_word)


def _parse(text: str, path: Path, first_line: int) -> Any:
    def members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return _each_once(pairs, f"{path}, line {first_line}" if "\n" not in text else str(path))

    try:  # numbers stay as they were written, so that long counts keep their digits
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=members)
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
    return _each_once(list(entries("", record, 0)), place)


def _each_once(pairs: list[tuple[str, Any]], place: str) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(place, f"a record has the name {quoted(name)} twice.", "Give each value a name of its own.")
    return members


def _storable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _too_deep(place: str) -> InputError:
    return InputError(place, f"it is nested past the limit of {MAX_JSON_DEPTH} levels.", "Flatten its records.")
