"""From the paths on a command line to telemetry files that have been read."""

import os
from collections.abc import Iterator, Sequence
from itertools import count, groupby
from pathlib import Path

from ingest.archive.catalog import CATALOG_NAME
from ingest.errors import InputError, listed
from ingest.recording import Recording, joined, read_files
from ingest.settings import source_for
from ingest.tables.spool import Spool
from pipelines.core.findings import Finding
from pipelines.core.progress import Counted, Progress
from pipelines.mission.schema import Mission

TELEMETRY_SUFFIXES: tuple[str, ...] = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".log",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".parquet",
)
TELEMETRY_SUFFIXES += (".fits", ".fit", ".fts", ".npz", ".jsonl", ".ndjson", ".oem", ".aem")
TELEMETRY_SUFFIXES += (".mat", ".h5", ".hdf5", ".cdf", ".lvm", ".tdms")
OUR_OWN_FOLDERS = (CATALOG_NAME, "results.json", "uplink.json", "trend.json")


def read_inputs(
    paths: Sequence[Path], mission: Mission, progress: Progress, scratch: Path | None = None
) -> tuple[list[Recording], list[Finding]]:
    """Read every file named, and the telemetry in every folder named. Each content is given once.

    Rows that would take too much memory wait in the folder `scratch`, or else among the system's temporary files.
    """
    files, findings = [], []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = list(files_under(path))
        telemetry = [file for file in inside if is_telemetry(file, mission)]
        if not telemetry:
            cause = f"it holds no file that ends in {listed(TELEMETRY_SUFFIXES, 20)} or fits a [[source]]."
            raise InputError(path, cause, "Name the telemetry files themselves.")
        files += telemetry
        if others := [
            f.name for f in sorted(set(inside) - set(telemetry)) if f.suffix != ".toml" and not _is_named(f, mission)
        ]:
            findings.append(Finding("note", "source", f"{path}: not taken for telemetry: {listed(others)}."))

    recordings: dict[str, Recording] = {}
    numbers, spool = count(), Spool(scratch)

    def reading(file: Path) -> None:
        done = next(numbers)
        progress(Counted(f"Reading {file.name} ({done + 1:,} of {len(files):,})", done, len(files), "files"))

    for (_, source), alike in groupby(files, lambda file: (file.parent, source_for(file, mission.source))):
        for recording in read_files(list(alike), source, reading, spool):
            if recordings.setdefault(f"{recording.sha256}{recording.settings}", recording) is recording:
                findings += file_notes(recording.path.name, recording.notes)
    return joined(recordings.values()), findings


def file_notes(name: str, notes: Sequence[str]) -> list[Finding]:
    return [Finding("note", "source", f"{name}: {note}.") for note in notes]


def files_under(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        ours = (name for name in folders if any(Path(parent, name, mark).exists() for mark in OUR_OWN_FOLDERS))
        folders[:] = sorted(set(folders) - set(ours) - {name for name in folders if name.startswith((".", "__"))})
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$")))


def _is_named(file: Path, mission: Mission) -> bool:
    return file.resolve() in (named.resolve() for named in mission.named_files)


def is_telemetry(file: Path, mission: Mission) -> bool:
    name = file.name.casefold().removesuffix(".gz")
    has_own_source = source_for(file, mission.source).files != "*"
    is_document = name.startswith(("readme", "license", "licence")) or name.endswith(".toml")
    return (name.endswith(TELEMETRY_SUFFIXES) or has_own_source) and not is_document and not _is_named(file, mission)
