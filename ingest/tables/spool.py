"""Arrays that are kept in memory while they are few, and in a scratch file once they are many."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from ingest.errors import InputError

MAX_HELD_BYTES = 2**28
SIZE_BYTES = 8


class Spool:
    """Its file is made in `folder`, or else among the system's temporary files; never, if it is `in_memory`."""

    def __init__(self, folder: Path | None = None, *, in_memory: bool = False) -> None:
        self.folder, self._in_memory = folder, in_memory
        self._held_bytes = 0
        self._holders: weakref.WeakSet[SpooledColumn] = weakref.WeakSet()
        self.file: ScratchFile | None = None

    def keep(self, arrays: Iterable[pa.Array] = ()) -> "SpooledColumn":
        self._holders.add(kept := SpooledColumn(self))
        for array in arrays:
            kept.append(array)
        return kept

    def make_room(self, array: pa.Array) -> "ScratchFile | None":
        """The file to which this array must go, if any. Once one goes there, all that were held go too."""
        if self.file is None and not self._in_memory:
            self._held_bytes += array.nbytes
            if self._held_bytes > MAX_HELD_BYTES:
                self.file = ScratchFile(self.folder)
                for kept in self._holders:
                    for index, held in enumerate(kept):
                        kept[index] = held
        return self.file


class SpooledColumn:
    """A list of arrays of one type. Each is loaded anew when it is asked for."""

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        self._entries: list[pa.Array | int] = []
        self.type: pa.DataType = pa.null()

    @staticmethod
    def of(*arrays: pa.Array) -> "SpooledColumn":
        return Spool(in_memory=True).keep(arrays)

    def __reduce__(self) -> tuple[object, tuple[pa.Array, ...]]:
        """A scratch file cannot go to another process, so its arrays do."""
        return SpooledColumn.of, tuple(self)

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[pa.Array]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> pa.Array:
        entry, file = self._entries[index], self.spool.file
        return file.load(entry, self.type) if file and isinstance(entry, int) else entry

    def __setitem__(self, index: int, array: pa.Array) -> None:
        self._entries[index] = self._entry(array)

    def append(self, array: pa.Array) -> None:
        self.type = array.type
        self._entries.append(self._entry(array))

    def whole(self) -> pa.Array:
        return self[0] if len(self) == 1 else pa.concat_arrays(self)

    def _entry(self, array: pa.Array) -> pa.Array | int:
        return file.store(array) if (file := self.spool.make_room(array)) else array


class ScratchFile:
    """It has no name, so not even a killed process leaves it behind."""

    def __init__(self, folder: Path | None) -> None:
        self._place, self._lock = folder or "the folder for temporary files (TMPDIR)", threading.Lock()
        try:
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115  closed with this object
        except OSError as error:
            raise self._refusal(error) from None
        weakref.finalize(self, self._file.close)

    def store(self, array: pa.Array) -> int:
        content = pa.record_batch([array], [""]).serialize()
        try:
            with self._lock:
                offset = self._file.seek(0, os.SEEK_END)
                for rest in (memoryview(content.size.to_bytes(SIZE_BYTES)), memoryview(content)):
                    while rest:
                        rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise self._refusal(error) from None
        return offset

    def load(self, offset: int, kind: pa.DataType) -> pa.Array:
        with self._lock:
            self._file.seek(offset)
            content = pa.allocate_buffer(int.from_bytes(self._file.read(SIZE_BYTES)))
            rest = memoryview(content)
            while rest and (size := self._file.readinto(rest)):
                rest = rest[size:]
        if rest:
            raise InputError(self._place, "a scratch file there was cut short.", "Check the disk, and try again.")
        return pa.ipc.read_record_batch(content, pa.schema([("", kind)])).column(0)

    def _refusal(self, error: OSError) -> InputError:
        cause = f"large input needs a scratch file there, which cannot be written: {error.strerror}."
        remedy = "Check the permissions and the free space, of which it takes about four times the input's size."
        return InputError(self._place, cause, remedy)
