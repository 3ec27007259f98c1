"""Two-line element sets, verified column by column. SGP4's own reader accepts a shifted line and flies it."""

import re
from pathlib import Path

from ingest.errors import InputError, quoted
from ingest.files import read_small_text

LINE_LENGTH = 69
_NUMBER = (3, 7, "catalogue number", r"[ \dA-HJ-NP-Z][ \d]{3}\d")
_ANGLE = r"[ \d]{3}\.\d{4}"
_EXPONENT = r"[ +-][ \d]{5}[ +-]\d"
FIELDS = {
    "1": (
        _NUMBER,
        (8, 8, "classification", "[A-Z ]"),
        (10, 17, "designator", "[ 0-9A-Za-z]{8}"),
        (19, 32, "epoch", r"\d\d[ 0-3][ \d]\d\.\d{8}"),
        (34, 43, "rate of the mean motion", r"[ +0-]\.\d{8}"),
        (45, 52, "second rate of the mean motion", _EXPONENT),
        (54, 61, "drag term", _EXPONENT),
        (63, 63, "ephemeris type", r"[ \d]"),
        (65, 69, "set number and checksum", r"[ \d]{4}\d"),
    ),
    "2": (
        _NUMBER,
        (9, 16, "inclination", _ANGLE),
        (18, 25, "node", _ANGLE),
        (27, 33, "eccentricity", r"\d{7}"),
        (35, 42, "argument of perigee", _ANGLE),
        (44, 51, "mean anomaly", _ANGLE),
        (53, 63, "mean motion", r"[ \d]\d\.\d{8}"),
        (64, 69, "revolution and checksum", r"[ \d]{5}\d"),
    ),
}
FETCH_AGAIN = "Fetch the element set again, and save it as plain text with its spaces as they are."


def read_tles(path: Path) -> list[tuple[str, str]]:
    """All the sets of one satellite, with or without name lines."""
    lines = [(number, line.strip()) for number, line in enumerate(read_small_text(path).split("\n"), 1)]
    # A name is at most 24 characters, so a longer line is an element line, however damaged.
    elements = [
        (n, line) for n, line in lines if line[:1] != "#" and re.match(r"[12]\s+\S?\d.{24}|.*(\d\.\d{4}.*){3}", line)
    ]
    if not elements:
        raise InputError(path, "it holds no two-line element set.", FETCH_AGAIN)
    for index, (number, line) in enumerate(elements):
        place, kind = f"{path}, line {number}", "12"[index % 2]
        if line[0] != kind:
            raise InputError(place, f"line {kind} of an element set should stand here.", FETCH_AGAIN)
        _verify(line, place)
        if line[2:7].strip().lstrip("0") != elements[0][1][2:7].strip().lstrip("0"):
            cause = f"this is satellite {line[2:7]}, and the file began with {elements[0][1][2:7]}."
            raise InputError(place, cause, "Keep only your satellite's element sets in the file.")
    if len(elements) % 2:
        raise InputError(f"{path}, line {elements[-1][0]}", "this element set has no whole line 2.", FETCH_AGAIN)
    kept = [line[:LINE_LENGTH] for _, line in elements]
    return list(zip(kept[::2], kept[1::2], strict=True))


def _verify(line: str, place: str) -> None:
    if len(line) < LINE_LENGTH or line[LINE_LENGTH : LINE_LENGTH + 1].strip():
        cause = f"it has {len(line)} characters, not {LINE_LENGTH}: it is cut, or spaces were lost or added."
        raise InputError(place, cause, FETCH_AGAIN)
    end = 1
    for first, last, name, pattern in FIELDS[line[0]]:
        if line[end : first - 1].strip() or not re.fullmatch(pattern, line[first - 1 : last], re.ASCII):
            cause = f"columns {first} to {last} should hold the {name}, not {quoted(line[end:last])}."
            raise InputError(place, cause, FETCH_AGAIN)
        end = last
    checksum = sum(int(c) if c.isdigit() else c == "-" for c in line[: LINE_LENGTH - 1]) % 10
    if checksum != int(line[LINE_LENGTH - 1]):
        cause = f"its checksum is {line[LINE_LENGTH - 1]} but its digits give {checksum}, so a character has changed."
        raise InputError(place, cause, FETCH_AGAIN)
