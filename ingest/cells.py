"""What a text cell means: a number, a number with its unit, a flag, nothing, or just text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MISSING = ("", "nan", "-nan", "null", "none", "na", "n/a", "#n/a", "undefined", "-", "--", "nat", "<na>")
FLAGS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}
LARGEST_EXACT_INTEGER = 2**53

NUMBER_AND_UNIT = r"^(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *(?P<unit>(?:[A-Za-wyz°%µμΩ][^:]{0,15})?)$"
_NUMBER = r"[+\u2212-]?[.,]?\d[\d.,'\u00a0\u202f]*([eE][+-]?\d+)?\s*([A-Za-z°%µμΩ][^\s,;|:]*)?"
_SPACED_NUMBER = r"[+-]?\d{1,3}( \d{3})+([.,]\d+)?"
_DATE = r"\d+[-/.]\w+([-/.]\d+)?|[\w ,.]*\d{4},?"
_CLOCK = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s?([AP]M)? ?(Z|[A-Z]{3,4})?([+-][\d:]+)?"
VALUE = re.compile(
    rf"{_NUMBER}|{_SPACED_NUMBER}|({_DATE})?[T /_:]?{_CLOCK}|\d+[-/.]\w+[-/.]\d+|\d{{8}}T\d{{6}}[\d.Z]*|true|false",
    re.IGNORECASE,
)

DecimalMark = Literal[".", ","]


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of numbers, NaN where a cell is empty."""

    values: NDArray[np.float64]
    unit: str = ""


@dataclass(frozen=True)
class NotNumbers:
    """Why a column stays text: the first row at fault, and whether most of its cells are numbers all the same."""

    row: int
    cause: str
    mostly_numbers: bool


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def looks_like_value(cell: str) -> bool:
    """Whether a cell is a number or a time, as opposed to a name."""
    return len(cell) < 64 and VALUE.fullmatch(cell) is not None


def with_nulls(cells: pa.Array) -> pa.Array:
    """Trimmed cells, with every spelling of "no value" made null."""
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(pc.ascii_lower(cells), pa.array(MISSING, cells.type)), None, cells)


def has_comma_numbers(cells: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring(cells, ",")).as_py()) and _any(
        cells, r"^[+\x{2212}-]?[\d.]*,\d[^,]*(,\d{3})*"
    )


def find_decimal_mark(columns: Iterable[pa.Array]) -> DecimalMark | None:
    """For a table with commas in its numbers: what some cell proves the mark to be. "1,234" alone proves nothing."""
    columns = list(columns)
    sign, end = r"^[+\x{2212}-]?", r"($|[ eE°%A-Za-z])"
    for mark, other in ((",", r"\."), (".", ",")):
        own, groups = re.escape(mark), rf"({other}\d{{3}})"
        by_start, by_end = rf"(\d{{4,}}|0|\d+{groups}+){own}\d+", rf"\d+{own}(\d\d?|\d{{4,}})"
        proof = rf"{sign}({by_start}|{by_end}|\d+{groups}{{2,}}){end}"
        if any(_any(column, proof) for column in columns):
            return "," if mark == "," else "."
    return None


def parse_numbers(cells: pa.Array, decimal_mark: DecimalMark) -> Numbers | NotNumbers:
    if pa.types.is_floating(cells.type):
        return Numbers(_floats(cells))
    if decimal_mark == ".":
        try:
            return _unless_too_long(cells, Numbers(_floats(cells)))
        except pa.ArrowInvalid:
            pass
    filled = cells.is_valid().to_numpy(zero_copy_only=False)
    flag = pc.index_in(pc.ascii_lower(cells), pa.array(FLAGS, cells.type))
    if flag.null_count == cells.null_count:
        return Numbers(_floats(pa.array(FLAGS.values()).take(flag)))

    cells = _in_plain_spelling(cells, decimal_mark)
    parts = pc.extract_regex(cells, NUMBER_AND_UNIT)
    infinite = (
        pc.match_substring_regex(cells, r"(?i)^[+-]?inf(inity)?$").fill_null(False).to_numpy(zero_copy_only=False)
    )
    wrong = filled & ~infinite & parts.is_null().to_numpy(zero_copy_only=False)
    if wrong.any():
        numeric = pc.sum(pc.match_substring_regex(cells, r"^[^\pL:]*\pN[^:]{0,20}$")).as_py()
        return NotNumbers(int(wrong.argmax()), "is not a number", 2 * numeric > filled.sum())
    values = _floats(pc.if_else(infinite, cells, pc.struct_field(parts, "number")))
    stated = pc.struct_field(parts, "unit")
    units = pc.if_else(pc.and_(pc.equal(stated, ""), values == 0), None, stated).dictionary_encode()  # zero needs none
    filled &= units.is_valid().to_numpy(zero_copy_only=False)
    names, which = units.dictionary.to_pylist(), units.indices.fill_null(0).to_numpy()
    common = common_unit(names)
    if common is None:
        usual = np.bincount(which[filled]).argmax()
        row = int(np.argmax(filled & (which != usual)))
        return NotNumbers(row, f"has another unit than the column's {names[usual]!r}", True)
    return _unless_too_long(cells, Numbers(values * np.array(common[1])[which], common[0]))


def common_unit(units: list[str]) -> tuple[str, list[float]] | None:
    """The unit that all these are SI multiples of, and each one's size in it. One unit alone stays as it is."""
    if len(set(units)) <= 1:
        return (units[0] if units else ""), [1.0] * max(len(units), 1)
    shortest = min(units, key=len)
    for base in filter(None, (shortest, shortest[1:])):
        sizes = [1.0 if unit == base else PREFIXES.get(unit[:1], 0.0) * (unit[1:] == base) for unit in units]
        if all(sizes):
            return base, sizes
    return None


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _any(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _unless_too_long(cells: pa.Array, numbers: Numbers) -> Numbers | NotNumbers:
    """Counters of 17 digits would lose their last ones as floats."""
    huge = np.abs(numbers.values) >= LARGEST_EXACT_INTEGER
    if huge.any() and pc.all(pc.match_substring_regex(cells, r"^[+-]?\d+$")).as_py():
        return NotNumbers(int(huge.argmax()), "has more digits than a float holds", False)
    return numbers


def _in_plain_spelling(cells: pa.Array, decimal_mark: DecimalMark) -> pa.Array:
    """With an ASCII minus, a decimal point and no grouping of thousands."""
    cells = pc.replace_substring_regex(pc.replace_substring(cells, "\u2212", "-"), r"[\x{a0}\x{202f}\x{2009}]", " ")
    group = "." if decimal_mark == "," else ","
    grouped = rf"^[+-]?[1-9]\d{{0,2}}([{group}' ]\d{{3}})+($|[^\d{group}])"
    is_grouped = pc.match_substring_regex(cells, grouped)
    # Beside decimal commas, a column may still have come with decimal points.
    points = pc.and_(pc.match_substring(cells, "."), pc.invert(is_grouped))
    if pc.any(is_grouped).as_py() and not (decimal_mark == "," and pc.any(points).as_py()):
        cells = pc.if_else(is_grouped, pc.replace_substring_regex(cells, rf"[{group}' ](\d{{3}})", r"\1"), cells)
    return pc.replace_substring(cells, ",", ".") if decimal_mark == "," else cells
