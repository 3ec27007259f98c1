"""CCSDS space packets that lie end to end: where each starts, and what their counts say was lost."""

from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ingest.errors import InputError, counted, listed
from ingest.packets.encodings import Octets

HEADER_BYTES = 6
HEADER_FIELD_BITS = [3, 1, 1, 11, 2, 14, 16]
COUNT_MODULUS = 2**14
IDLE_APID = 2047
MAX_PACKETS = 20_000_000

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Packets:
    """Stretches of `octets`. Unless they `have_headers` they are bare frames, with no APID or length of their own."""

    octets: Octets
    starts: Indices
    sizes_bytes: Indices
    have_headers: bool = True

    def first_bytes(self, rows: Indices, size_bytes: int) -> Octets:
        if not len(rows):
            return np.empty((0, size_bytes), np.uint8)
        return sliding_window_view(self.octets, size_bytes)[self.starts[rows]]

    @property
    def apids(self) -> Indices:
        return self._word(0) & IDLE_APID

    @property
    def counts(self) -> Indices:
        return self._word(2) % COUNT_MODULUS

    def _word(self, offset: int) -> Indices:
        return self.octets[self.starts + offset].astype(np.int64) << 8 | self.octets[self.starts + offset + 1]


def packet_edges(content: bytes, most: int) -> "array[int]":
    """Where each packet starts, and where the last whole one ends. Stops at a version other than 0."""
    edges, at, end = array("q", [0]), 0, len(content)
    for _ in range(most):
        if at + HEADER_BYTES > end or content[at] > 0x1F:
            break
        at += content[at + 4] * 256 + content[at + 5] + 7
        if at > end:
            break
        edges.append(at)
    return edges


def split_packets(content: bytes, path: Path) -> tuple[Packets, list[str]]:
    edges, notes = np.array(packet_edges(content, MAX_PACKETS + 1), np.int64), []
    if len(edges) > MAX_PACKETS + 1:
        raise InputError(path, f"it holds more than the limit of {MAX_PACKETS:,} packets.", "Split the file.")
    octets, end = np.frombuffer(content, np.uint8), int(edges[-1])
    rest = octets[end:]
    if end and len(rest) > 1 and (rest == rest[0]).all():
        notes.append(f"{counted(len(rest), 'byte')} of padding at the end, left out")
    elif len(rest) and (rest[0] > 0x1F or not end):
        raise InputError(
            f"{path}, byte {end:,}",
            f"no whole CCSDS packet starts here, after {counted(len(edges) - 1, 'packet')}.",
            "Packets must lie end to end, with no sync marker or frame around them. If they do, the file is damaged: "
            "fetch it again.",
        )
    elif len(rest):
        notes.append(f"the last packet is cut short, and its {counted(len(rest), 'byte')} from byte {end:,} left out")
        earlier = sliding_window_view(octets, 2)[edges[:-1]]
        if len(rest) > 1 and not (earlier == rest[:2]).all(axis=1).any():
            # Bytes lost inside a packet look the same, and then that packet's values are wrong.
            edges = edges[:-1]
            notes.append("no other packet starts as the cut one does, so the one before may be damaged: left out too")
    return Packets(octets, edges[:-1], np.diff(edges)), notes


def count_notes(packets: Packets) -> list[str]:
    """Gaps, repeats and steps back in each APID's sequence count."""
    apids, counts = packets.apids, packets.counts
    found: dict[str, list[str]] = {"lost": [], "repeated": [], "back": []}
    for apid in np.flatnonzero(np.bincount(apids)[:IDLE_APID]):
        steps = np.diff(counts[apids == apid]) % COUNT_MODULUS
        back = steps > COUNT_MODULUS // 2
        if len(gaps := steps[(steps > 1) & ~back]):
            found["lost"].append(f"{int((gaps - 1).sum()):,} of APID {apid} in {counted(len(gaps), 'gap')}")
        for kind, times in (("repeated", int((steps == 0).sum())), ("back", int(back.sum()))):
            if times:
                found[kind].append(f"{counted(times, 'time')} in APID {apid}")
    leads = {
        "lost": "packets lost or not stored, by their counts",
        "repeated": "the packet count repeats",
        "back": "the packet count steps back, as after a restart or a replay",
    }
    return [f"{leads[kind]}: {listed(cases)}" for kind, cases in found.items() if cases]
