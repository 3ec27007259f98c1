"""One field's bits in many packets at once: cut out, read as a number, and calibrated."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ingest.tables.cells import MAX_EXACT_INTEGER

Octets = NDArray[np.uint8]
Form = Literal["unsigned", "twosComplement", "onesComplement", "signMagnitude", "float", "text"]


@dataclass(frozen=True)
class Polynomial:
    terms: tuple[tuple[float, int], ...]
    """Coefficient and exponent."""

    def __call__(self, raw: NDArray[np.float64]) -> NDArray[np.float64]:
        return sum((coefficient * raw**exponent for coefficient, exponent in self.terms), np.zeros(len(raw)))


@dataclass(frozen=True)
class Spline:
    """Steps (order 0) or straight lines (order 1) between points. NaN outside them, unless it `extrapolates`."""

    raw: tuple[float, ...]
    calibrated: tuple[float, ...]
    order: int
    extrapolates: bool

    def __call__(self, raw: NDArray[np.float64]) -> NDArray[np.float64]:
        x, y = np.array(self.raw), np.array(self.calibrated)
        left = np.clip(np.searchsorted(x, raw, "right") - 1, 0, len(x) - 1 - self.order)
        values = (np.diff(y) / np.diff(x))[left] * (raw - x[left]) + y[left] if self.order else y[left]
        return np.where(~np.isnan(raw) if self.extrapolates else (x[0] <= raw) & (raw <= x[-1]), values, np.nan)


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a parameter is sent. One with an `unread` reason has a known size, so the fields after it can be read."""

    size_bits: int
    form: Form = "unsigned"
    little_endian: bool = False
    calibrator: Polynomial | Spline | None = None
    labels: list[tuple[int, int, str]] = field(default_factory=list)
    """An enumeration's states, each as its lowest value, highest value and label."""
    truth_labels: tuple[str, str] | None = None
    """The names that a comparison uses for a boolean's 0 and 1."""
    charset: str = "utf-8"
    terminator: bytes = b""
    unit: str = ""
    unread: str = ""


@dataclass(frozen=True, eq=False)
class Field:
    parameter: str
    """The parameter's whole path in the XTCE definition."""
    name: str
    start_bit: int
    encoding: Encoding

    @property
    def end_bit(self) -> int:
        return self.start_bit + self.encoding.size_bits


def raw_values(packets: Octets, place: Field) -> NDArray[Any]:
    """The uncalibrated number in each row of `packets`."""
    encoding, size_bits = place.encoding, place.encoding.size_bits
    first, offset = divmod(place.start_bit, 8)
    letter = {"unsigned": "u", "twosComplement": "i", "float": "f"}.get(encoding.form)
    if letter and not offset and size_bits in (8, 16, 32, 64):
        kind = f"{'<' if encoding.little_endian else '>'}{letter}{size_bits // 8}"
        return packets[:, first : first + size_bits // 8].view(kind)[:, 0]
    bits = _bits(packets, place.start_bit, size_bits)
    spare = np.uint64(64 - size_bits)
    if encoding.little_endian:
        bits = bits.byteswap() >> spare
    if encoding.form == "unsigned":
        return bits
    if encoding.form == "float":
        return bits.astype(f"u{size_bits // 8}").view(f"f{size_bits // 8}")
    signed = (bits << spare).view(np.int64) >> np.int64(spare)
    if encoding.form == "signMagnitude":
        return np.where(signed < 0, -(signed & (2 ** (size_bits - 1) - 1)), signed)
    return signed + (signed < 0) if encoding.form == "onesComplement" else signed


def cells_of(packets: Octets, place: Field) -> tuple[pa.Array, int]:
    """The field as a column, and how many of its raw values the definition gives no meaning."""
    encoding = place.encoding
    if encoding.form == "text":
        return _texts(packets, place), 0
    raw = raw_values(packets, place)
    if encoding.labels:
        values, index = np.unique(raw, return_inverse=True)
        labels = [next((c for low, high, c in encoding.labels if low <= n <= high), None) for n in values.tolist()]
        cells = pa.array(labels, pa.large_string()).take(index)
        return cells, cells.null_count
    if encoding.truth_labels:
        return pa.array((raw != 0).astype(np.float64)), 0
    if encoding.calibrator or encoding.form == "float":
        with np.errstate(all="ignore"):  # any bits may arrive, signalling NaNs among them
            numbers = raw.astype(np.float64)
            cells = pa.array(encoding.calibrator(numbers) if encoding.calibrator else numbers, from_pandas=True)
        return cells, cells.null_count - int(np.isnan(numbers).sum()) if cells.null_count else 0
    if encoding.size_bits > 53 and max(int(raw.max()), -int(raw.min())) > MAX_EXACT_INTEGER:
        return pa.array(raw.astype(raw.dtype.newbyteorder("="))).cast(pa.large_string()), 0  # keeps every digit
    return pa.Array.from_buffers(pa.float64(), len(raw), [None, pa.py_buffer(raw.astype(np.float64))]), 0


def _bits(packets: Octets, start_bit: int, size_bits: int) -> NDArray[np.uint64]:
    """Extract up to 64 bits from each packet, most significant first. They may be spread over nine bytes."""
    first, last = start_bit // 8, (start_bit + size_bits - 1) // 8
    after_bits = -(start_bit + size_bits) % 8
    bits = (packets[:, first] & (0xFF >> start_bit % 8)).astype(np.uint64)
    if first == last:
        return bits >> np.uint64(after_bits)
    for octet in range(first + 1, last):
        bits = bits << np.uint64(8) | packets[:, octet]
    return np.asarray(bits << np.uint64(8 - after_bits) | packets[:, last] >> after_bits, np.uint64)


def _texts(packets: Octets, place: Field) -> pa.Array:
    encoding = place.encoding
    octets = np.column_stack([_bits(packets, bit, 8) for bit in range(place.start_bit, place.end_bit, 8)])
    texts = (row.tobytes().partition(encoding.terminator or b"\0")[0] for row in octets.astype(np.uint8))
    return pa.array([text.decode(encoding.charset, "replace").strip() or None for text in texts], pa.large_string())
