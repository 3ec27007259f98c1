"""One telemetry file as read: its tables with their times and numbers, and an account of what was odd about them."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ingest.errors import InputError, counted, listed, on_lines, quoted
from ingest.files import read_bytes, sha256_of
from ingest.limits import MAX_FILE_BYTES
from ingest.part import Part, Piece
from ingest.readers import read_in_pieces, read_tables
from ingest.readers.fits import MAGIC as FITS
from ingest.readers.fits import contents_of, table_of_images
from ingest.settings import Source
from ingest.tables.blocks import SOURCE, STRAY, Block
from ingest.tables.cells import (
    DecimalMark,
    Numbers,
    find_decimal_mark,
    has_comma_numbers,
    parse_numbers,
    without_bad_cells,
)
from ingest.tables.pieces import ChunkedTable
from ingest.tables.raw import distinct_names
from ingest.tables.spool import Spool, SpooledColumn
from ingest.times.anomalies import find_anomalies
from ingest.times.calendar import calendar_times
from ingest.times.elapsed import elapsed_times
from ingest.times.order import without
from ingest.times.stamps import NO_TIME, SECOND_NS, Nanoseconds, RowTimes

RESERVED_NAMES = ("time", "time_s", "utc_day", SOURCE, STRAY)
"""The archive's own columns. A telemetry column with such a name gets `_as_logged` after it."""


@dataclass(frozen=True, eq=False)
class Recording:
    """A file as read, ready for `Archive.add`. `sha256` is of its bytes on disk.

    `counts` has the number of its rows and of each kind of odd row; `notes` tells of those, and of what was assumed.
    """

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
        return min(part.span_ns[0] for part in self.parts), max(part.span_ns[1] for part in self.parts)


def read_file(path: Path | str, source: Source | None = None) -> Recording:
    """Read a telemetry file of any kind, gzipped or not. Raises InputError for a fault in it.

    `source` says what the file does not, such as `Source(time={"elapsed": {"t": "s"}, "since": "unix"})`.
    The rows of a large file wait among the system's temporary files for as long as the Recording lives.
    """
    return next(read_files([Path(path)], source or Source(), lambda _: None, Spool()))


def read_files(
    paths: Sequence[Path], source: Source, progress: Callable[[Path], None], spool: Spool
) -> Iterator[Recording]:
    """Files of one folder. FITS files with one image each make a single recording, since they come in thousands."""
    images = []
    for path in paths:
        progress(path)
        if (table := read_in_pieces(path, source, spool.folder)) is not None:
            recording = _recording(path, [table], source, sha256_of(path), spool)
            del table  # its scratch file goes before the next is made
            yield recording
            continue
        content = read_bytes(path, MAX_FILE_BYTES)
        is_fits = len(paths) > 1 and content.startswith(FITS) and path.is_file()
        if is_fits and (found := contents_of(content, path, source)).is_one_image:
            images.append((path, found))
        else:
            # A pipe cannot be read again.
            sha256 = sha256_of(path) if path.is_file() else hashlib.sha256(content).hexdigest()
            yield _recording(path, map(ChunkedTable.of, read_tables(content, path, source)), source, sha256, spool)
    if images:
        first = images[0][0]
        name = first.with_name(f"{first.name} and {len(images) - 1:,} more") if len(images) > 1 else first
        hashes = "".join(sorted(sha256_of(path) for path, _ in images))
        sha256 = hashlib.sha256(hashes.encode()).hexdigest() if len(images) > 1 else hashes
        yield _recording(name, [ChunkedTable.of(table_of_images(str(name), images))], source, sha256, spool)


def joined(recordings: Iterable[Recording]) -> list[Recording]:
    """The recordings, with the undated ones of one folder whose sources have the same `join` made one."""
    tests: dict[object, list[Recording]] = {}
    for index, recording in enumerate(recordings):
        name = None if recording.dated else recording.settings.get("join")
        tests.setdefault((recording.path.parent, name) if name else index, []).append(recording)
    return [files[0] if len(files) == 1 else _as_one(sorted(files, key=lambda f: f.path)) for files in tests.values()]


