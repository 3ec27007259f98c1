"""One stream's day on disk.

Its file under `streams/` has each time once, for anyone to read. Its twin under `aside/` has what that leaves out:
stray rows, and the original rows of every time that came more than once. The two give back each file's rows.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ingest.archive.catalog import FORMAT, UNDATED, Stream
from ingest.archive.journal import Change
from ingest.blocks import SOURCE, merge_rows
from ingest.errors import InputError
from ingest.times.stamps import SECOND_NS

STRAY = "_stray"
DAY_NS = 86_400 * SECOND_NS


def day_name(day_number: int) -> str:
    return str(np.datetime64(int(day_number), "D"))


@dataclass(frozen=True)
class Partition:
    root: Path
    folder: str
    day: str

    @property
    def name(self) -> str:
        return (
            f"{self.folder}/data.parquet" if self.day == UNDATED else f"{self.folder}/utc_day={self.day}/data.parquet"
        )

    @property
    def _aside_name(self) -> str:
        return f"aside/{self.name}"

    def read(self, columns: list[str]) -> pd.DataFrame:
        """These columns of every row as its file gave it, with SOURCE and STRAY, by nanoseconds."""
        if not (self.root / self._aside_name).exists():
            return self._load(self.name, [*columns, SOURCE]).assign(**{STRAY: False})
        aside = self._load(self._aside_name, [*columns, SOURCE, STRAY])
        if aside[STRAY].all() and not (self.root / self.name).exists():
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
            rows, stamps = table.select(columns).to_pandas(), table[time].to_numpy()
        except (pa.ArrowException, OSError, KeyError) as error:
            remedy = "Restore it from a backup, or ingest the source files into a new archive."
            raise InputError(
                self.root / name, f"this file of the archive is missing or damaged ({error}).", remedy
            ) from None
        return pd.DataFrame(
            rows.set_axis((np.rint(stamps * SECOND_NS) if self.day == UNDATED else stamps).astype(np.int64))
        )
