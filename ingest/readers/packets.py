"""CCSDS space packets, end to end in a file, with an XTCE file that describes them."""

import re
from pathlib import Path

import numpy as np

from ingest.errors import InputError, counted, listed
from ingest.files import MARKED_ENCODINGS
from ingest.packets.framing import HEADER_BYTES, count_notes, packet_edges, split_packets
from ingest.packets.sorting import sort_packets
from ingest.packets.tables import tables_of
from ingest.packets.xtce import load_definition
from ingest.settings import Source
from ingest.tables.raw import RawTable

WIDE_TEXT = re.compile(rb"\0?([\t\n\r -~]\0){4}")
CONTROL_BYTE = re.compile(rb"[\0-\x08\x0e-\x19]")
PACKETS_TO_RECOGNISE = 4


def looks_binary(head: bytes) -> bool:
    is_marked = head.startswith(tuple(mark for mark, _ in MARKED_ENCODINGS))
    return not is_marked and not WIDE_TEXT.match(head) and bool(CONTROL_BYTE.search(head[:4096]))


def is_packets(content: bytes, source: Source) -> bool:
    """Packets have no marker. With an XTCE file anything binary is tried; without, the lengths must chain."""
    if not looks_binary(content):
        return False
    if source.xtce:
        return True
    edges = packet_edges(content, PACKETS_TO_RECOGNISE)
    return any(content[:HEADER_BYTES]) and (len(edges) > PACKETS_TO_RECOGNISE or edges[-1] == len(content))


def read_packets(content: bytes, path: Path, source: Source) -> list[RawTable]:
    packets, notes = split_packets(content, path)
    if source.xtce is None:
        apids = listed(map(str, np.unique(packets.apids)))
        cause = f"it holds {counted(len(packets.starts), 'CCSDS packet')} (APID {apids}), which need a definition."
        raise InputError(path, cause, 'Name their XTCE file under [[source]] in the mission file: xtce = "file.xml".')
    definition = load_definition(*source.xtce_files)
    found, gaps = sort_packets(packets, definition), count_notes(packets)
    numbers = np.arange(len(packets.starts)) + 1
    tables = tables_of(found, definition, path, source.time, ("packet", numbers), {}, notes + gaps)
    if source.time.rate_hz and (gaps or len(tables[0].row_numbers) < len(numbers)):
        cause = "its packets are of several kinds, or some are missing, so rate_hz would give them wrong times."
        raise InputError(path, cause, "Name their time fields under [[source]]: time = { elapsed = ... }.")
    return tables
