"""One change to the archive: files entered or forgotten in the catalog, and the days that this touches rewritten."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ingest.archive.catalog import CATALOG_NAME, SPARE_NAME, UNDATED, Catalog, StoredFile, StoredPart, day_name
from ingest.archive.damage import Damage, unlisted
from ingest.archive.journal import Change, changing
from ingest.archive.partition import Partition
from ingest.archive.verify import Inspection
from ingest.errors import InputError, counted
from ingest.files import sha256_of
from ingest.part import Part
from ingest.recording import Recording
from ingest.tables.blocks import SOURCE, STRAY
from ingest.times.span import Span
from ingest.times.stamps import show_time

Outcome = Literal["added", "replaced", "unchanged"]

CELLS_AT_ONCE = 2**21
"""A day is merged and written in spans of about this size, which become its row groups."""


@dataclass(frozen=True)
class Ingested:
    """What became of one file. `run` names it if it is undated; `notes` tells of new settings and shared times."""

    name: str
    outcome: Outcome
    run: str | None
    notes: tuple[str, ...]


class Revision:
    """One addition to the archive, or one removal from it. It is used once, with the archive's lock held."""

    def __init__(self, root: Path, catalog: Catalog) -> None:
        self._root, self._catalog = root, catalog
        self._staying = {file.id: file for file in catalog.files}
        self._by_hash, self._last_id = {file.sha256: file for file in catalog.files}, max(self._staying, default=0)
        self._before = Inspection(root, catalog.model_copy(update={"streams": {**catalog.streams}}), thorough=False)
        self._mended: set[int] = set()
        self._new_parts: dict[Partition, list[tuple[int, Part]]] = {}
        self._earlier_settings: dict[int, dict[str, Any]] = {}
        self._shared, self._conflicts, self._first_conflict_ns = Counter[int](), Counter[int](), dict[int, int]()

    def add(self, recordings: Sequence[Recording]) -> list[Ingested]:
        entered = [self._enter(recording) for recording in recordings]
        if self._new_parts:
            self._write()
        return [
            Ingested(recording.path.name, outcome, self._catalog.streams[file.parts[0].stream].run, self._notes(file))
            for recording, (file, outcome) in zip(recordings, entered, strict=True)
        ]

    def remove(self, file: StoredFile) -> None:
        self._forget(file)
        self._write(only_removing=True)

    def _enter(self, recording: Recording) -> tuple[StoredFile, Outcome]:
        catalog = self._catalog
        old = self._by_hash.get(recording.sha256)
        if old and old.settings == recording.settings:
            if old.id not in self._staying or not self._before.damage_to(old):
                return old, "unchanged"
            self._mended.add(old.id)
        number = old.id if old else self._last_id + 1
        self._last_id = max(self._last_id, number)
        if old:
            self._forget(old)
            self._earlier_settings[number] = old.settings
        run = None if recording.dated else catalog.new_run_name(recording.path.name, recording.sha256)
        parts = []
        for part in recording.parts:
            folder, (first_ns, last_ns) = catalog.add_stream(part, run), part.span_ns
            days = [UNDATED] if run else [day_name(day) for day in sorted(part.days)]
            for day in days:
                self._new_parts.setdefault(self._partition(folder, day), []).append((number, part))
            parts.append(StoredPart(stream=folder, first_ns=first_ns, last_ns=last_ns, days=days, text=dict(part.text)))
        file = StoredFile(
            id=number,
            name=recording.path.name,
            sha256=recording.sha256,
            settings=recording.settings,
            counts=recording.counts,
            parts=parts,
        )
        catalog.files.append(file)
        self._by_hash[file.sha256] = file
        return file, "replaced" if old else "added"

    def _forget(self, file: StoredFile) -> None:
        self._catalog.files.remove(file)
        del self._staying[file.id]
        for part in file.parts:
            if not self._catalog.parts_of(part.stream):
                self._catalog.streams.pop(part.stream, None)
            for day in part.days:
                self._new_parts.setdefault(self._partition(part.stream, day), [])

    def _partition(self, folder: str, day: str) -> Partition:
        if known := self._before.partitions.get((folder, day)):
            return known
        new = Partition(self._root, folder, day)
        for path in (self._root / name for name in new.names if (self._root / name).exists()):
            raise unlisted(path)  # it may be the only copy of its rows
        return new

    def _write(self, *, only_removing: bool = False) -> None:
        with changing(self._root) as change:
            for partition, parts in self._new_parts.items():
                try:
                    # A day of which nothing stays is not read, so a damaged one can be removed or made again.
                    self._rewrite(partition, parts, any(n in self._staying for n in partition.sources), change)
                except Damage:
                    if not only_removing:
                        raise
                    continue  # it stays damaged, and goes with the last of its files
                for name in partition.names:
                    self._catalog.data_sha256.pop(name, None)
                    if name not in change.deletions:
                        self._catalog.data_sha256[name] = sha256_of(change.path_for(name))
            content = self._catalog.as_json().encode()
            for name in (CATALOG_NAME, SPARE_NAME):
                change.path_for(name).write_bytes(content)

    def _rewrite(self, partition: Partition, parts: list[tuple[int, Part]], some_stay: bool, change: Change) -> None:
        if not parts and not some_stay:
            change.deletions += partition.names
            return
        stream = self._catalog.streams[partition.folder]
        extents = [part.extents_in(partition.span_ns) for _, part in parts]
        if some_stay:
            partition.check_hashes()
            extents.append(np.array(partition.extents(), np.int64).reshape(-1, 3))
        with partition.writing(stream, change) as write:
            for span_ns in _spans(partition.span_ns, np.concatenate(extents), CELLS_AT_ONCE // len(stream.columns)):
                new = [part.rows_in(span_ns, number) for number, part in parts if len(part.extents_in(span_ns))]
                old = [partition.read_checked(list(stream.columns), span_ns)] if some_stay else []
                if found := [*(rows[rows[SOURCE].isin(self._staying)] for rows in old), *new]:
                    originals = pd.concat(found)
                    conflicts_ns = write(originals)
                    if new and len(found) > 1:
                        self._count_shared(originals, conflicts_ns)

    def _count_shared(self, originals: pd.DataFrame, conflicts_ns: np.ndarray) -> None:
        sources = originals[SOURCE][~originals[STRAY].to_numpy()]
        pairs = sources[sources.index.duplicated(keep=False)].rename_axis("time").reset_index().drop_duplicates()
        shared = pairs[pairs["time"].duplicated(keep=False) & ~pairs[SOURCE].isin(self._staying)]
        self._shared.update(shared[SOURCE].tolist())
        for time_ns, number in shared[shared["time"].isin(conflicts_ns)].to_numpy().tolist():
            self._conflicts[number] += 1
            self._first_conflict_ns[number] = min(time_ns, self._first_conflict_ns.get(number, time_ns))

    def _notes(self, file: StoredFile) -> tuple[str, ...]:
        notes = ["the archive's copy of its rows was damaged, and is made again"] if file.id in self._mended else []
        if (earlier := self._earlier_settings.get(file.id)) is not None:
            for key in sorted(key for key in {*earlier, *file.settings} if earlier.get(key) != file.settings.get(key)):
                was, now = (settings.get(key, "not set") for settings in (earlier, file.settings))
                notes.append(f"it replaces its earlier rows, since {key} was {was} and is now {now}")
        if shared := self._shared[file.id]:
            notes.append(f"it shares {counted(shared, 'time')} with other files; each is given once")
        if conflicts := self._conflicts[file.id]:
            first = show_time(self._first_conflict_ns[file.id])
            notes.append(
                f"its values conflict with another file's at {counted(conflicts, 'time')}, first at "
                f"{first}; the archive gives the file ingested first, until that is removed"
            )
        return tuple(notes)


def _spans(whole_ns: Span, extents: np.ndarray, rows_each: int) -> Iterator[Span]:
    """Cut a span into parts of about `rows_each` rows. `extents` has each batch's first time, last time and size."""
    firsts_ns, _, sizes = extents[np.argsort(extents[:, 0])].T
    cuts_ns = firsts_ns[1:][np.diff((np.cumsum(sizes) - sizes) // rows_each) > 0]
    starts_ns = [whole_ns[0], *np.unique(cuts_ns[cuts_ns > whole_ns[0]]).tolist()]
    return zip(starts_ns, [*(start - 1 for start in starts_ns[1:]), whole_ns[1]], strict=True)


def refuse_duplicates(recordings: Sequence[Recording]) -> None:
    """Refuse two copies of one file with different settings, since the archive knows a file by its hash."""
    first: dict[str, Recording] = {}
    for recording in recordings:
        twin = first.setdefault(recording.sha256, recording)
        if twin.settings != recording.settings:
            cause = f"it has the same bytes as {twin.path}, but another [[source]] reads it."
            raise InputError(recording.path, cause, "One of the two is probably a wrong copy: leave it out.")
