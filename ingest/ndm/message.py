"""The text and XML forms of a message, parsed into the same segments. What the values mean is left to others."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from ingest.errors import InputError, listed, quoted
from ingest.files import decode
from ingest.markup import parse_xml

EXPORT_AGAIN = "Mend it, or export the message again."
FETCH_WHOLE = "Fetch the whole file again."
HEAD_BYTES = 2**16
NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[EeDd][+-]?\d+)?", re.ASCII)
VERSION_KEY = re.compile(r"CCSDS_([A-Z]{3})_VERS")
KINDS = ("OEM", "AEM", "OMM")
STATE_TAGS = tuple(axis + rate for rate in ("", "_DOT", "_DDOT") for axis in "XYZ")
QUATERNION_TAGS = tuple(f"Q{part}{rate}" for rate in ("", "_DOT") for part in "123C")
ANGLE_TAGS = ("ROTATION1", "ROTATION2", "ROTATION3", "ANGLE_1", "ANGLE_2", "ANGLE_3")
UNITS = {
    **dict(zip(STATE_TAGS, 3 * ["km"] + 3 * ["km/s"] + 3 * ["km/s**2"], strict=True)),
    **dict.fromkeys(("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY", *ANGLE_TAGS), "deg"),
    **dict.fromkeys(("SPIN_ALPHA", "SPIN_DELTA", "SPIN_ANGLE"), "deg"),
    "MEAN_MOTION": "rev/day",
}


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    epoch: str
    values: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Segment:
    """`keys` are the metadata, and an OMM's elements. In the rows of XML a quaternion's scalar is always last."""

    path: Path
    line: int
    kind: str
    version: str
    is_xml: bool = False
    keys: dict[str, str] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    line_word: str = "line"

    def at(self, line: int | None = None) -> str:
        return f"{self.path}, {self.line_word} {line or self.line}"

    def word(self, key: str, default: str | None = None) -> str:
        """A value in capitals, since letter case means nothing in it."""
        if (value := self.keys.get(key) or default) is None:
            raise InputError(
                self.at(), f"this part of the {self.kind} has no {key}.", f"Add {key}, or export it again."
            )
        return " ".join(value.upper().split())

    def choice(self, key: str, known: Collection[str], remedy: str, default: str | None = None) -> str:
        if (value := self.word(key, default)) not in known:
            raise InputError(self.at(), f"its {key} is {quoted(value)}, and must be one of {listed(known)}.", remedy)
        return value


def kind_of(content: bytes) -> str | None:
    """The kind of message, such as "OEM", from the file's first key or element; None if it is no message."""
    # Without zero bytes and marks, the ASCII of every encoding reads alike.
    head = re.sub(rb"[\x00\x80-\xff]", b"", content[:HEAD_BYTES]).decode().upper().lstrip()
    if head.startswith("<"):
        head = re.sub(r"<!--.*?(?:-->|\Z)|<[?!][^>]*>?", "", head, flags=re.DOTALL).lstrip()
        is_message = re.match(r"<(?:\w+:)?(?:NDM|OEM|AEM|OMM|OPM|APM)[\s>]", head)
        found = is_message and re.search(r"<(?:\w+:)?(OEM|AEM|OMM|OPM|APM)[\s>]", head)
        return found[1] if found else None
    first = next((line for line in map(str.strip, head.splitlines()) if line and not line.startswith("COMMENT")), "")
    found = re.match(r"CCSDS_([A-Z]{3})_VERS\s*=", first)
    return found[1] if found else None


def parse_segments(content: bytes, path: Path) -> list[Segment]:
    """The segments of every message in the file, in the file's order."""
    text = decode(content, path)[0].replace("\u00a0", " ")
    if text.lstrip().startswith("<"):
        # An editor changes the encoding and leaves the declaration, so that is dropped.
        segments = list(_from_xml(parse_xml(re.sub(r"^\s*<\?xml[^>]*>", "", text).encode(), path), path))
    else:
        segments = _from_text(text, path)
    if not segments:
        raise InputError(path, "it holds no segment of an OEM, AEM or OMM.", FETCH_WHOLE)
    return segments


