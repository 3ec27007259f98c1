"""From rows of text cells to named columns: finding the header among titles and units, and checking each row."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ingest.cells import is_missing, looks_like_value, with_nulls
from ingest.errors import InputError, counted, quoted
from ingest.limits import MOST_COLUMNS
from ingest.readers.cosmos import has_short_rows
from ingest.readers.raw import RawTable, distinct_names
from ingest.settings import Source

HEAD_ROWS = 300
"""The header must lie within this many rows of the top."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not empty, each a list of cells. `last_comment` may be a header that was commented out."""

    place: str
    rows: pa.Array
    row_numbers: NDArray[np.int64]
    row_word: str
    empty_row_numbers: NDArray[np.int64]
    last_comment: list[str] | None = None

    def at(self, row: int) -> str:
        return f"{self.place}, {self.row_word} {self.row_numbers[row]}"


def holds_values(rows: list[list[str]]) -> bool:
    """Whether these rows are a table of data, and not a page of remarks."""
    return sum(sum(map(looks_like_value, row)) >= 2 for row in rows[:HEAD_ROWS]) >= min(2, max(len(rows) - 1, 1))


def to_table(grid: Grid, source: Source) -> RawTable:
    widths = pc.list_value_length(grid.rows).to_numpy()
    if len(widths) and widths.max() > MOST_COLUMNS:
        cause = f"it has {widths.max():,} columns, and the limit is {MOST_COLUMNS:,}."
        raise InputError(grid.at(int(widths.argmax())), cause, "Export fewer columns.")
    head = [[cell.strip() for cell in row] for row in grid.rows[:HEAD_ROWS].to_pylist()]
    if not any(looks_like_value(cell) for row in head for cell in row):
        raise InputError(grid.place, "it holds no rows of data.", "Fetch or export it again, or leave it out.")
    header, unit_row, first = _find_header(head)
    names = _names(grid, head, header, first, source)
    columns = _columns(grid, first, len(names), may_be_short=has_short_rows(names))
    row_numbers, notes = grid.row_numbers[first:], []
    if title_rows := (first if header is None else header):
        notes.append(f"passed over {counted(title_rows, grid.row_word)} of text above the table")

    keep = np.any([column.is_valid().to_numpy(zero_copy_only=False) for column in columns], axis=0)
    empty_rows = int((~keep).sum()) + _empty_within(grid, first)
    for label_row in {header, unit_row} - {None}:  # files joined end to end repeat them
        again = _rows_equal(columns, head[label_row or 0])
        keep &= ~again
        if again.any() and label_row == header:
            notes.append(f"passed over {counted(int(again.sum()), 'repeated header')}")
    if not keep.any():
        raise InputError(grid.place, "it holds no rows of data.", "Fetch or export it again, or leave it out.")
    if not keep.all():
        columns, row_numbers = [column.filter(keep) for column in columns], row_numbers[keep]

    units = [] if unit_row is None else [cell.strip("[]() ") for cell in head[unit_row]]
    named = list(zip(distinct_names(names), names, columns, strict=True))
    return RawTable(
        place=grid.place,
        columns={name: column for name, given, column in named if given or column.null_count < len(column)},
        row_numbers=row_numbers,
        row_word=grid.row_word,
        units={name: unit for (name, _, _), unit in zip(named, units, strict=False) if not is_missing(unit)},
        empty_rows=empty_rows,
        notes=notes,
    )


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
    if not labels:
        return None, None, next((row for row in range(first_full) if values[row] and not words[row]), first_full)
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
    raise InputError(
        grid.at(min(first, len(head) - 1)),
        "the table has no header.",
        f'Name its {width} columns in the mission file, under [[source]]: columns = ["...", "..."].',
    )


def _filled_width(row: list[str]) -> int:
    return max((index for index, cell in enumerate(row, 1) if cell.strip()), default=0)


def _columns(grid: Grid, first: int, width: int, *, may_be_short: bool) -> list[pa.Array]:
    """Every row must fill the header's width, since a lost cell would shift the rest into the wrong columns."""
    rows = grid.rows[first:]
    widths = pc.list_value_length(rows).to_numpy()
    if len(widths) == 0:
        raise InputError(grid.place, "it holds no rows of data.", "Fetch or export it again, or leave it out.")
    starts, cells = np.cumsum(widths) - widths, rows.flatten()
    surplus = np.arange(len(cells)) - np.repeat(starts, widths) >= width
    wrong = widths < (1 if may_be_short else width - _nameless_tail(grid, first, width))
    if surplus.any():  # separators at the end of a row do no harm
        filled = with_nulls(cells.filter(surplus)).is_valid().to_numpy(zero_copy_only=False)
        wrong[np.repeat(np.arange(len(widths)), widths)[surplus][filled]] = True
    if wrong.any():
        row = int(wrong.argmax())
        content = quoted(", ".join(rows[row].as_py()))
        cause = f"it has {counted(widths[row], 'cell')} where the table has {width}: {content}."
        remedy = "Mend or delete that row, or export the file again."
        if any(name.endswith("_MONITORING") for name in grid.rows[0].as_py()):
            remedy = "Export it from Yamcs without monitoring results, which shift the cells of absent parameters."
        elif row == len(widths) - 1 and widths[row] < width:
            remedy = "If the file was cut short, fetch it again. Otherwise delete its last row."
        raise InputError(grid.at(first + row), cause, remedy)
    return [with_nulls(cells.take(pa.array(starts + i, mask=widths <= i))) for i in range(width)]


def _nameless_tail(grid: Grid, first: int, width: int) -> int:
    """How many of the header's cells are only separators at its end."""
    above = grid.rows[first - 1].as_py() if first else []
    return width - _filled_width(above) if len(above) == width else 0


def _rows_equal(columns: list[pa.Array], labels: list[str]) -> NDArray[np.bool_]:
    pairs = [(column, label) for column, label in zip(columns, labels, strict=False) if not is_missing(label)][:3]
    same = [pc.equal(column, label).fill_null(False).to_numpy(zero_copy_only=False) for column, label in pairs]
    return np.asarray(np.all(same, axis=0)) if same else np.zeros(len(columns[0]), bool)


def _empty_within(grid: Grid, first: int) -> int:
    empty = grid.empty_row_numbers
    return int(np.sum((empty > grid.row_numbers[first]) & (empty < grid.row_numbers[-1])))
