"""From rows of text cells to named columns: finding the header among titles and units, and checking each row."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ingest.errors import InputError, counted, listed, no_rows, on_lines, quoted
from ingest.limits import MAX_COLUMNS
from ingest.readers.cosmos import has_short_rows
from ingest.settings import Source
from ingest.tables.cells import as_numpy, is_missing, looks_like_value, matching, with_nulls
from ingest.tables.pieces import ChunkedTable, first_filled
from ingest.tables.raw import RawTable, distinct_names
from ingest.tables.spool import Spool

HEAD_ROWS = 300
"""The header must lie within this many rows of the top."""

TOTALS = (
    r"(?i)^\s*(((grand |sub)?totals?|sum|mean|average)( \(.*\))?|avg\.?|median|min(imum)?|max(imum)?|count|rms|variance"
    r"|st(d|andard)?\.? ?dev(iation)?\.?|std|summe|gesamt|mittelwert|somme|moyenne|suma|totale|\(\d+ rows?\))\s*:?\s*$"
)
PLAIN_NAME = r"(?i)^([a-z]|time\w*|utc|date|index|roll|temp\w*)$"
NAME_SIGN = r"(?i)^x|[xyz]$|_|\w ?[\[(]"
START_UP = (
    r"(?i:\b(ready|start(ed|ing)?|boot(ed|ing)?|init|initiali[sz]\w+|found|detected|connect(ed|ing)|hello|welcome|ok"
    r"|test|demo|done|begin|setup|waiting|calibrating|firmware|version|v\d+\.\d[\d.]*)\b)|[.!]$|\w (on|at|is|to|by) \w"
)


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not empty, each a list of cells. `last_comment` may be a header that was commented out.

    `empty_runs` has the first number and the length of each run of empty rows.
    """

    place: str
    rows: pa.Array
    row_numbers: NDArray[np.int64]
    row_word: str
    empty_runs: NDArray[np.int64]
    last_comment: list[str] | None = None

    def at(self, row: int) -> str:
        return f"{self.place}, {self.row_word} {self.row_numbers[row]}"


def holds_values(rows: list[list[str]]) -> bool:
    """Whether these rows are a table of data, and not a page of remarks."""
    return sum(sum(map(looks_like_value, row)) >= 2 for row in rows[:HEAD_ROWS]) >= min(2, max(len(rows) - 1, 1))


def is_banner(cells: list[str]) -> bool:
    """Whether a line of words reads as a message, such as "Compass board ready", and not as names."""
    line = " ".join(cells)
    signs = sum(bool(re.search(NAME_SIGN, cell)) for cell in cells)
    if 2 * signs > len(cells) or any(re.search(PLAIN_NAME, cell) for cell in cells):
        return False
    is_sentence = re.fullmatch(r"[A-Z][\w-]{2,} (.* )?[a-z]{2,}( .*)?", line) and not re.search(r"[_\[(]", line)
    return bool(is_sentence or re.search(START_UP, line))


def to_table(grid: Grid, source: Source) -> RawTable:
    top = int(np.searchsorted(grid.row_numbers, source.header_line or 0))
    if source.header_line and source.header_line not in grid.row_numbers:
        place = f"{grid.place}, {grid.row_word} {source.header_line}"
        raise InputError(place, "there is no header here.", "Correct header_line under [[source]].")
    below = replace(grid, rows=grid.rows[top:], row_numbers=grid.row_numbers[top:])
    builder = TableBuilder(below, source, Spool(in_memory=True), starts_with_header=bool(source.header_line))
    builder.add_head(is_last=True)
    table = builder.finish().whole()
    if top:
        table.notes.append(f"passed over a preamble, {on_lines(grid.row_numbers[:top].tolist(), grid.row_word)}")
    return table


