"""What the binary readers share: their optional libraries, their limits, and the words for a damaged file."""

import importlib
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ingest.errors import InputError, too_large
from ingest.limits import MAX_ARRAY_DEPTH, MAX_ARRAYS, MAX_CELLS, MAX_FILE_BYTES

STEP_BYTES = 2**14


def library(module: str, kind: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        cause = f"it is {kind}, which needs {module}, and that is not installed."
        raise InputError(path, cause, 'Install it with pip install "postpass[lab]".') from None


@contextmanager
def reading(kind: str, path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise nearly every kind for a damaged file
        cause = f"the {kind} file is cut or damaged ({' '.join(str(error).split())[:150] or type(error).__name__})."
        raise InputError(path, cause, "Fetch or save it again.") from None


class Budget:
    """What a file declares, counted before any of it is read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries = self._cells = self._bytes = self._unpacked_bytes = 0

    def add(self, cells: int = 0, cell_bytes: int = 8, depth: int = 0) -> None:
        self._entries, self._cells, self._bytes = (
            self._entries + 1,
            self._cells + cells,
            self._bytes + cells * cell_bytes,
        )
        if depth > MAX_ARRAY_DEPTH or self._entries > MAX_ARRAYS or self._cells > MAX_CELLS:
            cause = f"it is past the limit of {MAX_ARRAY_DEPTH} levels, {MAX_ARRAYS:,} arrays or {MAX_CELLS:,} cells."
            raise InputError(self._path, cause, "Save only the telemetry, as plain arrays, or split the file.")
        if self._bytes > MAX_FILE_BYTES:
            raise too_large(self._path, MAX_FILE_BYTES)

    def add_packed(self, packed: memoryview) -> None:
        """Count what a zlib or gzip stream unpacks to, keeping none of it."""
        stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
        for start in range(0, len(packed), STEP_BYTES):
            self._unpacked_bytes += len(stream.decompress(packed[start : start + STEP_BYTES]))
            if self._unpacked_bytes > MAX_FILE_BYTES:
                raise too_large(self._path, MAX_FILE_BYTES)
            if stream.eof:
                return
