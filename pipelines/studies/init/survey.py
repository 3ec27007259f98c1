"""Reading the telemetry with no mission file: its columns, and the `[[source]]` tables that it needs."""

import glob
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from analysis.arrays import Floats
from ingest.readers.terminal import RECEIVED
from ingest.recording import RESERVED_NAMES
from ingest.settings import Source, source_for
from ingest.tables.cells import Numbers, find_decimal_mark, has_comma_numbers, parse_numbers
from ingest.tables.raw import RawTable
from ingest.tables.spool import SpooledColumn
from pipelines.studies.init.clock import Clock, clock_of
from pipelines.studies.init.column_names import words_of
from pipelines.studies.init.files import Files
from pipelines.studies.init.reading import read_unaided
from pipelines.studies.init.toml_text import Entry, Section, known, marked, toml

MAX_ROWS = 5000
"""Each table is thinned to about this many rows, which are enough to tell what its columns are."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """One table's numbers, without its time, under the names that the mission file will use."""

    path: Path
    values: dict[str, Floats]
    units: dict[str, str]
    clock: Clock
    names: tuple[str, ...]
    has_header: bool
    entries: list[Entry] = field(default_factory=list)


def survey(files: Files, folder: Path, progress: Callable[[str], None]) -> tuple[list[Sheet], list[Section]]:
    sheets = []
    for path in files.telemetry:
        progress(f"Reading {path.name}")
        sheets += _read(path, files.helpers["xtce"], folder)
    sheets = [sheet if sheet.has_header else _named(sheet, sheets) for sheet in sheets]
    # X, Y and Z from files of different kinds would be merged into one signal.
    vague = [sheet for sheet in sheets if any(re.fullmatch(r"(?i)([xyz]|value|column_\d+)", n) for n in sheet.values)]
    if len({_stem(sheet.path) for sheet in vague}) > 1:
        paths = {sheet.path for sheet in vague}
        sheets = [_prefixed(sheet) if sheet.path in paths else sheet for sheet in sheets]
    sheets = _joined(sheets)
    return sheets, _sources(sheets)


def _joined(sheets: list[Sheet]) -> list[Sheet]:
    """Undated files of one folder with different columns are likely one test, with a file for each sensor."""
    undated = [sheet for sheet in sheets if not sheet.clock.dated]
    names = [name for sheet in undated for name in sheet.values]
    paths = {sheet.path for sheet in undated}
    if len(paths) < 2 or len({path.parent for path in paths}) > 1 or len(set(names)) < len(names):
        return sheets
    why = (
        "Undated files with the same name here make one run, and their clocks are taken to start together; "
        "offset_s moves one. If they are separate tests, delete this line."
    )
    join = marked("join", why, "bench")
    return [replace(sheet, entries=[*sheet.entries, join]) if sheet in undated else sheet for sheet in sheets]


def _read(path: Path, dictionaries: list[Path], folder: Path) -> list[Sheet]:
    found = read_unaided(path, dictionaries, folder)
    sheets = [_sheet(path, table, found.has_header, found.entries) for table in found.tables]
    # A capture may have a line for each axis, and a cut TDMS file a table for each.
    if len(single := [sheet for sheet in sheets if len(sheet.values) == 1]) > 1:
        rows = min(len(column) for sheet in single for column in sheet.values.values())
        values = {name: column[:rows] for sheet in single for name, column in sheet.values.items()}
        units = {name: unit for sheet in single for name, unit in sheet.units.items()}
        sheets = [replace(single[0], values=values, units=units), *(s for s in sheets if s not in single)]
    return sheets or [Sheet(path, {}, {}, Clock(None, (), True), (), True, found.entries)]


def _sheet(path: Path, table: RawTable, has_header: bool, entries: list[Entry]) -> Sheet:
    texts = [cells for cells in table.columns.values() if pa.types.is_large_string(cells.type)]
    mark = find_decimal_mark([texts]) if any(map(has_comma_numbers, texts)) else "."
    if mark is None:
        entries = [*entries, marked("decimal", 'No cell shows whether 1,234 has a decimal comma: write "," or ".".')]
    numbers, units = {}, {}
    for name, cells in table.columns.items():
        is_pixel = re.search(r"\[\d+,\d+\]$", name)
        found = (
            None
            if is_pixel or pa.types.is_timestamp(cells.type)
            else parse_numbers(SpooledColumn.of(cells), mark or ".")
        )
        if isinstance(found, Numbers):
            numbers[name] = np.where(np.abs(found.values) < 1e30, found.values, np.nan)
            if unit := found.unit or table.units.get(name):
                units[name] = unit
        elif found is not None and "digits" in found.cause:  # nanoseconds since an epoch
            numbers[name] = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    clock = clock_of(replace(table, units=units | table.units), numbers, path)
    if any(entry.key == "time" for entry in entries):
        clock = Clock(None, ("time",), False)
    step = len(table.row_numbers) // MAX_ROWS + 1
    values: dict[str, Floats] = {
        name: np.array(pd.Series(column).ffill().iloc[::step], np.float64)  # each channel may have times of its own
        for name, column in numbers.items()
        if name not in (*clock.columns, *RESERVED_NAMES, RECEIVED) and np.isfinite(column).any()
    }
    return Sheet(path, values, units, clock, tuple(n for n in table.columns if n != RECEIVED), has_header, entries)


