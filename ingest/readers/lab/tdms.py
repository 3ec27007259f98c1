"""LabVIEW's TDMS, through npTDMS. A waveform's channels get the times that their properties state."""

import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.readers.lab.guards import Budget, library, reading
from ingest.readers.lab.variables import TIME_NAME, Variables, tables_of_variables
from ingest.settings import Source
from ingest.tables.arrays import table_of
from ingest.tables.raw import RawTable

MAGIC = b"TDSm"
WAVEFORM_KEYS = ("wf_start_time", "wf_start_offset", "wf_increment")
FIRST_REAL_START = np.datetime64("1971-01-01")
"""A waveform in relative time starts at LabVIEW's epoch of 1904, or at Unix's."""


def read_tdms(content: bytes, path: Path, source: Source) -> list[RawTable]:
    nptdms, budget, found = library("nptdms", "a TDMS file", path), Budget(path), Variables()
    waveforms: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    with reading("TDMS", path), nptdms.TdmsFile.open(io.BytesIO(content)) as file:
        groups = [group for group in file.groups() if group.channels()]
        channels = [(group.name, channel) for group in groups for channel in group.channels()]
        for _, channel in channels:
            budget.add(len(channel))
        for group, channel in channels:
            name, values = f"{group}.{channel.name}" if len(groups) > 1 else channel.name, np.asarray(channel[:])
            found.add(name, values.astype(str) if values.dtype == object else values)
            if unit := str(channel.properties.get("unit_string", "")).strip():
                found.units[name] = unit
            if name in found.arrays and channel.properties.get("wf_increment"):
                waveforms[(len(values), *map(channel.properties.get, WAVEFORM_KEYS))].append(name)
        notes = ["its last segment is cut, so the last values are missing"] * file.file_status.incomplete_final_segment
        times = {key: _times(*key) for key in waveforms}
    # LabVIEW gives any array an increment of one, so a time that was logged or declared counts for more.
    has_clock = any(TIME_NAME.fullmatch(name.rpartition(".")[2]) for name in found.arrays)
    has_clock |= any(name != "time" for name in source.time.elapsed or ())
    if not waveforms or has_clock or source.time.rate_hz or source.time.column or source.sheet:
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
    tables[0].notes.extend(notes)
    return tables


def _times(rows: int, start: np.datetime64 | None, offset_s: float | None, step_s: float) -> NDArray[Any]:
    time_s = (offset_s or 0.0) + np.arange(rows) * float(step_s)
    if start is None or start < FIRST_REAL_START:
        return time_s
    return np.asarray(start.astype("datetime64[ns]") + np.rint(time_s * 1e9).astype("timedelta64[ns]"))
