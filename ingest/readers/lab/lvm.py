"""LabVIEW's measurement text, .lvm: a header, then segments that may each have a header of their own."""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, counted, line_too_long, no_rows, on_lines, quoted
from ingest.files import decode
from ingest.limits import MAX_COLUMNS, MAX_LINE_BYTES
from ingest.readers.grid import too_wide
from ingest.settings import Source
from ingest.tables.arrays import refuse_size
from ingest.tables.cells import looks_cut, with_nulls
from ingest.tables.raw import RawTable, distinct_names

TITLE = "LabVIEW Measurement"
MAGICS = tuple(TITLE.encode(encoding) for encoding in ("ascii", "utf-8-sig", "utf-16"))
HEADER_KEY = re.compile(
    rf"{TITLE}|(Reader|Writer)_Version|(Decimal_)?Separator|Multi_Headings|X_Columns|Time_Pref|Operator|Project|Date"
    r"|Time|Description|Notes|(Test|UUT)_\S+|Channels|Samples|[XY]_(Unit_Label|Dimension)|X0|Delta_X"
    r"|\*\*\*End_of_Header\*\*\*"
)
X = "X_Value"
ROW_START = re.compile(r"[+-]?[.,]?\d|$|NaN$|[+-]?Inf$")


@dataclass
class Segment:
    """`tags` has each header line's cells, which stand above the columns that they describe."""

    tags: dict[str, list[str]]
    names: list[str]
    line: int
    rows: dict[int, list[str]] = field(default_factory=dict)

    def tag(self, name: str, column: int) -> str:
        cells = self.tags.get(name, [])
        return next((cells[k] for k in (column, column - 1) if 0 < k < len(cells) and cells[k]), "")

    def start(self, column: int) -> dt.datetime:
        text = f"{self.tag('Date', column).replace('/', '-')} {self.tag('Time', column).replace(',', '.')}"
        return dt.datetime.fromisoformat(text)


def read_lvm(content: bytes, path: Path, source: Source) -> list[RawTable]:
    segments, passed = _segments(decode(content, path)[0], path)
    series: dict[str, dict[int, tuple[float, str]]] = defaultdict(dict)
    units, starts = {X: "s"}, dict[str, tuple[Segment, int]]()
    for segment in segments:
        x_column, names = 0, distinct_names(segment.names)
        for column, name in enumerate(names):
            if segment.names[column] == X:
                x_column = column
                continue
            own, unit = series[name], segment.tag("Y_Unit_Label", column) if name != "Comment" else ""
            if unit and units.setdefault(name, unit) != unit:
                cause = f"the unit of {name} changes from {units[name]} to {unit}."
                raise InputError(f"{path}, line {segment.line}", cause, "Split the file there.")
            try:
                found = _samples(segment, column, x_column) if name != "Comment" else {}
                first, first_column = starts.setdefault(name, (segment, column))
                if own and found and next(iter(found.values()))[0] <= own[next(reversed(own))][0]:
                    # This segment counts from its own start.
                    late_s = (segment.start(column) - first.start(first_column)).total_seconds()
                    found = {line: (x + late_s, value) for line, (x, value) in found.items()}
            except ValueError as error:
                cause = f"the times of {name} below this heading cannot be read ({error})."
                raise InputError(f"{path}, line {segment.line}", cause, f"Mend {X}, or X0 and Delta_X.") from None
            own |= found
    alike: dict[tuple[tuple[int, float], ...], list[str]] = defaultdict(list)
    for name, own in series.items():
        if own:
            alike[tuple((line, x) for line, (x, _) in own.items())].append(name)
    if not alike:
        raise no_rows(path)
    tables = []
    for stamps, names in alike.items():
        refuse_size(path, len(stamps), len(names))
        columns = {X: pa.array([x for _, x in stamps], pa.float64())}
        for name in names:
            columns[name] = with_nulls(pa.array([value for _, value in series[name].values()], pa.large_string()))
        tables.append(RawTable(str(path), columns, np.array([line for line, _ in stamps]), "line", units))
    began = f"{segments[0].tag('Date', 1)} {segments[0].tag('Time', 1)}".strip()
    tables[0].notes.extend([f"LabVIEW began it at {began} in local time; since in [[source]] dates it"] * bool(began))
    commented = (s for s in segments if s.names[-1] == "Comment")
    if lines := [line for s in commented for line, row in s.rows.items() if len(row) == len(s.names) and row[-1]]:
        tables[0].notes.append(f"its comments are not stored, {on_lines(lines)}")
    if passed:
        tables[0].notes.append(f"passed over {counted(len(passed), 'line')} with no whole row, {on_lines(passed)}")
    stored = {line for own in series.values() for line in own}
    if blank := [line for segment in segments for line in segment.rows if line not in stored]:
        tables[0].notes.append(f"left out {counted(len(blank), 'row')} with no value, {on_lines(blank)}")
    if empty := [name for name, own in series.items() if not own and name != "Comment"]:
        tables[0].notes.append(f"no row has a value in {', '.join(empty)}")
    return tables


