"""Readers turn a file's bytes into named columns. The file's content picks the reader, not its name."""

from collections.abc import Callable
from pathlib import Path

from ingest.readers.fits import MAGIC as FITS
from ingest.readers.fits import read_fits
from ingest.readers.ndm import is_ndm, read_ndm
from ingest.readers.npz import is_npz, read_npz
from ingest.readers.packets import is_packets, read_packets
from ingest.readers.parquet import read_parquet
from ingest.readers.raw import RawTable
from ingest.readers.satnogs import is_satnogs, read_satnogs
from ingest.readers.text import read_text
from ingest.readers.workbook import read_workbook
from ingest.settings import Source

Reader = Callable[[bytes, Path, Source], list[RawTable]]

READERS_BY_FIRST_BYTES: dict[bytes, Reader] = {
    b"PAR1": read_parquet,
    b"PK\x03\x04": read_workbook,
    FITS: read_fits,
    b"\xd0\xcf\x11\xe0": read_workbook,
}


def read_tables(content: bytes, path: Path, source: Source) -> list[RawTable]:
    if is_npz(content):
        return read_npz(content, path, source)
    if is_satnogs(content, source):
        return read_satnogs(content, path, source)
    if is_ndm(content):
        return read_ndm(content, path, source)
    if not content.startswith(tuple(READERS_BY_FIRST_BYTES)) and is_packets(content, source):
        return read_packets(content, path, source)
    readers = (reader for first, reader in READERS_BY_FIRST_BYTES.items() if content.startswith(first))
    return next(readers, read_text)(content, path, source)
