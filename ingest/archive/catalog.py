"""`catalog.json`: which files the archive holds, how each was read, and where its rows went."""

import hashlib
import json
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from ingest.blocks import Block
from ingest.errors import InputError

FORMAT = 1
CATALOG_NAME = "catalog.json"
UNDATED = "undated"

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
    parts: list[StoredPart]


class Catalog(BaseModel):
    format: int = FORMAT
    streams: dict[Folder, Stream] = {}
    files: list[StoredFile] = []

    def parts_of(self, stream: str) -> list[StoredPart]:
        return [part for file in self.files for part in file.parts if part.stream == stream]

    @property
    def runs(self) -> list[str]:
        return sorted({stream.run for stream in self.streams.values() if stream.run})

    def add_stream(self, block: Block, run: str | None) -> str:
        """The folder of the stream to which this block belongs: its first column, and a hash of them all."""
        columns = {
            name: Column(type="text" if name in block.text else "number", unit=block.units.get(name, ""))
            for name in block.columns
        }
        identity = json.dumps(sorted((name, column.type, column.unit) for name, column in columns.items()))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:10]
        parent = f"runs/{run}" if run else "streams"
        known = (folder for folder in self.streams if folder.startswith(f"{parent}/") and folder.endswith(digest))
        folder = next(known, f"{parent}/{_plain(block.columns[0]).replace('.', '_')}-{digest}")
        self.streams.setdefault(folder, Stream(columns=columns, run=run))
        return folder

    def new_run_name(self, file_name: str, sha256: str) -> str:
        name = _plain(file_name.removesuffix(".gz").rpartition(".")[0] or file_name)
        return f"{name}-{sha256[:8]}" if name.casefold() in map(str.casefold, self.runs) else name


def load_catalog(root: Path) -> Catalog:
    path = root / CATALOG_NAME
    if not path.exists():
        if (root / "streams").exists() or (root / "runs").exists():
            cause = f"it has a streams or runs folder but no {CATALOG_NAME}."
            raise InputError(root, cause, "Restore that file, or choose another folder for the archive.")
        return Catalog()
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            cause = f"the archive has format {content['format']}, and this postpass reads up to {FORMAT}."
            raise InputError(path, cause, "Upgrade postpass.")
        return Catalog.model_validate(content)
    except (ValueError, ValidationError, LookupError, TypeError, RecursionError):
        raise InputError(path, "it is damaged.", "Restore it, or ingest the files into a new archive.") from None


def _plain(name: str) -> str:
    """Safe as a folder's name on any system."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:48].strip("._") or "data"
