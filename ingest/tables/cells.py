"""What a text cell means: a number, a number with its unit, a flag, nothing, or just text."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ingest.tables.spool import SpooledColumn

MISSING = ("", "nan", "-nan", "null", "none", "na", "n/a", "#n/a", "undefined", "-", "--", "nat", "<na>")
FLAGS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}
MAX_EXACT_INTEGER = 2**53

NUMBER_AND_UNIT = r"^(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *(?P<unit>(?:[A-Za-wyz°%µμΩ][^:]{0,15})?)$"
BARE_NUMBER = r"^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$"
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
    """A column of floats, in the pieces that its cells came in."""

    pieces: SpooledColumn
    unit: str = ""

    @property
    def values(self) -> NDArray[np.float64]:
        """NaN where a cell is empty."""
        return as_numpy(self.pieces.whole())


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


def looks_cut(cells: Sequence[str]) -> bool:
    """Whether the last of a column's cells, with which the file ends, has fewer decimals than any other."""
    decimals = [len(cell.replace(",", ".").partition(".")[2]) for cell in cells]
    return len(cells) > 2 and decimals[-1] < min(decimals[:-1])


def as_numpy(array: pa.Array) -> np.ndarray:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def matching(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return as_numpy(pc.match_substring_regex(cells, pattern).fill_null(False))


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Whether every cell that holds a value matches the pattern."""
    return not pc.match_substring_regex(cells, pattern).false_count


def bytes_of(cells: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """The text of these cells end to end, and the edges of each in it. A look at these spares most regexes."""
    _, offsets, content = cells.cast(pa.large_string()).buffers()
    edges = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    return np.frombuffer(content or b"", np.uint8)[edges[0] : edges[-1]], edges - edges[0] if edges[0] else edges


def with_nulls(cells: pa.Array) -> pa.Array:
    """Trimmed cells, with every spelling of "no value" made null."""
    content, edges = bytes_of(cells)
    if len(content) and content.min() > ord(" ") and content.max() < 128 and not _has_letter(content, "n"):
        if np.diff(edges).min() > 2:  # without an n, only "", "-" and "--" are left
            return cells
        return _without(cells, pc.is_in(cells, pa.array(MISSING, cells.type)))
    cells = pc.utf8_trim_whitespace(cells)
    return _without(cells, pc.is_in(pc.ascii_lower(cells), pa.array(MISSING, cells.type)))


def has_comma_numbers(cells: pa.Array) -> bool:
    has_commas = bool((bytes_of(cells)[0] == ord(",")).any())
    return has_commas and _any(cells, r"^[+\x{2212}-]?[\d.]*,\d[^,]*(,\d{3})*")


def find_decimal_mark(columns: Sequence[Iterable[pa.Array]]) -> DecimalMark | None:
    """The decimal mark that some cell proves; None if none does. "1,234" alone proves nothing."""
    sign, end = r"^[+\x{2212}-]?", r"($|[ eE°%A-Za-z])"
    for mark, other in ((",", r"\."), (".", ",")):
        own, groups = re.escape(mark), rf"({other}\d{{3}})"
        by_start, by_end = rf"(\d{{4,}}|0|\d+{groups}+){own}\d+", rf"\d+{own}(\d\d?|\d{{4,}})"
        proof = rf"{sign}({by_start}|{by_end}|\d+{groups}{{2,}}){end}"
        if any(_any(cells, proof) for column in columns for cells in column):
            return "," if mark == "," else "."
    return None


def parse_numbers(column: SpooledColumn, decimal_mark: DecimalMark) -> Numbers | NotNumbers:
    """Each way of reading a column is taken only if it fits every piece."""
    is_typed = pa.types.is_floating(column.type)
    if is_typed or decimal_mark == ".":
        try:
            numbers = Numbers(column.spool.keep(cells.cast(pa.float64()) for cells in column))
            return numbers if is_typed else _unless_too_long(column, numbers)
        except pa.ArrowInvalid:
            pass
    if all(_flags(cells).null_count == cells.null_count for cells in column):
        return Numbers(column.spool.keep(map(_flags, column)))
    return _with_units(column, decimal_mark)


def without_bad_cells(column: SpooledColumn, decimal_mark: DecimalMark) -> tuple[Numbers, NDArray[np.intp]] | None:
    """The column as numbers with its few other cells emptied, and their rows. None if they are more than a few."""
    # Among bare numbers, a rare "12 ERR" is a bad cell, and no number with a unit.
    tries = (_with_only(pattern, column, decimal_mark) for pattern in (NUMBER_AND_UNIT, BARE_NUMBER))
    return next(filter(None, tries), None)


def _with_only(
    pattern: str, column: SpooledColumn, decimal_mark: DecimalMark
) -> tuple[Numbers, NDArray[np.intp]] | None:
    kept, bad, filled = column.spool.keep(), [], 0
    for cells, plain in zip(column, _in_plain_spelling(column, decimal_mark), strict=True):
        is_number = matching(plain, pattern) | matching(plain, r"(?i)^[+-]?inf(inity)?$")
        bad.append(as_numpy(cells.is_valid()) & ~is_number)
        kept.append(pc.if_else(bad[-1], None, cells))
        filled += len(cells) - cells.null_count
    rows = np.flatnonzero(np.concatenate(bad))
    if not 0 < len(rows) <= min(filled / 10, max(5, filled / 100)):
        return None
    return (found, rows) if isinstance(found := parse_numbers(kept, decimal_mark), Numbers) else None


def _with_units(column: SpooledColumn, decimal_mark: DecimalMark) -> Numbers | NotNumbers:
    values, stated = column.spool.keep(), column.spool.keep()
    uses, first_rows, start = Counter[str](), dict[str, int](), 0
    for cells in _in_plain_spelling(column, decimal_mark):
        parts = pc.extract_regex(cells, NUMBER_AND_UNIT)
        infinite = matching(cells, r"(?i)^[+-]?inf(inity)?$")
        wrong = as_numpy(pc.and_(cells.is_valid(), parts.is_null())) & ~infinite
        if wrong.any():
            return NotNumbers(start + int(wrong.argmax()), "is not a number", _is_mostly_numbers(column, decimal_mark))
        values.append(numbers := pc.if_else(infinite, cells, pc.struct_field(parts, "number")).cast(pa.float64()))
        units = pc.struct_field(parts, "unit")
        stated.append(
            units := pc.if_else(pc.and_(pc.equal(units, ""), pc.equal(numbers, 0)), None, units)
        )  # 0 needs none
        for found in pc.value_counts(units.drop_null()).to_pylist():
            uses[unit := found["values"]] += found["counts"]
            if len(first_rows) < 2 and unit not in first_rows:  # one of the first two is the first unusual one
                first_rows[unit] = start + pc.index(units, unit).as_py()
        start += len(cells)
    if (common := common_unit(list(uses))) is None:
        usual = uses.most_common(1)[0][0]
        row = min(row for unit, row in first_rows.items() if unit != usual)
        return NotNumbers(row, f"has a unit other than the column's {usual!r}", True)
    if len(uses) > 1:
        names, sizes = pa.array(uses, stated.type), pa.array(common[1])
        for index, units in enumerate(stated):
            values[index] = pc.multiply(values[index], sizes.take(pc.index_in(units, names)).fill_null(1.0))
    return _unless_too_long(_in_plain_spelling(column, decimal_mark), Numbers(values, common[0]))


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


def _has_letter(content: NDArray[np.uint8], letter: str) -> bool:
    return bool(content.max() >= ord("A") and ((content | 0x20) == ord(letter)).any())


def _without(cells: pa.Array, missing: pa.Array) -> pa.Array:
    return pc.if_else(missing, None, cells) if missing.true_count else cells


def _flags(cells: pa.Array) -> pa.Array:
    return pa.array(FLAGS.values()).take(pc.index_in(pc.ascii_lower(cells), pa.array(FLAGS, cells.type)))


def _is_mostly_numbers(column: SpooledColumn, decimal_mark: DecimalMark) -> bool:
    lead = 0
    for cells in _in_plain_spelling(column, decimal_mark):
        lead += 2 * int(matching(cells, r"^[^\pL:]*\pN[^:]{0,20}$").sum()) - (len(cells) - cells.null_count)
    return lead > 0


def _any(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _unless_too_long(column: Iterable[pa.Array], numbers: Numbers) -> Numbers | NotNumbers:
    """Keep a column of integers as text if they are too long for a float to hold exactly."""
    start = 0
    for values in numbers.pieces:
        if (huge := np.abs(as_numpy(values)) >= MAX_EXACT_INTEGER).any():
            if all(all_match(cells, r"^[+-]?\d+$") for cells in column):
                return NotNumbers(start + int(huge.argmax()), "has more digits than a float holds", False)
            break
        start += len(values)
    return numbers


def _in_plain_spelling(column: SpooledColumn, decimal_mark: DecimalMark) -> Iterator[pa.Array]:
    """The column's cells with an ASCII minus, a decimal point and no grouping of thousands."""
    group = "." if decimal_mark == "," else ","
    grouped = rf"^[+-]?[1-9]\d{{0,2}}([{group}' ]\d{{3}})+($|[^\d{group}])"
    # Beside decimal commas, a column may still have come with decimal points.
    has_points = decimal_mark == "," and any(
        (as_numpy(pc.match_substring(cells, ".").fill_null(False)) & ~matching(cells, grouped)).any()
        for cells in map(_in_ascii, column)
        if (bytes_of(cells)[0] == ord(".")).any()
    )
    for cells in map(_in_ascii, column):
        if not has_points and (is_grouped := matching(cells, grouped)).any():
            cells = pc.if_else(is_grouped, pc.replace_substring_regex(cells, rf"[{group}' ](\d{{3}})", r"\1"), cells)
        yield pc.replace_substring(cells, ",", ".") if decimal_mark == "," else cells


def _in_ascii(cells: pa.Array) -> pa.Array:
    if bytes_of(cells)[0].max(initial=0) < 128:
        return cells
    return pc.replace_substring_regex(pc.replace_substring(cells, "\u2212", "-"), r"[\x{a0}\x{202f}\x{2009}]", " ")