def _as_one(files: list[Recording]) -> Recording:
    first, names = files[0], listed(file.path.name for file in files)
    uses = Counter(name for file in files for name in {name for part in file.parts for name in part.columns})
    if shared := sorted(name for name, count in uses.items() if count > 1):
        cause = f"they are to be joined, and several have the columns {listed(shared)}."
        raise InputError(names, cause, "Give each sensor's [[source]] a prefix, and keep one test to a folder.")
    sha256 = hashlib.sha256("".join(sorted(file.sha256 for file in files)).encode()).hexdigest()
    settings = {"join": first.settings["join"], "files": {file.sha256: file.settings for file in files}}
    counts = {kind: sum(file.counts[kind] for file in files) for kind in first.counts}
    notes = [f"joined from {names}, whose clocks are taken to start together"]
    notes += [f"{file.path.name}: {note}" for file in files for note in file.notes]
    parts = [part for file in files for part in file.parts]
    return Recording(first.path.with_name(settings["join"]), sha256, settings, False, parts, counts, notes)


def read_untimed(path: Path) -> Block:
    """A table whose rows need no time, such as a laboratory's."""
    table, *others = map(ChunkedTable.of, read_tables(read_bytes(path, MAX_FILE_BYTES), path, source := Source()))
    if others:
        raise InputError(path, "it holds several tables.", "Save the one that is meant by itself.")
    values = _values(table, (), source, _decimal_mark(table, source))
    no_times = (np.zeros(len(table), np.int64), np.zeros(len(table), bool), np.zeros(len(table), bool))
    return _part(table, values, *no_times, table.spool).block


@dataclass(frozen=True, eq=False)
class Values:
    """Every column but the time's, by the name that it is stored under. `units` and `text` are as in a Block."""

    columns: dict[str, SpooledColumn]
    units: dict[str, str]
    text: dict[str, tuple[str, str]]
    notes: list[str]


def _recording(path: Path, tables: Iterable[ChunkedTable], source: Source, sha256: str, spool: Spool) -> Recording:
    parts, notes, dated, counts = [], [], True, Counter[str]()
    is_counted = bool(source.time.elapsed or source.time.rate_hz)
    for table in tables:
        mark = _decimal_mark(table, source)
        times = elapsed_times(table, source.time, mark) if is_counted else calendar_times(table, source.time)
        dated, untimed = times.dated, times.time_ns == NO_TIME
        if untimed.all():
            raise InputError(table.place, "no row has a time.", "Check the file, and time under [[source]].")
        _blank(table, untimed)
        values = _values(table, times.columns, source, mark)
        time_ns = _final_times(times, untimed, source, table.are_events)
        odd = find_anomalies(table, time_ns, untimed, dated=dated, is_counted=is_counted)
        parts.append(_part(table, values, time_ns, untimed, odd.stray, spool))
        counts.update(odd.counts)
        within = table.place.removeprefix(f"{path}, ")
        sheet = f"{within}: " if within.startswith(("sheet ", "table ", "group ")) else ""
        notes += [sheet + note for note in (*table.notes, *times.notes, *odd.notes, *values.notes)]
    return Recording(path, sha256, source.as_record(), dated, parts, dict(counts), list(dict.fromkeys(notes)))


def _final_times(times: RowTimes, untimed: NDArray[np.bool_], source: Source, are_events: bool) -> Nanoseconds:
    """The times of the rows that have one, with `offset_s` added. `times.time_ns` is overwritten, to save memory."""
    time_ns = times.time_ns[: len(untimed) - untimed.sum()]
    time_ns[:] = without(times.time_ns, untimed)
    time_ns += round(source.offset_s * SECOND_NS)
    if are_events:  # a nanosecond apart, so that each keeps its row
        time_ns += pd.Series(time_ns).groupby(time_ns).cumcount().to_numpy()
    return time_ns


