"""Text whose cells are parted by commas, semicolons, tabs, bars or runs of spaces."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells import looks_like_value
from ingest.errors import InputError, counted
from ingest.limits import MOST_LINE_BYTES
from ingest.readers.cosmos import separator_in
from ingest.readers.fixed import RULE, split_at_spaces
from ingest.readers.grid import HEAD_ROWS, Grid, to_table
from ingest.readers.raw import RawTable
from ingest.settings import Source

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
EMPTY_LINE = r'^[\s\x{a0},;|"]*$'
COMMENT_MARK = r"^\s*(#+|%+|//)"
SPREADSHEET_ERROR = r"^#(N/A|VALUE!|REF!|DIV/0!|NUM!|NAME\?|#{3,}[,;\t])"


def read_delimited(text: str, path: Path, source: Source) -> RawTable:
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    sizes = pc.binary_length(lines).to_numpy()
    if sizes.max() > MOST_LINE_BYTES:
        cause = f"the line is longer than the limit of {MOST_LINE_BYTES:,} bytes."
        raise InputError(f"{path}, line {sizes.argmax() + 1}", cause, "Give a table with one row to a line.")

    empty = _matching(lines, EMPTY_LINE)
    comment = _matching(lines, COMMENT_MARK) & ~_matching(lines, SPREADSHEET_ERROR)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].as_py(), re.IGNORECASE)
    filled = np.flatnonzero(~empty & ~comment & ~_matching(lines, RULE))[1 if declared else 0 :]
    if len(filled) == 0:
        raise InputError(path, "it holds no rows of data.", "Fetch or export it again, or leave it out.")
    body = lines.take(filled)
    stated = declared[1] if declared else next(filter(None, map(separator_in, lines[:10].to_pylist())), None)
    separator = stated or _find_separator(body[:HEAD_ROWS].to_pylist(), path)
    if separator == SPACES and not _matching(body, '["\t]').any():
        rows, starts = split_at_spaces(body, has_names=bool(source.columns)), np.arange(len(body))
    else:
        rows, starts = _split(body, separator, path, filled + 1)

    above = np.flatnonzero(comment[: filled[0]])
    last_comment = _cells(re.sub(COMMENT_MARK, "", lines[above[-1]].as_py()), separator) if len(above) else None
    grid = Grid(str(path), rows, filled[starts] + 1, "line", np.flatnonzero(empty) + 1, last_comment)
    table = to_table(grid, source)
    if within := int(comment[filled[0] :].sum()):
        table.notes.append(f"passed over {counted(within, 'comment line')} among the rows")
    return table


def _matching(lines: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(lines, pattern).to_numpy(zero_copy_only=False))


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _find_separator(lines: list[str], path: Path) -> str:
    """The one that most often gives rows of one width, filled with numbers and times."""

    def score(separator: str) -> float:
        rows = [_cells(line, separator) for line in lines[-40:]]
        width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
        filled = [[cell for cell in row if cell] for row in rows if len(row) == width > 1]
        return sum((sum(map(looks_like_value, row)) + 0.01) / len(row) for row in filled if row)

    best = max(SEPARATORS, key=score)
    if score(best) == 0:
        cause = "it is not a table: no comma, semicolon, tab, bar or space parts its lines into columns."
        raise InputError(path, cause, "Give delimited text, a workbook or a Parquet file.")
    return best


def _split(lines: pa.Array, separator: str, path: Path, line_numbers: np.ndarray) -> tuple[pa.Array, np.ndarray]:
    """The rows, and the index of the line on which each starts."""
    if separator == SPACES:
        lines = pc.utf8_trim_whitespace(pc.replace_substring(lines, "\t", " "))
    quoted_lines = np.flatnonzero(pc.match_substring(lines, '"').to_numpy(zero_copy_only=False))
    # Quotes need the slow reader, which can stop once past the last of them: most often that is the header.
    slow_count = int(quoted_lines[-1]) + 1 if len(quoted_lines) else 0
    reader = csv.reader(
        (line + "\n" for line in lines[:slow_count].to_pylist()), delimiter=separator, skipinitialspace=True
    )
    slow_rows, starts = [], [0]
    try:
        for row in reader:
            if row and row[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            slow_rows.append(row)
            starts.append(reader.line_num)
    except csv.Error as error:
        place = f"{path}, line {line_numbers[starts[-1]]}"
        raise InputError(
            place, f"{error}.", "Close or remove the quote; if the file was cut, fetch it again."
        ) from None
    rest = lines[slow_count:]
    fast_rows = pc.ascii_split_whitespace(rest) if separator == SPACES else pc.split_pattern(rest, separator)
    rows = pa.concat_arrays([pa.array(slow_rows, fast_rows.type), fast_rows])
    return rows, np.r_[np.array(starts[:-1], int), np.arange(slow_count, len(lines))]
