"""The output folder. `results.json` lists what a run wrote there, and the next run removes just that."""

import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyarrow.parquet as pq

from ingest.errors import InputError
from ingest.times.stamps import SECOND_NS
from pipelines.core.folder_change import INCOMING, WORK, locked, replace_files
from pipelines.core.outcome import Series

RESULTS, REPORT = "results.json", "report.html"
FOLDERS = ("plots", "series", "uplink")
GROUP_ROWS = 100_000
ELSEWHERE = "Move it away, or choose another folder with -o."


class OutputFolder:
    """`manifest` is the JSON file that lists the others, which lie in `folders`; "" stands for its own."""

    def __init__(self, folder: Path, manifest: str = RESULTS, folders: Sequence[str] = FOLDERS) -> None:
        self.folder, self._manifest, self._folders = folder, manifest, folders

    def check(self, names: Iterable[str]) -> None:
        """Refuse now what would fail later, or would overwrite a file that is not ours."""
        with self._held() as earlier:
            self._check(names, earlier)

    def foreign_uplink_files(self) -> list[str]:
        with self._held() as earlier:
            return sorted(path.name for path in self.folder.glob("uplink/*") if f"uplink/{path.name}" not in earlier)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Replace the files of whichever run was here last, all of them or none."""

        def rank(name: str) -> tuple[bool, bool, str]:
            return name == self._manifest, name.startswith("uplink/"), name

        with self._held(make=True) as earlier:
            self._check(files, earlier)
            incoming = {name: files[name] for name in sorted(files, key=rank)}
            replace_files(self.folder, sorted(earlier, key=rank, reverse=True), incoming)
            for name in self._folders:
                with suppress(OSError):  # it would stay empty, and the change is made
                    (self.folder / name).mkdir(exist_ok=True)

    @contextmanager
    def _held(self, *, make: bool = False) -> Iterator[set[str]]:
        """Lock the folder, and give the names of our files in it. Another run may have changed them at any time."""
        try:
            if make:
                self.folder.mkdir(parents=True, exist_ok=True)
            with locked(self.folder) if self.folder.is_dir() else nullcontext():
                yield self._read_earlier()
        except OSError as error:
            state = (
                "Use nothing in it until the next command there has put it in order."
                if os.path.lexists(self.folder / WORK / INCOMING)
                else "Its files are as they were."
            )
            cause = f"it cannot be written: {error.strerror or error}."
            raise InputError(self.folder, cause, f"Check the free space and the permissions. {state}") from None

    def _check(self, names: Iterable[str], earlier: set[str]) -> None:
        for name in names:
            path = self.folder / name
            if path.is_dir() or (os.path.lexists(path) and name not in earlier):
                raise InputError(path, "it is in the way, and postpass did not write it.", ELSEWHERE)
            nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
            if not nearest.is_dir() or not os.access(nearest, os.W_OK):
                raise InputError(nearest, "it is not a folder that can be written to.", ELSEWHERE)

    def _read_earlier(self) -> set[str]:
        try:
            names = json.loads((self.folder / self._manifest).read_bytes())["files"]
            listed = [PurePosixPath(name) for name in names]
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return set()
        parents = [PurePosixPath(name) for name in self._folders]
        inside = (p for p in listed if p.parent in parents and "\\" not in p.name and p.name not in ("", ".."))
        beside = [self._manifest, *[REPORT] * (self._manifest == RESULTS)]
        return {*beside, *map(str, inside)} if PurePosixPath(self._manifest) in listed else set()


def write_whole(path: Path, content: bytes) -> None:
    """Write a file atomically, so that no reader ever sees part of it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def series_parquet(series: Series, dated: bool) -> bytes:
    """A series as a Parquet file. It is written in groups of rows, so that a long series is never held twice."""

    def table(rows: slice) -> pa.Table:
        time_ns = series.time_ns[rows]
        time = {"time": pa.array(time_ns, pa.timestamp("ns", "UTC"))} if dated else {"time_s": time_ns / SECOND_NS}
        columns = {name: values[rows] for name, values in series.columns.items()}
        return pa.table({**time, **columns}, metadata=series.metadata)

    buffer, schema = io.BytesIO(), table(slice(1)).schema
    with pq.ParquetWriter(buffer, schema, compression="zstd", use_dictionary=False) as writer:
        for first in range(0, len(series.time_ns), GROUP_ROWS):
            writer.write_table(table(slice(first, first + GROUP_ROWS)))
    return buffer.getvalue()
