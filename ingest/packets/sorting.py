"""Packets sorted into the containers that describe them, with a reason for each one that is left out."""

from dataclasses import dataclass, field

import numpy as np

from ingest.errors import counted, listed
from ingest.packets.criteria import packets_of
from ingest.packets.framing import IDLE_APID, Indices, Packets
from ingest.packets.parameter_types import Malformed, Unsupported, is_true
from ingest.packets.xtce import MAX_NESTING, Definition, as_input_error

MAX_SPARE_BYTES = 4
"""Definitions often leave out a checksum. Any more, in every packet of a kind, and the definition is another's."""


@dataclass(eq=False)
class SortedPackets:
    """`rows` has the packets of each container. `exact` counts those of just the defined length."""

    packets: Packets
    rows: dict[str, Indices] = field(default_factory=dict)
    exact: int = 0
    notes: list[str] = field(default_factory=list)

    def leave_out(self, rows: Indices, why: str) -> None:
        if len(rows) and self.packets.have_headers:
            apids = listed(map(str, np.unique(self.packets.apids[rows])))
            self.notes.append(f"{counted(len(rows), 'packet')} of APID {apids} left out: {why}")
        elif len(rows):
            self.notes.append(f"{counted(len(rows), 'frame')} left out: {why}")


def sort_packets(packets: Packets, definition: Definition) -> SortedPackets:
    found, rows = SortedPackets(packets), np.arange(len(packets.starts))
    if packets.have_headers:
        idle = packets.apids == IDLE_APID
        found.leave_out(rows[idle], "idle")
        rows = rows[~idle]
    try:
        _descend(found, definition, definition.root, rows, 0)
    except Malformed as error:
        raise as_input_error(error, definition.path) from None
    return found


def _descend(found: SortedPackets, definition: Definition, key: str, rows: Indices, depth: int) -> None:
    container, name = definition.elements["container"][key], definition.name("container", key)
    if depth > MAX_NESTING:
        raise Malformed(container, f"containers inherit past the limit of {MAX_NESTING} levels")
    layout = definition.layout(key)
    size_bytes = layout.size_bytes
    short = found.packets.sizes_bytes[rows] < size_bytes
    found.leave_out(rows[short], f"shorter than the {counted(size_bytes, 'byte')} of {name}")
    rows, unsure = rows[~short], []
    if len(rows) and key in definition.derived:
        heads, takers = found.packets.first_bytes(rows, size_bytes), np.zeros(len(rows), int)
        taken = {}
        for child in definition.derived[key]:
            try:
                taken[child] = np.flatnonzero(packets_of(definition, child, heads))
                takers[taken[child]] += 1
            except Unsupported as reason:
                unsure.append(f"{definition.name('container', child)} ({reason})")
        ambiguous = [definition.name("container", child) for child, own in taken.items() if (takers[own] > 1).any()]
        found.leave_out(rows[takers > 1], f"more than one container fits ({listed(ambiguous)})")
        for child, own in taken.items():
            if len(own := own[takers[own] == 1]):
                _descend(found, definition, child, rows[own], depth + 1)
        rows = rows[takers == 0]
    if unsure:
        found.leave_out(rows, f"no container fits, unless one whose criteria are not supported: {listed(unsure, 3)}")
    elif is_true(container, "abstract", "false"):
        found.leave_out(rows, f"not in {definition.path.name}")
    elif len(rows):
        _keep_fitting(found, definition, key, rows)


def _keep_fitting(found: SortedPackets, definition: Definition, key: str, rows: Indices) -> None:
    """Keep the packets whose length fits the container, since length is the only sign of a wrong definition."""
    layout, name = definition.layout(key), definition.name("container", key)
    if layout.stop:
        found.notes.append(f"{name} is read only up to what is not supported, with no check of length: {layout.stop}")
        found.rows[key] = rows
        return
    size_bytes = layout.size_bytes
    spare_bytes = found.packets.sizes_bytes[rows] - size_bytes
    defined = f"the {counted(size_bytes, 'byte')} of {name}"
    if spare_bytes.min() > MAX_SPARE_BYTES:
        why = f"at least {spare_bytes.min():,} bytes longer than {defined}"
        found.leave_out(rows, f"not in {definition.path.name}, or {why}" if key in definition.derived else why)
        return
    if not found.packets.have_headers or key in definition.derived:  # nothing else says that a long one is of this kind
        usual = spare_bytes == np.bincount(spare_bytes[spare_bytes <= MAX_SPARE_BYTES]).argmax()
        found.leave_out(rows[~usual], f"not of the length of {name}")
        rows, spare_bytes = rows[usual], spare_bytes[usual]
    if longer := np.count_nonzero(spare_bytes):
        extra = f"up to {counted(int(spare_bytes.max()), 'byte')} at the end not read"
        found.notes.append(f"{counted(int(longer), 'packet')} longer than {defined}: {extra}")
    found.rows[key] = rows
    found.exact += len(rows) - int(longer)
