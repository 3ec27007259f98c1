"""A SatNOGS DB export: a line for each frame, with the time of reception and the bytes in hexadecimal."""

import datetime as dt
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, counted, line_too_long
from ingest.files import decode, filled_lines
from ingest.limits import MAX_LINE_BYTES
from ingest.packets.decoders import decode_frames
from ingest.packets.frames import sort_frames
from ingest.packets.tables import tables_of
from ingest.packets.xtce import load_definition
from ingest.settings import Source
from ingest.tables.raw import RawTable

RECEIVED = "time_utc"
STAMP = r"(?:19|20)\d\d-\d\d-\d\d[ T]\d\d:\d\d:\d\d"
LINE = re.compile(rf"({STAMP})Z?\|([0-9A-Fa-f]+)(?:\|.*)?")
FRAME_AT_START = re.compile(rf"(?m)^{STAMP}Z?\|(?=\d*[A-Fa-f]|\d{{32}})[0-9A-Fa-f]{{16,}}(\|[^|\n]*\|[^|\n]*)?\r*$")


class Frame(NamedTuple):
    received: dt.datetime
    line: int
    octets: bytes


def is_satnogs(content: bytes, source: Source) -> bool:
    """It has no header, which tells it from a table that has a column of hexadecimal."""
    head = content[:16384].replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    return bool(re.match(rf"{STAMP}Z?\|", head) and FRAME_AT_START.search(head))


def read_satnogs(content: bytes, path: Path, source: Source) -> list[RawTable]:
    frames, notes = _frames(decode(content, path)[0], path)
    if source.time.rate_hz:
        cause = "frames are received at no fixed rate, so rate_hz would give them wrong times."
        raise InputError(path, cause, "Remove time from [[source]], or name the on-board clock with elapsed.")
    if not source.time.elapsed and source.time.column in (None, RECEIVED):
        notes.append(
            "its times are those of reception, in whole seconds, and wrong for data that were stored on board; "
            "if the frames hold a clock, name it with time = { elapsed = ... } in [[source]]"
        )
    received = pa.array([frame.received for frame in frames], pa.timestamp("ns", "UTC"))
    lines, octets = np.array([frame.line for frame in frames], np.int64), [frame.octets for frame in frames]
    if source.xtce:
        definition = load_definition(*source.xtce_files)
        found, origins = sort_frames(octets, definition)
        beside = {RECEIVED: received.take(origins)}
        return tables_of(found, definition, path, source.time, ("line", lines[origins]), beside, notes)
    if not source.decoder:
        raise InputError(
            path,
            f"it is a SatNOGS export of {counted(len(frames), 'frame')}, which need a definition.",
            'Under [[source]] in the mission file, give xtce = "file.xml", '
            'or the satellite\'s name in satnogs-decoders, such as decoder = "Lightsail2".',
        )
    columns, rows = decode_frames(octets, source.decoder, path)
    if not rows:
        cause = f"{source.decoder} decodes none of its {counted(len(frames), 'frame')}."
        raise InputError(path, cause, "Check that decoder under [[source]] is this satellite's.")
    if len(rows) < len(frames):
        notes.append(f"{counted(len(frames) - len(rows), 'frame')} left out: not decoded by {source.decoder}")
    columns = {f"{name}#1" if name == RECEIVED else name: cells for name, cells in columns.items()}
    return [RawTable(str(path), {RECEIVED: received.take(rows)} | columns, lines[rows], "line", notes=notes)]


def _frames(text: str, path: Path) -> tuple[list[Frame], list[str]]:
    """The distinct frames, oldest first, with notes. Several stations hear one frame, and their clocks differ."""
    frames, unreadable, notes = [], [], []
    for number, line in filled_lines(text):
        if len(line) > MAX_LINE_BYTES:
            raise line_too_long(path, number, "Export the file again.")
        if frame := _frame(line.strip(), number):
            frames.append(frame)
        else:
            unreadable.append(number)
    if not frames:
        raise InputError(path, "no line holds a time and a whole frame.", "Export the file again.")
    earliest: dict[bytes, Frame] = {}
    for frame in sorted(frames, key=lambda frame: (frame.received, -frame.line)):  # the export is newest first
        earliest.setdefault(frame.octets, frame)
    if unreadable:
        notes.append(f"{counted(len(unreadable), 'line')} with no time and frame, left out (first: {unreadable[0]})")
    if repeats := len(frames) - len(earliest):
        notes.append(f"{counted(repeats, 'duplicate frame')} left out; the earliest reception is kept")
    return list(earliest.values()), notes


def _frame(line: str, number: int) -> Frame | None:
    if not (found := LINE.fullmatch(line)):
        return None
    try:
        return Frame(dt.datetime.fromisoformat(found[1] + "Z"), number, bytes.fromhex(found[2]))
    except ValueError:
        return None
