"""Two-line element sets, verified column by column. SGP4's own reader accepts a shifted line and flies it."""

import html
import re
from pathlib import Path

from sgp4.api import Satrec
from sgp4.exporter import export_tle

from ingest.errors import InputError, quoted
from ingest.files import read_small_text
from ingest.ndm.elements import FOR_SGP4, element_sets, omm_segments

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
TYPESET = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\t\u00a0\u2002\u2003\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u00ad\u200c\u200d\u200e\u200f\u2060")
)
LINE_START = re.compile(r"(?<!\S)(?=1 +[\dA-Z]{1,5}[UCS] +\d|2 +[\dA-Z]{1,5} +\d{1,3}\.\d{4} )")
CLOSED_UP = {
    "1": (
        r"1 (\w{1,5})([A-Z]) (?:(\d{5}[A-Z]{1,3}) )?(\d{5}\.\d{8}) ([+0-]?\.\d{8}) ([+-]?\d{5}[+-]\d) "
        r"([+-]?\d{5}[+-]\d) (?:(\d) )?(\d{1,5})",
        "1 {:>5}{} {:<8} {} {:>10} {:>8} {:>8} {:1} {:>5}",
    ),
    "2": (
        r"2 (\w{1,5}) ([\d.]{6,8}) ([\d.]{6,8}) (\d{7}) ([\d.]{6,8}) ([\d.]{6,8}) (\d\d?\.\d{8}) ?(\d{1,6})",
        "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
    ),
}
"""Each line as a browser shows it, with one space for several, and the way back to its columns."""


def read_element_sets(path: Path) -> list[Satrec]:
    """All the sets of one satellite, from TLEs or from an OMM, with every digit."""
    text = read_small_text(path)
    return _from_omm(text, path) or [Satrec.twoline2rv(*lines) for lines in _from_lines(text, path)]


def read_tles(path: Path) -> list[tuple[str, str]]:
    """All the sets of one satellite, with or without name lines. An OMM's are rounded to fit the columns."""
    text = read_small_text(path)
    return [export_tle(elements) for elements in _from_omm(text, path)] or _from_lines(text, path)


def _from_omm(text: str, path: Path) -> list[Satrec]:
    if (segments := omm_segments(text, path)) == []:
        raise InputError(path, "it holds no element set.", FETCH_AGAIN)
    return element_sets(segments or [])


def _element_lines(text: str) -> list[tuple[int, str]]:
    """The element lines with their line numbers, cleaned of what a web page or a word processor did to them."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.lstrip().startswith("#"):
            plain = html.unescape(re.sub(r"</?[A-Za-z][^<>]*>", " ", line)).translate(TYPESET)
            lines += [(number, part.strip()) for part in LINE_START.split(plain)]
    # A name is at most 24 characters, so a longer line is an element line, however damaged.
    lines = [
        (number, line)
        for number, line in lines
        if re.match(r"[12]\s+\S?\d.{24}", line) or len(re.findall(r"\d\.\d{4}", line)) > 2
    ]
    for index in range(0, len(lines) - 1, 2):
        pair = lines[index : index + 2]
        # Only where line 1 shows that all runs of spaces went: a lost 0 also shortens a line, and keeps the checksum.
        if len(pair[0][1]) < LINE_LENGTH and not any("  " in line for _, line in pair):
            lines[index : index + 2] = [(number, _spaced_out(line)) for number, line in pair]
    return lines


def _spaced_out(line: str) -> str:
    pattern, layout = CLOSED_UP.get(line[0], CLOSED_UP["1"])
    found = re.fullmatch(pattern, line, re.ASCII)
    return layout.format(*found.groups("")) if found else line


def _from_lines(text: str, path: Path) -> list[tuple[str, str]]:
    elements = _element_lines(text)
    if not elements:
        raise InputError(path, "it holds no two-line element set.", FETCH_AGAIN)
    for index, (number, line) in enumerate(elements):
        place, kind = f"{path}, line {number}", "12"[index % 2]
        if line[0] != kind:
            raise InputError(place, f"line {kind} of an element set should stand here.", FETCH_AGAIN)
        _verify(line, place)
        if kind == "1" and line[62] == "4":
            raise InputError(place, "its ephemeris type is 4: it is made for SGP4-XP, another model.", FOR_SGP4)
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
