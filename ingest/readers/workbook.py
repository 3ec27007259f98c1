"""Excel and OpenDocument workbooks. Each sheet that holds a table is read, unless the source names one."""

import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from ingest.errors import InputError, listed, quoted, too_large
from ingest.limits import MAX_CELLS, MAX_COLUMNS, MAX_FILE_BYTES
from ingest.readers.grid import Grid, holds_values, to_table
from ingest.settings import Source
from ingest.tables.raw import RawTable

CHUNK_BYTES = 2**20
FILLED_CELL = re.compile(
    rb"""<(?:\w+:)?c\s(?:[^<>]{0,200}?\s)?r=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]{0,200}(?<!/)>"""
)
"""A cell that has only a format closes itself, and takes no room."""

MAX_CELLS_IF_NEARLY_EMPTY = 5_000_000
"""The most cells that a sheet may span if it has fewer than one filled cell in MAX_COLUMNS."""


def read_workbook(content: bytes, path: Path, source: Source) -> list[RawTable]:
    try:
        _refuse_oversize(content, path)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if source.sheet is not None and source.sheet not in workbook.sheet_names:
            cause = f"it has no sheet {quoted(source.sheet)}."
            raise InputError(path, cause, f"Set sheet under [[source]] to one of: {listed(workbook.sheet_names)}.")
        names = workbook.sheet_names if source.sheet is None else [source.sheet]
        grids = {name: _grid(workbook, name, path) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        cause = f"it is not a workbook, or is cut or damaged ({error})."
        raise InputError(path, cause, "Fetch or save it again. Unpack a zip archive first.") from None

    remarks = [name for name, grid in grids.items() if not holds_values(grid.rows[:1000].to_pylist())]
    if len(remarks) == len(grids):
        raise InputError(path, "no sheet holds a table of numbers.", "Save the telemetry in it, or leave it out.")
    try:
        tables = [to_table(grid, source) for name, grid in grids.items() if name not in remarks]
    except InputError as error:
        other_way = ' To read one sheet alone, set sheet = "..." under [[source]].' if len(grids) > 1 else ""
        raise InputError(error.place, error.cause, error.remedy + other_way) from None
    tables[0].notes.extend(f"sheet {quoted(name)} holds no table" for name in remarks if len(grids[name].rows))
    return tables


def _refuse_oversize(content: bytes, path: Path) -> None:
    """Refuse a workbook that unpacks to gigabytes, or has cells so far apart that the space between fills memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        if sum(entry.file_size for entry in package.infolist()) > MAX_FILE_BYTES:
            raise too_large(path, MAX_FILE_BYTES, "Split the workbook.")
        for entry in package.infolist():
            # Every entry is read through, since one that understates its size then fails its checksum.
            _refuse_far_cells(_pieces(package, entry), path)


def _pieces(package: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    """The entry's content, parted between tags."""
    with package.open(entry) as stream:
        rest = b""
        while chunk := stream.read(CHUNK_BYTES):
            piece = rest + chunk
            last_tag = piece.rfind(b"<", -1000)
            piece, rest = (piece, b"") if last_tag < 0 else (piece[:last_tag], piece[last_tag:])
            yield piece
        yield rest


def _refuse_far_cells(pieces: Iterator[bytes], path: Path) -> None:
    columns: set[int] = set()
    rows: set[int] = set()
    filled = 0
    for piece in pieces:
        if cells := FILLED_CELL.findall(piece):
            filled += len(cells)
            columns |= set(map(_column_number, {letters for letters, _ in cells}))
            numbers = [*map(int, {digits for _, digits in cells})]
            columns, rows = {min(columns), max(columns)}, rows | {min(numbers), max(numbers)}
    if not filled:
        return
    width = max(columns) - min(columns) + 1
    span = width * (max(rows) - min(rows) + 1)
    if span > MAX_CELLS or width > MAX_COLUMNS:
        cause = f"a sheet spans more than the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells."
    elif span > max(MAX_CELLS_IF_NEARLY_EMPTY, filled * MAX_COLUMNS):
        cause = f"a sheet spans {span:,} cells, and only {filled:,} are filled."
    else:
        return
    raise InputError(path, cause, "Delete the cells far outside the table, or split the workbook.")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * int(26**place) for place, letter in enumerate(reversed(letters.upper())))


def _grid(workbook: CalamineWorkbook, name: str, path: Path) -> Grid:
    sheet = workbook.get_sheet_by_name(name)
    rows = [[_text(cell) for cell in row] for row in sheet.to_python()]
    numbers = np.arange(len(rows)) + 1 + (sheet.start or (0, 0))[0]
    filled = np.array([any(row) for row in rows], bool)
    cells = pa.array([row for row in rows if any(row)], pa.list_(pa.large_string()))
    place = f"{path}, sheet {quoted(name)}" if len(workbook.sheet_names) > 1 else str(path)
    return Grid(place, cells, numbers[filled], "row", np.c_[numbers, np.ones_like(numbers)][~filled])


def _text(cell: object) -> str:
    """A cell as it would stand in a text file, with no digit lost."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, dt.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    return str(cell).strip()
