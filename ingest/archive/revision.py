"""One change to the archive: files entered or forgotten in the catalog, and the days that this touches rewritten."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ingest.archive.catalog import CATALOG_NAME, UNDATED, Catalog, StoredFile, StoredPart
from ingest.archive.journal import Change, changing
from ingest.archive.partition import DAY_NS, STRAY, Partition, day_name
from ingest.blocks import SOURCE
from ingest.errors import InputError, counted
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
        self._write()

    def _enter(self, recording: Recording) -> tuple[StoredFile, Outcome]:
        catalog = self._catalog
        old = next((file for file in catalog.files if file.sha256 == recording.sha256), None)
        if old and old.settings == recording.settings:
            return old, "unchanged"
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
                self._new_rows.setdefault(Partition(self._root, folder, day), []).append(rows_of_day)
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
                self._new_rows.setdefault(Partition(self._root, part.stream, day), [])

    def _write(self) -> None:
        staying = {(part.stream, day) for file in self._staying.values() for part in file.parts for day in part.days}
        with changing(self._root) as change:
            for partition, new_rows in self._new_rows.items():
                # A day of which nothing stays is not read, so a damaged one can be removed.
                self._rewrite(partition, new_rows, (partition.folder, partition.day) in staying, change)
            change.path_for(CATALOG_NAME).write_text(self._catalog.model_dump_json(indent=1), encoding="utf-8")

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
        notes = []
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
