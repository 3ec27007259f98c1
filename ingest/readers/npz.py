"""NumPy's .npz: an array for each column, all of one length."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np

from ingest.errors import InputError, too_large
from ingest.limits import MAX_FILE_BYTES
from ingest.settings import Source
from ingest.tables.arrays import table_of
from ingest.tables.raw import RawTable


def is_npz(content: bytes) -> bool:
    """Whether this is an .npz file, by the name of the zip's first member, so that a cut file is recognised too."""
    return content[30 : 30 + int.from_bytes(content[26:28], "little")].endswith(b".npy")


def read_npz(content: bytes, path: Path, source: Source) -> list[RawTable]:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            if sum(member.file_size for member in file.zip.infolist()) > MAX_FILE_BYTES:
                raise too_large(path, MAX_FILE_BYTES)
            arrays = {name: np.asarray(file[name]) for name in file}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, MemoryError) as error:
        cause = f"the .npz file is cut or damaged, or holds Python objects ({error})."
        raise InputError(path, cause, "Save it again, as plain arrays of numbers, text or datetime64.") from None
    return [table_of(str(path), {name: array for name, array in arrays.items() if array.ndim}, {}, "row")]
