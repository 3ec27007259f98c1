"""Text whose cells are parted by commas, semicolons, tabs, bars or runs of spaces."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ingest.errors import InputError, counted, no_rows, on_lines
from ingest.limits import MAX_COLUMNS, MAX_LINE_BYTES
from ingest.readers.cosmos import has_short_rows, separator_in
from ingest.readers.fixed import split_at_spaces
from ingest.readers.grid import HEAD_ROWS, Grid, TableBuilder, too_wide
from ingest.readers.lines import SPACES, Lines, cells_of, lines_of, uncommented, with_quotes_settled
from ingest.readers.preamble import from_header, header_below_preamble
from ingest.settings import Source
from ingest.tables.cells import all_match, bytes_of, looks_like_value, matching
from ingest.tables.pieces import ChunkedTable
from ingest.tables.spool import Spool

SEPARATORS = ("\t", ";", "|", ",", SPACES)


class NeedsMore(Exception):
    """The first piece has too few rows to settle the separator and the header."""


class NeedsAll(Exception):
    """Cells are parted by spaces, so any line may change how the others are cut."""


class OpenQuote(InputError):
    """The text ends within a quoted cell, in the row that starts on `line`."""

    line = 0

    def start_in(self, text: str, first_line: int) -> int:
        return len(text) - len(text.split("\n", self.line - first_line)[-1])


class DelimitedReader:
    """A reader that takes a file's text in pieces of whole lines. It is constructed from the first piece."""

    def __init__(self, text: str, path: Path, source: Source, spool: Spool, *, is_last: bool) -> None:
        self._path, self._source, self._spool = path, source, spool
        lines = lines_of(text, path, 1)
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines.text[0].as_py(), re.IGNORECASE)
        if declared:
            lines = replace(lines, filled=lines.filled[1:])
        header = source.header_line
        below = lines.filled[lines.numbers[lines.filled] >= (header or 0)]
        if len(below) < HEAD_ROWS and not is_last:
            raise NeedsMore
        if len(lines.filled) == 0:
            raise no_rows(path)
        stated = declared[1] if declared else next(filter(None, map(separator_in, lines.text[:10].to_pylist())), None)
        head = lines.text.take((below if len(below) else lines.filled)[:HEAD_ROWS])
        self._separator = stated or _find_separator(head.to_pylist(), path)
        if self._separator == SPACES and not is_last:
            raise NeedsAll
        above = np.flatnonzero(lines.is_comment[: lines.filled[0]])
        comment = cells_of(uncommented(lines.text[above[-1]].as_py()), self._separator) if len(above) else None
        if header is None and comment and has_short_rows(comment):  # COSMOS's Matlab header
            header = int(lines.numbers[above[-1]])
        try:
            self._start(lines, header, comment, is_last)
        except InputError:
            if header or source.columns or not (header := header_below_preamble(lines, self._separator)):
                raise
            self._start(lines, header, None, is_last)
        self.names = self._builder.names

    def _start(self, lines: Lines, header: int | None, comment: list[str] | None, is_last: bool) -> None:
        self._preamble: list[int] = []
        if header:
            numbers = lines.numbers[lines.filled]
            self._preamble, lines = numbers[numbers < header].tolist(), from_header(lines, header, self._path)
        _refuse_wide(lines, self._separator, self._path)
        lines, self._dittos, self._swallowed = with_quotes_settled(lines, self._separator, has_dittos=False)
        is_aligned = self._separator == SPACES and not matching(lines.body, '["\t]').any()
        rows = split_at_spaces(lines.body, has_names=bool(self._source.columns)) if is_aligned else None
        grid = self._grid(lines, rows, comment)
        if len(grid.rows) < HEAD_ROWS and not is_last:
            raise NeedsMore
        self._builder = TableBuilder(grid, self._source, self._spool, starts_with_header=bool(header))
        self._builder.add_head(is_last=is_last)
        self._comments, self._next_line = 0, lines.next_number
        self._commented_rows: list[int] = []
        self._count_comments(lines, int(lines.filled[0]))

    def add(self, pieces: Iterable[str]) -> None:
        """The rest of the file."""
        unfinished = ""
        for piece, is_last in _with_last(filter(None, pieces)):
            text, unfinished = unfinished + piece, ""
            try:
                self._add(text, is_last)
            except OpenQuote as error:
                unfinished = text[error.start_in(text, self._next_line) :]
                if is_last or len(unfinished) > MAX_LINE_BYTES:
                    raise
                if finished := text[: -len(unfinished)]:
                    self._add(finished, is_last=False)

    def finish(self) -> ChunkedTable:
        table = self._builder.finish()
        if self._comments:
            table.notes.append(f"passed over {counted(self._comments, 'comment line')} among the rows")
        for numbers, what in (
            (self._preamble, "passed over a preamble of {}"),
            (self._commented_rows, "left out {} of data behind a comment mark"),
            (self._dittos, "took a lone quote for text in {}"),
            (self._swallowed, "a quoted cell holds {} like a row, not stored as one"),
        ):
            if numbers:
                table.notes.append(f"{what.format(counted(len(numbers), 'line'))}, {on_lines(numbers)}")
        return table

    def _add(self, text: str, is_last: bool) -> None:
        lines = lines_of(text, self._path, self._next_line)
        _refuse_wide(lines, self._separator, self._path)
        lines, dittos, swallowed = with_quotes_settled(lines, self._separator, has_dittos=bool(self._dittos))
        if (columns := _plain_columns(lines.body, self._separator, len(self.names))) is not None:
            self._builder.add_columns(columns, lines.numbers[lines.filled], lines.empty_runs)
        else:
            self._builder.add(self._grid(lines), is_last=is_last)
        self._count_comments(lines, 0)
        self._dittos += dittos
        self._swallowed += swallowed
        self._next_line = lines.next_number

    def _count_comments(self, lines: Lines, top: int) -> None:
        self._comments += int(lines.is_comment[top:].sum())
        indices = np.flatnonzero(lines.is_comment)
        for index in indices[matching(lines.text.take(indices), r"\d")].tolist():
            cells = cells_of(uncommented(lines.text[index].as_py()), self._separator)
            values = list(map(looks_like_value, cells))
            is_as_wide = len(cells) == len(self._builder.names)
            is_remark = self._separator == SPACES and 2 * sum(values) < len(cells)
            if ((is_as_wide and any(values)) or (len(cells) > 1 and values[0])) and not is_remark:
                self._commented_rows.append(int(lines.numbers[index]))

    def _grid(self, lines: Lines, rows: pa.Array | None = None, last_comment: list[str] | None = None) -> Grid:
        numbers = lines.numbers[lines.filled]
        if rows is None:
            rows, starts = _split(lines.body, self._separator, self._path, numbers)
            numbers = numbers[starts]
        return Grid(str(self._path), rows, numbers, "line", lines.empty_runs, last_comment)


