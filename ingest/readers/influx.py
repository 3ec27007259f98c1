"""InfluxDB's annotated CSV: blocks with their own columns and defaults, which are joined into one table."""

import csv
import io
import re
from pathlib import Path

from ingest.errors import InputError, counted, quoted
from ingest.readers.long import QUERY_COLUMNS
from ingest.readers.records import table_of_records
from ingest.tables.raw import RawTable

ANNOTATIONS = ("#group", "#datatype", "#default")


START = re.compile(r'^"?(?:#(?:group|datatype|default)"?([,;\t])|"?([,;\t])"?result"?\2"?table\b)', re.MULTILINE)


def is_influx(text: str) -> bool:
    return bool(START.search(text[:2000]))


def read_influx(text: str, path: Path) -> RawTable:
    start = next(START.finditer(text))
    text = "\n" * text.count("\n", 0, start.start()) + text[start.start() :]  # titles go, and line numbers stay
    reader = csv.reader(io.StringIO(text), delimiter=start[1] or start[2], skipinitialspace=True)
    records, lines = list[dict[str, str]](), []
    names, defaults = list[str](), list[str]()
    try:
        for row in reader:
            place = f"{path}, line {reader.line_num}"
            if not any(row) or row[0] in ANNOTATIONS:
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
    return table_of_records(path, records, lines)
