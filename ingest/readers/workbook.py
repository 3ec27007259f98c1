"""Excel and OpenDocument workbooks. Each sheet that holds a table is read, unless the source names one."""

import datetime as dt
import io
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from ingest.errors import InputError, listed, quoted
from ingest.limits import MOST_CELLS, MOST_FILE_BYTES
from ingest.readers.grid import Grid, holds_values, to_table
from ingest.readers.raw import RawTable
from ingest.settings import Source


def read_workbook(content: bytes, path: Path, source: Source) -> list[RawTable]:
    try:
        _refuse_oversize(content, path)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if source.sheet is not None and source.sheet not in workbook.sheet_names:
            cause = f"it has no sheet {quoted(source.sheet)}."
            raise InputError(path, cause, f"Set sheet under [[source]] to one of: {listed(workbook.sheet_names)}.")
        names = workbook.sheet_names if source.sheet is None else [source.sheet]
        grids = {name: _grid(workbook, name, path) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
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
    """A small file can unpack to gigabytes, or have two cells so far apart that the space between fills memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        if sum(entry.file_size for entry in package.infolist()) > MOST_FILE_BYTES:
            cause = f"unpacked, it holds more than the limit of {MOST_FILE_BYTES >> 20:,} MiB."
            raise InputError(path, cause, "Split the workbook.")
        for name in (name for name in package.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            xml = package.read(name)
            far_columns = set(re.findall(rb'<c r="([A-Z]{2,3})\d', xml))
            width = max((26 ** len(letters) // 26 * (letters[0] - 63) for letters in far_columns), default=26)
            last_row = re.match(rb'<row r="(\d+)', xml[max(xml.rfind(b'<row r="'), 0) :][:30])
            if last_row and int(last_row[1]) * width > MOST_CELLS:
                cause = f"a sheet spans more than the limit of {MOST_CELLS:,} cells."
                raise InputError(path, cause, "Delete the cells far outside the table, or split the workbook.")


def _grid(workbook: CalamineWorkbook, name: str, path: Path) -> Grid:
    sheet = workbook.get_sheet_by_name(name)
    rows = [[_text(cell) for cell in row] for row in sheet.to_python()]
    numbers = np.arange(len(rows)) + 1 + (sheet.start or (0, 0))[0]
    filled = np.array([any(row) for row in rows], bool)
    cells = pa.array([row for row in rows if any(row)], pa.list_(pa.large_string()))
    place = f"{path}, sheet {quoted(name)}" if len(workbook.sheet_names) > 1 else str(path)
    return Grid(place, cells, numbers[filled], "row", numbers[~filled])


def _text(cell: object) -> str:
    """A cell as it would stand in a text file, with no digit lost."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, dt.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    return str(cell).strip()
