"""Frames of one fixed layout that the mission file gives: end to end in a binary file, or a hexadecimal line each."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, counted, on_lines
from ingest.files import MARKED_ENCODINGS, decode
from ingest.packets.encodings import Encoding, Field, Form, Polynomial, cells_of
from ingest.readers import satnogs, terminal
from ingest.readers.packets import looks_binary
from ingest.settings import FrameField, FrameLayout, Source
from ingest.tables.arrays import refuse_size
from ingest.tables.raw import RawTable

FORMS: dict[str, Form] = {"u": "unsigned", "i": "twosComplement", "f": "float"}
ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d[ T][\d:.]+(?:Z|[+-]\d\d:\d\d)?)[|,;\s]+")
OCTETS = re.compile(r"(?:0[xX])?[\dA-Fa-f]{2}(?:[\s,:-]*(?:0[xX])?[\dA-Fa-f]{2})*+,?")


def read_beacons(content: bytes, path: Path, source: Source) -> list[RawTable]:
    layout, notes = source.frame, list[str]()
    assert layout is not None
    spare = 0
    if is_binary(content):
        count, spare = divmod(len(content), layout.bytes)
        octets, word, stamps = content[: len(content) - spare], "frame", list[str | None]()
        numbers, unread = list(range(1, count + 1)), list[int]()
    else:
        (octets, numbers, stamps, unread), word = _hexadecimal(decode(content, path)[0], layout.bytes), "line"
    frames, kept = np.frombuffer(octets, np.uint8).reshape(-1, layout.bytes), np.ones(len(numbers), bool)
    for offset, value in layout.match.items():
        kept &= frames[:, offset] == value
    if spare:
        # Only the matching bytes can tell a cut last frame from a wrong length.
        if not (layout.match and len(kept) > 1 and kept.all()):
            cause = f"it is {counted(spare, 'byte')} past a whole number of {layout.bytes}-byte frames."
            raise InputError(path, cause, "Correct bytes under frame in [[source]], or cut the file to whole frames.")
        notes.append(f"left out frame {len(kept) + 1:,}, the last, which is cut after {counted(spare, 'byte')}")
    if not kept.any():
        cause = f"it holds no frame of {counted(layout.bytes, 'byte')} that matches."
        raise InputError(path, cause, "Correct bytes or match under frame in [[source]].")
    rows = np.array(numbers, np.int64)
    for lost, why in ((unread, "are no frame of that length"), (rows[~kept].tolist(), "do not match")):
        if lost:
            notes.append(f"left out {counted(len(lost), word)} that {why}, {on_lines(lost, word)}")
        if source.time.rate_hz and (within := [n for n in lost if rows[kept][0] < n < rows[kept][-1]][:1]):
            cause = "it is left out, so rate_hz would give the later frames wrong times."
            raise InputError(f"{path}, {word} {within[0]}", cause, "Name a time field: time = { elapsed = ... }.")
    frames = frames[kept]
    refuse_size(path, len(frames), len(layout.fields))
    columns = {name: cells_of(frames, _field(name, place, layout))[0] for name, place in layout.fields.items()}
    if stamp := next(filter(None, stamps), None):
        received = satnogs.RECEIVED if ISO_TIME.match(f"{stamp} ") else terminal.RECEIVED
        columns = {received: pa.array(stamps, pa.large_string()).filter(kept)} | columns
    units = {name: place.unit for name, place in layout.fields.items() if place.unit}
    return [RawTable(str(path), columns, rows[kept], word, units, notes=notes)]


def is_binary(content: bytes) -> bool:
    """Frames need hold no control byte, and hexadecimal text has hardly a byte past ASCII."""
    head = content[:4096]
    is_marked = head.startswith(tuple(mark for mark, _ in MARKED_ENCODINGS))
    return looks_binary(head) or (not is_marked and 10 * sum(byte > 127 for byte in head) > len(head))


def hexadecimal_lines(text: str) -> Iterator[tuple[int, str | None, bytes]]:
    """The number, the time and the bytes of each line. A line that is not hexadecimal has no bytes."""
    for number, stamp, line in terminal.stamped_lines(text):
        if found := ISO_TIME.match(line):
            stamp, line = found[1], line[found.end() :]
        digits = line.partition("|")[0].strip()
        yield number, stamp, bytes.fromhex(re.sub(r"0[xX]|[\s,:-]", "", digits)) if OCTETS.fullmatch(digits) else b""


def _field(name: str, place: FrameField, layout: FrameLayout) -> Field:
    line = None if (place.scale, place.add) == (1, 0) else Polynomial(((place.add, 0), (place.scale, 1)))
    is_little = (place.byte_order or layout.byte_order) == "little"
    return Field(name, name, 8 * place.offset, Encoding(int(place.type[1:]), FORMS[place.type[0]], is_little, line))


def _hexadecimal(text: str, size: int) -> tuple[bytes, list[int], list[str | None], list[int]]:
    """The frames end to end, their lines and stamps, and the lines that hold none."""
    frames, numbers, stamps, unread = [], [], [], []
    for number, stamp, octets in hexadecimal_lines(text):
        if len(octets) == size:
            frames.append(octets)
            numbers.append(number)
            stamps.append(stamp)
        else:
            unread.append(number)
    return b"".join(frames), numbers, stamps, unread
