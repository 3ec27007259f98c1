"""CCSDS OEM and AEM files as columns. The frames are in the names, so that rows in different ones never mix."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ingest.errors import InputError, counted
from ingest.ndm.attitude import attitude_rows, attitude_type, body_and_reference, body_to_reference_xyzw, direction
from ingest.ndm.epochs import key_time_ns, row_times_ns, useable_span_ns
from ingest.ndm.frames import KNOWN_FRAMES, earth_frame, name_part
from ingest.ndm.message import FETCH_WHOLE, Segment, kind_of, parse_segments
from ingest.ndm.states import require_one_object, state_rows
from ingest.settings import Source
from ingest.tables.raw import RawTable
from ingest.times.stamps import NO_TIME, SECOND_NS, show_time

STATE_COLUMNS = {
    f"{name}_{axis}_{ending}": unit
    for name, ending, unit in (("pos", "km", "km"), ("vel", "km_s", "km/s"), ("acc", "km_s2", "km/s2"))
    for axis in "xyz"
}
SPIN_COLUMNS = {"alpha_deg": "deg", "delta_deg": "deg", "angle_deg": "deg", "rate_deg_s": "deg/s"}


@dataclass(frozen=True, eq=False)
class _Piece:
    """A segment's values. `units` has their columns' names, without the `stem` that they share."""

    segment: Segment
    stem: str
    units: dict[str, str]
    values: NDArray[np.float64]
    notes: list[str]


def is_ndm(content: bytes) -> bool:
    return kind_of(content) is not None


def read_ndm(content: bytes, path: Path, source: Source) -> list[RawTable]:
    """A table for each frame, or pair of frames."""
    segments = [segment for segment in parse_segments(content, path) if segment.kind != "OMM"]
    if not segments:
        raise InputError(path, "it is an OMM: element sets, not telemetry.", f'Give tle = "{path.name}" under [orbit].')
    time = source.time
    if time.elapsed or time.rate_hz or time.scale not in (None, "utc") or (time.column or "time").lower() != "time":
        cause = "a CCSDS message states its own times, and the [[source]] that fits it would read them otherwise."
        raise InputError(path, cause, f'Put a [[source]] with files = "{path.name}" and no time before that one.')
    require_one_object(segments)
    by_stem = defaultdict(list)
    for segment in (segment for segment in segments if segment.rows):
        piece = (_states if segment.kind == "OEM" else _attitudes)(segment, source.prefix)
        by_stem[piece.stem].append(piece)
    if not by_stem:
        raise InputError(path, "its segments have no rows.", FETCH_WHOLE)
    return [
        _table(f"{path}, {stem}" if len(by_stem) > 1 else str(path), pieces, source.prefix)
        for stem, pieces in by_stem.items()
    ]


def _states(segment: Segment, prefix: str) -> _Piece:
    centre, frame, frozen = segment.word("CENTER_NAME"), segment.word("REF_FRAME"), segment.word("REF_FRAME_EPOCH", "")
    stem = name_part(f"{'' if centre == 'EARTH' else centre} {frame} {frozen}")
    note = f"columns {prefix}{stem}_* are about {centre}, in {frame}"
    if centre == "EARTH" and earth_frame(segment, "REF_FRAME"):
        note += f'; to use the file as the orbit, give oem = "{segment.path.name}" under [orbit]'
    return _Piece(segment, stem, STATE_COLUMNS, state_rows(segment), [note])


def _attitudes(segment: Segment, prefix: str) -> _Piece:
    form = attitude_type(segment)
    notes = [f"what {form} gives after the slash is left out"] if "/" in form else []
    if form.startswith("SPIN"):
        stem = name_part(f"{segment.word('REF_FRAME_A')} {segment.word('REF_FRAME_B')} {direction(segment)} spin")
        notes.append(f"columns {prefix}{stem}_* are as written: no quaternion is made from {form}")
        return _Piece(segment, stem, SPIN_COLUMNS, attitude_rows(segment)[:, :4], notes)
    body_key, reference_key = body_and_reference(segment)
    body, reference = segment.word(body_key), segment.word(reference_key)
    stem, units = name_part(f"{body} to {reference}"), {f"q{part}": "" for part in "xyzw"}
    note = f"columns {prefix}{stem}_q* turn vectors from {body} into {reference}"
    columns = json.dumps([f"{prefix}{stem}_{name}" for name in units], ensure_ascii=False)
    lines = f'columns = {columns}, order = "xyzw", rotates = "sensor_to_frame"'
    frame = earth_frame(segment, reference_key)
    if frame and not earth_frame(segment, body_key):
        note += f'; under [attitude_sensor] give {lines}, frame = "{frame}"'
        note += "" if "BODY" in body else f", and the mounting of {body}"
    elif reference.startswith("LVLH"):  # tools differ on its axes
        note += f'; only if that has +z down and +x forward, give {lines}, frame = "orbit" under [attitude_sensor]'
    else:
        note += f"; [attitude_sensor] needs the spacecraft against {KNOWN_FRAMES}, so they cannot serve it"
    return _Piece(segment, stem, units, body_to_reference_xyzw(segment), [note, *notes])


def _table(place: str, pieces: list[_Piece], prefix: str) -> RawTable:
    stem, notes = pieces[0].stem, [note for piece in pieces for note in piece.notes]
    times, outsides = [], []
    for segment in (piece.segment for piece in pieces):
        times.append(time_ns := row_times_ns(segment))
        first_ns, last_ns = useable_span_ns(segment)
        outsides.append((time_ns != NO_TIME) & ((time_ns < first_ns) | (time_ns > last_ns)))
        if (system := segment.word("TIME_SYSTEM")) != "UTC":
            notes.append(f"its times were converted from {system} to UTC")
        stop_ns = key_time_ns(segment, "STOP_TIME") if segment.keys.get("STOP_TIME") else NO_TIME
        if NO_TIME < time_ns.max() < stop_ns - SECOND_NS:
            notes.append(f"the segment on line {segment.line} ends before its STOP_TIME, {show_time(stop_ns)}")
    time_ns, outside, flag = np.concatenate(times), np.concatenate(outsides), f"{stem}_outside_useable"
    if outside.any():
        notes.append(
            f"column {prefix}{flag} marks {counted(int(outside.sum()), 'row')} beyond the useable span; "
            "name it in exclude_when"
        )
    columns = {"time": pa.array(time_ns, pa.timestamp("ns", "UTC"), mask=time_ns == NO_TIME)}
    units: dict[str, str] = {}
    for (name, unit), values in zip(pieces[0].units.items(), np.vstack([p.values for p in pieces]).T, strict=True):
        if not np.isnan(values).all():
            columns[f"{stem}_{name}"] = pa.array(values, from_pandas=True)
            units |= {f"{stem}_{name}": unit} if unit else {}
    columns[flag] = pa.array(outside.astype(float))
    lines = np.array([row.line for piece in pieces for row in piece.segment.rows], np.int64)
    return RawTable(place, columns, lines, "line", units, notes=list(dict.fromkeys(notes)))
