"""One telemetry file, read whole: its rows in blocks, and an account of what was odd about them."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ingest.blocks import SOURCE, Block
from ingest.cells import DecimalMark, Numbers, find_decimal_mark, has_comma_numbers, parse_numbers
from ingest.errors import InputError, counted, listed, quoted
from ingest.files import read_bytes, sha256_of
from ingest.limits import MOST_FILE_BYTES
from ingest.readers import read_tables
from ingest.readers.fits import MAGIC as FITS
from ingest.readers.fits import contents_of, table_of_images
from ingest.readers.raw import RawTable, distinct_names
from ingest.settings import Source
from ingest.times.counted import MOST_NOTES, counted_times
from ingest.times.resets import restarts, unset_stretches
from ingest.times.stamps import NO_TIME, SECOND_NS, RowTimes, show_time
from ingest.times.strays import find_strays
from ingest.times.written import written_times

RESERVED_NAMES = ("time", "time_s", "utc_day", SOURCE, "_stray")
"""The archive's own columns. A telemetry column with such a name gets `_as_logged` after it."""


@dataclass(frozen=True, eq=False)
class Part:
    """One table of a file. `strays` has the rows whose stamps lie far from the rest."""

    block: Block
    strays: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Recording:
    """A file as read. `sha256` is of its bytes on disk; `counts` and `notes` say what was odd about its rows."""

    path: Path
    sha256: str
    settings: dict[str, Any]
    dated: bool
    parts: list[Part]
    counts: dict[str, int]
    notes: list[str]

    @property
    def span_ns(self) -> tuple[int, int]:
        """First and last time, strays apart."""
        times = [part.block.rows.index for part in self.parts]
        return int(min(time.min() for time in times)), int(max(time.max() for time in times))


def read_file(path: Path | str, source: Source | None = None) -> Recording:
    """Read delimited text, a workbook, Parquet, FITS or .npz, gzipped or not. Raises InputError for a fault in it."""
    path, source = Path(path), source or Source()
    return _recording(path, read_tables(read_bytes(path, MOST_FILE_BYTES), path, source), source, sha256_of(path))


def read_files(paths: Sequence[Path], source: Source, progress: Callable[[Path], None]) -> Iterator[Recording]:
    """Files of one folder. FITS files with one image each make a single recording, since they come in thousands."""
    images = []
    for path in paths:
        progress(path)
        content = read_bytes(path, MOST_FILE_BYTES)
        if len(paths) > 1 and content.startswith(FITS) and (found := contents_of(content, path, source)).is_one_image:
            images.append((path, found))
        else:
            yield _recording(path, read_tables(content, path, source), source, sha256_of(path))
    if images:
        first = images[0][0]
        name = first.with_name(f"{first.name} and {len(images) - 1:,} more") if len(images) > 1 else first
        hashes = "".join(sorted(sha256_of(path) for path, _ in images))
        sha256 = hashlib.sha256(hashes.encode()).hexdigest() if len(images) > 1 else hashes
        yield _recording(name, [table_of_images(str(name), images)], source, sha256)


def read_untimed(path: Path) -> Block:
    """A table whose rows need no time, such as a laboratory's."""
    table, *others = read_tables(read_bytes(path, MOST_FILE_BYTES), path, source := Source())
    if others:
        raise InputError(path, "it holds several tables.", "Save the one that is meant by itself.")
    every_row = RowTimes(np.zeros(len(table.row_numbers), np.int64), False, (), [])
    return _block(table, every_row, source, _decimal_mark(table, source))[0]


def _recording(path: Path, tables: Sequence[RawTable], source: Source, sha256: str) -> Recording:
    parts, notes, dated = [], [], True
    counts = dict.fromkeys(("rows", "empty", "without_time", "repeated", "unordered", "stray"), 0)
    for table in tables:
        mark = _decimal_mark(table, source)
        is_counted = source.time.elapsed or source.time.rate_hz
        times = counted_times(table, source.time, mark) if is_counted else written_times(table, source.time)
        dated, timed = times.dated, times.time_ns != NO_TIME
        if not timed.any():
            raise InputError(table.place, "no row has a time.", "Check the file, and time under [[source]].")
        whole, text_notes = _block(table, times, source, mark)
        rows = whole.rows[timed].set_axis(times.time_ns[timed] + round(source.offset_s * SECOND_NS))
        if table.are_events:  # a nanosecond apart, so that each keeps its row
            rows.index += rows.groupby(level=0).cumcount().to_numpy()
        stray, reset_notes = _set_aside(table, rows.index.to_numpy(), table.row_numbers[timed], dated, bool(is_counted))
        parts.append(Part(Block(whole.place, rows[~stray], whole.units, whole.text), rows[stray]))
        oddities, time_notes = _oddities(table, timed, rows.index, stray, dated)
        counts = {name: count + oddities[name] for name, count in counts.items()}
        notes += [*table.notes, *times.notes, *reset_notes, *time_notes, *text_notes]
    return Recording(path, sha256, source.as_record(), dated, parts, counts, list(dict.fromkeys(notes)))


