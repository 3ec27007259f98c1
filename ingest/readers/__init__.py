"""Readers turn a file's bytes into named columns. The file's content picks the reader, not its name."""

from collections.abc import Callable
from pathlib import Path

from ingest.errors import InputError
from ingest.files import ENCODING_HEAD_BYTES, read_head
from ingest.limits import MAX_DELIMITED_BYTES
from ingest.readers.beacons import read_beacons
from ingest.readers.fits import MAGIC as FITS
from ingest.readers.fits import read_fits
from ingest.readers.foreign import refuse_foreign
from ingest.readers.lab import cdf, hdf5, lvm, matlab, tdms
from ingest.readers.ndm import is_ndm, read_ndm
from ingest.readers.npz import is_npz, read_npz
from ingest.readers.packets import is_packets, looks_binary, read_packets
from ingest.readers.parquet import read_parquet
from ingest.readers.satnogs import is_satnogs, read_satnogs
from ingest.readers.text import read_text, read_text_in_pieces
from ingest.readers.workbook import read_workbook
from ingest.settings import Source
from ingest.tables.pieces import ChunkedTable
from ingest.tables.raw import RawTable
from ingest.tables.spool import Spool

MIN_BYTES_FOR_PIECES = 2**19
MAX_CAPTURE_BYTES = 2**27

Reader = Callable[[bytes, Path, Source], list[RawTable]]

READERS_BY_FIRST_BYTES: dict[bytes, Reader] = {
    b"PAR1": read_parquet,
    b"PK\x03\x04": read_workbook,
    FITS: read_fits,
    b"\xd0\xcf\x11\xe0": read_workbook,
    tdms.MAGIC: tdms.read_tdms,
    **dict.fromkeys(cdf.MAGICS, cdf.read_cdf),
    **dict.fromkeys(lvm.MAGICS, lvm.read_lvm),
}


def read_tables(content: bytes, path: Path, source: Source) -> list[RawTable]:
    return _reader_for(content, path, source)(content, path, source)


def read_in_pieces(path: Path, source: Source, scratch: Path | None) -> ChunkedTable | None:
    """A large delimited table. None for any other file, which is to be read whole."""
    if not path.is_file():  # a pipe can be read only once
        return None
    head = read_head(path, ENCODING_HEAD_BYTES, MAX_DELIMITED_BYTES)
    if len(head) < MIN_BYTES_FOR_PIECES or looks_binary(head) or _reader_for(head, path, source) is not read_text:
        return None
    try:
        return read_text_in_pieces(head, path, source, Spool(scratch))
    except InputError:
        if source.columns and path.stat().st_size <= MAX_CAPTURE_BYTES:  # it may be a serial capture
            return None
        raise


def _reader_for(content: bytes, path: Path, source: Source) -> Reader:
    if source.frame:
        return read_beacons
    if not source.xtce:  # packets may start with any bytes
        refuse_foreign(content, path)
        if hdf5.is_hdf5(content):
            return hdf5.read_hdf5
        if matlab.is_matlab(content, path):
            return matlab.read_matlab
    if is_npz(content):
        return read_npz
    if is_satnogs(content, source):
        return read_satnogs
    if is_ndm(content):
        return read_ndm
    readers = (reader for first, reader in READERS_BY_FIRST_BYTES.items() if content.startswith(first))
    return next(readers, None) or (read_packets if is_packets(content, source) else read_text)
