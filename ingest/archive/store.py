"""The archive as its users see it: add files, remove them, and read a span."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ingest.archive.catalog import CATALOG_NAME, Catalog, load_catalog
from ingest.archive.damage import Damage
from ingest.archive.excerpt import Excerpts, days_of
from ingest.archive.journal import COMMIT, locked
from ingest.archive.partition import partitions_of
from ingest.archive.revision import Ingested, Revision, refuse_duplicates
from ingest.archive.verify import Verified, verify
from ingest.errors import InputError, did_you_mean, listed, quoted
from ingest.recording import Recording
from ingest.tables.blocks import SOURCE, Block, combine, shared_unit, without_strays
from ingest.times.span import NO_SPAN, Span, parse_span
from ingest.times.stamps import SECOND_NS


class Archive:
    """A folder of Parquet files, by stream and UTC day. It is made by the first `add`.

    >>> archive = Archive("archive")
    >>> archive.add([read_file("pass.csv")])
    >>> rows = archive.read(["mag_x", "mag_y"], "2025-06-10T08:00Z", "2025-06-10T09:35Z")
    """

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        self._excerpts = Excerpts()

    def add(self, recordings: Sequence[Recording]) -> list[Ingested]:
        """Store all these files or none. A file already held under other settings replaces its own rows."""
        refuse_duplicates(recordings)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                self.folder, f"the archive cannot be made: {error.strerror}.", "Choose another folder."
            ) from None
        with locked(self.folder):
            return Revision(self.folder, load_catalog(self.folder)).add(recordings)

    def remove(self, file: str) -> str:
        """Take out a file's rows, given its name or the start of its SHA-256. Gives the name."""
        self.require()
        with locked(self.folder):
            catalog = load_catalog(self.folder)
            found = [
                f for f in catalog.files if f.name == file or (len(file) >= 6 and f.sha256.startswith(file.lower()))
            ]
            if not found:
                remedy = did_you_mean(file, (f.name for f in catalog.files)) + "`postpass status --files` lists them."
                raise InputError(self.folder, f"it holds no file {quoted(file)}.", remedy)
            if len(found) > 1:
                remedy = f"Give the hash of one: {listed(f.sha256[:12] for f in found)}. See `postpass status --files`."
                raise InputError(self.folder, f"it holds {len(found)} files that fit {quoted(file)}.", remedy)
            Revision(self.folder, catalog).remove(found[0])
        return found[0].name

    def read(
        self,
        columns: Sequence[str] | None = None,
        start: datetime | str | float | None = None,
        stop: datetime | str | float | None = None,
        *,
        run: str | None = None,
    ) -> pd.DataFrame:
        """A DataFrame of these columns as logged, or of all, indexed by UTC `time`; for an undated `run`, by `time_s`.

        Each keeps its own sample times, and is NaN at the others'. `start` and `stop` are both included; they are
        times with a zone, or seconds for a run. `attrs["units"]` holds the units that the files stated.
        Raises InputError for an unknown column or a damaged file. A span with no samples gives no rows.
        """
        catalog = self.require(NO_SPAN)
        run = choose_run(catalog, run, self.folder)
        known = column_names(catalog, run)
        columns = list(dict.fromkeys([columns] if isinstance(columns, str) else columns or known))
        for name in (name for name in columns if name not in known):
            remedy = did_you_mean(name, known) + "`postpass status` lists the columns."
            raise InputError(self.folder, f"it holds no column {quoted(name)}.", remedy)
        blocks = self.blocks(columns, parse_span(start, stop, dated=run is None), run)
        rows = combine(blocks, columns).rows.drop(columns=SOURCE)
        time_ns = rows.index.to_numpy(np.int64)
        rows.index = (
            pd.Index(time_ns / SECOND_NS, name="time_s") if run else pd.to_datetime(time_ns, utc=True).rename("time")
        )
        rows.attrs["units"] = {name: unit for name in columns if (unit := shared_unit(blocks, name)[0])}
        return rows

    def catalog(self, span_ns: Span | None = None, run: str | None = None) -> Catalog:
        """Empty if there is no archive yet. Given a span, it lists every stream but only those days' files."""
        if not self.folder.is_dir():
            return Catalog()
        if not self._is_ours():  # no lock file is left in a folder that is not ours
            try:
                return load_catalog(self.folder)
            except Damage:
                if not self._is_ours():  # or else a first ingest has just begun to move its files in
                    raise
        with locked(self.folder):
            return self._excerpts.load(self.folder, days_of(span_ns, run)) if span_ns else load_catalog(self.folder)

    def _is_ours(self) -> bool:
        return any((self.folder / name).exists() for name in (COMMIT, CATALOG_NAME))

    def verify(self) -> Verified:
        """Read every stored sample, and list all the damage instead of stopping at the first."""
        try:
            if self.catalog() == Catalog() and not self._is_ours():
                return Verified(0, 0, [], [])
            with locked(self.folder):
                return verify(self.folder)
        except Damage as damage:
            return Verified(0, 0, [damage], ["The data files cannot be checked until that is mended."])

    def require(self, span_ns: Span | None = None) -> Catalog:
        """The catalog of an archive that must hold some telemetry."""
        catalog = self.catalog(span_ns)
        if not catalog.streams:
            remedy = "Ingest some files first, or name the right folder with --archive."
            raise InputError(self.folder, "there is no telemetry in this archive.", remedy)
        return catalog

    def blocks(self, columns: Sequence[str] | None, span_ns: Span, run: str | None) -> list[Block]:
        """The rows of each stream with any of these columns, reading only their days. None gives the times alone."""
        blocks = []
        with locked(self.folder):
            first, last = days_of(span_ns, run)
            catalog = self._excerpts.load(self.folder, (first, last))
            partitions = partitions_of(self.folder, catalog)
            for folder, stream in catalog.streams.items():
                own = [name for name in columns or () if name in stream.columns]
                if stream.run != run or (columns is not None and not own):
                    continue
                parts = catalog.parts_of(folder)
                days = sorted({day for part in parts for day in part.days if first <= day <= last})
                if not days:
                    continue
                rows = without_strays(pd.concat(partitions[folder, day].read(own, span_ns) for day in days))
                if len(rows):
                    units = {name: stream.columns[name].unit for name in own if stream.columns[name].unit}
                    blocks.append(Block(folder, rows, units, parts[0].text))
        return blocks


def column_names(catalog: Catalog, run: str | None) -> list[str]:
    return list(dict.fromkeys(name for s in catalog.streams.values() if s.run == run for name in s.columns))


def choose_run(catalog: Catalog, run: str | None, folder: Path) -> str | None:
    """The undated run that is meant: the one named, or the only thing there is. None stands for the dated streams."""
    if run in catalog.runs or (run is None and column_names(catalog, None)):
        return run
    if run is None and len(catalog.runs) == 1:
        return catalog.runs[0]
    cause = (
        "it holds several undated runs, which are never merged." if run is None else f"it holds no run {quoted(run)}."
    )
    raise InputError(folder, cause, f"Choose one with --run: {listed(catalog.runs) or 'there are none'}.")
