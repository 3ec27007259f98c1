"""A header below a preamble that misleads the usual search, or behind a comment mark."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ingest.errors import InputError
from ingest.readers.grid import HEAD_ROWS
from ingest.readers.lines import Lines, cells_of, uncommented
from ingest.tables.cells import looks_like_value

MIN_ROWS = 3


def header_below_preamble(lines: Lines, separator: str) -> int | None:
    """The number of the line of names above the first run of rows that are as wide as most."""
    indices = np.flatnonzero(~lines.is_empty)[:HEAD_ROWS].tolist()
    rows = [cells_of(uncommented(lines.text[index].as_py()), separator) for index in indices]
    values = [sum(map(looks_like_value, row)) for row in rows]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    is_data = [
        len(row) == width and 2 * count >= width and not lines.is_comment[index]
        for index, row, count in zip(indices, rows, values, strict=True)
    ]
    first = next((k for k in range(len(rows)) if is_data[k : k + MIN_ROWS] == [True] * MIN_ROWS), 0)
    names = [k for k in range(first) if len(rows[k]) == width and not values[k]]
    # With an earlier header of this width, what lies between is a damaged table and no preamble.
    if not names or names[-1] != first - 1 or any(is_data[k + 1] or k + 1 == names[-1] for k in names[:-1]):
        return None
    return int(lines.numbers[indices[first - 1]])


def from_header(lines: Lines, number: int, path: Path) -> Lines:
    """The lines with this one as the first row, and without its comment mark."""
    index = int(np.searchsorted(lines.numbers, number))
    if index == len(lines.numbers) or lines.numbers[index] != number or lines.is_empty[index]:
        raise InputError(f"{path}, line {number}", "there is no header here.", "Correct header_line under [[source]].")
    is_comment = lines.is_comment.copy()
    is_comment[index] = False
    changed = {index: uncommented(lines.text[index].as_py()).lstrip(" ")} if lines.is_comment[index] else {}
    return replace(
        lines.with_text(changed), filled=np.r_[index, lines.filled[lines.filled > index]], is_comment=is_comment
    )
