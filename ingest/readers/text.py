"""Text files: which ground system's export this is, and what its habits mean."""

import re
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ingest.files import decode
from ingest.readers.arrays import entry_name
from ingest.readers.cosmos import by_packet
from ingest.readers.delimited import read_delimited
from ingest.readers.influx import is_influx, read_influx
from ingest.readers.long import widened
from ingest.readers.raw import RawTable
from ingest.readers.records import is_json, read_json
from ingest.settings import Source

LONGEST_LIST = 64


def read_text(content: bytes, path: Path, source: Source) -> list[RawTable]:
    text, guessed_encoding = decode(content, path)
    if is_influx(text):
        table = read_influx(text, path)
    else:
        table = read_json(text, path) if is_json(text) else read_delimited(text, path, source)
    if guessed_encoding:
        table.notes.append(f"it is not UTF-8, and was read as {guessed_encoding}; that can only alter names and units")
    if not (source.time.elapsed or source.time.rate_hz):
        table = _with_grafanas_time(table)
    return [_with_entries(widened(each)) for each in by_packet(table)]


def _with_grafanas_time(table: RawTable) -> RawTable:
    """Unformatted, its first column is `Time` in Unix milliseconds. No other clock has 13 digits and that name."""
    cells = table.columns["Time"] if next(iter(table.columns)) == "Time" else None
    if cells is None or not pc.all(pc.match_substring_regex(cells, r"^[12]\d{12}$")).as_py():
        return table
    stamps = cells.cast(pa.int64()).cast(pa.timestamp("ms", "UTC"))
    note = "Time was read as Unix milliseconds, as Grafana writes it; if not so, set time in [[source]]"
    return replace(table, columns=table.columns | {"Time": stamps}, notes=[*table.notes, note])


def _with_entries(table: RawTable) -> RawTable:
    """Cells such as `[1.0, 2.0]` or `x : 1.0, y : 2.0` also give a column for each entry."""
    added: dict[str, pa.Array] = {}
    for name, cells in table.columns.items():
        if not pa.types.is_large_string(cells.type) or cells.null_count == len(cells):
            continue
        first = cells[pc.index(cells.is_valid(), True).as_py()].as_py()
        if not 1 < len(parts := first.split(",")) <= LONGEST_LIST:
            continue
        keys = [found[1] for part in parts if (found := re.fullmatch(r"[\s{]*([A-Za-z_]\w*) ?: .*", part))]
        cell = r"\s*(?P<c{}>[^,\[\]{{}}]*?)\s*"
        if first.startswith("["):
            names = [entry_name(name, [k]) for k in range(len(parts))]
            pattern = r"^\[" + ",".join(cell.format(k) for k in range(len(parts))) + r"\]$"
        elif len(keys) == len(parts):
            names = [f"{name}.{key}" for key in keys]
            pattern = r"^\{?" + ",".join(rf"\s*{key} ?:{cell.format(k)}" for k, key in enumerate(keys)) + r"\}?$"
        else:
            continue
        if (entries := pc.extract_regex(cells, pattern)).null_count == cells.null_count:
            added |= {new: pc.struct_field(entries, f"c{k}") for k, new in enumerate(names) if new not in table.columns}
    return replace(table, columns=table.columns | added) if added else table
