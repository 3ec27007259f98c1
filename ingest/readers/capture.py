"""Serial captures: rows among a terminal's banners and a board's messages, with time prefixes, labels or tags."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, counted, line_too_long, listed, no_rows, on_lines, quoted
from ingest.files import filled_lines
from ingest.limits import MAX_COLUMNS, MAX_LINE_BYTES
from ingest.readers.grid import HEAD_ROWS, is_banner, too_wide
from ingest.settings import Source
from ingest.tables.cells import is_missing, looks_like_value, with_nulls
from ingest.tables.raw import RawTable, distinct_names

RECEIVED = "time_received"
MIN_LINES = 3
"""A tag or a set of labels on fewer lines is a message, such as "Range: 4"."""

STAMP = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?"
PREFIX = re.compile(rf"({STAMP}) ?-?> ?|\[({STAMP})\] ?")
COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|-?nan|-?inf|ovf"
UNIT = r" ?[A-Za-z°%µμ][\w/^°]{0,12}(?![\w/^°]| ?[:=])"
PAIR = re.compile(rf"([A-Za-z_][\w.]{{0,40}}) ?[:=]\s*((?:{NUMBER})(?:{UNIT})?)(?:[\s,;|]+|$)")
TAG = re.compile(r"\$?([A-Za-z]\w{0,40})(\s?:\s*|\s*[,;]\s*|\s+)")


@dataclass(frozen=True)
class Kind:
    """What tells one kind of line from another."""

    tag: str
    labels: tuple[str, ...]
    width: int


@dataclass
class Rows:
    numbers: list[int] = field(default_factory=list)
    stamps: list[str | None] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)


def is_capture(text: str) -> bool:
    """Whether most of the first lines have a monitor's time prefix, labels, or a tag with a colon."""
    lines, marked = list(islice(_lines(text[: 2**16]), HEAD_ROWS)), 0
    for _, stamp, line in lines:
        if found := _parse(line):
            marked += bool(stamp or found[0].labels or re.match(r"[A-Za-z]\w* ?:", line))
    # A preamble of settings has a new label on each line.
    repeats = len(lines) - len({re.sub(r"[^A-Za-z]", "", line) for _, _, line in lines})
    return 2 * marked > len(lines) and 2 * repeats >= len(lines)


def read_capture(text: str, path: Path, source: Source) -> list[RawTable]:
    """A table for each kind of line."""
    found, messages = defaultdict[Kind, Rows](Rows), dict[int, str]()
    for number, stamp, line in _lines(text):
        if len(line) > MAX_LINE_BYTES:
            raise line_too_long(path, number)
        if not (parsed := _parse(line)):
            messages[number] = line
            continue
        if parsed[0].width > MAX_COLUMNS:
            raise too_wide(f"{path}, line {number}", parsed[0].width)
        rows = found[parsed[0]]
        rows.numbers.append(number)
        rows.stamps.append(stamp)
        rows.cells.append(parsed[1])
    if not (kinds := _usual_kinds(found, source)):
        raise no_rows(path)
    unlisted = [kind for kind in found if source.tags and kind.tag not in source.tags]
    odd = [n for kind, rows in found.items() if kind not in kinds and kind not in unlisted for n in rows.numbers]
    odd += [number for number, line in messages.items() if _is_damaged(line, kinds)]
    if not text.endswith("\n"):
        odd += _take_cut_line([found[kind] for kind in kinds], text.count("\n") + 1)
    first, last = min(found[kind].numbers[0] for kind in kinds), max(found[kind].numbers[-1] for kind in kinds)
    if (within := sorted(number for number in odd if first < number < last)) and source.time.rate_hz:
        cause = "it is not a whole row, and without it rate_hz would give the later rows wrong times."
        raise InputError(f"{path}, line {within[0]}", cause, "Mend or delete that line, or log a time on each line.")
    header = messages.get(first - 1, "")
    tables = [_table(kind, found[kind], len(kinds) > 1, header, path, source) for kind in kinds]
    sizes = [len(table.row_numbers) for table in tables]
    if source.time.rate_hz and max(sizes) - min(sizes) > 1:
        counts = listed(
            f"{size:,} of {kind.tag or listed(kind.labels, 3)}" for kind, size in zip(kinds, sizes, strict=True)
        )
        remedy = 'Name the kinds that come at that rate under [[source]]: tags = { TAG = ["x", "y", "z"] }.'
        raise InputError(path, f"one rate_hz cannot fit its kinds of line: {counts}.", remedy)
    notes = tables[0].notes
    if len(kinds) > 1:
        notes.append(
            f"its kinds of line are kept apart: {listed(k.tag or '/'.join(k.labels) or 'plain' for k in kinds)}"
        )
    if words := sorted(set(messages) - set(odd)):
        notes.append(f"passed over {counted(len(words), 'line')} of text, {on_lines(words)}")
    if odd:
        notes.append(f"left out {counted(len(odd), 'line')} cut or unlike the rows, {on_lines(sorted(odd))}")
    if others := sorted(number for kind in unlisted for number in found[kind].numbers):
        notes.append(f"left out {counted(len(others), 'line')} with no tag that [[source]] lists, {on_lines(others)}")
    return tables


