"""An XTCE parameter type as an Encoding. Whatever could change a value and is not known here is named, not skipped."""

import math
from collections.abc import Collection
from dataclasses import replace
from xml.etree.ElementTree import Element

from ingest.packets.encodings import Encoding, Form, Polynomial, Spline

DESCRIPTIONS = frozenset(("LongDescription", "AliasSet", "AncillaryDataSet"))
WITHOUT_EFFECT = {"UnitSet", "ToString", "ValidRange", "DefaultAlarm", "ContextAlarmList", "ReferenceTime"}
INTEGER_FORMS: dict[str, Form] = {
    "unsigned": "unsigned",
    "signed": "twosComplement",
    "twosComplement": "twosComplement",
    "twosCompliment": "twosComplement",  # as XTCE 1.1 spells it
    "onesComplement": "onesComplement",
    "onesCompliment": "onesComplement",
    "signMagnitude": "signMagnitude",
}
BIG_ENDIAN, LITTLE_ENDIAN = "mostSignificantByteFirst", "leastSignificantByteFirst"
CHARSETS = ("UTF-8", "US-ASCII", "ISO-8859-1", "Windows-1252")
MAX_PACKET_BITS = 8 * 65_542


class Unsupported(Exception):
    """Valid XTCE that is not read. The text names it."""


class Malformed(Exception):
    def __init__(self, element: Element, cause: str) -> None:
        super().__init__(cause)
        self.line, self.cause = element.get("_line"), cause


def only(element: Element, known: Collection[str]) -> None:
    for child in element:
        if child.tag not in known and child.tag not in DESCRIPTIONS:
            raise Unsupported(child.tag)


def attribute(element: Element, name: str, default: str | None = None) -> str:
    if (text := element.get(name, default)) is None:
        raise Malformed(element, f"{element.tag} has no {name}")
    return text.strip()


def is_true(element: Element, name: str, default: str) -> bool:
    return attribute(element, name, default).lower() in ("true", "1")


def number(element: Element, text: str) -> int | float:
    """Parse a number. A whole number stays an exact integer."""
    try:
        value = int(text, 16 if "x" in text.lower() else 10)
    except ValueError:
        try:
            if math.isfinite(real := float(text)):
                return real
        except ValueError:
            pass
    else:
        if abs(value) < 10**300:
            return value
    raise Malformed(element, f"{text[:40]!r} in {element.tag} is not a number")


def whole(element: Element, text: str, lowest: int = -(2**64), highest: int = 2**64) -> int:
    if (value := number(element, text)) != int(value) or not lowest <= value <= highest:
        raise Malformed(element, f"{value} in {element.tag} is not a whole number from {lowest:,} to {highest:,}")
    return int(value)


def fixed_value(element: Element, path: str, lowest: int = 0) -> int:
    if (text := element.findtext(path)) is None:
        raise Unsupported(f"{element.tag} with no fixed size or place")
    return whole(element, text, lowest, MAX_PACKET_BITS)


def encoding_of(kind: Element) -> Encoding:
    """The encoding of an XTCE parameter type. Raises Unsupported if not even its size is known."""
    if "baseType" in kind.attrib:
        raise Unsupported("baseType")
    clock = kind.find("Encoding")
    sent = next((child for child in (kind if clock is None else clock) if child.tag.endswith("DataEncoding")), None)
    if sent is None:
        raise Unsupported(f"{kind.tag} with no data encoding")
    if sent.tag in ("IntegerDataEncoding", "FloatDataEncoding"):
        usual = "8" if sent.tag == "IntegerDataEncoding" else "32"
        size_bits = whole(sent, attribute(sent, "sizeInBits", usual), 1, MAX_PACKET_BITS)
    else:
        size_bits = fixed_value(sent, "SizeInBits//FixedValue")
    try:
        only(kind, {*WITHOUT_EFFECT, sent.tag, "Encoding", "EnumerationList"})
        if (order := attribute(sent, "bitOrder", "mostSignificantBitFirst")) != "mostSignificantBitFirst":
            raise Unsupported(f"bitOrder {order}")
        if sent.tag == "StringDataEncoding":
            return _text(sent, size_bits)
        return _with_meaning(kind, clock, _numeric(sent, size_bits))
    except Unsupported as reason:
        return Encoding(size_bits, unread=str(reason))


