"""One stream's day on disk.

Its file under `streams/` has each time once, for anyone to read. Its twin under `aside/` has what that leaves out:
stray rows, and the original rows of every time that came more than once. The two give back each file's rows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ingest.archive.catalog import FORMAT, UNDATED, Catalog, Stream, data_names
from ingest.archive.damage import Damage, fault_in, restore_or_ingest
from ingest.archive.journal import Change
from ingest.blocks import SOURCE, merge_rows
from ingest.times.stamps import SECOND_NS

STRAY = "_stray"
DAY_NS = 86_400 * SECOND_NS


def day_name(day_number: int) -> str:
    return str(np.datetime64(int(day_number), "D"))


@dataclass(frozen=True)
class Partition:
    """`sources` names by id the files with rows here. `hashes` is empty for a day that an earlier release wrote."""

    root: Path
    folder: str
    day: str
    sources: Mapping[int, str] = field(default_factory=dict, compare=False)
    hashes: Mapping[str, str] = field(default_factory=dict, compare=False)

    @property
    def names(self) -> tuple[str, str]:
        return data_names(self.folder, self.day)

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def _aside_name(self) -> str:
        return self.names[1]

    def check_hashes(self) -> None:
        """Parquet's own checksums leave out the page headers and the footer, which say how to decode the numbers."""
        for name, sha256 in self.hashes.items():
            if fault := fault_in(self.root / name, sha256):
                raise self._damage(name, fault)

    def read(self, columns: list[str]) -> pd.DataFrame:
        """These columns of every row as its file gave it, with SOURCE and STRAY, by nanoseconds."""
        self.check_hashes()
        rows = self._originals(columns)
        listed = rows[SOURCE].isin(list(self.sources))  # a file may have been removed while this day was damaged
        if not self.hashes and set(rows[SOURCE].unique()) != set(self.sources):
            name = self.name if self._has(self._aside_name) or not listed.all() else self._aside_name
            raise self._damage(name, "is missing or damaged: the day's rows are not from the files in the catalog")
        return rows if listed.all() else rows[listed]

    def _has(self, name: str) -> bool:
        return name in self.hashes if self.hashes else (self.root / name).exists()

    def _originals(self, columns: list[str]) -> pd.DataFrame:
        if not self._has(self._aside_name):
            return self._load(self.name, [*columns, SOURCE]).assign(**{STRAY: False})
        aside = self._load(self._aside_name, [*columns, SOURCE, STRAY])
        if aside[STRAY].all() and not self._has(self.name):
            return aside
        merged = self._load(self.name, [*columns, SOURCE])
        return pd.concat([merged[~merged.index.isin(aside.index[~aside[STRAY]])].assign(**{STRAY: False}), aside])

    def write(self, originals: pd.DataFrame, stream: Stream, change: Change) -> np.ndarray:
        """Stage both files, and give the times at which source files conflict."""
        sound = originals[~originals[STRAY]]
        merged = merge_rows(sound.drop(columns=STRAY))
        aside = pd.concat([sound[sound.index.duplicated(keep=False)], originals[originals[STRAY]]])
        fields = [(name, pa.string() if c.type == "text" else pa.float64()) for name, c in stream.columns.items()]
        fields.append((SOURCE, pa.int32()))
        self._save(self.name, merged.rows, fields, change)
        self._save(self._aside_name, aside, [*fields, (STRAY, pa.bool_())], change)
        return merged.conflicts_ns

    def delete(self, change: Change) -> None:
        change.deletions += [self.name, self._aside_name]

    def _save(self, name: str, rows: pd.DataFrame, fields: list[tuple[str, pa.DataType]], change: Change) -> None:
        if len(rows) == 0:
            change.deletions.append(name)
            return
        time_ns = rows.index.to_numpy(np.int64)
        time = (
            {"time_s": time_ns / SECOND_NS}
            if self.day == UNDATED
            else {"time": pa.array(time_ns, pa.timestamp("ns", "UTC"))}
        )
        table = pa.table(time | {column: pa.array(rows[column], kind, from_pandas=True) for column, kind in fields})
        table = table.replace_schema_metadata({"postpass_archive_format": str(FORMAT)})
        pq.write_table(table, change.path_for(name), compression="zstd", write_page_checksum=True)

    def _load(self, name: str, columns: list[str]) -> pd.DataFrame:
        time = "time_s" if self.day == UNDATED else "time"
        try:
            with pq.ParquetFile(self.root / name, page_checksum_verification=True) as file:
                table = file.read([time, *columns])
                is_whole = 0 < len(table) == file.metadata.num_rows
            table.validate(full=not self.hashes)
            rows, stamps = table.select(columns).to_pandas(), table[time].to_numpy()
        except (pa.ArrowException, OSError, KeyError, ValueError) as error:
            raise self._damage(name, f"is missing or damaged ({str(error).strip()})") from None
        if not is_whole or any(table[own].null_count for own in {time, SOURCE, STRAY} & {time, *columns}):
            raise self._damage(name, "is damaged: some of its rows are gone")
        if any(pa.types.is_binary(kind) for kind in table.schema.types):
            raise self._damage(name, "is damaged: a column has lost its type")
        time_ns = (np.rint(stamps * SECOND_NS) if self.day == UNDATED else stamps).astype(np.int64)
        if self.day != UNDATED and {day_name(t // DAY_NS) for t in (time_ns.min(), time_ns.max())} != {self.day}:
            raise self._damage(name, "is damaged: it holds times of another day")
        return pd.DataFrame(rows.set_axis(time_ns))

    def _damage(self, name: str, fault: str) -> Damage:
        return Damage(self.root / name, f"this file of the archive {fault}.", restore_or_ingest(self.sources.values()))


def partitions_of(root: Path, catalog: Catalog) -> dict[tuple[str, str], Partition]:
    """Every day in the catalog, by stream and day."""
    sources: dict[tuple[str, str], dict[int, str]] = {}
    for file in catalog.files:
        for part in file.parts:
            for day in part.days:
                sources.setdefault((part.stream, day), {})[file.id] = file.name
    known = catalog.data_sha256
    return {
        key: Partition(root, *key, names, {name: known[name] for name in data_names(*key) if name in known})
        for key, names in sources.items()
    }
