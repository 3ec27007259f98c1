"""One stream's day on disk.

Its file under `streams/` has each time once, for anyone to read. Its twin under `aside/` has what that leaves out:
stray rows, and the original rows of every time that came more than once. The two give back each file's rows.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ingest.archive.catalog import FORMAT, UNDATED, Catalog, Stream, data_names
from ingest.archive.damage import Damage, fault_in, restore_or_ingest
from ingest.archive.journal import Change
from ingest.tables.blocks import SOURCE, STRAY, merge_rows, without_strays
from ingest.times.span import Span
from ingest.times.stamps import DAY_NS, SECOND_NS

DICTIONARY_SAMPLE_ROWS = 8192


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
    def span_ns(self) -> Span:
        if self.day == UNDATED:
            return -(2**63), 2**63 - 1
        first_ns = int(np.datetime64(self.day, "D").astype(np.int64)) * DAY_NS
        return first_ns, first_ns + DAY_NS - 1

    def check_hashes(self) -> None:
        """Parquet's own checksums leave out the page headers and the footer, which say how to decode the numbers."""
        for name, sha256 in self.hashes.items():
            if fault := fault_in(self.root / name, sha256):
                raise self._damage(name, fault)

    def read(self, columns: list[str], span_ns: Span | None = None) -> pd.DataFrame:
        """These columns of every row as its file gave it, with SOURCE and STRAY, by nanoseconds."""
        self.check_hashes()
        return self.read_checked(columns, span_ns or self.span_ns)

    def read_checked(self, columns: list[str], span_ns: Span) -> pd.DataFrame:
        """Read as `read` does, for a caller that has already checked the hashes."""
        rows, (name, aside_name) = self._originals(columns, span_ns if self.hashes else self.span_ns), self.names
        listed = rows[SOURCE].isin(list(self.sources))  # a file may have been removed while this day was damaged
        if not self.hashes and set(rows[SOURCE].unique()) != set(self.sources):
            name = name if self._has(aside_name) or not listed.all() else aside_name
            raise self._damage(name, "is missing or damaged: the day's rows are not from the files in the catalog")
        listed &= (rows.index >= span_ns[0]) & (rows.index <= span_ns[1])
        return rows if listed.all() else rows[listed]

    def extents(self) -> list[tuple[int, int, int]]:
        """The first time, last time and number of rows of each row group, once the hashes have been checked."""
        return [extent for name in self.hashes for extent in self._extents(pq.read_metadata(self.root / name))]

    @contextmanager
    def writing(self, stream: Stream, change: Change) -> Iterator[Callable[[pd.DataFrame], np.ndarray]]:
        """Yield a function that writes the original rows of one span at a time, and gives the times of conflicts."""
        fields = [(name, pa.string() if c.type == "text" else pa.float64()) for name, c in stream.columns.items()]
        fields.append((SOURCE, pa.int32()))
        writers: dict[str, pq.ParquetWriter] = {}

        def save(name: str, rows: pd.DataFrame, fields: list[tuple[str, pa.DataType]]) -> None:
            if len(rows):
                table = self._table(rows, fields)
                if name not in writers:
                    writers[name] = files.enter_context(_writer(change.path_for(name), table))
                writers[name].write_table(table)

        def write(originals: pd.DataFrame) -> np.ndarray:
            sound = without_strays(originals)
            merged = merge_rows(sound)
            save(self.names[0], merged.rows, fields)
            if len(merged.rows) < len(originals):
                repeated = np.isin(originals.index, sound.index[sound.index.duplicated()])
                aside = originals[repeated | originals[STRAY]].sort_index(kind="stable")
                save(self.names[1], aside, [*fields, (STRAY, pa.bool_())])
            return merged.conflicts_ns

        try:
            with ExitStack() as files:
                yield write
        except Damage:  # a removal goes on past a damaged day, and must not put half of it in place
            for name in writers:
                change.path_for(name).unlink()
            raise
        change.deletions += [name for name in self.names if name not in writers]

    def _has(self, name: str) -> bool:
        return name in self.hashes if self.hashes else (self.root / name).exists()

    def _originals(self, columns: list[str], span_ns: Span) -> pd.DataFrame:
        name, aside_name = self.names
        if not self._has(aside_name):
            return self._load(name, [*columns, SOURCE], span_ns).assign(**{STRAY: False})
        aside = self._load(aside_name, [*columns, SOURCE, STRAY], span_ns)
        if aside[STRAY].all() and not self._has(name):
            return aside
        merged = self._load(name, [*columns, SOURCE], span_ns)
        return pd.concat([merged[~merged.index.isin(aside.index[~aside[STRAY]])].assign(**{STRAY: False}), aside])

    def _table(self, rows: pd.DataFrame, fields: list[tuple[str, pa.DataType]]) -> pa.Table:
        time_ns = rows.index.to_numpy(np.int64)
        time = (
            {"time_s": time_ns / SECOND_NS}
            if self.day == UNDATED
            else {"time": pa.array(time_ns, pa.timestamp("ns", "UTC"))}
        )
        table = pa.table(time | {column: pa.array(rows[column], kind, from_pandas=True) for column, kind in fields})
        return table.replace_schema_metadata({"postpass_archive_format": str(FORMAT)})

    def _extents(self, metadata: pq.FileMetaData) -> Iterator[tuple[int, int, int]]:
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            times = group.column(0).statistics
            first_ns, last_ns = self._nanoseconds(np.array([times.min_raw, times.max_raw])).tolist()
            yield first_ns, last_ns, group.num_rows

    def _nanoseconds(self, stamps: np.ndarray) -> np.ndarray:
        return np.asarray((np.rint(stamps * SECOND_NS) if self.day == UNDATED else stamps).astype(np.int64))

    def _load(self, name: str, columns: list[str], span_ns: Span) -> pd.DataFrame:
        """The row groups that reach into the span. Only a hash vouches for what the footer says of those."""
        time = "time_s" if self.day == UNDATED else "time"
        try:
            with pq.ParquetFile(self.root / name, page_checksum_verification=True) as file:
                if self.hashes:
                    extents = enumerate(self._extents(file.metadata))
                    groups = [k for k, (first, last, _) in extents if first <= span_ns[1] and last >= span_ns[0]]
                    # An older pyarrow fails on an empty list of groups.
                    table = file.read_row_groups(groups or [0], [time, *columns])[: None if groups else 0]
                else:
                    table = file.read([time, *columns])
                is_whole = self.hashes or 0 < len(table) == file.metadata.num_rows
            table.validate(full=not self.hashes)
            rows, stamps = table.select(columns).to_pandas(), table[time].to_numpy()
        except (pa.ArrowException, OSError, KeyError, ValueError) as error:
            raise self._damage(name, f"is missing or damaged ({str(error).strip()})") from None
        if not is_whole or any(table[own].null_count for own in {time, SOURCE, STRAY} & {time, *columns}):
            raise self._damage(name, "is damaged: some of its rows are gone")
        if any(pa.types.is_binary(kind) for kind in table.schema.types):
            raise self._damage(name, "is damaged: a column has lost its type")
        time_ns, (first_ns, last_ns) = self._nanoseconds(stamps), self.span_ns
        if np.any((time_ns < first_ns) | (time_ns > last_ns)):
            raise self._damage(name, "is damaged: it holds times of another day")
        return pd.DataFrame(rows.set_axis(time_ns))

    def _damage(self, name: str, fault: str) -> Damage:
        return Damage(self.root / name, f"this file of the archive {fault}.", restore_or_ingest(self.sources.values()))


def _writer(path: Path, first: pa.Table) -> pq.ParquetWriter:
    """A Parquet writer that uses dictionaries only for columns with few distinct values, since trying one is slow."""
    sample = first[:DICTIONARY_SAMPLE_ROWS]
    few = [name for name in sample.column_names if 2 * len(sample[name].unique()) <= len(sample)]
    return pq.ParquetWriter(path, first.schema, compression="zstd", use_dictionary=few, write_page_checksum=True)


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
