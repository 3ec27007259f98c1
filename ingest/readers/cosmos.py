"""OpenC3 COSMOS's Data Extractor: a row for each packet, which stops at its last filled column."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.errors import counted, listed, on_lines
from ingest.tables.cells import as_numpy
from ingest.tables.raw import RawTable

FIRST_NAMES = ["TIME", "TARGET", "PACKET"]


def separator_in(header: str) -> str | None:
    """The separator in a Data Extractor header, if this is one. Its short rows would mislead the usual search."""
    is_ours = re.match(r"(?i)\W*TIME\W+TARGET\W+PACKET\b", header) or " PACKET_TIME" in header
    return next((separator for separator in "\t;," if separator in header), None) if is_ours else None


def has_short_rows(names: list[str]) -> bool:
    """Whether this is a Data Extractor header: its usual first columns, or full names like TARGET PACKET ITEM."""
    are_full = all(len(name.split()) >= 3 and name.isupper() for name in names)
    return has_packets(names) or (are_full and any(name.split()[2].startswith("PACKET_TIME") for name in names))


def by_packet(table: RawTable) -> list[RawTable]:
    """A table for each kind of packet. A name that several share becomes PACKET.NAME."""
    if not has_packets(list(table.columns)):
        return [table]
    time, target, packet, *items = table.columns
    targets, packets = (as_numpy(table.columns[name].fill_null("")) for name in (target, packet))
    kinds, which = np.unique(packets if len(set(targets)) == 1 else targets + "." + packets, return_inverse=True)
    owners = {name: _owners(table.columns[name], which) for name in items}
    bare = {name: name.rpartition("#")[0] or name for name in items}
    uses = Counter(bare[name] for name in items for _ in owners[name])
    tables = []
    for number, kind in enumerate(kinds):
        rows, own = np.flatnonzero(which == number), [name for name in items if number in owners[name]]
        names = [f"{kind}.{bare[name]}" if uses[bare[name]] > 1 else bare[name] for name in own]
        names = own if len(set(names)) < len(names) else names
        columns = {new: _unquoted(table.columns[old].take(rows)) for new, old in zip(names, own, strict=True)}
        if columns:
            columns = {time: table.columns[time].take(rows)} | columns
            tables.append(replace(table, columns=columns, row_numbers=table.row_numbers[rows]))
    if empty := [name for name in items if not owners[name]]:
        table.notes.append(f"no row has a value in {listed(empty)}")
    if lost := table.row_numbers[~np.isin(table.row_numbers, [n for t in tables for n in t.row_numbers])].tolist():
        table.notes.append(f"left out {counted(len(lost), 'packet')} with no values of their own, {on_lines(lost)}")
    return tables or [table]


def has_packets(names: list[str]) -> bool:
    """Whether each row names its packet."""
    return [name.upper() for name in names[:3]] == FIRST_NAMES


def _owners(cells: pa.Array, which: np.ndarray) -> set[int]:
    """The kinds of packet that bring a column's values. One that never changes them only has copies, by Fill Down."""
    filled, values = as_numpy(cells.is_valid()), as_numpy(cells)
    return set(which[filled & np.r_[True, values[1:] != values[:-1]]].tolist())


def _unquoted(cells: pa.Array) -> pa.Array:
    return pc.if_else(pc.equal(cells, "'NaN'"), None, pc.utf8_trim(cells, "'"))
