"""A file's named arrays as tables: those of one length, with the time that belongs to them."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ingest.errors import InputError, listed, quoted
from ingest.settings import Source
from ingest.tables.arrays import table_of
from ingest.tables.raw import RawTable

CONSTANTS = "single values, not stored: "
MATLAB_OBJECT = "a MATLAB {}, which is not read"
OBJECT_REMEDY = (
    'save a table as table2struct(t, "ToScalar", true), a timetable after timetable2table, '
    "and its times as posixtime(time) or seconds(time)"
)
SENSOR_TIME = re.compile(r"(t|[Tt]ime)_?(?![mun]?s$)[A-Za-z]{3,}|[A-Za-z]{3,}(_t|_?[Tt]ime)")
TIME_NAME = re.compile(r"(?i)t|tout|time|timestamps?|epoch|utc|(t|time)_(s|ms|us|ns)")

Arrays = dict[str, NDArray[Any]]


@dataclass
class Variables:
    """Nested names are joined by dots. `unread` has each name that is left out, with the reason."""

    arrays: Arrays = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    constants: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    def add(self, name: str, values: NDArray[Any]) -> None:
        if values.dtype.names:
            for member in values.dtype.names:
                self.add(f"{name}.{member}", values[member])
        elif values.dtype.kind not in "biufMSU" or values.size == 0 or name in self.arrays:
            self.unread.append(f"{name} ({'empty' if values.size == 0 else 'not plain numbers, or a repeated name'})")
        elif values.size > 1:
            self.arrays[name] = values.squeeze()
        else:
            self.constants.append(f"{name} = {values.item() if values.dtype.kind in 'biuf' else quoted(values.item())}")


def tables_of_variables(found: Variables, path: Path, source: Source) -> list[RawTable]:
    arrays = {
        name: values
        for name, values in found.arrays.items()
        if f"{name}.".startswith(f"{source.sheet}.") or not source.sheet
    }
    if not arrays:
        if source.sheet:
            remedy = f"Set sheet under [[source]] to the start of one of: {listed(found.arrays)}."
            raise InputError(path, f"it has no group or variable {quoted(source.sheet)}.", remedy)
        cause = f"it holds no array that can be read: {listed(found.unread) or 'there is none'}."
        raise InputError(path, cause, f"Save plain arrays, or a struct of them. In MATLAB, {OBJECT_REMEDY}.")
    lengths, by_length = {len(v) for v in arrays.values() if v.ndim == 1}, defaultdict[int, Arrays](dict)
    for name, values in arrays.items():
        # MATLAB's users keep time along either axis.
        axis = max(
            (size in lengths and 100 * size > max(values.shape), size, -k) for k, size in enumerate(values.shape)
        )
        by_length[axis[1]][name] = np.moveaxis(values, -axis[2], 0)
    groups = [group for alike in by_length.values() for group in _timed_groups(alike, source)]
    renamed = [] if groups or source.time.rate_hz else _groups_by_sensor_time(list(by_length.values()), source)
    groups = groups or renamed
    if source.time.rate_hz or not groups:
        groups = [{name: name for name in by_length[max(by_length)]}]
    turned, tables = {name: values for alike in by_length.values() for name, values in alike.items()}, []
    for group in groups:
        place = f"{path}, group of {next(iter(group.values()))}" if len(groups) > 1 else str(path)
        units = {new: found.units[old] for new, old in group.items() if old in found.units}
        tables.append(
            table_of(place, {new: turned[old] for new, old in group.items()}, units, "row", entries_share_units=True)
        )
    used, notes = {name for group in groups for name in group.values()}, tables[0].notes
    if renamed:
        notes.append(f"each of {listed(next(iter(group.values())) for group in renamed)} is the time of its group")
    if left := [f"{name} ({len(values):,} rows)" for name, values in turned.items() if name not in used]:
        notes.append(f"left out, with no time of their length: {listed(left, 40)}; sheet in [[source]] picks a group")
    notes += [f"left out: {listed(found.unread, 40)}"] * bool(found.unread)
    notes += [f"in MATLAB, {OBJECT_REMEDY}"] * any("(a MATLAB " in name for name in found.unread)
    notes += [CONSTANTS + listed(found.constants, 40)] * bool(found.constants)
    return tables


def _timed_groups(alike: Arrays, source: Source) -> list[dict[str, str]]:
    """Arrays of one length, parted among their clocks. Each group maps a column's name to its array's."""
    wanted = {name.casefold() for name in source.time.elapsed or filter(None, [source.time.column])}
    if wanted & {name.casefold().partition("[")[0] for name in alike if "." in name} or any(
        name.partition("[")[0] in map(str.casefold, alike) for name in wanted if "[" in name
    ):
        return [{name: name for name in alike}]
    clocks: dict[str, dict[str, str]] = defaultdict(dict)
    for name, values in alike.items():
        last = name.rpartition(".")[2]
        is_time = last.casefold() in wanted if wanted else TIME_NAME.fullmatch(last) or values.dtype.kind == "M"
        if is_time and values.ndim == 1:
            clocks[name.removesuffix(last)][last] = name
    taken, groups = {name for own in clocks.values() for name in own.values()}, {k: dict(v) for k, v in clocks.items()}
    for name in (name for name in alike if name not in taken):
        if owners := [parent for parent in clocks if name.startswith(parent) or len(clocks) == 1]:
            groups[max(owners, key=len)][name] = name
    return [group for parent, group in groups.items() if len(group) > len(clocks[parent])]


def _groups_by_sensor_time(by_length: list[Arrays], source: Source) -> list[dict[str, str]]:
    """Sensors that each have a clock, such as `t_mag` and `t_gyro`. One source fits all by the name `time`."""
    groups = []
    for alike in by_length if list(source.time.elapsed or ["time"]) == ["time"] and not source.time.column else ():
        named = (name for name in alike if SENSOR_TIME.fullmatch(name) and alike[name].dtype.kind in "iuf")
        clocks = [name for name in named if alike[name].ndim == 1 and (alike[name][1:] > alike[name][:-1]).all()]
        if len(clocks) == 1 < len(alike):
            groups.append({"time": clocks[0]} | {name: name for name in alike if name not in clocks})
    return groups if len(groups) > 1 else []


def in_utc(tables: list[RawTable]) -> list[RawTable]:
    """The tables of a format that defines its timestamps as UTC, so that no zone is asked for."""
    for table in tables:
        for name, cells in table.columns.items():
            if pa.types.is_timestamp(cells.type):
                table.columns[name] = cells.cast(pa.timestamp("ns", "UTC"))
    return tables
