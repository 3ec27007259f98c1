"""A text's lines, each known as a row, a comment, a rule or empty, and which of them lie within a quoted cell."""

import csv
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ingest.errors import line_too_long
from ingest.limits import MAX_LINE_BYTES
from ingest.readers.fixed import RULE
from ingest.tables.cells import bytes_of, looks_like_value, matching

SPACES = " "
EMPTY_LINE = r'^[\s\x{a0},;|"]*$'
COMMENT_MARK = r"^\s*(#+|%+|//)"
SPREADSHEET_ERROR = r"^#(N/A|VALUE!|REF!|DIV/0!|NUM!|NAME\?|#{3,}[,;\t])"
BATCH_CHARACTERS = 2**20
MAX_EMPTY_LINES = 10_000
"""If a batch has more, each run of them is held as one line, so that they take no memory."""


@dataclass(frozen=True, eq=False)
class Lines:
    """Some of a file's lines. `numbers` counts them from the file's top; `filled` indexes those that hold rows."""

    text: pa.Array
    numbers: NDArray[np.int64]
    filled: NDArray[np.intp]
    is_empty: NDArray[np.bool_]
    is_comment: NDArray[np.bool_]
    next_number: int

    @property
    def body(self) -> pa.Array:
        return self.text if len(self.filled) == len(self.text) else self.text.take(self.filled)

    @property
    def empty_runs(self) -> NDArray[np.int64]:
        """The first line and the length of each run of empty lines."""
        lengths = np.diff(self.numbers, append=self.next_number)
        return np.column_stack([self.numbers[self.is_empty], lengths[self.is_empty]])

    def with_text(self, changed: dict[int, str]) -> "Lines":
        if not changed:
            return self
        mask = np.isin(np.arange(len(self.text)), list(changed))
        new = pa.array([changed[index] for index in sorted(changed)], self.text.type)
        return replace(self, text=pc.replace_with_mask(self.text, pa.array(mask), new))


def lines_of(text: str, path: Path, first_number: int) -> Lines:
    batches, start, number = list[Lines](), 0, first_number
    while start < len(text) or not batches:
        stop = text.find("\n", start + BATCH_CHARACTERS) + 1 or len(text)
        batches.append(_batch(text[start:stop], path, number))
        start, number = stop, batches[-1].next_number
    if len(batches) == 1:
        return batches[0]
    starts = np.cumsum([0, *(len(batch.text) for batch in batches)])
    return Lines(
        pa.concat_arrays([batch.text for batch in batches]),
        np.concatenate([batch.numbers for batch in batches]),
        np.concatenate([batch.filled + start for batch, start in zip(batches, starts, strict=False)]),
        np.concatenate([batch.is_empty for batch in batches]),
        np.concatenate([batch.is_comment for batch in batches]),
        number,
    )


def _batch(text: str, path: Path, first_number: int) -> Lines:
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    lines = lines[:-1] if text.endswith("\n") else lines
    content, edges = bytes_of(lines)
    sizes = np.diff(edges)
    if sizes.max() > MAX_LINE_BYTES:
        raise line_too_long(path, first_number + int(sizes.argmax()))
    # A line that starts with a digit is a row, which spares most lines the patterns.
    is_row, is_empty, is_comment = sizes > 0, sizes == 0, np.zeros(len(lines), bool)
    is_row[is_row] = content[edges[:-1][is_row]] - np.uint8(ord("0")) < 10
    others = lines.filter(unsure := ~is_row & ~is_empty)
    is_empty[unsure] = matching(others, EMPTY_LINE)
    is_comment[unsure] = matching(others, COMMENT_MARK) & ~matching(others, SPREADSHEET_ERROR)
    is_row[unsure] = ~matching(others, RULE)
    is_row &= ~is_empty & ~is_comment
    numbers, next_number = np.arange(len(lines)) + first_number, first_number + len(lines)
    if is_empty.sum() > MAX_EMPTY_LINES:
        may_end_a_cell = matching(pc.replace_substring(lines, '""', ""), '"')
        kept = ~(is_empty & np.r_[False, is_empty[:-1]]) | may_end_a_cell
        lines, numbers = lines.filter(kept), numbers[kept]
        is_row, is_empty, is_comment = is_row[kept], is_empty[kept], is_comment[kept]
    return Lines(lines, numbers, np.flatnonzero(is_row), is_empty, is_comment, next_number)


def cells_of(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def uncommented(line: str) -> str:
    return re.sub(COMMENT_MARK, "", line)


def with_quotes_settled(lines: Lines, separator: str, *, has_dittos: bool) -> tuple[Lines, list[int], list[int]]:
    """Make every line within a quoted cell part of its row, whatever it starts with.

    A quote that would swallow rows, such as a ditto mark, is made plain text. Also gives the lines with such quotes,
    and those that look like rows but stay within a cell.
    """
    if not (bytes_of(lines.text)[0] == ord('"')).any():
        return lines, [], []
    mark = rf"\x{{{ord(separator):x}}}"
    pattern = rf'^(( *"([^"]|"")*"([^"{mark}][^{mark}]*)?| *([^" {mark}][^{mark}]*)?){mark})* *"([^"]|"")*$'
    quoted = np.flatnonzero(matching(lines.text, '"'))
    text = lines.text.take(quoted)
    opening = np.intersect1d(quoted[matching(text, pattern)], lines.filled)
    if len(opening) == 0:
        return lines, [], []
    closing = quoted[~matching(pc.replace_substring_regex(text, "^", '"', max_replacements=1), pattern)]
    inside, plain, swallowed, done = np.zeros(len(lines.text), bool), dict[int, str](), list[int](), -1
    for first in opening.tolist():
        if first <= done:
            continue
        following = np.searchsorted(closing, first, "right")
        is_closed = bool(following < len(closing))
        last = int(closing[following]) if is_closed else len(lines.text) - 1
        cells = _plain_cells(lines.text[first].as_py(), separator)
        is_lone = '"' in map(str.strip, cells)
        between = lines.filled[slice(*np.searchsorted(lines.filled, [first, last], "right"))].tolist()
        between = between[:1] if is_lone else between
        rows = [k for k in between if _is_row_like(_plain_cells(lines.text[k].as_py(), separator), cells)]
        is_ditto = is_lone and bool(rows or (not between and (plain or has_dittos)))
        if is_ditto or (is_closed and len(rows) == len(between) > 1):
            plain[first] = separator.join('"' + c.replace('"', '""') + '"' if c.count('"') % 2 else c for c in cells)
        else:
            inside[first : last + 1], done = True, last
            swallowed += rows
    settled = replace(
        lines.with_text(plain),
        filled=np.union1d(lines.filled, np.flatnonzero(inside)),
        is_empty=lines.is_empty & ~inside,
        is_comment=lines.is_comment & ~inside,
    )
    return settled, lines.numbers[list(plain)].tolist(), lines.numbers[swallowed].tolist()


def _plain_cells(line: str, separator: str) -> list[str]:
    return line.split(None if separator == SPACES else separator)


def _is_row_like(cells: list[str], model: list[str]) -> bool:
    """Whether these cells are as many as the model's, with a value where it has its first."""
    first = next((k for k, cell in enumerate(model) if looks_like_value(cell.strip(' "'))), None)
    return first is not None and len(cells) >= len(model) and looks_like_value(cells[first].strip(' "'))