def _samples(segment: Segment, column: int, x_column: int) -> dict[int, tuple[float, str]]:
    """A channel's time and value on each line that has one."""
    found = {}
    for index, (line, cells) in enumerate(segment.rows.items()):
        if cells[column]:
            x = cells[x_column] and float(cells[x_column].replace(",", "."))
            if isinstance(x, str):  # no X column was written
                first, step = (float(segment.tag(key, column).replace(",", ".")) for key in ("X0", "Delta_X"))
                x = first + index * step
            found[line] = (x, cells[column].replace(",", "."))
    return found


def _segments(text: str, path: Path) -> tuple[list[Segment], list[int]]:
    """The segments, and the lines that are neither rows nor part of a header."""
    separator = "," if re.search(r"(?m)^Separator,Comma", text[:4096]) else "\t"
    segments, tags, passed = list[Segment](), dict[str, list[str]](), list[int]()
    number, position, special_since, in_header = 1, 0, 0, True
    for line in re.finditer(r"(?m)^[\t ,]*[^\s,].*", text):
        number, position = number + text.count("\n", position, line.start()), line.start()
        if len(line[0]) > MAX_LINE_BYTES:
            raise line_too_long(path, number)
        cells = [cell.strip() for cell in line[0].split(separator)]
        if len(cells) > MAX_COLUMNS:
            raise too_wide(f"{path}, line {number}", len(cells))
        if special_since or cells[0] == "***Start_Special***":
            special_since = 0 if cells[0] == "***End_Special***" else special_since or number
            passed.append(number)
        elif cells[0] == X:
            names = cells[: max(k for k, name in enumerate(cells, 1) if name)]
            segments.append(Segment(dict(tags), names, number))
            in_header = False
        elif HEADER_KEY.fullmatch(cells[0]):
            tags[cells[0]], in_header = cells, True
        elif in_header or not ROW_START.match(cells[0]) or (len(cells) == 1 and re.search("[a-df-z]{2}", cells[0])):
            # Without an X column, a lost row would give the later ones wrong times.
            if segments and len(cells) > 1 and (ROW_START.match(cells[0]) or not in_header):
                cause = f"{quoted(line[0])} is neither a header's line nor a row under an {X} heading."
                raise InputError(f"{path}, line {number}", cause, "Mend or delete that line.")
            passed.append(number)
        else:
            width = len(names) - (names[-1] == "Comment")
            if len(cells) < width or any(cells[len(names) :]):
                cause = f"it has {counted(len(cells), 'cell')} where the table has {width}."
                raise InputError(
                    f"{path}, line {number}", cause, "If the file was cut, fetch it again, or delete that row."
                )
            segments[-1].rows[number] = cells
    if special_since:
        cause = "this special block never ends, and would hide the rows below it."
        raise InputError(f"{path}, line {special_since}", cause, "Add ***End_Special***, or fetch the file again.")
    if passed and not segments:
        raise InputError(path, f"it has no {X} heading above its rows.", "Save it again, with its headers.")
    rows = segments[-1].rows if segments else {}
    if number in rows and not text.endswith("\n") and looks_cut([cells[-1] for cells in rows.values()]):
        del rows[number]
        passed.append(number)
    return segments, passed
