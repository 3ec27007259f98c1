"""Radio frames sorted by an XTCE file, which may start before or after their AX.25 header."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from ingest.errors import counted
from ingest.packets.framing import HEADER_BYTES, HEADER_FIELD_BITS, Indices, Packets, packet_edges
from ingest.packets.parameter_types import Malformed
from ingest.packets.sorting import SortedPackets, sort_packets
from ingest.packets.xtce import Definition, as_input_error

ADDRESS_BYTES = 7
CALL_SIGN_OCTETS = frozenset(
    letter << 1 for letter in b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789 -"
)


def ax25_header_bytes(frame: bytes) -> int:
    """Two to ten addresses of shifted letters, then the control and protocol bytes; 0 if the frame has none such."""
    for end in range(ADDRESS_BYTES, 10 * ADDRESS_BYTES + 1, ADDRESS_BYTES):
        if len(frame) < end + 2 or not CALL_SIGN_OCTETS.issuperset(frame[end - ADDRESS_BYTES : end - 1]):
            break
        # Some satellites do not mark the last address. The UI control byte, being odd, cannot start another.
        if end > ADDRESS_BYTES and (frame[end - 1] & 1 or frame[end] == 0x03):
            return end + 2
    return 0


def sort_frames(frames: Sequence[bytes], definition: Definition) -> tuple[SortedPackets, Indices]:
    """Sort the frames' packets into containers, and give the index of the frame that each came from."""
    payloads = [frame[ax25_header_bytes(frame) :] for frame in frames]
    if _starts_with_primary_header(definition):
        return _sort_space_packets(payloads, definition)
    found = sort_packets(_joined(payloads, have_headers=False), definition)
    if skipped := sum(len(payload) < len(frame) for payload, frame in zip(payloads, frames, strict=True)):
        found.notes.append(f"the AX.25 header of {counted(skipped, 'frame')} was skipped")
        whole = sort_packets(_joined(frames, have_headers=False), definition)
        found = max(found, whole, key=lambda way: (way.exact, sum(map(len, way.rows.values()))))
    return found, np.arange(len(frames))


def _starts_with_primary_header(definition: Definition) -> bool:
    try:
        fields = definition.layout(definition.root).fields
    except Malformed as error:
        raise as_input_error(error, definition.path) from None
    # Definitions differ in how they group the first bits, but all have the APID, the count and the length.
    ends = {place.end_bit for place in fields}
    return ends >= set(list(accumulate(HEADER_FIELD_BITS))[2:])


def _sort_space_packets(payloads: Sequence[bytes], definition: Definition) -> tuple[SortedPackets, Indices]:
    packets, origins, without, unfinished = [], [], 0, 0
    for index, payload in enumerate(payloads):
        edges = packet_edges(payload, len(payload))
        without += len(edges) == 1
        unfinished += len(edges) > 1 and len(payload) - edges[-1] > HEADER_BYTES
        packets += [payload[start:end] for start, end in pairwise(edges)]
        origins += [index] * (len(edges) - 1)
    found = sort_packets(_joined(packets, have_headers=True), definition)
    if without:
        found.notes.append(f"{counted(without, 'frame')} left out: no whole CCSDS packet")
    if unfinished:
        found.notes.append(f"{counted(unfinished, 'frame')} with bytes after the last whole packet, which are not read")
    return found, np.array(origins, np.int64)


def _joined(pieces: Sequence[bytes], have_headers: bool) -> Packets:
    sizes_bytes = np.array([len(piece) for piece in pieces], np.int64)
    octets = np.frombuffer(b"".join(pieces), np.uint8)
    return Packets(octets, np.cumsum(sizes_bytes) - sizes_bytes, sizes_bytes, have_headers)
