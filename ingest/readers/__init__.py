"""Readers turn a file's bytes into named columns. The file's content picks the reader, not its name."""

from collections.abc import Callable
from pathlib import Path

from ingest.readers.delimited import read_delimited
from ingest.readers.fits import MAGIC as FITS
from ingest.readers.fits import read_fits
from ingest.readers.npz import is_npz, read_npz
from ingest.readers.parquet import read_parquet
from ingest.readers.raw import RawTable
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
    readers = (reader for first, reader in READERS_BY_FIRST_BYTES.items() if content.startswith(first))
    return next(readers, read_delimited)(content, path, source)
