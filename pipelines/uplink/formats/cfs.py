"""A NASA cFS table file: two big-endian headers, then the table as it lies in the target's memory."""

import re
import struct
import zlib
from pathlib import PurePath

from ingest.errors import quoted
from pipelines.mission.uplink_formats import CfsKeys
from pipelines.uplink.formats.checksums import CRCS
from pipelines.uplink.formats.image import Image
from pipelines.uplink.formats.table import Contents, Counts, Unreadable

CONTENT_TYPE, TABLE_IMAGE, DESCRIPTION_BYTES = 0x63464531, 8, 32
FILE_HEADER = struct.Struct(f">8I{DESCRIPTION_BYTES}s")


class Cfs(CfsKeys, Image):
    TITLE = "cFS table"
    LIMIT_KEYS = ("file_name_bytes", "table_name_bytes", "app_name_bytes")

    def check(self, counts: Counts) -> None:
        if not re.fullmatch(r"[^.]+\..+", self.table, re.DOTALL):
            raise ValueError(f'table must name the application too, as in "ADCS.MagCal", not {quoted(self.table)}')
        for key, room in (("table", self.name_bytes), ("description", DESCRIPTION_BYTES)):
            if (size := len(getattr(self, key).encode())) >= room:
                raise ValueError(f"{key} has {size} bytes, and the header has room for {room - 1}")
        if (size := self.offsets(counts)[1]) > self.most_bytes:
            raise ValueError(f"it has {size:,} bytes, and cFS loads {self.most_bytes:,} unless most_bytes says more")

    def exceeded_limits(self, counts: Counts) -> list[str]:
        application, _, name = self.table.partition(".")
        limits = (
            (application, self.app_name_bytes, "OS_MAX_API_NAME", "app_name_bytes"),
            (name, self.table_name_bytes, "CFE_MISSION_TBL_MAX_NAME_LENGTH", "table_name_bytes"),
        )
        return [
            f"The name {quoted(part)} is too long: it has {len(part.encode())} characters, and cFE takes {room - 1}. "
            f"If your build's {constant} is over {room}, give it as {key}."
            for part, room, constant, key in limits
            if len(part.encode()) >= room
        ]

    def loadable_name(self, file: str) -> str:
        """A name that has to be cut gains a hash, which keeps two tables' files apart."""
        if len(file) < self.file_name_bytes:
            return file
        stem, suffix = PurePath(self.file).stem, PurePath(self.file).suffix[:4]
        ending = "_rb" * (file == self.rollback_file) + suffix
        if len(stem) > (room := self.file_name_bytes - 1 - len(ending)):
            stem = f"{stem[: room - 4]}{zlib.crc32(self.file.encode()) & 0xFFFF:04x}"
        return stem + ending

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
        description = FILE_HEADER.unpack_from(content)[-1].partition(b"\0")[0]
        _, offset, size, name = self._table_header.unpack_from(content, FILE_HEADER.size)
        data, name = content[self._data_start :], name.partition(b"\0")[0].decode(errors="replace")
        if size != len(data):
            raise Unreadable(f"its header promises {size:,} bytes, and {len(data):,} follow")
        if name != self.table:
            raise Unreadable(f"it is table {quoted(name)}, not {quoted(self.table)}")
        # cFE 7.0.0 and 7.0.1 leave a dump's offset uninitialised. Data of the whole size can only start at zero.
        is_whole_dump = size == self.offsets(counts)[1] and description != self.description.encode()
        if offset and not is_whole_dump:
            raise Unreadable(f"it is a part of the table, from byte {offset:,}")
        return self.unpack(data, counts)

    def checksums(self, content: bytes) -> dict[str, str]:
        return {"cFS table CRC": CRCS["crc16-arc"].show(content[self._data_start :])}

    def remarks(self) -> list[str]:
        return [
            *super().remarks(),
            f"The bytes are counted from the end of the headers, which take {self._data_start}.",
            f"cFS opens files with names of up to {self.file_name_bytes - 1} characters. If your build's "
            "OS_MAX_FILE_NAME differs, give it as file_name_bytes.",
        ]

    @property
    def _table_header(self) -> struct.Struct:
        return struct.Struct(f">3I{self.name_bytes}s")

    @property
    def _data_start(self) -> int:
        return FILE_HEADER.size + self._table_header.size
