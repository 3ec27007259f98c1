"""An F Prime parameter database: big-endian records, after a CRC in two of its three layouts."""

import struct
import zlib

import numpy as np

from ingest.errors import listed
from pipelines.mission.uplink_formats import FprimeDatabaseKeys
from pipelines.uplink.formats.fprime_dictionary import FprimeTable
from pipelines.uplink.formats.table import Contents, Counts, Unreadable

RECORD = struct.Struct(">BII")
"""The delimiter, the size of the id and the value together, and the id."""

DELIMITER, ID_BYTES, TRUE = 0xA5, 4, 0xFF


class FprimeDatabase(FprimeDatabaseKeys, FprimeTable):
    TITLE = "F Prime parameter database"
    IS_TEXT = False

    def check(self, counts: Counts) -> None:
        super().check(counts)
        if (self.layout == "native-crc") != (self.byte_order is not None):
            raise ValueError('the processor\'s byte_order is needed with layout "native-crc", and only there')
        for name in (name for name in counts if not 0 <= self.deployment.ids[name] < 2**32):
            raise ValueError(f"the id of {name} does not fit {ID_BYTES} bytes")

    def exceeded_limits(self, counts: Counts) -> list[str]:
        return super().exceeded_limits(counts) + self.too_many_records()

    def write(self, contents: Contents) -> bytes:
        records = b""
        for field in self.in_order:
            numbers = [TRUE * number if field.type == "bool" else number for number in contents[field.name]]
            value = np.array(numbers, field.dtype.newbyteorder(">")).tobytes()
            records += RECORD.pack(DELIMITER, ID_BYTES + len(value), self.deployment.ids[field.name]) + value
        return self._crc(records) + records

    def read(self, content: bytes, counts: Counts) -> Contents:
        """Read the table's parameters from a database, which may hold others too, in any order."""
        crc, records = content[: (start := len(self._crc(b"")))], content[start:]
        if crc != self._crc(records):
            raise Unreadable(f"its CRC is wrong: it is damaged, or its layout is not {self.layout}")
        values, at = {}, 0
        while at < len(records):
            delimiter, size, id_ = RECORD.unpack(records[at : at + RECORD.size].ljust(RECORD.size, b"\xff"))
            end = at + RECORD.size + size - ID_BYTES
            if delimiter != DELIMITER or size < ID_BYTES or end > len(records):
                raise Unreadable(f"no whole record starts at byte {start + at:,}, in layout {self.layout}")
            values[id_], at = records[at + RECORD.size : end], end
        contents = {}
        for field in self.fields:
            value = values.get(self.deployment.ids[field.name], b"")
            if len(value) != (size := counts[field.name] * field.dtype.itemsize):
                raise Unreadable(f"it has {len(value)} bytes for {field.name}, which needs {size}")
            numbers = np.frombuffer(value, field.dtype.newbyteorder(">")).tolist()
            contents[field.name] = [1 if field.type == "bool" and number == TRUE else number for number in numbers]
        return contents

    def checksums(self, content: bytes) -> dict[str, str]:
        crc = int.from_bytes(content[:4], self.byte_order or "big")
        return {} if self.layout == "no-crc" else {"database CRC": f"0x{crc:08X}"}

    def places(self, counts: Counts) -> dict[str, str]:
        return {name: f"id 0x{self.deployment.ids[name]:X}" for name in counts}

    def remarks(self) -> list[str]:
        others = sorted(set(self.deployment.parameters) - {field.name for field in self.fields})
        lost = f"This file replaces the whole database, so these return to their defaults: {listed(others)}."
        crc = "no CRC" if self.layout == "no-crc" else f"a {self.byte_order or 'big'}-endian CRC before them"
        layout = f"Its layout is {self.layout}: big-endian records, with {crc}. A build of F Prime reads only its own."
        return [layout] + [lost] * bool(others)

    def _crc(self, records: bytes) -> bytes:
        """CRC-32 without its last inversion."""
        crc = zlib.crc32(records) ^ 0xFFFFFFFF
        return b"" if self.layout == "no-crc" else crc.to_bytes(4, self.byte_order or "big")
