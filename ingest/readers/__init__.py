"""Readers turn a file's bytes into named columns. The file's content picks the reader, not its name."""

from collections.abc import Callable
from pathlib import Path

from ingest.readers.delimited import read_delimited
from ingest.readers.parquet import read_parquet
from ingest.readers.raw import RawTable
from ingest.readers.workbook import read_workbook
from ingest.settings import Source

Reader = Callable[[bytes, Path, Source], list[RawTable]]

READERS_BY_FIRST_BYTES: dict[bytes, Reader] = {
    b"PAR1": read_parquet,
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
}


def read_tables(content: bytes, path: Path, source: Source) -> list[RawTable]:
    return READERS_BY_FIRST_BYTES.get(content[:4], read_delimited)(content, path, source)