def number(text: str, place: str) -> float:
    value = float(text.upper().replace("D", "E")) if NUMBER.fullmatch(text) else math.nan
    if not math.isfinite(value):
        raise InputError(place, f"{quoted(text)} is not a number.", EXPORT_AGAIN)
    return value


def _from_text(text: str, path: Path) -> list[Segment]:
    segments: list[Segment] = []
    kind, version, within, at = "", "", "header", 0
    for at, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line[:7].upper() == "COMMENT":
            continue
        place = f"{path}, line {at}"
        key, is_pair, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        if within == "covariance" and key != "META_START":
            within = "between" if key == "COVARIANCE_STOP" else within
        elif is_pair and (found := VERSION_KEY.fullmatch(key)) and not _is_open(kind, within):
            kind, version, within = _known_kind(found[1], place), value, "header"
            if kind == "OMM":
                segments.append(Segment(path, at, kind, version))
        elif kind == "OMM" and (is_pair or key in ("META_START", "META_STOP")):
            value, _, unit = value.partition("[") if NUMBER.match(value) else (value, "", "")
            _set(segments[-1], key, value.strip(), unit.strip("] "), at)
        elif key == "META_START" and kind and not _is_open(kind, within):
            segments.append(Segment(path, at, kind, version))
            within = "metadata"
        elif is_pair and within in ("header", "metadata"):
            if within == "metadata":
                _set(segments[-1], key, value, "", at)
        elif (within, key) in (("metadata", "META_STOP"), ("data", "DATA_START")):
            within = "data"
        elif (within, key) == ("data", "DATA_STOP"):
            within = "between"
        elif key == "COVARIANCE_START" and within in ("data", "between"):
            within = "covariance"
        elif within == "data" and line[0].isdigit():
            epoch, *cells = line.split()
            segments[-1].rows.append(Row(at, epoch, tuple(number(cell, place) for cell in cells)))
        else:
            raise InputError(place, f"{quoted(line)} does not belong here.", EXPORT_AGAIN)
    if _is_open(kind, within):
        closing = {"metadata": "META", "data": "DATA", "covariance": "COVARIANCE"}[within]
        raise InputError(f"{path}, line {at}", f"it ends with no {closing}_STOP, so it is cut.", FETCH_WHOLE)
    if segments and _ends_early(segments[-1], text.rpartition("\n")[2].lstrip().upper()):
        remedy = f"{FETCH_WHOLE} If it is whole, end that line with a line break."
        raise InputError(f"{path}, line {at}", "it ends in a number that may be cut.", remedy)
    return segments


def _ends_early(segment: Segment, unended_line: str) -> bool:
    """Whether the file was cut in its last number, which only the missing rest of the message can show."""
    if segment.kind == "OEM" and unended_line[:1].isdigit():
        epoch = unended_line.split()[0]
        return epoch.rstrip("Z0.") != segment.word("STOP_TIME", epoch).rstrip("Z0.")
    return segment.kind == "OMM" and unended_line.startswith("BSTAR")


def _is_open(kind: str, within: str) -> bool:
    """Whether a closing word is still due. An OEM's data have none."""
    return within in ("metadata", "covariance") or (within == "data" and kind == "AEM")


def _known_kind(kind: str, place: str) -> str:
    if kind not in KINDS:
        raise InputError(place, f"it is a CCSDS {kind}, which is not read.", "Give an OEM, an AEM or an OMM.")
    return kind


def _set(segment: Segment, key: str, value: str, unit: str, line: int) -> None:
    if segment.keys.setdefault(key, value) != value:
        raise InputError(segment.at(line), f"{key} is given twice, with different values.", EXPORT_AGAIN)
    _check_unit(key, unit, segment.at(line))


