"""An OEM's positions and velocities."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, listed, quoted
from ingest.files import read_bytes
from ingest.limits import MAX_FILE_BYTES
from ingest.ndm.epochs import row_times_ns, useable_span_ns
from ingest.ndm.frames import KNOWN_FRAMES, EarthFrame, earth_frame
from ingest.ndm.message import EXPORT_AGAIN, Segment, kind_of, parse_segments
from ingest.times.stamps import NO_TIME, Nanoseconds, from_utc


@dataclass(frozen=True, eq=False)
class States:
    """A stretch of an Earth orbit at rising times, with no leap second in it."""

    lines: NDArray[np.int64]
    time_ns: Nanoseconds
    position_m: NDArray[np.float64]
    velocity_m_s: NDArray[np.float64]
    frame: EarthFrame
    useable_ns: tuple[int, int]


def state_rows(segment: Segment) -> NDArray[np.float64]:
    """(n, 9) in km and seconds; NaN where a row has no acceleration."""
    for row in segment.rows:
        if len(row.values) not in (6, 9):
            cause = f"it has {len(row.values)} numbers, and a state has 6, or 9 with the acceleration."
            raise InputError(segment.at(row.line), cause, "If the file is cut, fetch it again.")
    return np.array([(*row.values, np.nan, np.nan, np.nan)[:9] for row in segment.rows]).reshape(-1, 9)


def require_one_object(segments: list[Segment]) -> None:
    names = list(
        dict.fromkeys(s.word("OBJECT_ID", "").replace("UNKNOWN", "") or s.word("OBJECT_NAME", "") for s in segments)
    )
    if len(names) > 1:
        cause = f"it is about several objects: {listed(map(quoted, names))}."
        raise InputError(segments[0].path, cause, "Keep only your satellite's segments in the file.")


def read_oem(path: Path) -> list[States]:
    """An orbit about the Earth, in the file's order."""
    content = read_bytes(path, MAX_FILE_BYTES)
    if (kind := kind_of(content)) != "OEM":
        cause = f"it is a CCSDS {kind}, not an OEM." if kind else "it is no OEM, which begins with CCSDS_OEM_VERS."
        raise InputError(path, cause, "Give an OEM. Element sets, as TLE or OMM, go under tle instead of oem.")
    segments = [segment for segment in parse_segments(content, path) if segment.kind == "OEM"]
    require_one_object(segments)
    if not (stretches := [stretch for segment in segments for stretch in _stretches(segment)]):
        raise InputError(path, "no segment of it has two states.", "Export the orbit with a state every minute.")
    return stretches


def _stretches(segment: Segment) -> list[States]:
    if (centre := segment.word("CENTER_NAME")) != "EARTH":
        raise InputError(segment.at(), f"its CENTER_NAME is {quoted(centre)}.", "Give an orbit about the EARTH.")
    if (frame := earth_frame(segment, "REF_FRAME")) is None:
        frozen = " at a REF_FRAME_EPOCH" if segment.keys.get("REF_FRAME_EPOCH") else ""
        cause = f"its REF_FRAME is {quoted(segment.word('REF_FRAME'))}{frozen}, which cannot be converted."
        raise InputError(segment.at(), cause, f"Export it in {KNOWN_FRAMES}.")
    time_ns, states_km = row_times_ns(segment), state_rows(segment)
    lines = np.array([row.line for row in segment.rows], np.int64)
    rows = np.flatnonzero(time_ns != NO_TIME)
    if (back := np.diff(time_ns[rows]) < 0).any():
        raise InputError(segment.at(lines[rows[1:][back][0]]), "this state is earlier than the last.", EXPORT_AGAIN)
    # A time given twice is the two sides of a burn. A step over a leap second is longer than its stamps say.
    breaks = (np.diff(time_ns[rows]) == 0) | (np.diff(from_utc(time_ns[rows], "tai") - time_ns[rows]) != 0)
    useable_ns = useable_span_ns(segment)
    return [
        States(lines[own], time_ns[own], 1e3 * states_km[own, :3], 1e3 * states_km[own, 3:6], frame, useable_ns)
        for own in np.split(rows, np.flatnonzero(breaks) + 1)
        if len(own) > 1
    ]
