"""One change to the archive: files entered or forgotten in the catalog, and the days that this touches rewritten."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ingest.archive.catalog import CATALOG_NAME, SPARE_NAME, UNDATED, Catalog, StoredFile, StoredPart
from ingest.archive.damage import Damage, unlisted
from ingest.archive.journal import Change, changing
from ingest.archive.partition import DAY_NS, STRAY, Partition, day_name
from ingest.archive.verify import Inspection
from ingest.blocks import SOURCE
from ingest.errors import InputError, counted
from ingest.files import sha256_of
from ingest.recording import Recording
from ingest.times.stamps import show_time

Outcome = Literal["added", "replaced", "unchanged"]


@dataclass(frozen=True)
class Ingested:
    """What became of one file. `run` names it if it is undated; `notes` tells of new settings and shared times."""

    name: str
    outcome: Outcome
    run: str | None
    notes: tuple[str, ...]


class Revision:
    """Used once, under the archive's lock."""

    def __init__(self, root: Path, catalog: Catalog) -> None:
        self._root, self._catalog = root, catalog
        self._staying = {file.id: file for file in catalog.files}
        self._before = Inspection(root, catalog.model_copy(update={"streams": {**catalog.streams}}), thorough=False)
        self._mended: set[int] = set()
        self._new_rows: dict[Partition, list[pd.DataFrame]] = {}
        self._earlier_settings: dict[int, dict[str, Any]] = {}
        self._shared_ns: dict[int, list[int]] = defaultdict(list)
        self._conflicts_ns: dict[int, list[int]] = defaultdict(list)

    def add(self, recordings: Sequence[Recording]) -> list[Ingested]:
        entered = [self._enter(recording) for recording in recordings]
        if self._new_rows:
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
        old = next((file for file in catalog.files if file.sha256 == recording.sha256), None)
        if old and old.settings == recording.settings:
            if old.id not in self._staying or not self._before.damage_to(old):
                return old, "unchanged"
            self._mended.add(old.id)
        number = old.id if old else max((file.id for file in catalog.files), default=0) + 1
        if old:
            self._forget(old)
            self._earlier_settings[number] = old.settings
        run = None if recording.dated else catalog.new_run_name(recording.path.name, recording.sha256)
        parts = []
        for part in recording.parts:
            folder, time_ns = catalog.add_stream(part.block, run), part.block.rows.index
            rows = pd.concat([part.block.rows.assign(**{STRAY: False}), part.strays.assign(**{STRAY: True})])
            rows[SOURCE] = np.int32(number)
            day_numbers = rows.index.to_numpy() // DAY_NS
            days = {UNDATED: rows} if run else {day_name(n): rows[day_numbers == n] for n in np.unique(day_numbers)}
            for day, rows_of_day in days.items():
                self._new_rows.setdefault(self._partition(folder, day), []).append(rows_of_day)
            text = dict(part.block.text)
            parts.append(
                StoredPart(stream=folder, first_ns=time_ns.min(), last_ns=time_ns.max(), days=[*days], text=text)
            )
        file = StoredFile(
            id=number,
            name=recording.path.name,
            sha256=recording.sha256,
            settings=recording.settings,
            counts=recording.counts,
            parts=parts,
        )
        catalog.files.append(file)
        return file, "replaced" if old else "added"

    def _forget(self, file: StoredFile) -> None:
        self._catalog.files.remove(file)
        del self._staying[file.id]
        for part in file.parts:
            if not self._catalog.parts_of(part.stream):
                self._catalog.streams.pop(part.stream, None)
            for day in part.days:
                self._new_rows.setdefault(self._partition(part.stream, day), [])

    def _partition(self, folder: str, day: str) -> Partition:
        if known := self._before.partitions.get((folder, day)):
            return known
        new = Partition(self._root, folder, day)
        for path in (self._root / name for name in new.names if (self._root / name).exists()):
            raise unlisted(path)  # it may be the only copy of its rows
        return new

    def _write(self, *, only_removing: bool = False) -> None:
        with changing(self._root) as change:
            for partition, new_rows in self._new_rows.items():
                try:
                    # A day of which nothing stays is not read, so a damaged one can be removed or made again.
                    self._rewrite(partition, new_rows, any(n in self._staying for n in partition.sources), change)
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

    def _rewrite(self, partition: Partition, new_rows: list[pd.DataFrame], some_stay: bool, change: Change) -> None:
        if not new_rows and not some_stay:
            partition.delete(change)
            return
        stream = self._catalog.streams[partition.folder]
        old_rows = [partition.read(list(stream.columns))] if some_stay else []
        originals = pd.concat([*(rows[rows[SOURCE].isin(self._staying)] for rows in old_rows), *new_rows])
        conflicts_ns = partition.write(originals, stream, change)
        for rows in new_rows:
            number = int(rows[SOURCE].iloc[0])
            others = originals.index[(originals[SOURCE] != number) & ~originals[STRAY]]
            shared_ns = np.intersect1d(rows.index[~rows[STRAY]], others)
            self._shared_ns[number] += shared_ns.tolist()
            self._conflicts_ns[number] += np.intersect1d(shared_ns, conflicts_ns).tolist()

    def _notes(self, file: StoredFile) -> tuple[str, ...]:
        notes = ["the archive's copy of its rows was damaged, and is made again"] if file.id in self._mended else []
        if (earlier := self._earlier_settings.get(file.id)) is not None:
            for key in sorted(key for key in {*earlier, *file.settings} if earlier.get(key) != file.settings.get(key)):
                was, now = (settings.get(key, "not set") for settings in (earlier, file.settings))
                notes.append(f"it replaces its earlier rows, since {key} was {was} and is now {now}")
        if shared_ns := self._shared_ns[file.id]:
            notes.append(f"it shares {counted(len(shared_ns), 'time')} with other files; each is given once")
        if conflicts_ns := self._conflicts_ns[file.id]:
            notes.append(
                f"its values conflict with another file's at {counted(len(conflicts_ns), 'time')}, first at "
                f"{show_time(min(conflicts_ns))}; the archive gives the file ingested first, until that is removed"
            )
        return tuple(notes)


def refuse_twins(recordings: Sequence[Recording]) -> None:
    """A file is known by its hash, so it cannot be held under two settings at once."""
    first: dict[str, Recording] = {}
    for recording in recordings:
        twin = first.setdefault(recording.sha256, recording)
        if twin.settings != recording.settings:
            cause = f"it has the same bytes as {twin.path}, but another [[source]] reads it."
            raise InputError(recording.path, cause, "One of the two is probably a wrong copy: leave it out.")
