"""`catalog.json`: which files the archive holds, how each was read, and where its rows went."""

import hashlib
import json
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, model_validator

from ingest.archive.damage import Damage, fault_in
from ingest.errors import InputError
from ingest.part import Part

FORMAT = 1
CATALOG_NAME = "catalog.json"
SPARE_NAME = "catalog.spare.json"
DATA_FOLDERS = ("streams", "runs", "aside")
UNDATED = "undated"
FILES_MARK, HASHES_MARK, CHECKSUM_MARK = ',\n"files":[\n', '\n],"data_sha256":{\n', '\n},"checksum":'

Folder = Annotated[str, Field(pattern=r"^(streams|runs/[\w-][\w.-]*)/[\w-]+$")]
Day = Annotated[str, Field(pattern=rf"^(\d{{4}}-\d\d-\d\d|{UNDATED})$")]


class Column(BaseModel):
    type: str = "number"
    unit: str = ""


class Stream(BaseModel):
    """A set of columns that share sample times. `run` names the undated run that it belongs to, if any."""

    columns: dict[str, Column]
    run: str | None = None


class StoredPart(BaseModel):
    """One table of a file. Its span leaves out strays; its `days` do not. `text` says why columns are not numbers."""

    stream: Folder
    first_ns: int
    last_ns: int
    days: list[Day]
    text: dict[str, tuple[str, str]] = {}


class StoredFile(BaseModel):
    """A source file. Rows carry its `id`, and the lower id wins where two files disagree."""

    id: int
    name: str
    sha256: str
    settings: dict[str, Any]
    counts: dict[str, int]
    parts: list[StoredPart] = Field(min_length=1)


class Catalog(BaseModel):
    """`data_sha256` has the hash of each data file by its path, but for days last written by an earlier release."""

    format: int = FORMAT
    streams: dict[Folder, Stream] = {}
    files: list[StoredFile] = []
    data_sha256: dict[str, str] = {}

    @model_validator(mode="after")
    def _is_whole(self) -> "Catalog":
        if {part.stream for file in self.files for part in file.parts} - set(self.streams):
            raise ValueError("a file names a stream that is not listed")
        if len({file.id for file in self.files}) < len(self.files):
            raise ValueError("two files have one id")
        return self

    def as_json(self) -> str:
        """The catalog as JSON, with one line for each file and hash, so that `excerpt.py` can parse just a few."""
        content = json.loads(self.model_dump_json())
        files = ",\n".join(map(_compact, content["files"]))
        hashes = ",\n".join(_compact({name: sha256})[1:-1] for name, sha256 in self.data_sha256.items())
        top = f'{{"format":{self.format},"streams":{_compact(content["streams"])}'
        return f'{top}{FILES_MARK}{files}{HASHES_MARK}{hashes}{CHECKSUM_MARK}"{_checksum(content)}"}}\n'

    def of_days(self, first: str, last: str) -> "Catalog":
        """A copy that lists only the files with rows on these days, which may both be UNDATED. Never save it."""
        files = [f for f in self.files if any(first <= day <= last for part in f.parts for day in part.days)]
        return self.model_copy(update={"files": files})

    def parts_of(self, stream: str) -> list[StoredPart]:
        return [part for file in self.files for part in file.parts if part.stream == stream]

    @property
    def runs(self) -> list[str]:
        return sorted({stream.run for stream in self.streams.values() if stream.run})

    def add_stream(self, part: Part, run: str | None) -> str:
        """The folder of the stream to which this table belongs: its first column, and a hash of them all."""
        columns = {
            name: Column(type="text" if name in part.text else "number", unit=part.units.get(name, ""))
            for name in part.columns
        }
        identity = json.dumps(sorted((name, column.type, column.unit) for name, column in columns.items()))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:10]
        parent = f"runs/{run}" if run else "streams"
        known = (folder for folder in self.streams if folder.startswith(f"{parent}/") and folder.endswith(digest))
        folder = next(known, f"{parent}/{_plain(part.columns[0]).replace('.', '_')}-{digest}")
        self.streams.setdefault(folder, Stream(columns=columns, run=run))
        return folder

    def new_run_name(self, file_name: str, sha256: str) -> str:
        name = _plain(file_name.removesuffix(".gz").rpartition(".")[0] or file_name)
        return f"{name}-{sha256[:8]}" if name.casefold() in map(str.casefold, self.runs) else name