def _named(sheet: Sheet, sheets: list[Sheet]) -> Sheet:
    """A headerless table is offered the names of one as wide, with its time in the same place."""
    for other in sheets:
        names = dict(zip(sheet.names, other.names, strict=False))
        same_time = tuple(names.get(name, name) for name in sheet.clock.columns) == other.clock.columns
        if other.has_header and len(other.names) == len(sheet.names) and same_time:
            why = f"{toml(sheet.path.name)} has no header. It is as wide as {toml(other.path.name)}, which has these."
            values = {names[name]: column for name, column in sheet.values.items()}
            units = {names.get(name, name): unit for name, unit in sheet.units.items()}
            # The other's zone or epoch is no statement about this file.
            time = sheet.clock.entry
            if time is not None:
                for old in filter(names.__contains__, sheet.clock.columns):
                    key = toml({names[old]: 0})[2:-6]
                    likely = time.likely and time.likely.replace(f"{{ {old} =", f"{{ {key} =")
                    time = Entry("time", None, time.why.replace(toml(old), toml(names[old])), likely)
            entries = [*sheet.entries, marked("columns", why, other.names)]
            clock = replace(sheet.clock, entry=time)
            return replace(sheet, values=values, units=units, clock=clock, entries=entries)
    why = "The file has no header, so its columns are numbered. If you rename one, do so below too."
    return replace(sheet, entries=[*sheet.entries, known("columns", sheet.names, why)])


def _prefixed(sheet: Sheet) -> Sheet:
    prefix = "_".join(words_of(_stem(sheet.path)).split() or ["file"]) + "_"
    return replace(
        sheet,
        values={prefix + name: values for name, values in sheet.values.items()},
        units={prefix + name: unit for name, unit in sheet.units.items()},
        entries=[*sheet.entries, known("prefix", prefix, "Other files have columns of the same names.")],
    )


def _stem(path: Path) -> str:
    """The start of a file's name, which the next pass's file will share. Grafana adds "-data-" and a date."""
    return re.split(r"\d{3}|\d+[-._]\d|-data-|\.", path.name)[0]


def _sources(sheets: list[Sheet]) -> list[Section]:
    """The `[[source]]` tables. Files that need the same settings share one, so that each answer is given once."""
    needs: dict[Path, list[Entry]] = defaultdict(list)
    for sheet in sheets:
        keys = {entry.key for entry in needs[sheet.path]}
        needs[sheet.path] += [e for e in (*sheet.entries, sheet.clock.entry) if e and e.key not in keys]
    alike: dict[tuple[Entry, ...], list[Path]] = defaultdict(list)
    for path, entries in needs.items():
        alike[tuple(entries)].append(path)
    sections, left = [], list(needs)
    # The first source that fits applies, so the particular ones go first and the last may be broad.
    for shared, paths in sorted(alike.items(), key=lambda pair: -len(pair[0])):
        left = [path for path in left if path not in paths]
        is_particular = any(entry.key in ("columns", "prefix", "tags") for entry in shared)
        for pattern in _patterns(paths, left, is_particular) if shared else ():
            sections.append(Section("[[source]]", [known("files", pattern), *shared]))
    return sections


def _patterns(paths: list[Path], others: list[Path], is_particular: bool) -> list[str]:
    """The broadest that fit none of the other files, so that they serve the next pass too."""

    def escaped(text: str) -> str:
        return glob.escape(text).replace("\\", "?")

    endings = [escaped(Path(path.name.removesuffix(".gz")).suffix) for path in paths]
    by_ending = [f"*{ending}" for ending in endings]
    by_stem = [f"{escaped(_stem(path))}*{ending}" for path, ending in zip(paths, endings, strict=True)]
    for patterns in (by_stem,) if is_particular else (by_ending, by_stem):
        sources = [Source(files=pattern) for pattern in dict.fromkeys(patterns)]
        if all(endings) and not any(source_for(other, sources) in sources for other in others):
            return [source.files for source in sources]
    return list(dict.fromkeys(escaped(path.name) for path in paths))