def _check_unit(key: str, unit: str, place: str) -> None:
    if unit and UNITS.get(key, unit).lower() != unit.lower():
        raise InputError(place, f"{key} is in {quoted(unit)}, and the standard has it in {UNITS[key]}.", EXPORT_AGAIN)


def _from_xml(root: Element, path: Path) -> Iterator[Segment]:
    for message in root if root.tag.lower() == "ndm" else [root]:
        for element in message.iter("segment"):
            line = int(element.attrib["_line"])
            kind = _known_kind(message.tag.upper(), f"{path}, line {line}")
            segment = Segment(path, line, kind, message.get("version", ""), is_xml=True)
            for part in [element] if kind == "OMM" else element.findall("metadata"):
                for key, leaf in _leaves(part):
                    if key != "USER_DEFINED":
                        _set(segment, key, _text(leaf), leaf.get("units", ""), int(leaf.attrib["_line"]))
            states = element.iter("stateVector" if kind == "OEM" else "attitudeState")
            segment.rows.extend(_row(state, segment) for state in states)
            yield segment


def _row(state: Element, segment: Segment) -> Row:
    """The numbers in the text form's order, whichever they stand in."""
    line, leaves = int(state.attrib["_line"]), _leaves(state)
    place, epochs = segment.at(line), [_text(leaf) for key, leaf in leaves if key == "EPOCH"]
    ranks = {tag: rank for rank, tag in enumerate((*STATE_TAGS, *QUATERNION_TAGS, *ANGLE_TAGS))}
    rates = {id(leaf) for rates in state.iter("rotationRates") for leaf in rates}  # tagged as the angles are
    named = [("rate" if id(leaf) in rates else key, leaf) for key, leaf in leaves if key != "EPOCH"]
    named.sort(key=lambda pair: ranks.get(pair[0], len(ranks)))
    tags, form = tuple(key for key, _ in named), segment.word("ATTITUDE_TYPE", "")
    if segment.kind == "OEM":
        is_whole = tags in (STATE_TAGS[:6], STATE_TAGS)
    elif form.startswith("QUATERNION"):
        is_whole = tags[:4] == QUATERNION_TAGS[:4]
    elif form.startswith("EULER"):
        is_whole = tags[:3] in (ANGLE_TAGS[:3], ANGLE_TAGS[3:])
        axes = "".join(leaf.get("angle", "")[:1].upper() for _, leaf in named[:3])
        if axes and axes != euler_axes(segment):
            raise InputError(place, f"its angles are about {axes}, against its EULER_ROT_SEQ.", EXPORT_AGAIN)
    else:
        is_whole = tags[:4] == ("SPIN_ALPHA", "SPIN_DELTA", "SPIN_ANGLE", "SPIN_ANGLE_VEL")
    if len(epochs) != 1 or not is_whole:
        raise InputError(place, "this state lacks an element, or has one too many.", EXPORT_AGAIN)
    for key, leaf in named:
        _check_unit(key, leaf.get("units", ""), place)
    return Row(line, epochs[0], tuple(number(_text(leaf), place) for _, leaf in named))


def euler_axes(segment: Segment) -> str:
    """The Euler sequence as letters, such as "ZXY", which version 1.0 writes as 312."""
    axes = segment.word("EULER_ROT_SEQ").translate(str.maketrans("123", "XYZ", "- "))
    if not re.fullmatch("[XYZ]{3}", axes) or axes[1] in (axes[0], axes[2]):
        cause = f"its EULER_ROT_SEQ, {quoted(segment.keys['EULER_ROT_SEQ'])}, is no sequence such as 312 or ZXZ."
        raise InputError(segment.at(), cause, EXPORT_AGAIN)
    return axes


def _leaves(element: Element) -> list[tuple[str, Element]]:
    return [(leaf.tag.upper(), leaf) for leaf in element.iter() if not len(leaf) and leaf.tag.upper() != "COMMENT"]


def _text(leaf: Element) -> str:
    return (leaf.text or "").strip()