def _set_aside(
    table: RawTable, time_ns: np.ndarray, numbers: np.ndarray, dated: bool, is_counted: bool
) -> tuple[np.ndarray, list[str]]:
    """Strays, and the rows of an unset clock. Stretches that would be sorted into one another are refused."""
    stretches = unset_stretches(time_ns) if dated else []
    stray = np.zeros(len(time_ns), bool)
    if stretches and sum(map(len, stretches)) < len(time_ns):
        stray[np.concatenate(stretches)] = True
    elif (stretches or (is_counted and not dated)) and len(again := restarts(time_ns)):
        lines = listed(map(str, numbers[again]))
        raise InputError(
            f"{table.place}, {table.row_word} {numbers[again[0]]}",
            f"the clock starts again (on {table.row_word} {lines}), so its stretches would be mixed.",
            "Split the file there. For a counter that wraps, add its period to time under [[source]], as in "
            "wraps = { COLUMN = 65536 }.",
        )
    notes = [
        f"the clock was not set on {table.row_word}s {numbers[rows[0]]} to {numbers[rows[-1]]} "
        f"({show_time(time_ns[rows[0]])}); they are set aside"
        for rows in stretches[:MOST_NOTES] * bool(stray.any())
    ]
    notes += [f"it was not set in {len(stretches):,} stretches in all"] * (len(stretches) > MOST_NOTES)
    stray[~stray] = find_strays(time_ns[~stray])
    if is_counted and dated:
        notes += [
            f"the count falls back on {table.row_word} {number}; if it wraps, set wraps in [[source]]'s time"
            for number in numbers[~stray][restarts(time_ns[~stray])[:MOST_NOTES]]
        ]
    return stray, notes


def _decimal_mark(table: RawTable, source: Source) -> DecimalMark:
    texts = {name: cells for name, cells in table.columns.items() if pa.types.is_large_string(cells.type)}
    with_commas = [name for name, cells in texts.items() if has_comma_numbers(cells)]
    if source.decimal or not with_commas:
        return source.decimal or "."
    if mark := find_decimal_mark(texts.values()):
        return mark
    cells = texts[with_commas[0]]
    row = pc.index(pc.match_substring(cells, ","), True).as_py()
    cause = f"{quoted(cells[row].as_py())} is ambiguous: its comma may mark decimals or thousands."
    raise InputError(table.at(row, with_commas[0]), cause, 'Set decimal = "," or decimal = "." under [[source]].')


def _block(table: RawTable, times: RowTimes, source: Source, mark: DecimalMark) -> tuple[Block, list[str]]:
    """Every column but the time's, as numbers where all its cells are, and otherwise as the text that it was."""
    logged = [name for name in table.columns if name not in times.columns]
    if not logged:
        raise InputError(table.place, "it has no column besides the time.", "Export it with the values.")
    names = [source.prefix + name for name in logged]
    names = distinct_names([f"{name}_as_logged" if name in RESERVED_NAMES else name for name in names])
    columns: dict[str, Any] = {}
    units, text, notes = {}, {}, []
    for name, logged_name in zip(names, logged, strict=True):
        cells = table.columns[logged_name]
        cells = cells.cast(pa.large_string()) if pa.types.is_timestamp(cells.type) else cells
        cells = pc.if_else(times.time_ns != NO_TIME, cells, None)  # a row of totals must not turn a column to text
        found = parse_numbers(cells, mark)
        if isinstance(found, Numbers):
            columns[name] = found.values
            if unit := found.unit or table.units.get(logged_name):
                units[name] = unit
            continue
        columns[name] = cells.to_pandas()
        cause = f"{quoted(cells[found.row].as_py())} {found.cause}"
        text[name] = (table.at(found.row, logged_name), cause)
        if found.mostly_numbers:
            notes.append(f"column {name} is kept as text: on {table.row_word} {table.row_numbers[found.row]}, {cause}")
    return Block(table.place, pd.DataFrame(columns | {SOURCE: np.int32(0)}), units, text), notes


def _oddities(
    table: RawTable, timed: np.ndarray, time_ns: pd.Index, stray: np.ndarray, dated: bool
) -> tuple[dict[str, int], list[str]]:
    numbers = table.row_numbers[timed]
    backwards = np.diff(time_ns[~stray]) < 0
    found = {
        "without_time": (table.row_numbers[~timed], "row", " with no time, left out"),
        "repeated": (numbers[time_ns.duplicated()], "repeated time", ", of which the first value is used"),
        "unordered": (numbers[~stray][1:][backwards], "step", " back in time, now sorted"),
        "stray": (numbers[stray], "stray stamp", ""),
    }
    notes = [f"{counted(table.empty_rows, 'empty row')}"] if table.empty_rows else []
    for kind, (rows, noun, what) in found.items():
        if len(rows):
            what = f" far from the rest ({show_time(time_ns[stray][0], dated)}), set aside" if kind == "stray" else what
            first = "" if len(rows) == 1 else "first "
            notes.append(f"{counted(len(rows), noun)}{what} ({first}on {table.row_word} {rows[0]})")
    counts = {kind: len(rows) for kind, (rows, _, _) in found.items()}
    return counts | {"rows": len(time_ns), "empty": table.empty_rows}, notes
