"""InfluxDB's annotated CSV: blocks with their own columns and defaults, which are joined into one table."""

import csv
import io
import re
from pathlib import Path

from ingest.errors import InputError, counted, on_lines, quoted
from ingest.files import filled_lines
from ingest.readers.long import QUERY_COLUMNS
from ingest.readers.records import table_of_records
from ingest.tables.cells import looks_like_value
from ingest.tables.raw import RawTable

ANNOTATIONS = ("#group", "#datatype", "#default")


START = re.compile(r'^"?(?:#(?:group|datatype|default)"?([,;\t])|"?([,;\t])"?result"?\2"?table\b)', re.MULTILINE)


def is_influx(text: str) -> bool:
    return bool(START.search(text[:2000]))


def read_influx(text: str, path: Path) -> RawTable:
    start = next(START.finditer(text))
    titles = [number for number, _ in filled_lines(text[: start.start()])]
    text = "\n" * text.count("\n", 0, start.start()) + text[start.start() :]  # titles go, and line numbers stay
    reader = csv.reader(io.StringIO(text), delimiter=start[1] or start[2], skipinitialspace=True)
    records, lines = list[dict[str, str]](), []
    names, defaults, has_ended = list[str](), list[str](), False
    swallowed, last_line = list[int](), 0
    try:
        for row in reader:
            if any(_holds_a_row(cell, reader.dialect.delimiter, len(names)) for cell in row if "\n" in cell):
                swallowed += range(last_line + 1, reader.line_num + 1)
            last_line = reader.line_num
            if not any(row):
                has_ended = True
                continue
            # A row of values after an empty line goes on with its block, and is no header.
            if has_ended and names and not any(map(looks_like_value, row)):
                names, defaults = [], []
            has_ended, place = False, f"{path}, line {reader.line_num}"
            if row[0] in ANNOTATIONS:
                defaults = row if row[:1] == ["#default"] else [] if names else defaults
                names = []
            elif not names or row[1:3] == ["result", "table"]:
                names = [name.strip() for name in row]
            elif names[1:2] == ["error"]:
                raise InputError(place, f"the query failed: {quoted(row[1])}.", "Run the query again.")
            elif len(row) != len(names):
                cause = f"it has {counted(len(row), 'cell')} where the table has {len(names)}."
                raise InputError(place, cause, "If the file was cut short, fetch it again.")
            else:
                cells = [cell or "".join(defaults[k : k + 1]) for k, cell in enumerate(row)]
                records.append({n: cell for n, cell in zip(names, cells, strict=True) if n not in ("", *QUERY_COLUMNS)})
                lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}", f"{error}.", "Export it again.") from None
    table = table_of_records(path, records, lines)
    if titles:
        table.notes.append(f"passed over {counted(len(titles), 'line')} above the table, {on_lines(titles)}")
    if swallowed:
        table.notes.append(f"a quoted cell holds lines like rows, not stored as such, {on_lines(swallowed)}")
    return table


def _holds_a_row(cell: str, separator: str, width: int) -> bool:
    return any(line.count(separator) + 1 >= width for line in cell.split("\n"))
