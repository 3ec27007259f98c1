"""A NASA cFS table file: two big-endian headers, then the table as it lies in the target's memory."""

import re
import struct

from ingest.errors import quoted
from pipelines.mission.uplink_formats import CfsKeys
from pipelines.uplink.formats.checksums import CRCS
from pipelines.uplink.formats.image import Image
from pipelines.uplink.formats.table import Contents, Counts, Unreadable

CONTENT_TYPE, TABLE_IMAGE, DESCRIPTION_BYTES = 0x63464531, 8, 32
FILE_HEADER = struct.Struct(f">8I{DESCRIPTION_BYTES}s")


class Cfs(CfsKeys, Image):
    TITLE = "cFS table"

    def check(self, counts: Counts) -> None:
        if not re.fullmatch(r"[^.]+\..+", self.table, re.DOTALL):
            raise ValueError(f'table must name the application too, as in "ADCS.MagCal", not {quoted(self.table)}')
        for key, room in (("table", self.name_bytes), ("description", DESCRIPTION_BYTES)):
            if (size := len(getattr(self, key).encode())) >= room:
                raise ValueError(f"{key} has {size} bytes, and the header has room for {room - 1}")
        if (size := self.offsets(counts)[1]) > self.most_bytes:
            raise ValueError(f"it has {size:,} bytes, and cFS loads {self.most_bytes:,} unless most_bytes says more")

    def write(self, contents: Contents) -> bytes:
        data, ids = self.pack(contents), (self.spacecraft_id, self.processor_id, self.application_id)
        header = FILE_HEADER.pack(CONTENT_TYPE, TABLE_IMAGE, FILE_HEADER.size, *ids, 0, 0, self.description.encode())
        return header + self._table_header.pack(0, 0, len(data), self.table.encode()) + data

    def read(self, content: bytes, counts: Counts) -> Contents:
        """Read a table file or a dump, whose own time and description are ignored. A memory dump has no headers."""
        if not content.startswith(b"cFE1") and len(content) == self.offsets(counts)[1]:
            return self.unpack(content, counts)
        if len(content) < self._data_start or FILE_HEADER.unpack_from(content)[:2] != (CONTENT_TYPE, TABLE_IMAGE):
            raise Unreadable("it does not start with a cFS table's headers")
        _, offset, size, name = self._table_header.unpack_from(content, FILE_HEADER.size)
        data, name = content[self._data_start :], name.partition(b"\0")[0].decode(errors="replace")
        if size != len(data):
            raise Unreadable(f"its header promises {size:,} bytes, and {len(data):,} follow")
        if name != self.table:
            raise Unreadable(f"it is table {quoted(name)}, not {quoted(self.table)}")
        if offset:
            raise Unreadable(f"it is a part of the table, from byte {offset:,}")
        return self.unpack(data, counts)

    def checksums(self, content: bytes) -> dict[str, str]:
        return {"cFS table CRC": CRCS["crc16-arc"].show(content[self._data_start :])}

    def remarks(self) -> list[str]:
        return [f"The bytes are counted from the end of the headers, which take {self._data_start}."]

    @property
    def _table_header(self) -> struct.Struct:
        return struct.Struct(f">3I{self.name_bytes}s")

    @property
    def _data_start(self) -> int:
        return FILE_HEADER.size + self._table_header.size
