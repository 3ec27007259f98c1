"""The bare bytes, with or without a CRC after them."""

from pipelines.mission.uplink_formats import BinaryKeys
from pipelines.uplink.formats.checksums import CRCS
from pipelines.uplink.formats.image import Image
from pipelines.uplink.formats.table import Contents, Counts, Unreadable


class Binary(BinaryKeys, Image):
    TITLE = "raw binary"

    def check(self, counts: Counts) -> None:
        if self.crc_byte_order and not self.crc:
            raise ValueError("crc_byte_order goes only with crc")
        self.require_stated_packing(counts)

    def write(self, contents: Contents) -> bytes:
        data = self.pack(contents)
        return data + self._trailer(data)

    def read(self, content: bytes, counts: Counts) -> Contents:
        size = self.offsets(counts)[1]
        data, trailer = content[:size], content[size:]
        if len(content) != (whole := size + len(self._trailer(b""))):
            raise Unreadable(f"it has {len(content):,} bytes, and the table has {whole:,}")
        if trailer != self._trailer(data):
            raise Unreadable(f"its CRC is {trailer.hex()}, and its data give {self._trailer(data).hex()}")
        return self.unpack(data, counts)

    def checksums(self, content: bytes) -> dict[str, str]:
        return {self.crc: CRCS[self.crc].show(content[: -CRCS[self.crc].size])} if self.crc else {}

    def remarks(self) -> list[str]:
        trailer = f"A {self.crc} follows them, {self.crc_byte_order or self.byte_order}-endian."
        return super().remarks() + [trailer] * bool(self.crc)

    def _trailer(self, data: bytes) -> bytes:
        if self.crc is None:
            return b""
        return CRCS[self.crc].of(data).to_bytes(CRCS[self.crc].size, self.crc_byte_order or self.byte_order)