def _lines(text: str) -> Iterator[tuple[int, str | None, str]]:
    """The number, the time prefix and the rest of each line that is not blank."""
    for number, written in filled_lines(text):
        line = COLOUR.sub("", written).strip()
        prefix = PREFIX.match(line)
        yield (number, prefix[1] or prefix[2], line[prefix.end() :].strip()) if prefix else (number, None, line)


def _split(line: str) -> list[str]:
    separator = next((mark for mark in "\t;|," if mark in line), None)
    return [cell.strip() for cell in line.removesuffix(separator or "").split(separator)]


def _pairs(line: str) -> list[tuple[str, str]]:
    pairs, position = [], 0
    while found := PAIR.match(line, position):
        pairs.append((found[1], found[2]))
        position = found.end()
    return pairs if position == len(line) else []


def _parse(line: str) -> tuple[Kind, list[str]] | None:
    tagged = TAG.match(line)
    for tag, rest in [("", line), *([(tagged[1], line[tagged.end() :])] if tagged else [])]:
        if pairs := _pairs(rest):
            return Kind(tag, tuple(label for label, _ in pairs), len(pairs)), [value for _, value in pairs]
        cells = _split(rest)
        values = list(map(looks_like_value, cells))
        if any(values) and all(
            v or is_missing(c) or c in ("inf", "-inf", "ovf") for v, c in zip(values, cells, strict=True)
        ):
            return Kind(tag, (), len(cells)), cells
    return None


def _usual_kinds(found: dict[Kind, Rows], source: Source) -> list[Kind]:
    """The commonest width of each tag, and the sets of labels that are not another's remains."""
    kinds: list[Kind] = []
    counts = Counter({kind: len(rows.numbers) for kind, rows in found.items()})
    for kind, count in counts.most_common():
        is_rival = any(
            other.tag == kind.tag
            and (not kind.labels or (set(other.labels) & set(kind.labels) and 10 * count < counts[other]))
            for other in kinds
        )
        if count >= MIN_LINES and not is_rival and (not source.tags or kind.tag in source.tags):
            kinds.append(kind)
        if len(kinds) > MAX_COLUMNS // 100:
            return []  # prose, and no capture
    return kinds


def _is_damaged(line: str, kinds: list[Kind]) -> bool:
    """Whether a line that is no row looks like what is left of one."""
    cells = _split(line)
    has_label = any(f"{name}:" in line for kind in kinds for name in (kind.tag, *kind.labels) if name)
    return (has_label or 2 * sum(map(looks_like_value, cells)) > len(cells)) and not line.startswith("#")


def _take_cut_line(kinds: list[Rows], last_line: int) -> list[int]:
    """Remove an unfinished last line if its last cell has fewer decimals than that of any other line."""
    for rows in kinds:
        decimals = [len(cells[-1].partition(".")[2]) for cells in rows.cells]
        if rows.numbers[-1] == last_line and decimals[-1] < min(decimals[:-1]):
            del rows.cells[-1], rows.stamps[-1]
            return [rows.numbers.pop()]
    return []


def _table(kind: Kind, rows: Rows, is_one_of_many: bool, header: str, path: Path, source: Source) -> RawTable:
    names, notes = _names(kind, is_one_of_many, header, f"{path}, line {rows.numbers[0]}", source), []
    if kind.labels and tuple(names) != kind.labels:
        notes.append(f"the labels {listed(kind.labels)} are stored as {listed(names)}, as [[source]] names them")
    listed_names = [name for own in (source.tags or {}).values() for name in own]
    if kind.tag and is_one_of_many:
        clock = {name.casefold() for name in (*(source.time.elapsed or ()), source.time.column or "")}
        names = [n if n.casefold() in clock or listed_names.count(n) == 1 else f"{kind.tag}.{n}" for n in names]
    cells = [with_nulls(pa.array(column, pa.large_string())) for column in zip(*rows.cells, strict=True)]
    if any(rows.stamps):
        names, cells = [RECEIVED, *names], [pa.array(rows.stamps, pa.large_string()), *cells]
    columns = dict(zip(distinct_names(names), cells, strict=True))
    return RawTable(str(path), columns, np.array(rows.numbers, np.int64), "line", notes=notes)


def _names(kind: Kind, is_one_of_many: bool, header: str, place: str, source: Source) -> list[str]:
    if not (kind.tag or kind.labels) and len(names := _split(header)) == kind.width and not is_banner(names):
        return names
    given = list((source.tags or {}).get(kind.tag) or source.columns or ())
    if len(given) == kind.width and (
        source.tags or not kind.labels or not (is_one_of_many or set(given) & set(kind.labels))
    ):
        return given
    if kind.labels:
        return list(kind.labels)
    if source.tags or (given and not is_one_of_many):
        cause = f"it has {counted(kind.width, 'cell')}, and [[source]] names {counted(len(given), 'column')}."
        raise InputError(
            place, cause, f"List every column in order, without the tag or the time prefix: {quoted(given)}."
        )
    if is_one_of_many:
        return [f"column_{number}" for number in range(1, kind.width + 1)]
    remedy = f'Name its {kind.width} columns in the mission file, under [[source]]: columns = ["...", "..."].'
    raise InputError(place, "the table has no header.", remedy)
