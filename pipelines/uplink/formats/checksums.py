"""The CRCs that flight software uses, by the names of the CRC catalogue."""

import binascii
import zlib
from collections.abc import Callable
from typing import NamedTuple

from pipelines.mission.uplink_formats import CrcName


class Crc(NamedTuple):
    size: int
    of: Callable[[bytes], int]

    def show(self, data: bytes) -> str:
        return f"0x{self.of(data):0{2 * self.size}X}"


def _reflected(data: bytes, polynomial: int, start: int) -> int:
    crc = start
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ polynomial * (crc & 1)
    return crc


CRCS: dict[CrcName, Crc] = {
    "crc16-arc": Crc(2, lambda data: _reflected(data, 0xA001, 0)),
    "crc16-ccitt-false": Crc(2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc16-xmodem": Crc(2, lambda data: binascii.crc_hqx(data, 0)),
    "crc32": Crc(4, zlib.crc32),
    "crc32c": Crc(4, lambda data: _reflected(data, 0x82F63B78, 0xFFFFFFFF) ^ 0xFFFFFFFF),
}
