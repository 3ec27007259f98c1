"""Text files: which ground system's export this is, and what its habits mean."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ingest.errors import InputError, listed
from ingest.files import decode, decode_pieces, filled_lines, find_encoding, read_chunks
from ingest.limits import MAX_DELIMITED_BYTES
from ingest.readers.capture import is_capture, read_capture
from ingest.readers.cosmos import by_packet, has_packets
from ingest.readers.delimited import DelimitedReader, NeedsAll, NeedsMore, OpenQuote
from ingest.readers.entries import with_entries
from ingest.readers.fprime import is_channel_log, read_channel_log
from ingest.readers.influx import is_influx, read_influx
from ingest.readers.long import long_columns, widened
from ingest.readers.records import is_json, read_json
from ingest.readers.terminal import with_noise_marked
from ingest.settings import Source
from ingest.tables.cells import all_match, matching
from ingest.tables.pieces import ChunkedTable, first_filled
from ingest.tables.raw import RawTable, distinct_names
from ingest.tables.spool import Spool

SNIFFED_BYTES = 2**14
FIRST_PIECE_CHARACTERS, MAX_FIRST_PIECE_CHARACTERS = 2**17, 2**25
MAX_TAGS = 12
MIN_CAPTURE_SHARE = 0.5
SHORT_NUMBERS = {"K": "e3", "Mil": "e6", "Bil": "e9", "Tri": "e12"}


def read_text(content: bytes, path: Path, source: Source) -> list[RawTable]:
    try:
        text, guessed_encoding = decode(content, path)
    except InputError as error:
        if (marked := with_noise_marked(content)) is None:
            raise
        if source.tags or is_capture(marked):
            return read_capture(marked, path, source)
        return _as_capture(marked, path, source, error)
    if is_influx(text):
        table = ChunkedTable.of(read_influx(text, path))
    elif is_json(text):
        table = ChunkedTable.of(read_json(text, path, source))
    elif is_channel_log(text):
        table = ChunkedTable.of(read_channel_log(text, path, source))
    elif source.tags or (not source.header_line and is_capture(text)):
        return read_capture(text, path, source)
    else:
        try:
            table = DelimitedReader(text, path, source, Spool(in_memory=True), is_last=True).finish()
        except InputError as error:
            return _as_capture(text, path, source, error)
    whole = _with_notes_and_time(table, guessed_encoding, source).whole()
    if tuple(whole.columns) == source.columns and (tags := alternating_tags(whole)):
        whole.notes.append(f"its rows alternate among {listed(tags)}; tags in [[source]] would keep them apart")
    return [with_entries(ChunkedTable.of(widened(each))).whole() for each in by_packet(whole)]


def alternating_tags(table: RawTable) -> list[str]:
    """The few words of the first or second column, if they change too often to be a mode."""
    for cells in list(table.columns.values())[:2]:
        if pa.types.is_large_string(cells.type) and all_match(cells[:100], r"^\$?[A-Za-z]\w*$") and len(cells) > 5:
            words, changes = pc.unique(cells.drop_null()), pc.not_equal(cells[1:], cells[:-1]).true_count
            if len(words) <= MAX_TAGS and changes > max(len(cells) / 10, 2 * len(words)):
                return [word.removeprefix("$") for word in words.to_pylist()]
    return []


def _as_capture(text: str, path: Path, source: Source, error: InputError) -> list[RawTable]:
    """A file that is no sound table may be a serial capture, if the source names its columns."""
    if source.columns and not source.header_line:
        with suppress(InputError):
            tables = read_capture(text, path, source)
            # If many lines are not understood, the table's own fault is the better message.
            rows, lines = sum(len(table.row_numbers) for table in tables), sum(1 for _ in filled_lines(text))
            if rows >= MIN_CAPTURE_SHARE * lines:
                return tables
    raise error


def read_text_in_pieces(head: bytes, path: Path, source: Source, spool: Spool) -> ChunkedTable | None:
    """Read a large table in pieces, as `read_text` would; None if it can only be read whole."""

    def chunks() -> Iterator[bytes]:
        return read_chunks(path, MAX_DELIMITED_BYTES)

    if (marked := with_noise_marked(head)) and (source.tags or is_capture(marked)):
        return None
    encoding, is_guess = find_encoding(head, chunks, path)
    start = next(decode_pieces([head[:SNIFFED_BYTES].decode(encoding, "ignore").encode()], "utf-8", path))
    if is_influx(start) or is_json(start) or is_channel_log(start) or source.tags or is_capture(start):
        return None
    pieces, text, size = decode_pieces(chunks(), encoding, path), "", FIRST_PIECE_CHARACTERS
    while size <= MAX_FIRST_PIECE_CHARACTERS:
        while not (cut := text.find("\n", size) + 1):
            if (piece := next(pieces, None)) is None:
                return None
            text += piece
        size = 2 * cut
        try:
            try:
                reader = DelimitedReader(text[:cut], path, source, spool, is_last=False)
            except OpenQuote as error:
                cut = error.start_in(text, first_line=1)
                reader = DelimitedReader(text[:cut], path, source, spool, is_last=False)
        except NeedsMore:
            continue
        except NeedsAll:
            return None
        names = [name for name, given in zip(distinct_names(reader.names), reader.names, strict=True) if given]
        if has_packets(names) or long_columns(names):
            return None
        reader.add(chain([text[cut:]], pieces))
        return with_entries(_with_notes_and_time(reader.finish(), encoding if is_guess else None, source))
    return None


def _with_notes_and_time(table: ChunkedTable, guessed_encoding: str | None, source: Source) -> ChunkedTable:
    if guessed_encoding:
        table.notes.append(f"it is not UTF-8, and was read as {guessed_encoding}; that can only alter names and units")
    table = _with_short_numbers(table)
    return table if source.time.elapsed or source.time.rate_hz else _with_grafanas_time(table)


def _with_short_numbers(table: ChunkedTable) -> ChunkedTable:
    """Grafana writes 950, 1.20 K and 3 Mil. A column with K in every cell may be kelvin, and is left as it is."""
    if next(iter(table.columns)).casefold() != "time":
        return table
    suffix, scaled = rf" ({'|'.join(SHORT_NUMBERS)})$", {}
    for name, column in table.columns.items():
        if not pa.types.is_large_string(column.type) or not any(matching(cells, suffix).any() for cells in column):
            continue
        is_short = all(all_match(cells, rf"^-?\d{{1,3}}(\.\d+)?($|{suffix})") for cells in column)
        if is_short and not all(all_match(cells, " K$") for cells in column):
            scaled[name] = table.spool.keep(map(_spelt_out, column))
        elif is_short and "Time" in table.columns and not re.search("(?i)temp|therm|heat", name):
            table.notes.append(f"K in {name} was read as kelvin; if it is Grafana's thousands, export it unformatted")
    note = f"K, Mil and Bil in {listed(scaled)} were read as thousands, millions and billions, which Grafana rounds"
    return replace(table, columns=table.columns | scaled, notes=[*table.notes, note]) if scaled else table


def _spelt_out(cells: pa.Array) -> pa.Array:
    for suffix, exponent in SHORT_NUMBERS.items():
        cells = pc.replace_substring(cells, f" {suffix}", exponent)
    return cells


def _with_grafanas_time(table: ChunkedTable) -> ChunkedTable:
    """Unformatted, its first column is `Time` in Unix milliseconds. No other clock has 13 digits and that name."""
    name, column = next(iter(table.columns.items()))
    if name != "Time" or not all(all_match(cells, r"^[12]\d{12}$") for cells in column) or not first_filled(column, 1):
        return table
    stamps = table.spool.keep(cells.cast(pa.int64()).cast(pa.timestamp("ms", "UTC")) for cells in column)
    note = "Time was read as Unix milliseconds, as Grafana writes it; if not so, set time in [[source]]"
    return replace(table, columns=table.columns | {"Time": stamps}, notes=[*table.notes, note])
