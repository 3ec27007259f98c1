"""Fixed-width text, where a blank cell or a space inside a time would mislead a split at the spaces."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.readers.grid import HEAD_ROWS
from ingest.tables.cells import looks_like_value

RULE = r"^[\s|+]*[-=_]{3,}[-=_\s|+:]*$"
DATE_AND_CLOCK = r"(\d[-/.]\w+[-/.]\d+) (\d\d?:\d\d)"
TOUCHING, MAX_TOUCHING = r"((?:^| )-?\d+(?:\.\d+)?)(-\d+\.\d)", 20
"""A negative number that fills its field touches the one before."""

HELD_SPACE = "\x1f"


def split_at_spaces(lines: pa.Array, *, has_names: bool) -> pa.Array:
    """Split lines into rows of cells. A date and its time are one cell, if the header has one name for both."""
    rounds = 0
    while not (parted := pc.replace_substring_regex(lines, TOUCHING, r"\1 \2")).equals(lines) and rounds < MAX_TOUCHING:
        lines, rounds = parted, rounds + 1
    head = [line.split() for line in lines[:HEAD_ROWS].to_pylist()]
    joined = pc.replace_substring_regex(lines, DATE_AND_CLOCK, rf"\1{HELD_SPACE}\2")
    first = next((k for k, row in enumerate(head) if 2 * sum(map(looks_like_value, row)) > len(row)), 0)
    widest = max(map(len, head[first:]))
    is_joined = first > 0 and len(head[first - 1]) != widest and not has_names
    lines = joined if is_joined else lines
    rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    top = max(first - 1, 0)
    is_ragged = len(np.unique(pc.list_value_length(rows[top:]))) > 1
    if is_ragged and not rounds and (placed := _by_position(lines[top:].to_pylist())):
        rows = pa.concat_arrays([rows[:top], pa.array(placed, rows.type)])
    if not is_joined:
        return rows
    return type(rows).from_arrays(rows.offsets, pc.replace_substring(rows.values, HELD_SPACE, " "))


def _by_position(lines: list[str]) -> list[list[str]] | None:
    """Split the lines wherever all have a space; None unless each cell is then one word, under a name of its own."""
    spans = sorted({found.span() for line in lines for found in re.finditer(r"[^ ]+", line)})
    ends = np.maximum.accumulate([end for _, end in spans])
    starts = [0] + [start for (start, _), end in zip(spans[1:], ends, strict=False) if start > end]
    rows = [[line[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=True)] for line in lines]
    is_sound = all(rows[0]) and not any(" " in cell for row in rows[1:] for cell in row)
    # A last line that ends inside a column was cut, and must be refused as short.
    is_whole = len(lines[-1].rstrip()) in {len(line.rstrip()) for line in lines[:-1]} or all(rows[-1])
    return rows if is_sound and is_whole else None
