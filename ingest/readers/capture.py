"""Serial captures: rows among a terminal's banners and a board's messages, with time prefixes, labels or tags."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from ingest.errors import InputError, counted, line_too_long, listed, no_rows, on_lines, quoted
from ingest.limits import MAX_COLUMNS, MAX_LINE_BYTES
from ingest.readers.capture_line import Kind, is_marked, parse_line, split_cells
from ingest.readers.grid import HEAD_ROWS, is_banner, no_header, too_wide
from ingest.readers.terminal import NOISE, RECEIVED, stamped_lines
from ingest.settings import Source
from ingest.tables.cells import looks_cut, looks_like_value, with_nulls
from ingest.tables.raw import RawTable, distinct_names

MIN_LINES = 3
"""A tag or a set of labels on fewer lines is a message, such as "Range: 4"."""


@dataclass
class Rows:
    numbers: list[int] = field(default_factory=list)
    stamps: list[str | None] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)


def is_capture(text: str) -> bool:
    """Whether most of the first lines have a monitor's time prefix, labels, or a tag with a colon."""
    lines = list(islice(stamped_lines(text[: 2**16]), HEAD_ROWS))
    marked = sum(bool(parse_line(line) if stamp else is_marked(line)) for _, stamp, line in lines)
    # A preamble of settings has a new label on each line.
    repeats = len(lines) - len({re.sub(r"[^A-Za-z]", "", line) for _, _, line in lines})
    return 2 * marked > len(lines) and 2 * repeats >= len(lines)


def read_capture(text: str, path: Path, source: Source) -> list[RawTable]:
    """A table for each kind of line."""
    found, messages = defaultdict[Kind, Rows](Rows), dict[int, str]()
    for number, stamp, line in stamped_lines(text):
        if len(line) > MAX_LINE_BYTES:
            raise line_too_long(path, number)
        if not (parsed := parse_line(line)):
            messages[number] = line
            continue
        if parsed[0].width > MAX_COLUMNS:
            raise too_wide(f"{path}, line {number}", parsed[0].width)
        rows = found[parsed[0]]
        rows.numbers.append(number)
        rows.stamps.append(stamp)
        rows.cells.append(parsed[1])
    if not (kinds := _usual_kinds(found, source)):
        if source.tags and (tags := dict.fromkeys(kind.tag for kind in found if kind.tag)):
            cause = f"no tag that [[source]] lists is on {MIN_LINES} lines or more; it has {listed(tags)}."
            raise InputError(path, cause, "Correct tags under [[source]].")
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
    header = _header(messages, first, kinds[0].width, source)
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


def kinds_of_line(text: str) -> Counter[Kind]:
    """The kinds of row among the first lines, and how often each comes."""
    rows = (parse_line(line) for _, _, line in stamped_lines(text[: 2**18]))
    counts = Counter(row[0] for row in rows if row)
    return Counter({kind: counts[kind] for kind in _commonest(counts, Source())})


def _usual_kinds(found: dict[Kind, Rows], source: Source) -> list[Kind]:
    """At a fixed rate, a rare kind that ends before the commonest begins is part of the start-up."""
    kinds = _commonest(Counter({kind: len(rows.numbers) for kind, rows in found.items()}), source)
    if not (kinds and source.time.rate_hz):
        return kinds
    usual = found[kinds[0]].numbers
    return [kind for kind in kinds if found[kind].numbers[-1] > usual[0] or 5 * len(found[kind].numbers) > len(usual)]


def _commonest(counts: Counter[Kind], source: Source) -> list[Kind]:
    """The commonest width of each tag, and the sets of labels that are not another's remains."""
    kinds: list[Kind] = []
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
    cells = split_cells(line)
    has_label = any(f"{name}:" in line for kind in kinds for name in (kind.tag, *kind.labels) if name)
    is_parted = any(kind.width == len(cells) for kind in kinds) and re.search(r"[\t;|,]", line)
    values = sum(looks_like_value(cell) or bool(is_parted and re.search(r"\d", cell)) for cell in cells)
    return (has_label or NOISE in line or 2 * values > len(cells)) and not line.startswith("#")


def _take_cut_line(kinds: list[Rows], last_line: int) -> list[int]:
    """Remove an unfinished last line if its last cell has fewer decimals than that of any other line."""
    for rows in kinds:
        if rows.numbers[-1] == last_line and looks_cut([cells[-1] for cells in rows.cells]):
            del rows.cells[-1], rows.stamps[-1]
            return [rows.numbers.pop()]
    return []


def _header(messages: dict[int, str], first_row: int, width: int, source: Source) -> str:
    """The line above the first row, unless an earlier one is plainly a list of the columns' names."""
    for number in sorted((number for number in messages if number < first_row), reverse=True):
        names = split_cells(messages[number])
        is_list = not source.columns and re.search(r"[\t;|,]", messages[number]) and not re.search("[:=]", names[0])
        if len(names) == width and (is_list or set(names) == set(source.columns or ())):
            return messages[number]
    return messages.get(first_row - 1, "")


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
    if not (kind.tag or kind.labels) and len(names := split_cells(header)) == kind.width and not is_banner(names):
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
    raise no_header(place, kind.width)
