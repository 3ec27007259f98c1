"""An OMM's mean elements, from text, XML, JSON or CSV, with every digit that they have."""

import csv
import io
import json
import math
import re
from pathlib import Path

from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from ingest.errors import InputError, quoted
from ingest.ndm.epochs import key_time_ns
from ingest.ndm.message import EXPORT_AGAIN, FETCH_WHOLE, Segment, kind_of, number, parse_segments
from ingest.times.stamps import DAY_NS

SGP4_EPOCH_DAYS = -7306
"""1949-12-31, from 1970."""

MAX_TLE_NUMBER = 339_999
DAY_MIN = 1440.0
FOR_SGP4 = "Give elements made for SGP4, or an ephemeris as oem under [orbit]."
RANGES = {
    "MEAN_MOTION": (0.01, 20.0),
    "ECCENTRICITY": (0.0, 0.9999999),
    "INCLINATION": (0.0, 180.0),
    **dict.fromkeys(("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), (-360.0, 360.0)),
    "BSTAR": (-100.0, 100.0),
    **dict.fromkeys(("MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), (-100.0, 100.0)),
}


def omm_segments(text: str, path: Path) -> list[Segment] | None:
    """A segment for each element set; None if the text is in none of an OMM's forms."""
    text = text.lstrip()
    if kind := kind_of(text.encode()):
        if kind != "OMM":
            raise InputError(path, f"it is a CCSDS {kind}, not element sets.", "An OEM goes under oem instead of tle.")
        return [segment for segment in parse_segments(text.encode(), path) if segment.kind == "OMM"]
    if text.startswith(("[", "{")) and '"MEAN_MOTION"' in text.upper():
        return _from_json(text, path)
    header = text.partition("\n")[0].upper()
    if found := re.search(r'MEAN_MOTION"? *([,;\t])|([,;\t]) *"?MEAN_MOTION', header):
        return _from_csv(text, found[1] or found[2], path)
    return None


def element_sets(segments: list[Segment]) -> list[Satrec]:
    """The SGP4 element sets of these segments, which must all be of one satellite."""
    if not segments:
        return []
    key = next((key for key in ("NORAD_CAT_ID", "OBJECT_ID") if segments[0].keys.get(key)), "OBJECT_NAME")
    for segment in segments:
        this, first = (s.word(key, "").lstrip("0") for s in (segment, segments[0]))
        if this != first:
            cause = f"this is satellite {quoted(this)}, and the file began with {quoted(first)}."
            raise InputError(segment.at(), cause, "Keep only your satellite's element sets in the file.")
    return [_element_set(segment) for segment in segments]


def _element_set(segment: Segment) -> Satrec:
    # The JSON and CSV forms leave out what is always so.
    segment.keys.setdefault("TIME_SYSTEM", "UTC")
    segment.choice("CENTER_NAME", ["EARTH"], FOR_SGP4, "EARTH")
    segment.choice("MEAN_ELEMENT_THEORY", ["SGP4", "SGP/SGP4"], FOR_SGP4, "SGP4")
    segment.choice("REF_FRAME", ["TEME"], FOR_SGP4, "TEME")
    segment.choice("EPHEMERIS_TYPE", ["0", "2", "3", "SGP4", "SDP4"], FOR_SGP4, "0")
    found = {}
    for key, (least, most) in RANGES.items():
        found[key] = number(segment.word(key, "0" if key.endswith("DOT") else None), f"{segment.at()}, {key}")
        if not least <= found[key] <= most:
            raise InputError(segment.at(), f"its {key} is {found[key]:g}, not {least:g} to {most:g}.", EXPORT_AGAIN)
    catalogue = segment.word("NORAD_CAT_ID", "")
    is_short = re.fullmatch("[0-9]{1,9}", catalogue) and int(catalogue) <= MAX_TLE_NUMBER
    elements = Satrec()
    elements.sgp4init(
        WGS72,
        "i",
        int(catalogue) if is_short else 0,
        (key_time_ns(segment, "EPOCH") - SGP4_EPOCH_DAYS * DAY_NS) / DAY_NS,
        found["BSTAR"],
        found["MEAN_MOTION_DOT"] * math.tau / DAY_MIN**2,
        found["MEAN_MOTION_DDOT"] * math.tau / DAY_MIN**3,
        found["ECCENTRICITY"],
        math.radians(found["ARG_OF_PERICENTER"] % 360),
        math.radians(found["INCLINATION"]),
        math.radians(found["MEAN_ANOMALY"] % 360),
        found["MEAN_MOTION"] * math.tau / DAY_MIN,
        math.radians(found["RA_OF_ASC_NODE"] % 360),
    )
    if elements.error:
        raise InputError(segment.at(), f"SGP4 refuses these elements: {SGP4_ERRORS[elements.error]}.", EXPORT_AGAIN)
    return elements


def _from_json(text: str, path: Path) -> list[Segment]:
    try:
        records = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"this is not valid JSON: {error}.", FETCH_WHOLE) from None
    records = records if isinstance(records, list) else [records]
    if not all(isinstance(record, dict) for record in records):
        raise InputError(path, "it is not a list of element sets.", EXPORT_AGAIN)
    return [_segment(path, "set", index, record) for index, record in enumerate(records, 1)]


def _from_csv(text: str, separator: str, path: Path) -> list[Segment]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        (_, names), *rows = [(reader.line_num, cells) for cells in reader if any(cells)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}", f"this is not valid CSV: {error}.", FETCH_WHOLE) from None
    for line, cells in rows:
        if len(cells) != len(names):
            cause = f"it has {len(cells)} cells, and the header has {len(names)}."
            raise InputError(f"{path}, line {line}", cause, FETCH_WHOLE)
    return [
        _segment(path, "line", line, dict(zip(names, cells, strict=True))) for line, cells in rows if cells != names
    ]


def _segment(path: Path, line_word: str, line: int, record: dict[str, object]) -> Segment:
    keys = {key.strip().upper(): str(value).strip() for key, value in record.items() if value is not None}
    return Segment(path, line, "OMM", "", keys=keys, line_word=line_word)
