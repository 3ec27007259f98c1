"""One line of a serial capture: its tag, its labels and its values."""

import re
from dataclasses import dataclass

from ingest.tables.cells import is_missing, looks_like_value

NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|-?nan|-?inf|ovf"
UNIT = r" {0,2}(?!x[\dA-Fa-f])[A-Za-z°%µμ][\w/^°]{0,12}(?![\w/^°]| ?[:=])"
PHRASE = r"[A-Za-z_][\w.]{0,40}(?: [A-Za-z]\w{0,20}){0,2}(?: ?[(\[][^()\[\]]{1,12}[)\]])?"
"""Up to three words and a unit in brackets, such as "Mag X (uT)"."""

PAIR = re.compile(rf"([A-Za-z_][\w.]{{0,40}}) ?[:=]\s*((?:{NUMBER})(?:{UNIT})?)(?:[\s,;|]+|$)")
PHRASE_PAIR = re.compile(rf"({PHRASE}) ?[:=]\s*((?:{NUMBER})(?:{UNIT}(?=[\t,;|]|$))?)(?:[\s,;|]+|$)")
TAG = re.compile(r"\$?([A-Za-z]\w{0,40})(?:\s?[:=]\s*|\s*[,;]\s*|\s+)")
PHRASE_TAG = re.compile(rf"({PHRASE}) ?:\s*")
TAG_AFTER_TIME = re.compile(r"([\d.]+([,;\t ]) ?)([A-Za-z]\w{0,40})\2")
WRAPPED = re.compile(r"\((.*)\)|\[(.*)\]|<(.*)>|>(.*)|(\$.*)\*[\dA-Fa-f]{2}")
"""A tuple, a list, a framed message, Teleplot's mark, or an NMEA sentence with its checksum."""


@dataclass(frozen=True)
class Kind:
    """What tells one kind of line from another."""

    tag: str
    labels: tuple[str, ...]
    width: int


def split_cells(line: str) -> list[str]:
    separator = next((mark for mark in "\t;|," if mark in line), None)
    return [cell.strip() for cell in line.removesuffix(separator or "").split(separator)]


def parse_line(line: str) -> tuple[Kind, list[str]] | None:
    """The line's kind and its values; None for a line that is no row."""
    line = _unwrapped(line)
    if row := _row("", line):
        return row
    tagged = TAG.match(line)
    row = _row(tagged[1], line[tagged.end() :]) if tagged else None
    # In "Mag X: 1 Mag Y: 2", the second "Mag" is no unit.
    if row and not row[1][0].endswith(f" {row[0].tag}"):
        return row
    if row := _labelled("", line, PHRASE_PAIR):
        return row
    if tagged := PHRASE_TAG.match(line):
        return _row(tagged[1], line[tagged.end() :])
    tagged = TAG_AFTER_TIME.match(line)
    return _row(tagged[3], tagged[1] + line[tagged.end() :]) if tagged else None


def is_marked(line: str) -> bool:
    """Whether the line is a row that no plain table would have: in brackets, or with labels or a tag and a colon."""
    row = parse_line(line)
    return bool(row and (row[0].labels or PHRASE_TAG.match(line) or WRAPPED.fullmatch(line)))


def _unwrapped(line: str) -> str:
    found = WRAPPED.fullmatch(line)
    return "".join(filter(None, found.groups())).strip() if found else line


def _row(tag: str, rest: str) -> tuple[Kind, list[str]] | None:
    rest = _unwrapped(rest)
    if row := _labelled(tag, rest, PAIR):
        return row
    cells = split_cells(rest)
    others = [cell for cell in cells if not looks_like_value(cell)]
    if len(others) < len(cells) and all(is_missing(cell) or cell in ("inf", "-inf", "ovf") for cell in others):
        return Kind(tag, (), len(cells)), cells
    return None


def _labelled(tag: str, rest: str, pair: re.Pattern[str]) -> tuple[Kind, list[str]] | None:
    labels, values, position = [], [], 0
    while found := pair.match(rest, position):
        labels.append(found[1])
        values.append(found[2])
        position = found.end()
    return (Kind(tag, tuple(labels), len(labels)), values) if labels and position == len(rest) else None