def _numeric(sent: Element, size_bits: int) -> Encoding:
    only(sent, ("DefaultCalibrator",))
    form: Form | None
    if sent.tag == "IntegerDataEncoding":
        name = attribute(sent, "encoding", "unsigned")
        form = INTEGER_FORMS.get(name) if size_bits <= 64 else None
    elif sent.tag == "FloatDataEncoding":
        name = attribute(sent, "encoding", "IEEE754")
        form = "float" if name in ("IEEE754", "IEEE754_1985") and size_bits in (16, 32, 64) else None
    else:
        raise Unsupported(sent.tag)
    if form is None:
        raise Unsupported(f"encoding {name} in {size_bits} bits")
    order = attribute(sent, "byteOrder", BIG_ENDIAN)
    if order != BIG_ENDIAN and (order != LITTLE_ENDIAN or size_bits % 8):
        raise Unsupported(f"byteOrder {order} in {size_bits} bits")
    return Encoding(size_bits, form, order == LITTLE_ENDIAN, _calibrator(sent.find("DefaultCalibrator")))


def _text(sent: Element, size_bits: int) -> Encoding:
    only(sent, ("SizeInBits",))
    only(sent.findall("SizeInBits")[0], ("Fixed", "TerminationChar"))
    if (charset := attribute(sent, "encoding", "UTF-8")) not in CHARSETS or size_bits % 8 or not size_bits:
        raise Unsupported(f"{charset} text in {size_bits} bits")
    try:
        terminator = bytes.fromhex(sent.findtext("SizeInBits/TerminationChar", ""))
    except ValueError:
        raise Malformed(sent, "its TerminationChar is not hexadecimal") from None
    return Encoding(size_bits, "text", charset=charset, terminator=terminator)


def _with_meaning(kind: Element, clock: Element | None, encoding: Encoding) -> Encoding:
    if kind.tag in ("IntegerParameterType", "FloatParameterType"):
        return replace(encoding, unit=_unit(kind))
    if encoding.calibrator:
        raise Unsupported(f"a calibrator in {kind.tag}")
    if kind.tag == "BooleanParameterType":
        return replace(
            encoding, truth_labels=(kind.get("zeroStringValue", "False"), kind.get("oneStringValue", "True"))
        )
    if kind.tag == "EnumeratedParameterType":
        labels = []
        for state in kind.iterfind("EnumerationList/Enumeration"):
            low = attribute(state, "value")
            labels.append((whole(state, low), whole(state, state.get("maxValue", low)), attribute(state, "label")))
        return replace(encoding, labels=labels)
    if clock is None:
        raise Unsupported(f"a number in {kind.tag}")
    offset, scale = (float(number(clock, attribute(clock, *pair))) for pair in (("offset", "0"), ("scale", "1")))
    line = None if (offset, scale) == (0, 1) else Polynomial(((offset, 0), (scale, 1)))
    return replace(encoding, calibrator=line, unit=clock.get("units", "s").replace("seconds", "s"))


def _calibrator(holder: Element | None) -> Polynomial | Spline | None:
    if holder is None:
        return None
    only(holder, ("PolynomialCalibrator", "SplineCalibrator"))
    if terms := holder.findall("PolynomialCalibrator/Term"):
        coefficients = (float(number(term, attribute(term, "coefficient"))) for term in terms)
        exponents = (whole(term, attribute(term, "exponent"), 0, 100) for term in terms)
        return Polynomial(tuple(zip(coefficients, exponents, strict=True)))
    marks = holder.findall("SplineCalibrator/SplinePoint")
    points = sorted([float(number(mark, attribute(mark, name))) for name in ("raw", "calibrated")] for mark in marks)
    if len(points) < 2:
        raise Malformed(holder, "a calibrator needs a term, or two points")
    spline = holder.findall("SplineCalibrator")[0]
    order = attribute(spline, "order", "1")
    if order not in ("0", "1") or any(mark.get("order", order) != order for mark in marks):
        raise Unsupported("a SplineCalibrator that is neither all steps nor all straight lines")
    raw, calibrated = zip(*points, strict=True)
    if len(set(raw)) < len(raw):
        raise Unsupported("a SplineCalibrator with a raw value twice")
    return Spline(raw, calibrated, int(order), is_true(spline, "extrapolate", "false"))


def _unit(kind: Element) -> str:
    parts = []
    for unit in kind.iterfind("UnitSet/Unit"):
        if (name := (unit.text or "").strip()) and unit.get("form", "calibrated") == "calibrated":
            power, factor = number(unit, attribute(unit, "power", "1")), attribute(unit, "factor", "1")
            parts.append(
                ("" if factor in ("1", "1.0") else f"{factor} ") + name + ("" if power == 1 else f"^{power:g}")
            )
    return " ".join(parts)
