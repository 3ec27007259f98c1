"""A template for frames that no XTCE describes. Only their length and fixed bytes can be told from the file."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError
from ingest.files import decode
from ingest.readers.beacons import hexadecimal_lines, is_binary
from ingest.readers.terminal import with_noise_marked
from pipelines.studies.init.toml_text import Entry

HEAD_BYTES = 2**16
MIN_FRAMES, MIN_FRAME_BYTES, MAX_FRAME_BYTES = 3, 4, 1024
NOT_TEXT = re.compile("it holds zero bytes|it is not text|it is not a table|it holds no rows")


def hexadecimal_frame_entry(content: bytes, path: Path) -> Entry | None:
    """The mark for a file of hexadecimal lines; None for any other."""
    if is_binary(content):
        return None
    try:
        lines = [octets for _, _, octets in hexadecimal_lines(decode(content[:HEAD_BYTES], path)[0])]
    except InputError:
        return None
    # Pairs of decimal digits are a table's numbers.
    frames = [octets for octets in lines if len(octets) >= MIN_FRAME_BYTES and not octets.hex().isdigit()]
    if len(frames) < max(MIN_FRAMES, len(lines) / 2):
        return None
    size = Counter(map(len, frames)).most_common(1)[0][0]
    rows = np.array([list(frame) for frame in frames if len(frame) == size], np.uint8)
    return _template(f"Each line is a frame in hexadecimal, most often of {size} bytes.", rows)


def binary_frame_entry(content: bytes, error: InputError) -> Entry | None:
    """The mark for a binary file of no known format, whose first byte comes back at a fixed step."""
    if not (is_binary(content) and NOT_TEXT.match(error.cause)) or with_noise_marked(content[:HEAD_BYTES]):
        return None
    octets = np.frombuffer(content[:HEAD_BYTES], np.uint8)
    for size in range(MIN_FRAME_BYTES, min(MAX_FRAME_BYTES, len(octets) // MIN_FRAMES) + 1):
        rows = octets[: len(octets) // size * size].reshape(-1, size)
        if 0 < (rows == rows[0]).all(axis=0).sum() < size:
            return _template(f"The file is binary, and some bytes repeat every {size} bytes, as in fixed frames.", rows)
    return _template("The file is binary, and of no format that postpass knows. It may hold fixed frames.", None)


def _template(evidence: str, rows: NDArray[np.uint8] | None) -> Entry:
    has_sync = rows is not None and bool((rows[:, 0] == rows[0, 0]).all())
    lines = [
        f"frame.bytes = {'LENGTH' if rows is None else rows.shape[1]}",
        'frame.byte_order = "big"  # or "little"',
        *([f"frame.match = {{ 0 = 0x{rows[0, 0]:02X} }}"] if rows is not None and has_sync else []),
        'frame.fields.clock = { offset = OFFSET, type = "u32" }',
        *(f'frame.fields.mag_{a} = {{ offset = OFFSET, type = "i16", scale = SCALE, unit = "nT" }}' for a in "xyz"),
        'time = { elapsed = { clock = "s" }, since = "unix" }',
    ]
    why = f"{evidence} Replace the marked line by these, filled in from the spacecraft's documents:"
    return Entry("frame", None, why, template=tuple(lines))
