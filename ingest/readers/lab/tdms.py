"""LabVIEW's TDMS, through npTDMS. A waveform's channels get the times that their properties state."""

import io
import logging
import struct
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError
from ingest.readers.lab.guards import Budget, library, reading
from ingest.readers.lab.variables import TIME_NAME, Variables, in_utc, tables_of_variables
from ingest.settings import Source
from ingest.tables.arrays import table_of
from ingest.tables.raw import RawTable

MAGIC = b"TDSm"
LEAD_IN_BYTES, BIG_ENDIAN_FLAG = 28, 1 << 6
WAVEFORM_KEYS = ("wf_start_time", "wf_start_offset", "wf_increment")
FIRST_REAL_START = np.datetime64("1971-01-01")
"""A waveform in relative time starts at LabVIEW's epoch of 1904, or at Unix's."""


def read_tdms(content: bytes, path: Path, source: Source) -> list[RawTable]:
    nptdms, budget, found = library("nptdms", "a TDMS file", path), Budget(path), Variables()
    nptdms.log.log_manager.set_level(logging.ERROR)  # it would print its own warnings
    waveforms: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    with reading("TDMS", path), nptdms.TdmsFile.open(io.BytesIO(content)) as file:
        groups = [group for group in file.groups() if group.channels()]
        channels = [(group.name, channel) for group in groups for channel in group.channels()]
        for _, channel in channels:
            budget.add(len(channel))
        for group, channel in channels:
            name, values = f"{group}.{channel.name}" if len(groups) > 1 else channel.name, np.asarray(channel[:])
            if values.dtype == object:
                budget.add(len(values), 4 * max(map(len, values), default=0))  # NumPy pads each to the longest
            found.add(name, values.astype(str) if values.dtype == object else values)
            if unit := str(channel.properties.get("unit_string", "")).strip():
                found.units[name] = unit
            if name in found.arrays and channel.properties.get("wf_increment"):
                waveforms[(len(values), *map(channel.properties.get, WAVEFORM_KEYS))].append(name)
        whole_bytes = _in_whole_segments(content)
        is_cut = whole_bytes < len(content) or file.file_status.incomplete_final_segment
        if is_cut and not found.arrays:
            raise ValueError("it ends before its first values")
        notes = ["its last segment is cut, so the last values are missing"] * is_cut
        times = {key: _times(*key) for key in waveforms}
    # LabVIEW gives any array an increment of one, so a time that was logged or declared counts for more.
    has_clock = any(TIME_NAME.fullmatch(name.rpartition(".")[2]) for name in found.arrays)
    has_clock |= any(name != "time" for name in source.time.elapsed or ())
    if not waveforms or has_clock or source.time.rate_hz or source.time.column or source.sheet:
        if 0 < whole_bytes < len(content) and len(set(map(len, found.arrays.values()))) > 1:
            # The cut left some channels shorter than their time, so the whole of that segment goes.
            tables = read_tdms(content[:whole_bytes], path, source)
        else:
            tables = tables_of_variables(found, path, source)
    else:
        tables = []
        for key, names in waveforms.items():
            place = f"{path}, group of {names[0]}" if len(waveforms) > 1 else str(path)
            arrays = {"time": times[key]} | {name: found.arrays.pop(name) for name in names}
            tables.append(table_of(place, arrays, found.units | {"time": "s"}, "row"))
        notes.append("its times follow from each waveform's start and increment, so a pause in logging cannot show")
        if left := [*found.arrays, *found.unread, *found.constants]:
            notes.append(f"left out, as they are no waveforms: {', '.join(left[:40])}")
    if is_cut and len(tables[0].columns) == 1 < len(channels):
        raise InputError(path, "the TDMS file is cut before its first whole rows.", "Fetch or save it again.")
    tables[0].notes.extend(notes)
    return in_utc(tables)


def _in_whole_segments(content: bytes) -> int:
    """The bytes before any cut segment. npTDMS does not report a cut within a lead-in or metadata."""
    start = 0
    while start + LEAD_IN_BYTES <= len(content):
        order = ">" if content[start + 4] & BIG_ENDIAN_FLAG else "<"
        if (end := start + LEAD_IN_BYTES + struct.unpack_from(f"{order}Q", content, start + 12)[0]) > len(content):
            break
        start = end
    return start


def _times(rows: int, start: np.datetime64 | None, offset_s: float | None, step_s: float) -> NDArray[Any]:
    time_s = (offset_s or 0.0) + np.arange(rows) * float(step_s)
    if start is None or start < FIRST_REAL_START:
        return time_s
    return np.asarray(start.astype("datetime64[ns]") + np.rint(time_s * 1e9).astype("timedelta64[ns]"))