def day_name(days_since_1970: int) -> str:
    return str(np.datetime64(int(days_since_1970), "D"))


def data_names(stream: str, day: str) -> tuple[str, str]:
    """The paths, within the archive, of a day's data file and of its twin."""
    name = f"{stream}/data.parquet" if day == UNDATED else f"{stream}/utc_day={day}/data.parquet"
    return name, f"aside/{name}"


def unlisted_files(root: Path, catalog: Catalog) -> list[Path]:
    known = set(catalog.data_sha256)
    for part in (part for file in catalog.files for part in file.parts):
        for names in (data_names(part.stream, day) for day in part.days):
            known.update(() if any(name in catalog.data_sha256 for name in names) else names)
    found = (path for folder in DATA_FOLDERS for path in (root / folder).rglob("*.parquet"))
    return sorted(path for path in found if path.relative_to(root).as_posix() not in known)


def load_catalog(root: Path) -> Catalog:
    path, spare = root / CATALOG_NAME, root / SPARE_NAME
    if not path.exists():
        if (root / "streams").exists() or (root / "runs").exists():
            cause = f"it has a streams or runs folder but no {CATALOG_NAME}."
            raise Damage(root, cause, f"{_remedy(root)} If this is no archive, choose another folder.")
        return Catalog()
    catalog = _parse(path)
    if catalog is None:
        raise Damage(path, "it is damaged.", _remedy(root))
    # An old catalog put back from a backup is sound in itself, but would hide all that came after it.
    differs = catalog.data_sha256 and spare.is_file() and spare.read_bytes() != path.read_bytes()
    if differs and _parse(spare) != catalog and _fits(root, _parse(spare)) and not _fits(root, catalog):
        raise Damage(path, "it is older or newer than the data files.", _remedy(root))
    return catalog


def _parse(path: Path) -> Catalog | None:
    """Parse a catalog file. Gives None if it is damaged."""
    try:
        content = json.loads(path.read_bytes())
        is_summed = "checksum" in content or "data_sha256" in content  # either, as the damage may be to a key
        if is_summed and content.pop("checksum") != _checksum(content):
            return None
        if content["format"] > FORMAT:
            cause = f"the archive has format {content['format']}, and this postpass reads up to {FORMAT}."
            raise InputError(path, cause, "Upgrade postpass.")
        return Catalog.model_validate(content) if {"streams", "files"} <= set(content) else None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def _checksum(content: dict[str, Any]) -> str:
    """The SHA-256 of the parsed content. A hash of the bytes would change with the line ends."""
    return hashlib.sha256(_compact(content).encode()).hexdigest()


def _compact(content: object) -> str:
    return json.dumps(content, separators=(",", ":"))


def _fits(root: Path, catalog: Catalog | None) -> bool:
    if catalog is None or unlisted_files(root, catalog):
        return False
    return not any(fault_in(root / name, sha256) for name, sha256 in catalog.data_sha256.items())


def _remedy(root: Path) -> str:
    if (root / SPARE_NAME).is_file() and _fits(root, _parse(root / SPARE_NAME)):
        return f"Copy {SPARE_NAME}, which is sound and fits the data files, to {CATALOG_NAME}."
    return (
        f"Restore it from a backup made since the last ingest. Or move {CATALOG_NAME}, streams, runs and aside out of "
        "the archive and ingest the source files again; leave uplink there, since it says what is on board."
    )


def _plain(name: str) -> str:
    """A name reduced to characters that are safe in a folder's name on any system."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:48].strip("._") or "data"
