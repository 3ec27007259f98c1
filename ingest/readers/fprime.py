"""The channel.log of F Prime's ground system: local time, on-board time, name, id and value, with no header."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, counted, on_lines
from ingest.files import filled_lines
from ingest.settings import Source
from ingest.tables.cells import looks_cut, with_nulls
from ingest.tables.raw import RawTable

LINE = re.compile(r"([^,\n]{8,40}),\((\d+)\(\d+\)-(\d{1,10}):(\d{1,6})\),([^,\n]+),\d+,(.*)")
WORKSTATION_TIME = "2"
"""The time base that counts Unix seconds. The others count from an epoch of the mission's own."""


def is_channel_log(text: str) -> bool:
    return any(LINE.fullmatch(line) for line in text[:4096].lstrip().split("\n")[:10])


def read_channel_log(text: str, path: Path, source: Source) -> RawTable:
    """A long table. Its time is the on-board one, since the local time has no zone."""
    rows, numbers, unread = [], [], []
    for number, line in filled_lines(text):
        if found := LINE.fullmatch(line):
            *start, value = found.groups()
            # An array or a struct is written as Python shows it, with its names and formatted entries in quotes.
            rows.append((*start, value.replace("'", "") if value.startswith(("[", "{")) else value))
            numbers.append(number)
        else:
            unread.append(number)
    is_unfinished = not text.endswith("\n") and numbers[-1] == text.count("\n") + 1
    if is_unfinished and looks_cut([row[-1] for row in rows if row[-2] == rows[-1][-2]]):
        del rows[-1]
        unread.append(numbers.pop())
    local, bases, seconds, microseconds, names, values = zip(*rows, strict=True)
    count_us = np.array(seconds, np.int64) * 10**6 + np.array(microseconds, np.int64)
    if source.time.elapsed:
        time = pa.array([f"{s}.{int(us):06}" for s, us in zip(seconds, microseconds, strict=True)], pa.large_string())
    elif source.time.zone:
        time = pa.array(local, pa.large_string())
    elif set(bases) == {WORKSTATION_TIME}:
        time = pa.array(count_us, pa.timestamp("us", "UTC"))
    else:
        row = next(k for k, base in enumerate(bases) if base != WORKSTATION_TIME)
        raise InputError(
            f"{path}, line {numbers[row]}",
            f"its F Prime time base is {bases[row]}, whose epoch the file does not state.",
            'Give it under [[source]]: time = { elapsed = { time = "s" }, since = 2025-03-01T12:00:00Z }.',
        )
    notes = [f"left out {counted(len(unread), 'line')} with no whole value, {on_lines(unread)}"] if unread else []
    name, entry = (with_nulls(pa.array(cells, pa.large_string())) for cells in (names, values))
    return RawTable(str(path), {"time": time, "channel": name, "value": entry}, np.array(numbers), "line", notes=notes)