def _with_last(pieces: Iterable[str]) -> Iterator[tuple[str, bool]]:
    pieces = iter(pieces)
    piece = next(pieces, None)
    while piece is not None:
        following = next(pieces, None)
        yield piece, following is None
        piece = following


def _refuse_wide(lines: Lines, separator: str, path: Path) -> None:
    """Refuse lines with too many cells before splitting them, which takes eight times the memory.

    Quoted lines are checked later.
    """
    long = lines.filled[np.diff(bytes_of(lines.text)[1])[lines.filled] >= MAX_COLUMNS]
    text = lines.text.take(long)
    is_spaced = separator == SPACES
    counts = pc.count_substring_regex(text, r"\S+") if is_spaced else pc.add(pc.count_substring(text, separator), 1)
    widths = np.where(matching(text, '"'), 0, counts.to_numpy())
    if widths.max(initial=0) > MAX_COLUMNS:
        raise too_wide(f"{path}, line {lines.numbers[long[widths.argmax()]]}", widths.max())


def _plain_columns(lines: pa.Array, separator: str, width: int) -> list[pa.Array] | None:
    """Split lines with Arrow's fast reader; None unless each has `width` cells and any quotes wrap whole cells."""
    if len(lines) == 0 or separator not in SEPARATORS:
        return None
    cell = f'("[^"]*"|[^"{separator}]*)'
    if (bytes_of(lines)[0] == ord('"')).any() and not all_match(lines, f"^{cell}([{separator}]{cell})*$"):
        return None
    joined = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), pa.scalar("\n", lines.type))
    content, names = joined[0].as_buffer(), list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=content.size + 1),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, lines.type), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]


def _find_separator(lines: list[str], path: Path) -> str:
    """The one that most often gives rows of one width, filled with numbers and times."""

    def score(separator: str) -> float:
        rows = [cells_of(line, separator) for line in lines[-40:]]
        width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
        filled = [[cell for cell in row if cell] for row in rows if len(row) == width > 1]
        return sum((sum(map(looks_like_value, row)) + 0.01) / len(row) for row in filled if row)

    best = max(SEPARATORS, key=score)
    if score(best) == 0:
        cause = "it is not a table: no comma, semicolon, tab, bar or space parts its lines into columns."
        raise InputError(path, cause, "Give delimited text, a workbook or a Parquet file.")
    return best


def _ended(lines: list[str]) -> Iterator[str]:
    """The lines with their ends, and then an empty one, which only an open quote runs on into."""
    return (line + "\n" for line in [*lines, ""])


def _split(lines: pa.Array, separator: str, path: Path, line_numbers: np.ndarray) -> tuple[pa.Array, np.ndarray]:
    """The rows, and the index of the line on which each starts."""
    if separator == SPACES:
        lines = pc.utf8_trim_whitespace(pc.replace_substring(lines, "\t", " "))
    quoted_lines = np.flatnonzero(matching(lines, '"'))
    # Quotes need the slow reader, which can stop once past the last of them: most often that is the header.
    slow_count = int(quoted_lines[-1]) + 1 if len(quoted_lines) else 0
    reader = csv.reader(_ended(lines[:slow_count].to_pylist()), delimiter=separator, skipinitialspace=True)
    slow_rows, starts = [], [0]
    try:
        for row in reader:
            if starts[-1] == slow_count:
                break
            if reader.line_num > slow_count:
                raise csv.Error("a quote is never closed")
            slow_rows.append(row)
            starts.append(reader.line_num)
    except csv.Error as error:
        line = int(line_numbers[starts[-1]])
        told = (f"{path}, line {line}", f"{error}.", "Close or remove the quote; if the file was cut, fetch it again.")
        refusal = OpenQuote(*told)
        refusal.line = line
        raise (refusal if reader.line_num >= slow_count else InputError(*told)) from None
    rest = lines[slow_count:]
    fast_rows = pc.ascii_split_whitespace(rest) if separator == SPACES else pc.split_pattern(rest, separator)
    rows = pa.concat_arrays([pa.array(slow_rows, fast_rows.type), fast_rows])
    return rows, np.r_[np.array(starts[:-1], int), np.arange(slow_count, len(lines))]