def _decimal_mark(table: ChunkedTable, source: Source) -> DecimalMark:
    if source.decimal:
        return source.decimal
    texts = {name: column for name, column in table.columns.items() if pa.types.is_large_string(column.type)}
    name = next((name for name, column in texts.items() if any(map(has_comma_numbers, column))), None)
    if name is None:
        return "."
    if mark := find_decimal_mark(list(texts.values())):
        return mark
    firsts = ((rows, pc.index(pc.match_substring(cells, ","), True).as_py()) for rows, cells in table.each(texts[name]))
    row = next(rows.start + first for rows, first in firsts if first >= 0)
    cause = f"{quoted(table.cell(texts[name], row))} is ambiguous: its comma may mark decimals or thousands."
    raise InputError(table.at(row, name), cause, 'Set decimal = "," or decimal = "." under [[source]].')


def _blank(table: ChunkedTable, untimed: NDArray[np.bool_]) -> None:
    """Empty the rows that have no time, so that a row of totals does not turn a column to text."""
    for index, rows in enumerate(table.slices):
        for column in table.columns.values() if untimed[rows].any() else ():
            column[index] = pc.if_else(untimed[rows], None, column[index])


def _values(table: ChunkedTable, time_columns: Sequence[str], source: Source, mark: DecimalMark) -> Values:
    """A column is numbers if all its cells are, and otherwise the text that it was."""
    logged = [name for name in table.columns if name not in time_columns]
    if not logged:
        raise InputError(table.place, "it has no column besides the time.", "Export it with the values.")
    names = [source.prefix + name for name in logged]
    names = distinct_names([f"{name}_as_logged" if name in RESERVED_NAMES else name for name in names])
    values = Values({}, {}, {}, [])
    if empty := [name for name in logged if all(cells.null_count == len(cells) for cells in table.columns[name])]:
        values.notes.append(f"no row has a value in {listed(empty)}")
    for name, logged_name in zip(names, logged, strict=True):
        column = table.columns[logged_name]
        if pa.types.is_timestamp(column.type):
            column = table.spool.keep(cells.cast(pa.large_string()) for cells in column)
        found = parse_numbers(column, mark)
        if not isinstance(found, Numbers) and found.mostly_numbers and (mended := without_bad_cells(column, mark)):
            found, rows = mended
            where = on_lines(table.numbers_of(rows), table.row_word)
            values.notes.append(
                f"column {name} has {counted(len(rows), 'cell')} with no number, such as "
                f"{quoted(table.cell(column, int(rows[0])))}, left empty {where}"
            )
        if isinstance(found, Numbers):
            values.columns[name] = found.pieces
            if unit := found.unit or table.units.get(logged_name):
                values.units[name] = unit
            continue
        cause = f"{quoted(table.cell(column, found.row))} {found.cause}"
        values.columns[name], values.text[name] = column, (table.at(found.row, logged_name), cause)
        if found.mostly_numbers:
            values.notes.append(f"column {name} is kept as text: on {table.line(found.row)}, {cause}")
    return values


def _part(
    table: ChunkedTable,
    values: Values,
    time_ns: Nanoseconds,
    untimed: NDArray[np.bool_],
    stray: NDArray[np.bool_],
    spool: Spool,
) -> Part:
    def pieces() -> Iterator[Piece]:
        timed_rows = slice(0, 0)
        for index, rows in enumerate(table.slices):
            timed, columns = ~untimed[rows], [column[index] for column in values.columns.values()]
            timed_rows = slice(timed_rows.stop, timed_rows.stop + int(timed.sum()))
            columns = columns if timed.all() else [cells.filter(timed) for cells in columns]
            yield time_ns[timed_rows], stray[timed_rows], columns

    return Part(table.place, list(values.columns), pieces(), spool, values.units, values.text)