class TableBuilder:
    """A builder that finds the header in a table's first HEAD_ROWS rows, and then gathers the rows of data."""

    def __init__(self, top: Grid, source: Source, spool: Spool, *, starts_with_header: bool = False) -> None:
        _refuse_wide(top)
        head = [[cell.strip() for cell in row] for row in top.rows[:HEAD_ROWS].to_pylist()]
        if not any(looks_like_value(cell) for row in head for cell in row):
            raise no_rows(top.place)
        header, unit_row, self._first = _find_header(head)
        self._notes: list[str] = []
        if starts_with_header:
            header, unit_row, self._first = (0, 1, 2) if unit_row == 1 else (0, None, 1)
        elif header is not None and source.columns and set(head[header]).isdisjoint(source.columns):
            where = f"{top.row_word} {top.row_numbers[header]}"
            if is_banner(head[header]):
                header = unit_row = None
            else:
                self._notes.append(f"the header on {where} names the columns {listed(head[header])}, not [[source]]")
        self.names = _names(top, head, header, self._first, source)
        if self._first == len(top.rows):
            raise no_rows(top.place)
        self._top, self._spool = top, spool
        self._header, self._units = ([] if row is None else head[row] for row in (header, unit_row))
        self._title_rows = self._first if header is None else header
        titles = enumerate(head[: self._title_rows])
        if lost := [
            int(top.row_numbers[k]) for k, row in titles if 2 * sum(map(looks_like_value, row)) >= len(row) > 1
        ]:
            self._notes.append(f"values above the table are left out, {on_lines(lost, top.row_word)}")
        self._starts_with_value = self._first < len(head) and looks_like_value(head[self._first][0])
        self._totals: list[int] = []
        above = head[self._first - 1] if self._first else []
        # Separators at the header's end make no column that a row must fill.
        named_width = _filled_width(above) if len(above) == len(self.names) else len(self.names)
        self._least_width = 1 if has_short_rows(self.names) else named_width
        self._columns, self._row_numbers, self._edges = [spool.keep() for _ in self.names], spool.keep(), [0]
        self._empty_rows = self._empty_at_end = self._repeated_headers = 0

    def add_head(self, *, is_last: bool) -> None:
        top, first = self._top, self._first
        empty = top.empty_runs[top.empty_runs[:, 0] > top.row_numbers[first]]
        self.add(Grid(top.place, top.rows[first:], top.row_numbers[first:], top.row_word, empty), is_last=is_last)

    def add(self, grid: Grid, *, is_last: bool) -> None:
        _refuse_wide(grid)
        if len(grid.rows) and (totals := self._totals_among(pc.list_element(grid.rows, 0), grid.row_numbers)).any():
            grid = replace(grid, rows=grid.rows.filter(~totals), row_numbers=grid.row_numbers[~totals])
        self.add_columns(self._columns_of(grid, is_last), grid.row_numbers, grid.empty_runs)

    def _totals_among(self, first_cells: pa.Array, row_numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Find and record the rows that have a word such as "Total" in place of a time or a number."""
        totals = np.zeros(len(first_cells), bool)
        if self._starts_with_value and not (self._header and re.match(TOTALS, self._header[0])):
            totals = matching(first_cells, TOTALS)
        self._totals += row_numbers[totals].tolist()
        return totals

    def add_columns(
        self, columns: list[pa.Array], row_numbers: NDArray[np.int64], empty_runs: NDArray[np.int64]
    ) -> None:
        """The next rows, already parted into a column for each name."""
        if len(row_numbers) == 0:
            self._empty_at_end += int(empty_runs[:, 1].sum())
            return
        within = int(empty_runs[empty_runs[:, 0] < row_numbers[-1], 1].sum())
        columns = [with_nulls(column) for column in columns]
        keep = np.ones(len(row_numbers), bool)
        if all(column.null_count for column in columns):
            keep = np.any([as_numpy(column.is_valid()) for column in columns], axis=0)
        self._empty_rows += self._empty_at_end + within + int((~keep).sum())
        self._empty_at_end = int(empty_runs[:, 1].sum()) - within
        headers = _rows_equal(columns, self._header)  # files joined end to end repeat them
        self._repeated_headers += int(headers.sum())
        keep &= ~headers & ~_rows_equal(columns, self._units) & ~self._totals_among(columns[0], row_numbers)
        if not keep.all():
            columns, row_numbers = [column.filter(keep) for column in columns], row_numbers[keep]
        if len(row_numbers):
            for kept, column in zip(self._columns, columns, strict=True):
                kept.append(column)
            self._row_numbers.append(pa.array(row_numbers, pa.int64()))
            self._edges.append(self._edges[-1] + len(row_numbers))

    def finish(self) -> ChunkedTable:
        top, notes = self._top, []
        if self._edges == [0]:
            raise no_rows(top.place)
        if self._title_rows:
            notes.append(f"passed over {counted(self._title_rows, top.row_word)} of text above the table")
        if self._repeated_headers:
            notes.append(f"passed over {counted(self._repeated_headers, 'repeated header')}")
        if self._totals:
            where = on_lines(sorted(self._totals), top.row_word)
            notes.append(f"passed over {counted(len(self._totals), 'row')} of totals, {where}")
        notes += self._notes
        names, units = distinct_names(self.names), [cell.strip("[]() ") for cell in self._units]
        columns = {
            name: column
            for name, given, column in zip(names, self.names, self._columns, strict=True)
            if given or len(first_filled(column, 1))
        }
        stated = {name: unit for name, unit in zip(names, units, strict=False) if not is_missing(unit)}
        rows = (self._row_numbers, self._edges, top.row_word)
        return ChunkedTable(top.place, columns, *rows, self._spool, stated, self._empty_rows, notes)

    def _columns_of(self, grid: Grid, is_last: bool) -> list[pa.Array]:
        """Every row must fill the header's width, since a lost cell would shift the rest into the wrong columns."""
        widths, width = pc.list_value_length(grid.rows).to_numpy(), len(self.names)
        starts, cells = np.cumsum(widths) - widths, grid.rows.flatten()
        surplus = np.arange(len(cells)) - np.repeat(starts, widths) >= width
        wrong = widths < self._least_width
        if surplus.any():  # separators at the end of a row do no harm
            filled = as_numpy(with_nulls(cells.filter(surplus)).is_valid())
            wrong[np.repeat(np.arange(len(widths)), widths)[surplus][filled]] = True
        if wrong.any():
            row = int(wrong.argmax())
            content = quoted(", ".join(grid.rows[row].as_py()))
            cause = f"it has {counted(widths[row], 'cell')} where the table has {width}: {content}."
            remedy = "Mend or delete that row, or export the file again. "
            remedy += "If it is part of a preamble, set header_line under [[source]]; for a serial capture, columns."
            if any(name.endswith("_MONITORING") for name in self._top.rows[0].as_py()):
                remedy = "Export it from Yamcs without monitoring results, which shift the cells of absent parameters."
            elif is_last and row == len(widths) - 1 and widths[row] < width:
                remedy = "If the file was cut short, fetch it again. Otherwise delete its last row."
            raise InputError(grid.at(row), cause, remedy)
        return [cells.take(pa.array(starts + i, mask=widths <= i)) for i in range(width)]


def _refuse_wide(grid: Grid) -> None:
    widths = pc.list_value_length(grid.rows).to_numpy()
    if len(widths) and widths.max() > MAX_COLUMNS:
        raise too_wide(grid.at(int(widths.argmax())), widths.max())


def too_wide(place: str, width: int) -> InputError:
    return InputError(place, f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}.", "Export fewer columns.")


def _find_header(head: list[list[str]]) -> tuple[int | None, int | None, int]:
    """The rows of names and of units, if there are any, and the first row of data."""
    values = [{i for i, cell in enumerate(row) if looks_like_value(cell)} for row in head]
    words = [{i for i, cell in enumerate(row) if not is_missing(cell)} - v for row, v in zip(head, values, strict=True)]
    value_counts, word_counts = (Counter(i for row in kind for i in row) for kind in (values, words))
    numeric = {i for i, count in value_counts.items() if count >= word_counts[i] - 2}

    def is_labels(row: int) -> bool:
        return 2 * len(words[row] & numeric) > len(numeric) or head[row][0].casefold() in ("time", "timestamp")

    full = (r for r in range(len(head)) if 2 * len(values[r] & numeric) > len(numeric) and not is_labels(r))
    first_full = next(full, len(head))
    labels = [row for row in range(first_full) if is_labels(row)]
    # A first row of error words, beside a sound time, is no header.
    while (
        len(labels) > 1
        and 0 in values[labels[-1]]
        and any(len(head[k]) == len(head[labels[-1]]) and not values[k] for k in labels)
    ):
        labels.pop()
    if not labels:
        first = next((row for row in range(first_full) if values[row] and not words[row]), first_full)
        while 0 < first < len(head) and len(head[first - 1]) == len(head[first]) and 0 in values[first - 1]:
            first -= 1  # rows with few values are rows all the same
        return None, None, first
    if len(labels) > 1 and labels[-2] == labels[-1] - 1 and _looks_like_units(head[labels[-1]], head[labels[-2]]):
        return labels[-2], labels[-1], labels[-1] + 1
    return labels[-1], None, labels[-1] + 1


def _looks_like_units(row: list[str], above: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    in_brackets = all(re.fullmatch(r"[\[(].*[\])]", cell) for cell in cells)
    return len(row) == len(above) and (in_brackets or len(set(cells)) < len(set(above) - {""}))


def _names(grid: Grid, head: list[list[str]], header: int | None, first: int, source: Source) -> list[str]:
    if header is not None:
        return head[header]
    width = _filled_width(head[min(first, len(head) - 1)])
    if source.columns:
        if first < len(head) and not width <= len(source.columns) <= len(head[first]):
            cause = f"it has {counted(width, 'cell')}, and [[source]] names {counted(len(source.columns), 'column')}."
            raise InputError(grid.at(first), cause, "List every column of the file under columns, in order.")
        return list(source.columns)
    if grid.last_comment and (len(grid.last_comment) == width or has_short_rows(grid.last_comment)):
        return grid.last_comment
    raise no_header(grid.at(min(first, len(head) - 1)), width)


def no_header(place: str, width: int) -> InputError:
    remedy = f'Name its {width} columns in the mission file, under [[source]]: columns = ["...", "..."].'
    return InputError(place, "the table has no header.", remedy)


def _filled_width(row: list[str]) -> int:
    return max((index for index, cell in enumerate(row, 1) if cell.strip()), default=0)


def _rows_equal(columns: list[pa.Array], labels: list[str]) -> NDArray[np.bool_]:
    pairs = [(column, label) for column, label in zip(columns, labels, strict=False) if not is_missing(label)][:3]
    same = np.full(len(columns[0]), bool(pairs))
    for column, label in pairs:
        if same.any():
            same &= as_numpy(pc.equal(column, label).fill_null(False))
    return same
